import inspect

import numpy as np
import pytest
import torch

from heliobeam import InputError, Observation, make_controller
from heliobeam.control.controllers.published.mpc import multi_stage_penalty
from heliobeam.control.controllers.published.soc import exponential_error
from heliobeam.parts import find_part, part_names
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario

CONTROLLERS = part_names("controller")
GRID = {"rows": 5, "columns": 5}
COLONY = {"optimizer": {"name": "ant_colony", "ants": 256, "first_runs": 100}, "grid": GRID}
SWARM = {"optimizer": {"name": "swarm", "iterations": 30, "first_iterations": 60}}
QUICK = {"guarded": {"grid": GRID}, "saps": {}}
QUICK |= dict.fromkeys(["soc", "daps", "fixed"], COLONY)
QUICK |= dict.fromkeys(["mpc", "swarm", "static"], SWARM)


def trial_of(twin, **values):
    values = {"steps": 8, "sun_deg": (170, 50), "controllers": QUICK, **values}
    return ClosedLoop(Scenario.from_config(values), twin)


@pytest.mark.parametrize("kind", ["flat", "cylinder", "curved", "cavity", "mesh"])
def test_every_controller_runs_on_every_receiver_with_four_heliostats(make_twin, sun, kind):
    twin = make_twin(4, kind, afd_of_peak=0.9)
    for name in CONTROLLERS:
        controller, flux = make_controller(name, twin, **QUICK.get(name, {})), None
        for step in range(2):
            command = controller.step(Observation(7.5 * step, sun.tolist(), 900, flux))
            flux = twin.flux(sun, command.aim_points_m, 900, command.active)
        assert command.aim_points_m.shape == (4, 3) and command.active.dtype == torch.bool
        assert flux.sum() > 0, name
        if name in ("guarded", "fixed", "daps"):
            assert (flux <= twin.receiver.afd_map_kw_m2).all(), name


@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_controller_needs_no_afd_and_rests_at_night(make_twin, sun, name):
    twin = make_twin(4, afd_of_peak=None)
    controller = make_controller(name, twin, **QUICK.get(name, {}))
    assert not controller.step(Observation(0, [0, 1, -0.2], 0)).active.any()
    first = controller.step(Observation(1, sun, 900))
    second = controller.step(Observation(2, sun, 900, twin.flux(sun, first.aim_points_m, 900)))
    assert second.active.all() and second.aim_points_m.isfinite().all()


@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_controllers_defaults_stand_in_its_config_alone(twin, name):
    parameters = inspect.signature(find_part("controller", name, "").cls).parameters
    defaults = find_part("controller", name, "").defaults
    assert all(
        parameters[key].default is inspect.Parameter.empty for key in defaults.keys() & parameters
    )
    with pytest.raises(InputError, match="has no setting 'slip'"):
        make_controller(name, twin, slip=1)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sun": [0, 0]}, r"sun has shape \[2\]"),
        ({"dni_w_m2": [900, 900]}, r"shape \[2\]; expected a number or \[30\]"),
        ({"flux_kw_m2": np.zeros((3, 4))}, "12 × 12 bins"),
        ({"afd_kw_m2": float("nan")}, "afd_kw_m2"),
        ({"power_setpoint_mw": -1}, "power_setpoint_mw"),
    ],
)
def test_a_malformed_observation_is_refused(twin, sun, values, message):
    observation = Observation(**{"time_s": 0, "sun": sun, "dni_w_m2": 900, **values})
    with pytest.raises(InputError, match=message):
        make_controller("saps", twin).step(observation)


def test_the_exponential_error_is_the_papers():
    errors = exponential_error(np.array([-0.1, 0.0, 0.03, 0.25]), dead_band=0.05, scale=2)
    assert errors == pytest.approx([-0.15 * np.exp(0.3), 0, 0, 0.2 * np.exp(-0.4)])


def test_the_multi_stage_penalty_is_the_papers():
    flux = np.array([[90.0], [100.05], [105.0], [150.0], [300.0]])
    penalty = multi_stage_penalty(flux, np.array([100.0]))
    assert penalty == pytest.approx([0, 10 * 0.0005, 20 * 0.05, 100 * 0.5, 300 * 2**2])


@pytest.mark.parametrize("optimizer", [COLONY["optimizer"], "priced"], ids=["ants", "priced"])
def test_static_optimal_control_removes_the_overflux_of_narrow_beams(twin, optimizer):
    run = trial_of(twin, errors={"width": 0.8}).run("soc", optimizer=optimizer)
    exceedance_pct = run.column("exceedance_pct")
    assert exceedance_pct[0] > 15 and exceedance_pct[-3:].min() < 5


@pytest.mark.parametrize("settings", [{}, {"form": "weighted_flux", "gain": 100.0}])
def test_static_optimal_control_wins_back_the_power_of_wide_beams(twin, settings):
    run = trial_of(twin, errors={"width": 1.4}, steps=12).run("soc", **settings)
    assert run.steps[-1].power_mw > 1.005 * run.steps[0].power_mw


def test_anti_windup_bounds_the_weights(twin):
    trial = trial_of(twin, half_shade_steps=(1, 99), steps=12)
    controller = trial.controller("soc", weight_limits=(0.9, 1.1))
    trial.record("soc", controller)
    assert controller.weights.max() == 1.1 and controller.weights.min() >= 0.9


def test_feed_forward_concentrates_the_field_as_soon_as_the_cloud_is_reported(make_twin):
    trial = trial_of(make_twin(afd_of_peak=0.24), half_shade_steps=(1, 99), steps=1)
    blind, told = (trial.run("soc", gain=0.0, feed_forward=on).steps[1] for on in (False, True))
    assert told.power_mw > 1.01 * blind.power_mw


def test_daps_defocuses_until_no_bin_is_over_and_moves_nobody(twin):
    run = trial_of(twin, errors={"width": 0.8}, steps=4).run("daps")
    assert run.steps[0].exceedance_pct > 15 and run.steps[-1].exceedance_pct <= 0
    assert run.steps[-1].active < run.steps[0].active and not run.column("turn_sum_deg").any()


def test_saps_lets_each_beam_touch_an_edge(make_twin, sun):
    twin = make_twin(16, "cylinder")
    aims_m = make_controller("saps", twin, k=2).step(Observation(0, sun, 900)).aim_points_m
    beam_m = twin.default_aim_points_m - twin.positions_m
    sigma_m = (
        twin.beams(sun).covariance_m2[:, 1, 1].sqrt()
        * beam_m.norm(dim=-1)
        / beam_m[:, :2].norm(dim=-1)
    )
    above_m = aims_m[:, 2] - 50
    assert above_m.abs() + 2 * sigma_m == pytest.approx(torch.full((16,), 2.0), abs=1e-3)
    assert above_m.min() < 0 < above_m.max()
    wide_m = make_controller("saps", twin, k=30).step(Observation(0, sun, 900)).aim_points_m
    assert torch.allclose(wide_m, twin.default_aim_points_m, atol=1e-3)


@pytest.fixture(scope="module")
def unlimited(make_twin):
    return make_twin(afd_of_peak=None)


@pytest.mark.parametrize("horizon", [1, 2])
def test_mpc_tracks_within_its_slew_limit(unlimited, horizon):
    values = {"setpoint_mw": 0.08, "half_shade_steps": (2, 99), "nowcast": {"horizon": 2}}
    trial = trial_of(unlimited, **values, steps=10)
    mpc, static = trial.run("mpc", horizon=horizon), trial.run("static")
    assert 0.1 < mpc.column("turn_max_deg").max() <= 0.157
    assert abs(mpc.steps[-1].power_mw - 0.08) < 0.3 * abs(static.steps[-1].power_mw - 0.08)


def test_feedback_compensation_removes_a_model_bias(unlimited):
    trial = trial_of(unlimited, setpoint_mw=0.12, errors={"gain": 0.9})
    blind, fed = (trial.run("mpc", feedback=weight).steps[-1].power_mw for weight in (0.0, 1.0))
    assert blind == pytest.approx(0.108, rel=0.02) and fed == pytest.approx(0.12, rel=0.01)
