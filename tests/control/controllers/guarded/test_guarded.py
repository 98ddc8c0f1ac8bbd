"""`guarded` against a plant that is a twin itself, read through its public `flux`."""

import logging
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from steered_plant import DNI_W_M2, GRID, SETTINGS, Plant

from heliobeam import InputError, Observation, make_controller
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.reference_power import bound_mw
from heliobeam.simulation.scenario import Scenario


def loop_of(twin, seed=0, **values):
    common = {"steps": 10, "sun_deg": (170, 50), "dni": DNI_W_M2, "sensor": {"noise": 0.02}}
    scenario = Scenario.from_config({**common, "controllers": {"guarded": SETTINGS}, **values})
    return ClosedLoop(scenario, twin, seed)


@pytest.fixture
def plant(field, sun):
    plant = Plant(field, sun)
    plant.step(10)
    return plant


@pytest.mark.parametrize(
    "errors",
    [{"width": 0.75}, {"width": 1.3}, {"gain": 1.15}, {"offset_mrad": (2.0, -1.5)}],
    ids=["narrow", "wide", "bright", "offset"],
)
def test_one_measurement_teaches_the_whole_receiver(field, errors):
    loop = loop_of(field, errors=errors)
    run = loop.run("guarded")
    assert run.column("exceedance_pct")[1:].max() < 1
    assert run.steps[-1].power_mw > 0.975 * bound_mw(loop, AimGrid(**GRID))


def test_the_expected_power_is_right_within_its_range_and_below_the_bound(plant):
    command = plant.step()
    low_mw, high_mw = command.power_range_mw
    assert command.power_mw == pytest.approx(plant.power_mw, rel=0.01)
    assert 0.97 * command.power_mw < low_mw < plant.power_mw < high_mw < 1.03 * command.power_mw
    assert 0.98 * command.bound_mw < command.power_mw <= command.bound_mw
    assert (command.reason, command.state, command.alarms) == ("", "running", ())
    assert 0.95 < plant.load <= 1


def test_without_a_sensor_the_margin_follows_the_twins_expected_error(field, sun):
    loads = []
    for error in (0.05, 0.4):
        plant = Plant(replace(field, expected_error=torch.full((120,), error)), sun)
        assert "open loop" in plant.step(2, flux_kw_m2=None).reason
        loads.append(plant.load)
    assert loads[1] < 0.87 < 0.93 < loads[0] < 1


def test_shade_in_the_first_map_alone_does_no_harm(field, sun, plant):
    shaded = Plant(field, sun)
    shaded.step(true_dni_w_m2=torch.where(field.positions_m[:, 0] < 0, 95.0, DNI_W_M2))
    shaded.step(12)
    assert shaded.highest_load < 1.01 and shaded.power_mw > 0.99 * plant.power_mw


@pytest.mark.parametrize(("share", "reported"), [(0.1, True), (0.1, False), (0.8, False)])
def test_no_overflux_when_a_cloud_leaves(plant, share, reported):
    shade_w_m2 = DNI_W_M2 * torch.where(plant.twin.positions_m[:, 0] < 0, share, 1.0)
    plant.step(20, true_dni_w_m2=shade_w_m2, dni_w_m2=shade_w_m2 if reported else DNI_W_M2)
    plant.step(2)
    assert plant.highest_load < 1.01


def test_a_bin_that_a_creeping_cloud_darkens_is_not_learned_as_dim(field, sun):
    plant = Plant(field, sun)
    aims_m = plant.step(3).aim_points_m
    nearest_first = (aims_m - aims_m[0]).norm(dim=1).argsort().argsort()
    for shaded in range(4, 36, 4):
        command = plant.step(true_dni_w_m2=torch.where(nearest_first < shaded, 90.0, DNI_W_M2))
    clear = field.flux(sun, command.aim_points_m, DNI_W_M2, command.active)
    expected = plant.controller.expected_flux_kw_m2
    expected = expected * clear.sum() / expected.sum()
    assert (clear - expected).max() < 0.02 * clear.max()


def test_a_camera_that_loses_its_focus_does_not_pass_for_wider_beams(plant):
    for _ in range(12):
        blurred = gaussian_filter(plant.measured().numpy(), 1.0, mode=("nearest", "wrap"))
        plant.step(flux_kw_m2=blurred)
    assert plant.highest_load < 1.02


def test_trims_gain_power_and_can_be_turned_off(field, sun, plant):
    on_the_grid = Plant(field, sun, trim_sigmas=0)
    aims_m = on_the_grid.step(10).aim_points_m.numpy()
    candidates = on_the_grid.controller.candidates
    assert (candidates.points_m[candidates.group] == aims_m[:, None]).all(-1).any(-1).all()
    assert plant.power_mw > on_the_grid.power_mw and plant.highest_load < 1.005


def test_light_that_stays_where_beams_were_told_to_leave_is_not_learned(slow_field, sun):
    plant = Plant(slow_field, sun)
    plant.step(16)
    plant.stuck[slow_field.positions_m[:, 0].argsort()[:70]] = True
    commands = [plant.step(available=~plant.stuck) for _ in range(10)]
    assert all("unexplained_light" in command.alarms for command in commands[1:])
    assert not any("model_reset" in command.alarms for command in commands)
    assert plant.load < 1.02
    plant.stuck[:] = False
    assert plant.step(16).state == "running"


def test_heliostats_that_return_to_service_are_used_again(field, sun, plant):
    settled_mw = plant.power_mw
    in_service = field.positions_m[:, 0] > field.positions_m[:, 0].quantile(0.3)
    plant.step(10, available=in_service)
    assert plant.power_mw < 0.9 * settled_mw
    plant.step(10)
    assert plant.power_mw > 0.99 * settled_mw and plant.highest_load < 1.01


def test_a_beam_that_stuck_beside_the_receiver_comes_on_once_it_obeys(slow_field, sun):
    plant = Plant(slow_field, sun)
    plant.aims_m = plant.aims_m + np.float32([0, 0, 20])
    plant.stuck[:20] = True
    plant.step(10, reports=True, stuck=plant.stuck)
    planner = plant.controller.parts.planner
    assert (planner.choices[:20] >= planner.candidates.on_receiver_count).all()
    plant.stuck[:] = False
    command = plant.step(14, reports=True)
    flux_kw_m2 = slow_field.flux(sun, command.aim_points_m, DNI_W_M2, torch.arange(120) < 20)
    freed_mw = float((flux_kw_m2 * slow_field.receiver.areas_m2).sum()) / 1000
    assert freed_mw > 0.7 * 20 / 120 * plant.power_mw and plant.highest_load < 1.02


def test_a_start_under_cloud_plans_for_the_clear_sky(field, sun):
    plant = Plant(field, sun)
    plant.step(10, true_dni_w_m2=300.0, dni_w_m2=300.0)
    plant.step(dni_w_m2=300.0)
    assert plant.load <= 1


def test_a_camera_that_reads_low_is_not_believed_and_raises_a_warning(plant, caplog):
    with caplog.at_level(logging.WARNING, "heliobeam"):
        command = plant.step(34, camera=0.85)
    assert plant.highest_load < 1.01 and "not believed" in caplog.text
    assert (command.state, command.alarms) == ("degraded", ("flux_maps_refused",))
    assert command.power_range_mw[0] < plant.power_mw < command.power_range_mw[1]
    assert plant.step(2).state == "running"


@pytest.mark.parametrize("real", [True, False])
def test_deep_shade_is_used_only_if_the_receiver_confirms_it(field, sun, real):
    plant = Plant(field, sun, cloud_edge_error_m=2.0)
    held = plant.step(8)
    told_w_m2 = torch.where(field.positions_m[:, 0] < 30, 100.0, DNI_W_M2)
    true_w_m2 = told_w_m2 if real else DNI_W_M2
    plant.step(6, true_dni_w_m2=true_w_m2, dni_w_m2=told_w_m2, cloud_velocity_m_s=[0, 0])
    assert plant.highest_load <= 1.005
    if real:
        assert plant.flux.sum() > 1.003 * field.flux(sun, held.aim_points_m, true_w_m2).sum()


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda flux: None, "missing"),
        (lambda flux: flux * torch.nan, "NaN"),
        (lambda flux: flux * 1000, "implausible"),
        (lambda flux: flux * 0, "implausible"),
        (lambda flux: -flux, "implausible"),
    ],
)
def test_a_bad_map_gives_a_reason_and_in_time_the_open_loop_margin(plant, spoil, word):
    before_mw = plant.power_mw
    command = plant.step(10, flux_kw_m2=spoil(plant.measured()))
    assert word in command.reason and command.state == "degraded"
    assert plant.load < 0.95 and plant.power_mw > 0.8 * before_mw
    assert plant.step(10).reason == "" and plant.power_mw > 0.99 * before_mw


def test_a_frozen_sensor_is_noticed_but_a_steady_ideal_one_is_not(plant, field, sun):
    assert "frozen" in plant.step(2, flux_kw_m2=plant.measured()).reason
    ideal = Plant(field, sun)
    assert not any(ideal.step(flux_kw_m2=ideal.flux).reason for _ in range(12))


@pytest.mark.parametrize("reading_w_m2", [float("nan"), 1300.0, 0.8 * DNI_W_M2])
def test_one_wrong_dni_reading_costs_nothing(plant, reading_w_m2):
    before_mw = plant.power_mw
    plant.step(dni_w_m2=reading_w_m2)
    assert plant.step(2).reason == "" and plant.power_mw > 0.997 * before_mw


def test_a_solve_past_its_deadline_gives_a_safe_command(field, sun):
    plant = Plant(field, sun, deadline_s=0.0)
    assert "deadline" in plant.step().reason and 0.5 < plant.load <= 1


def test_a_new_afd_map_holds_at_once_even_past_the_slew_limit(field, sun):
    plant = Plant(field, sun, max_turn_deg=0.05)
    before = plant.step(3)
    afd_kw_m2 = field.receiver.afd_map_kw_m2.clone()
    afd_kw_m2[:, :6] *= 0.5
    after = plant.step(afd_kw_m2=afd_kw_m2)
    old, new = (
        torch.nn.functional.normalize(c.aim_points_m.double() - field.positions_m)
        for c in (before, after)
    )
    assert (plant.flux <= afd_kw_m2).all() and (old - new).norm(dim=-1).rad2deg().max() <= 0.05
    plant.step(2)
    assert (plant.flux <= afd_kw_m2).all()


def test_it_follows_a_set_point_and_then_stands_still(plant):
    setpoint_mw = 0.7 * plant.power_mw
    first = plant.step(3, power_setpoint_mw=setpoint_mw)
    last = plant.step(3, power_setpoint_mw=setpoint_mw)
    assert plant.power_mw == pytest.approx(setpoint_mw, rel=0.01) and plant.load <= 1
    assert (first.aim_points_m != last.aim_points_m).any(1).float().mean() < 0.1


def test_slow_drives_prepare_for_a_forecast_cloud_within_the_limit(field, sun):
    shade_w_m2 = torch.where(field.positions_m[:, 0] < 0, 100.0, DNI_W_M2)
    powers_mw = []
    for forecast in (None, shade_w_m2):
        plant = Plant(field, sun, max_turn_deg=0.3)
        plant.step(3)
        told = {"power_setpoint_mw": 0.7 * plant.power_mw}
        plant.step(4, **told)
        plant.step(4, dni_forecast_w_m2=forecast, **told)
        assert plant.power_mw == pytest.approx(told["power_setpoint_mw"], rel=0.02)
        plant.step(true_dni_w_m2=shade_w_m2, dni_w_m2=shade_w_m2, **told)
        assert plant.highest_load <= 1.005
        powers_mw.append(plant.power_mw)
    assert powers_mw[1] > 1.05 * powers_mw[0]


def test_the_others_take_the_place_of_dead_heliostats(plant):
    available, held = torch.arange(120) % 2 == 0, plant.step()
    plant.flux = plant.twin.flux(plant.sun, held.aim_points_m, DNI_W_M2, available)
    before_mw = plant.power_mw
    command = plant.step(3, available=available)
    assert torch.equal(command.active, available)
    assert plant.power_mw > max(1.005 * before_mw, 0.99 * command.bound_mw) and plant.load <= 1


def test_a_late_sensor_does_no_harm(field):
    sensor = {"noise": 0.02, "delay_steps": 2}
    run = loop_of(field, errors={"width": 0.8}, sensor=sensor, steps=12).run("guarded")
    assert run.column("exceedance_pct")[3:].max() < 1
    assert run.steps[-1].power_mw > 0.99 * run.steps[-1].bound_mw


def test_a_lone_heliostat_whose_peak_is_under_the_afd_is_switched_on(make_twin, sun):
    plant = Plant(make_twin(1, afd_of_peak=1.2), sun)
    assert all(plant.step().active.all() for _ in range(6)) and plant.highest_load < 1


def test_slow_beams_come_on_and_go_off_within_the_afd(slow_field, sun, plant):
    slow = Plant(slow_field, sun)
    states = [slow.step().state for _ in range(24)]
    assert (states[0], states[-1]) == ("starting", "running")
    assert slow.power_mw > 0.98 * plant.power_mw
    command = slow.step(12, power_setpoint_mw=0.0)
    assert command.state == "standby" and not command.active.any()
    assert slow.highest_load < 1.01 and slow.load < 0.01


def test_beams_that_all_leave_at_once_do_not_pile_up_on_their_way(small_slow_field):
    twin = small_slow_field
    scenario = Scenario.named("twin", sensor={"noise": 0.02})
    simulated = ClosedLoop(scenario, twin).start()
    controller = make_controller("guarded", twin, deadline_s=1e9)
    for setpoint_mw in [None] * 16 + [0.0] * 6:
        command = controller.step(replace(simulated.observe(), power_setpoint_mw=setpoint_mw))
        assert simulated.apply(command).exceedance_pct.max() < 0.5
    assert command.state == "standby"


def test_drives_that_report_no_movement_are_worked_around_until_they_move(slow_field, sun):
    plant = Plant(slow_field, sun)
    plant.step(16, reports=True)
    plant.stuck[::5] = True
    afd_kw_m2 = 0.75 * slow_field.receiver.afd_map_kw_m2
    assert "stuck_heliostats" in plant.step(8, reports=True, afd_kw_m2=afd_kw_m2).alarms
    assert (plant.flux <= 1.01 * afd_kw_m2).all()
    plant.stuck[:] = False
    assert "stuck_heliostats" not in plant.step(3, reports=True).alarms


def test_a_clock_that_is_negative_stands_or_jumps_is_no_fault(plant):
    before_mw = plant.power_mw
    for plant.time_s in (-1e6, -1e6, 0.0, 3600.0, 10.0):  # noqa: B020
        assert plant.step().alarms == ()
    assert plant.highest_load <= 1.005 and plant.power_mw > 0.98 * before_mw


def test_a_restored_controller_carries_on_as_the_first_would(slow_field, twin, tmp_path):
    """The sun moves, so that work is under way in the background when the state is saved."""
    plant = Plant(slow_field, sun_vector(170.0, 50.0))
    for step in range(6):
        plant.sun = sun_vector(170.0 + 0.2 * step, 50.0)
        plant.step()
    plant.controller.save_state(tmp_path / "state")
    second = make_controller("guarded", slow_field, seed=9, **SETTINGS)
    second.load_state(tmp_path / "state")
    for _ in range(5):
        seen = plant.measured()
        got = second.step(Observation(plant.time_s, plant.sun, DNI_W_M2, seen))
        expected = plant.step(flux_kw_m2=seen)
        assert torch.equal(expected.aim_points_m, got.aim_points_m)
        assert expected.power_mw == pytest.approx(got.power_mw)
    with pytest.raises(InputError, match="another field"):
        make_controller("guarded", twin).load_state(tmp_path / "state")


@pytest.mark.parametrize("setting", [{"sigmas": -1}, {"zones": 2.5}, {"max_dimming": "much"}])
def test_an_impossible_setting_is_refused_by_name(twin, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        make_controller("guarded", twin, **setting)
