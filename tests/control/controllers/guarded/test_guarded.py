from dataclasses import replace

import numpy as np
import pytest
import torch

from heliobeam import InputError, Observation, make_controller
from heliobeam.control.controllers.guarded.sky import Sky
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.readings import read
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.reference_power import bound_mw
from heliobeam.simulation.scenario import Scenario

GRID = {"rows": 7, "columns": 7, "groups": 30}
SETTINGS = {"grid": GRID, "deadline_s": 1e9}


def trial_of(twin, seed=0, **values):
    common = {"steps": 6, "sun_deg": (170, 50), "sensor": {"noise": 0.02}}
    scenario = Scenario.from_config({**common, "controllers": {"guarded": SETTINGS}, **values})
    return ClosedLoop(scenario, twin, seed)


class Loop:
    """The plant is the twin itself, read through its public `flux`."""

    def __init__(self, twin, sun, **settings):
        self.twin, self.sun, self.time_s, self.flux = twin, sun, 0.0, None
        self.controller = make_controller("guarded", twin, **SETTINGS | settings)
        self.noise = torch.Generator().manual_seed(0)

    def measured(self):
        if self.flux is None:
            return None
        return self.flux * (1 + 0.02 * torch.randn(self.flux.shape, generator=self.noise))

    def step(self, count=1, true_dni_w_m2=900.0, **told):
        for _ in range(count):
            values = {"dni_w_m2": 900.0, "flux_kw_m2": self.measured(), **told}
            command = self.controller.step(Observation(self.time_s, self.sun, **values))
            self.flux = self.twin.flux(
                self.sun, command.aim_points_m, true_dni_w_m2, command.active
            )
            self.time_s += 7.5
        return command

    @property
    def load(self):
        return float((self.flux / self.twin.receiver.afd_map_kw_m2).max())

    @property
    def power_mw(self):
        return float((self.flux * self.twin.receiver.areas_m2).sum()) / 1000


@pytest.fixture(scope="module")
def field(make_twin):
    return make_twin(120, afd_of_peak=0.28)


@pytest.fixture
def loop(field, sun):
    loop = Loop(field, sun)
    loop.step(4)
    return loop


@pytest.mark.parametrize(
    "errors",
    [{"width": 0.75}, {"width": 1.3}, {"gain": 1.15}, {"offset_mrad": (2.0, -1.5)}],
    ids=["narrow", "wide", "bright", "offset"],
)
def test_one_measurement_teaches_the_whole_receiver(field, errors):
    trial = trial_of(field, errors=errors)
    run = trial.run("guarded")
    assert run.column("exceedance_pct")[1:].max() < 1
    assert run.steps[-1].power_mw > 0.975 * bound_mw(trial, AimGrid(**GRID))


def test_the_fit_finds_the_true_width_and_offset(field):
    trial = trial_of(field, errors={"width": 0.8, "offset_mrad": (1.0, -0.5)}, steps=2)
    trial.record("guarded", controller := trial.controller("guarded"))
    shape, sigma_mrad = controller.corrected.shape, controller.corrected.fitter.sigma_mrad
    assert np.exp(shape[0] / 2) == pytest.approx(0.8, abs=0.03)
    assert shape[1:] * sigma_mrad == pytest.approx([1.0, -0.5], abs=0.2)
    assert controller.corrected.residual.sensor_var**0.5 == pytest.approx(0.02, abs=0.008)


def test_the_expected_power_is_right_and_below_the_bound(loop):
    command = loop.step()
    assert command.power_mw == pytest.approx(loop.power_mw, rel=0.01)
    assert 0.98 * command.bound_mw < command.power_mw <= command.bound_mw
    assert command.reason == "" and command.active.all() and 0.95 < loop.load <= 1


def test_without_a_sensor_the_margin_follows_the_twins_expected_error(field, sun):
    loads = []
    for error in (0.05, 0.4):
        loop = Loop(replace(field, expected_error=torch.full((120,), error)), sun)
        assert "open loop" in loop.step(2, flux_kw_m2=None).reason
        loads.append(loop.load)
    assert loads[1] < 0.87 < 0.93 < loads[0] < 1


@pytest.mark.parametrize("reported", [True, False])
def test_no_overflux_when_a_cloud_leaves(loop, reported):
    shade_w_m2 = torch.where(loop.twin.positions_m[:, 0] < 0, 100.0, 900.0)
    for _ in range(12):
        command = loop.step(true_dni_w_m2=shade_w_m2, dni_w_m2=shade_w_m2 if reported else 900.0)
    clear = loop.twin.flux(loop.sun, command.aim_points_m, 900.0, command.active)
    assert (clear <= loop.twin.receiver.afd_map_kw_m2).all()


def test_a_start_under_cloud_plans_for_the_clear_sky(field, sun):
    loop = Loop(field, sun)
    command = loop.step(4, true_dni_w_m2=300.0, dni_w_m2=300.0)
    clear = field.flux(sun, command.aim_points_m, 900.0, command.active)
    assert (clear <= field.receiver.afd_map_kw_m2).all()


@pytest.mark.parametrize("real", [True, False])
def test_deep_shade_is_used_only_if_the_receiver_confirms_it(field, sun, real):
    loop = Loop(field, sun, cloud_edge_error_m=2.0)
    held = loop.step(4)
    told_w_m2 = torch.where(field.positions_m[:, 0] < 30, 100.0, 900.0)
    true_w_m2 = told_w_m2 if real else 900.0
    for _ in range(5):
        command = loop.step(true_dni_w_m2=true_w_m2, dni_w_m2=told_w_m2, cloud_velocity_m_s=[0, 0])
        assert loop.load <= 1
    if real:
        kept = field.flux(sun, held.aim_points_m, true_w_m2)
        assert loop.flux.sum() > 1.01 * kept.sum() and command.reason == ""


@pytest.mark.parametrize("velocity", [None, [10.0, 0.0]])
def test_the_outlook_covers_all_the_sky_that_can_drift_in(velocity):
    east_m, north_m = (axis.ravel() for axis in np.meshgrid(*[np.arange(-900.0, 900, 20)] * 2))
    positions_m = np.stack([east_m, north_m, 0 * east_m], -1)
    sky = Sky(positions_m, 0.0, step_s=10.0, max_speed_m_s=20.0, edge_error_m=0.0, clear_w_m2=None)
    dni_w_m2 = np.where(np.hypot(east_m, north_m) < 700, 100.0, 1000.0)
    seen = Observation(0, [0, 0, 1], dni_w_m2, dni_age_s=10.0, cloud_velocity_m_s=velocity)
    brightest_w_m2 = sky.outlook(read(seen, len(east_m), (1, 1))).brightest_w_m2
    drifts_m = [(100, 0), (200, 0)] if velocity else [(400, 0), (-400, 0), (0, 400), (283, -283)]
    for x_m, y_m in drifts_m:
        assert (brightest_w_m2[np.hypot(east_m - x_m, north_m - y_m) >= 700] > 999).all()
    deep = np.hypot(east_m - 150 * bool(velocity), north_m) < (500 if velocity else 230)
    assert (brightest_w_m2[deep] < 200).all()


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda flux: None, "missing"),
        (lambda flux: flux.index_fill(0, torch.tensor(3), torch.nan), "NaN"),
        (lambda flux: flux * 1000, "implausible"),
        (lambda flux: flux * 0, "implausible"),
        (lambda flux: -flux, "implausible"),
    ],
)
def test_a_bad_measurement_gives_a_safe_command_and_a_reason(loop, spoil, word):
    before_mw = loop.power_mw
    assert word in loop.step(flux_kw_m2=spoil(loop.measured())).reason
    assert loop.load < 0.95 and loop.power_mw > 0.8 * before_mw
    assert loop.step(3).reason == "" and loop.power_mw > 0.99 * before_mw


def test_a_frozen_sensor_is_noticed_but_a_steady_ideal_one_is_not(loop, field, sun):
    loop.step(3)
    assert "frozen" in loop.step(2, flux_kw_m2=loop.measured()).reason and loop.load < 0.95
    ideal = Loop(field, sun)
    assert not any(ideal.step(flux_kw_m2=ideal.flux).reason for _ in range(8))


def test_a_lost_dni_reading_is_planned_as_clear_sky(loop):
    assert "DNI" in loop.step(dni_w_m2=float("nan")).reason and 0.9 < loop.load <= 1


def test_a_solve_past_its_deadline_gives_a_safe_command(field, sun):
    loop = Loop(field, sun, deadline_s=0.0)
    assert "deadline" in loop.step().reason and 0.5 < loop.load <= 1


def test_a_new_afd_map_holds_at_once_even_past_the_slew_limit(field, sun):
    loop = Loop(field, sun, max_turn_deg=0.05)
    before = loop.step(3)
    afd_kw_m2 = field.receiver.afd_map_kw_m2.clone()
    afd_kw_m2[:, :6] *= 0.5
    after = loop.step(afd_kw_m2=afd_kw_m2)
    old, new = (
        torch.nn.functional.normalize(c.aim_points_m.double() - field.positions_m)
        for c in (before, after)
    )
    assert (loop.flux <= afd_kw_m2).all() and (old - new).norm(dim=-1).rad2deg().max() <= 0.05
    loop.step(2)
    assert (loop.flux <= afd_kw_m2).all()


def test_it_follows_a_set_point_and_then_stands_still(loop):
    setpoint_mw = 0.7 * loop.power_mw
    first = loop.step(3, power_setpoint_mw=setpoint_mw)
    last = loop.step(3, power_setpoint_mw=setpoint_mw)
    assert loop.power_mw == pytest.approx(setpoint_mw, rel=0.01) and loop.load <= 1
    assert (first.aim_points_m != last.aim_points_m).any(1).float().mean() < 0.1


def test_slow_drives_prepare_for_a_forecast_cloud_within_the_limit(field, sun):
    shade_w_m2 = torch.where(field.positions_m[:, 0] < 0, 100.0, 900.0)
    powers_mw = []
    for forecast in (None, shade_w_m2):
        loop = Loop(field, sun, max_turn_deg=0.3)
        loop.step(3)
        told = {"power_setpoint_mw": 0.7 * loop.power_mw}
        loop.step(4, **told)
        loop.step(4, dni_forecast_w_m2=forecast, **told)
        assert loop.power_mw == pytest.approx(told["power_setpoint_mw"], rel=0.02)
        assert loop.load <= 1
        loop.step(true_dni_w_m2=shade_w_m2, dni_w_m2=shade_w_m2, **told)
        powers_mw.append(loop.power_mw)
    assert powers_mw[1] > 1.05 * powers_mw[0]


def test_the_others_take_the_place_of_dead_heliostats(loop):
    available, held = torch.arange(120) % 2 == 0, loop.step()
    loop.flux = loop.twin.flux(loop.sun, held.aim_points_m, 900.0, available)
    before_mw = loop.power_mw
    command = loop.step(2, available=available)
    assert torch.equal(command.active, available)
    assert loop.power_mw > max(1.005 * before_mw, 0.99 * command.bound_mw) and loop.load <= 1


def test_a_late_sensor_does_no_harm(field):
    sensor = {"noise": 0.02, "delay_steps": 2}
    run = trial_of(field, errors={"width": 0.8}, sensor=sensor, steps=9).run("guarded")
    assert run.steps[-1].exceedance_pct > -6 and run.column("exceedance_pct")[3:].max() < 1


def test_a_restored_controller_carries_on_as_the_first_would(field, sun, twin, tmp_path):
    trial = trial_of(field, errors={"width": 0.8}, steps=2)
    first, second = trial.controller("guarded"), trial.controller("guarded", seed=9)
    run = trial.record("guarded", first)
    first.save_state(tmp_path / "state")
    second.load_state(tmp_path / "state")
    seen = Observation(22.5, trial.weather.sun(0), 900.0, 1.03 * run.flux_kw_m2["last"])
    expected, got = first.step(seen), second.step(seen)
    assert torch.equal(expected.aim_points_m, got.aim_points_m)
    assert expected.power_mw == pytest.approx(got.power_mw)
    with pytest.raises(InputError, match="another field"):
        make_controller("guarded", twin).load_state(tmp_path / "state")
