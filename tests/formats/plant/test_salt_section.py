import numpy as np
import pytest
from salt_plants import FLAT, plant_file, salt_twin

from heliobeam import InputError, Twin
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.tables.afd_table import read_afd_table

TABLE = "salt_c,1,2,4\n290,600,900,1300\n450,550,800,1100\n565,400,600,800\n"
CURVED = FLAT | {"type": "curved", "radius_m": 5, "opening_deg": 60}
del CURVED["width_m"]


@pytest.mark.parametrize(
    ("keys", "paths"),
    [
        ({}, ((9, 10, 11, 12, 13, 3, 2, 1, 0), (8, 7, 6, 5, 4, 14, 15, 16, 17))),
        ({"panels": 8, "north_m": -200}, ((0, 1, 5, 4), (7, 6, 2, 3))),
        ({"panels": 4, "receiver": FLAT}, ((2, 0), (1, 3))),
        ({"panels": 1}, ((0,),)),
    ],
)
def test_the_default_paths_enter_on_the_fields_side_and_cross(tmp_path, keys, paths):
    assert read_plant(plant_file(tmp_path, **keys)).receiver.salt.flow_paths == paths


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"panels": 4, "flow_paths": [[0, 1], [2]]}, "flow_paths: panel 3 is missing"),
        ({"panels": 4, "flow_paths": [[0, 1], [1, 2, 3]]}, "flow_paths: panel 1 is repeated"),
        ({"panels": 4, "flow_paths": [[1, 2], [3, 4]]}, "no panel 4; panel 0 is missing"),
        ({"panels": 2, "flow_paths": [[0, 1], []]}, "a path is empty"),
        ({"tube_wall_mm": 11.2}, "tube_wall_mm: .* no bore"),
        ({"tube_outer_mm": 0.0224}, "tube_outer_mm"),
        ({"panels": 200, "tube_outer_mm": 200}, "narrower than one tube"),
        ({"inlet_c": 563.15}, "inlet_c: .* kelvin, give 290"),
        ({"outlet_c": 838.15}, "outlet_c: .* kelvin, give 565"),
        ({"inlet_c": 220}, "inlet_c: .* freeze"),
        ({"outlet_c": 280}, "outlet_c: .* not above inlet_c"),
        ({"film_limit_c": 873.15}, "film_limit_c: .* kelvin, give 600"),
        ({"absorptance": 94}, r"receiver\.salt\.absorptance"),
        ({"alloy": "Haynes 230"}, "alloy: .* afd_table"),
        ({"afd_table": "missing.csv"}, "missing.csv"),
        ({"afd_table_flux": "net"}, "afd_table_flux .* no afd_table"),
        ({"afd_table_flux": "incident"}, "afd_table_flux .* no afd_table"),
        ({"receiver": CURVED}, "only a cylinder or a flat receiver"),
        ({"tube_mm": 20}, "unknown key .*tube_mm"),
    ],
)
def test_an_impossible_circuit_is_refused_by_name(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        read_plant(plant_file(tmp_path, **keys))


def test_a_plain_list_of_panels_is_one_flow_path(tmp_path):
    plant = read_plant(plant_file(tmp_path, panels=3, flow_paths=[2, 0, 1]))
    assert plant.receiver.salt.flow_paths == ((2, 0, 1),)


def test_a_makers_table_gives_the_afd_and_survives_in_a_stored_twin(tmp_path):
    (tmp_path / "maker.csv").write_text(TABLE)
    salt_twin(tmp_path, alloy="Haynes 230", afd_table="maker.csv").save(tmp_path / "field.twin")
    (tmp_path / "maker.csv").unlink()
    twin = Twin.load(tmp_path / "field.twin")
    dark = np.zeros(twin.receiver.shape)
    # Two paths of 66 tubes with a bore of 20 mm, full of salt at 290 °C.
    kg_s_per_m_s = 2 * 66 * np.pi * 0.01**2 * 1905.6
    for speed_m_s, afd_kw_m2 in ((0.5, 300), (2, 900), (3, 1100), (6, 1300)):
        heat = twin.heat_balance(dark, mass_flow_kg_s=speed_m_s * kg_s_per_m_s)
        assert heat.afd_kw_m2[-1, 18] == pytest.approx(afd_kw_m2, rel=1e-3)


def test_a_table_of_net_flux_allows_for_reflection_and_losses(tmp_path):
    (tmp_path / "maker.csv").write_text(TABLE)
    flux_kw_m2 = np.full((12, 36), 480)
    incident, net = (
        salt_twin(tmp_path, afd_table="maker.csv", afd_table_flux=kind).heat_balance(flux_kw_m2)
        for kind in ("incident", "net")
    )
    losses_kw_m2 = 0.94 * net.afd_kw_m2 - incident.afd_kw_m2
    assert losses_kw_m2.min() > 15 and losses_kw_m2.max() < 70


@pytest.mark.parametrize(
    "text",
    [
        "m/s,290,450,565\n1,600,550,400\n2,900,800,600\n4,1300,1100,800\n",
        "Alloy X\n\n;4 m/s;2 m/s;1,0 m/s\n565 °C;800;600;400\n450;1100;800;550\n290;1300;900;600",
    ],
)
def test_a_table_may_be_turned_titled_and_in_any_order(tmp_path, text):
    (tmp_path / "plain.csv").write_text(TABLE)
    (tmp_path / "other.csv").write_text(text, "utf-8")
    assert read_afd_table(tmp_path / "other.csv") == read_afd_table(tmp_path / "plain.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",1,2\n563,600,900\n838,400,600\n", "kelvin"),
        (",1,2\n290,6e5,9e5\n565,4e5,6e5\n", "kW/m²"),
        (",1,2\n290,600,\n565,400,600\n", "line 2, cell 3"),
        (",1,1\n290,600,900\n565,400,600\n", "twice"),
        ("290,600,900\n450,500,700\n565,400,600\n", "first row of speeds"),
        (",1,2,4\n,630,940,1340\n,410,580,790\n", "first cell"),
        (",1,2\n290,600,900\n", "two or more"),
        (",1,2\n290,600,900\n440,500,800\n565*,400*,600*\n", "line 4, cell 1"),
        ("ft/s,3,6\n290,600,900\n565,400,600\n", "cell 1: ft/s is not converted"),
        ("°C \\ kg/s,1,2\n290,600,900\n565,400,600\n", "cell 1: kg/s is not converted"),
        ("AFD (W/cm²),1,2\n290,60,90\n565,40,60\n", "cell 1: W/cm² is not converted"),
    ],
)
def test_an_impossible_table_is_refused(tmp_path, text, message):
    (tmp_path / "maker.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=message):
        read_afd_table(tmp_path / "maker.csv")
