import numpy as np
import pytest
import torch
from salt_plants import CYLINDER, FLAT, salt_twin

from heliobeam import InputError, Twin
from heliobeam.thermal import salt

MAPS = ("bulk_c", "film_c", "surface_c", "afd_kw_m2")


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return salt_twin(tmp_path_factory.mktemp("salt"))


def uniform(twin, flux_kw_m2=480.0):
    return np.full(twin.receiver.shape, flux_kw_m2)


def test_the_salt_has_its_published_properties():
    assert salt.density_kg_m3(450) == pytest.approx(1803.8)
    assert salt.heat_capacity_j_kg_k(450) == pytest.approx(1520.4)
    assert salt.conductivity_w_m_k(450) == pytest.approx(0.5285)
    assert salt.viscosity_pa_s(450) == pytest.approx(1.4724e-3, rel=1e-4)
    assert salt.enthalpy_rise_j_kg(290, 565) == pytest.approx(417_050, rel=1e-4)
    assert salt.viscosity_pa_s(800) > 0


def test_a_receiver_like_gemasolars_has_the_flow_and_the_losses_that_sam_gives(twin):
    heat = twin.heat_balance(uniform(twin, 480 / 0.94))
    assert heat.outlet_c == pytest.approx(565, abs=0.05)
    assert heat.mass_flow_kg_s == pytest.approx(308.19, rel=0.015)
    assert heat.efficiency / 0.94 == pytest.approx(0.9480, abs=0.006)
    assert heat.convection_mw == pytest.approx(2.586, rel=0.05)
    assert heat.note == ""


@pytest.mark.parametrize("receiver", [CYLINDER, FLAT])
@pytest.mark.parametrize(("panels", "bins"), [(18, (24, 60)), (7, (5, 3)), (1, (1, 1))])
def test_every_watt_is_accounted_for_however_bins_and_panels_lie(tmp_path, receiver, panels, bins):
    twin = salt_twin(tmp_path, receiver=receiver, bins=bins, panels=panels)
    flux_kw_m2 = np.random.default_rng(0).uniform(200, 700, bins)
    heat = twin.heat_balance(flux_kw_m2)
    incident_mw = (flux_kw_m2 * twin.receiver.areas_m2.numpy()).sum() / 1000
    lost_mw = heat.reflected_mw + heat.radiation_mw + heat.convection_mw
    assert heat.to_salt_mw + lost_mw == pytest.approx(incident_mw, rel=1e-3)
    assert heat.outlet_c == pytest.approx(565, abs=0.2)
    assert (heat.surface_c > heat.film_c).all() and (heat.film_c > heat.bulk_c).all()


def test_the_salt_runs_up_one_panel_and_down_the_next(twin):
    bulk_c = twin.heat_balance(uniform(twin)).bulk_c
    assert (bulk_c[:, 2 * 9].diff() < 0).all() and (bulk_c[:, 2 * 10].diff() > 0).all()
    along_path_c = bulk_c.mean(0)[[2 * panel for panel in (9, 10, 11, 12, 13, 3, 2, 1, 0)]]
    assert (along_path_c.diff() > 25).all()


def test_a_path_with_less_flow_leaves_hotter(twin):
    heat = twin.heat_balance(uniform(twin), mass_flow_kg_s=[150, 200])
    assert heat.mass_flow_kg_s == 350
    rise_k = np.array(heat.path_outlet_c) - 290
    assert rise_k[0] / rise_k[1] == pytest.approx(200 / 150, rel=0.04)


def test_a_flux_at_the_afd_brings_the_hot_end_to_the_film_limit(twin):
    flux_kw_m2 = uniform(twin)
    for _ in range(12):
        heat = twin.heat_balance(flux_kw_m2, mass_flow_kg_s=250)
        flux_kw_m2 = np.minimum(480, (flux_kw_m2 + heat.afd_kw_m2.numpy()) / 2)
    assert heat.peak_film_c == pytest.approx(600, abs=0.3)


def test_less_flow_allows_less_flux_and_the_plant_file_caps_it(twin, tmp_path):
    full, half = (twin.heat_balance(uniform(twin, flux)).afd_kw_m2 for flux in (480, 240))
    assert (half < 0.85 * full).all()
    capped = salt_twin(tmp_path, afd_kw_m2=500).heat_balance(uniform(twin)).afd_kw_m2
    assert torch.equal(capped, full.clamp_max(500)) and full.max() > 500


def test_a_bin_on_two_panels_gets_the_lower_afd(twin, tmp_path):
    wide = salt_twin(tmp_path, bins=(12, 9))
    fine = twin.heat_balance(uniform(twin)).afd_kw_m2.view(12, 9, 4).amin(-1)
    assert torch.allclose(wide.heat_balance(uniform(wide)).afd_kw_m2, fine, rtol=1e-3)


@pytest.mark.parametrize(
    ("flux_kw_m2", "flow_kg_s", "note"),
    [
        (0, 0, "No salt flows"),
        (900, 0, "No salt flows"),
        (480, [0, 150], "one of the paths"),
        (0, None, "No salt flows"),
        (0, 5, "freeze"),
        (900, 1e-3, "decomposes"),
        (900, 100, "decomposes"),
        (0, 300, ""),
    ],
)
def test_night_and_lack_of_flow_give_a_clear_answer(twin, flux_kw_m2, flow_kg_s, note):
    heat = twin.heat_balance(uniform(twin, flux_kw_m2), mass_flow_kg_s=flow_kg_s)
    assert note in heat.note and bool(note) == bool(heat.note)
    assert all(getattr(heat, name).isfinite().all() for name in MAPS)
    assert np.isfinite([heat.outlet_c, heat.to_salt_mw, heat.efficiency]).all()
    if flow_kg_s == 0:
        assert heat.to_salt_mw == 0 and not heat.afd_kw_m2.any()


def test_the_least_flow_is_a_share_of_a_clear_noons():
    twin = Twin.from_plant("salt")
    dark = twin.heat_balance(uniform(twin, 0))
    assert dark.mass_flow_kg_s == pytest.approx(twin.min_flow_kg_s)
    assert 20 < dark.mass_flow_kg_s < 26 and "too weak" in dark.note
    assert dark.to_salt_mw < 0 and dark.afd_kw_m2.min() > 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"air_c": 298.15}, "air_c.*kelvin"),
        ({"wind_m_s": -1}, "wind_m_s"),
        ({"mass_flow_kg_s": -1}, "mass_flow_kg_s"),
        ({"mass_flow_kg_s": float("nan")}, "mass_flow_kg_s"),
        ({"mass_flow_kg_s": [1, 2, 3]}, "each of the 2 flow paths"),
        ({"mass_flow_kg_s": 1_080_000}, "its unit is kg/s"),
        ({"flux_kw_m2": np.zeros((36, 12))}, "12 × 36 bins"),
        ({"flux_kw_m2": np.full((12, 36), np.nan)}, "NaN"),
        ({"flux_kw_m2": np.full((12, 36), -5)}, "negative"),
        ({"flux_kw_m2": np.full((12, 36), 480e3)}, "its unit is kW/m²"),
    ],
)
def test_an_impossible_argument_is_refused_by_name(twin, arguments, message):
    with pytest.raises(InputError, match=message):
        twin.heat_balance(**{"flux_kw_m2": uniform(twin), **arguments})


def test_a_receiver_without_salt_has_no_heat_balance(make_twin):
    with pytest.raises(InputError, match="receiver.salt"):
        make_twin(3, afd_of_peak=None).heat_balance(np.zeros((12, 12)))
