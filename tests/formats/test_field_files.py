"""Small files in the forms that other programs write, each with the result that it has to give."""

import json
from pathlib import Path

import pytest

from heliobeam import InputError, Twin
from heliobeam.commands.dispatch import run_verb

CASES = Path(__file__).parent / "cases"
NOON = ("plant=plant.yaml", "time=2025-06-21T12:00-08:00", "dni=900")


@pytest.fixture
def predict(tmp_path, monkeypatch):
    def run(case, *arguments):
        monkeypatch.chdir(CASES / case)
        run_verb("predict", [*arguments, f"out={tmp_path / 'out'}"], [])
        return json.loads((tmp_path / "out" / "summary.json").read_text())

    return run


@pytest.mark.parametrize(
    ("case", "time", "dni_w_m2"),
    [
        ("dni-direct-normal/dni.csv", "2025-06-21T07:00Z", 800),
        ("dni-epw/dni.epw", "2025-06-21T11:30+01:00", 900),
        ("dni-midc/dni.csv", "2025-06-21T06:01-07:00", 610),
        ("dni-pandas-index/dni.csv", "2025-06-21T11:00Z", 880),
        ("dni-pvgis/dni.csv", "2025-06-21T11:00Z", 900),
        ("dni-solargis/dni.csv", "2025-06-21T11:10Z", 881),
        ("dni-solcast/dni.csv", "2025-06-21T11:00Z", 890),
        ("dni-tmy3/dni.csv", "2025-06-21T11:30+01:00", 900),
        ("sam-aliases/dni.csv", "2025-06-21T06:00-08:00", 300),
        ("sam-local-time-zone/dni.csv", "2019-06-21T12:00+01:00", 900),
    ],
)
def test_each_source_of_weather_gives_its_dni(predict, case, time, dni_w_m2):
    summary = predict("one-heliostat", "plant=plant.yaml", f"dni={CASES / case}", f"time={time}")
    assert summary["dni_w_m2"] == pytest.approx(dni_w_m2)


def test_a_time_in_a_gap_is_refused_unless_max_gap_s_allows_it(predict):
    keys = ("plant=plant.yaml", f"dni={CASES / 'dni-gap/dni.csv'}", "time=2025-06-22T12:00Z")
    with pytest.raises(InputError, match="dni.csv.*gap of 63 hours.*max_gap_s=226680"):
        predict("one-heliostat", *keys)
    bridged = predict("one-heliostat", *keys, "max_gap_s=226680")
    assert bridged["dni_w_m2"] == pytest.approx(200, abs=1)


@pytest.mark.parametrize(
    ("case", "heliostats", "power_mw"),
    [
        ("copylot-bare-layout", 4, 0.106),
        ("layout-latlon", 4, 0.106),
        ("flux-map-numbered-labels", 4, 0.106),
        ("solarpilot-disabled", 2, 0.053),
    ],
)
def test_each_form_of_layout_gives_its_power(predict, case, heliostats, power_mw):
    summary = predict(case, *NOON)
    assert summary["heliostats"] == heliostats
    assert summary["power_mw"] == pytest.approx(power_mw, rel=0.02)


def test_solarpilots_layout_also_gives_the_aim_points(predict):
    together = predict("solarpilot-aims", *NOON)
    spread = predict("solarpilot-aims", *NOON, "aims=field.csv")
    assert spread["power_mw"] == pytest.approx(0.106, rel=0.02)
    assert spread["peak_kw_m2"] < 0.6 * together["peak_kw_m2"]
    assert predict("solarpilot-disabled", *NOON, "aims=field.csv")["heliostats"] == 2


def test_map_coordinates_ask_for_their_projection(predict):
    with pytest.raises(InputError, match="map coordinates.*layout_crs: EPSG:32611"):
        predict("layout-utm", *NOON)


def test_materials_do_not_move_the_afd_to_other_triangles(predict):
    with_materials = predict("obj-materials", *NOON, "aims=aims.csv")
    plain = predict("obj-materials", "plant=plain.yaml", *NOON[1:], "aims=aims.csv")
    assert with_materials["exceedance_pct"] == plain["exceedance_pct"] > 100


def test_the_clear_sky_is_plausible_at_3000_m(predict):
    summary = predict("clear-sky-altitude", "plant=plant.yaml", "time=2025-02-17T14:30+08:00")
    assert 800 < summary["dni_w_m2"] <= 1035


def test_a_twin_of_one_heliostat_is_saved(tmp_path):
    Twin.from_plant(CASES / "one-heliostat/plant.yaml").save(tmp_path / "one.twin")
    assert list(Twin.load(tmp_path / "one.twin").ids) == ["H1"]
