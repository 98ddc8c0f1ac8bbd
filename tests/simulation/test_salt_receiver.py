import numpy as np
import pytest
from salt_plants import small_salt_plant

from heliobeam import InputError, Twin
from heliobeam.reports.control import write_runs
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.plant.salt_instruments import SaltInstruments, SaltInstrumentSettings
from heliobeam.simulation.plant.salt_receiver import SaltSettings, SimulatedSaltReceiver
from heliobeam.simulation.scenario import Scenario


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return Twin.from_plant(small_salt_plant(tmp_path_factory.mktemp("salt")), "cpu", "gaussian")


def receiver_of(twin, **settings):
    no_cap = np.full(twin.receiver.shape, np.inf)
    return SimulatedSaltReceiver(twin, SaltSettings(**settings), no_cap, np.random.default_rng(0))


def shine(receiver, flux_kw_m2, seconds):
    flux = np.broadcast_to(flux_kw_m2, (2, *receiver.receiver.strips.shape))
    return receiver.absorb(np.array([0.0, seconds]), flux)[-1]


def test_it_settles_on_the_steady_heat_balance(twin):
    flux_kw_m2 = np.random.default_rng(0).uniform(250, 450, twin.receiver.shape)
    receiver = receiver_of(twin, flow_lag_s=5)
    shine(receiver, flux_kw_m2, 150)
    afd_kw_m2 = shine(receiver, flux_kw_m2, 5)
    heat = twin.heat_balance(flux_kw_m2)
    assert receiver.last_step.to_salt_mw == pytest.approx(heat.to_salt_mw, rel=0.003)
    assert np.allclose(receiver.readings(0)["surface_c"], heat.surface_c, atol=1)
    assert np.allclose(afd_kw_m2, heat.afd_kw_m2, rtol=0.02)


def test_the_crown_answers_in_seconds_and_the_outlet_only_as_the_salt_travels(twin):
    receiver = receiver_of(twin, flow_lag_s=1e9)
    before = receiver.readings(0)
    first_panel = np.zeros(twin.receiver.shape)
    first_panel[:, twin.receiver.salt.flow_paths[0][0]] = 200
    shine(receiver, first_panel, 5)
    early = receiver.readings(5)
    assert (early["surface_c"] - before["surface_c"]).max() > 80
    shine(receiver, first_panel, 35)
    assert np.allclose(receiver.readings(40)["outlet_c"], before["outlet_c"], atol=0.5)
    shine(receiver, first_panel, 80)
    warmed_k = receiver.readings(120)["outlet_c"] - before["outlet_c"]
    assert warmed_k[0] > 30 and abs(warmed_k[1]) < 0.5


def test_full_sun_on_a_flow_that_was_cut_overloads_the_tubes(twin):
    receiver = receiver_of(twin)
    shine(receiver, 400, 10)
    assert receiver.last_step.stress_over_pct > 20
    shine(receiver, 350, 120)
    shine(receiver, 350, 5)
    assert receiver.last_step.stress_over_pct < 0


@pytest.mark.parametrize("unseen", ["scattered", "sector"])
def test_the_camera_has_its_noise_its_error_and_its_blind_bins(unseen):
    settings = SaltInstrumentSettings(True, 3.0, 0.02, 0.2, unseen)
    camera = SaltInstruments(settings, (24, 60), np.random.default_rng(0))
    seen_c = camera.read(np.full((24, 60), 600.0), np.ones(2), 290, np.ones(2))["surface_c"]
    assert np.isnan(seen_c).mean() == pytest.approx(0.2)
    assert np.isnan(seen_c).all(0).sum() == (12 if unseen == "sector" else 0)
    assert np.nanmean(seen_c) == pytest.approx(604.3, abs=0.3)
    assert np.nanstd(seen_c) == pytest.approx(3, rel=0.1)


def test_the_published_controllers_run_on_it_and_the_report_shows_its_heat(twin, tmp_path):
    loop = ClosedLoop(Scenario.named("salt", steps=2, errors={"traced": False}), twin)
    runs = [loop.run(name, grid={"groups": 10}) for name in ("fixed", "soc")]
    centered_kw_m2 = twin.flux(loop.weather.sun(0), None, 950).max()
    assert all(run.steps[0].peak_kw_m2 < 0.8 * centered_kw_m2 for run in runs)
    results = write_runs(loop, runs, tmp_path)
    assert results.summary["max_peak_film_c"] > 350
    assert "The receiver's heat" in results.sections[0].figures
    assert "peak_film_c" in (tmp_path / "steps.csv").read_text("utf-8")


def test_an_impossible_setting_is_refused_by_name():
    with pytest.raises(InputError, match="salt.*kelvin"):
        Scenario.named("salt", salt={"air_c": 298})
