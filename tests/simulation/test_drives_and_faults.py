from dataclasses import replace

import numpy as np
import pytest
import torch

from heliobeam import Command, InputError
from heliobeam.control.slew import turn_deg
from heliobeam.control.standby import standby_points_m
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.faults import Fault
from heliobeam.simulation.scenario import Scenario

EAST = {"bearing_deg": 90, "width_deg": 180}


@pytest.fixture(scope="module")
def slow(twin):
    return twin.with_plant(replace(twin.plant, beam_speed_deg_s=0.5))


def start(twin, *faults, **keys):
    return ClosedLoop(Scenario.from_config({"faults": faults, **keys}), twin).start()


def aimed(twin, up_m=0.0, active=True):
    aims_m = twin.default_aim_points_m + torch.tensor([0, 0, up_m])
    return Command(aims_m, torch.full((len(aims_m),), active))


def test_the_papers_drives_turn_at_once_and_a_heliostat_stays_lit_on_its_way(twin):
    plant = start(twin, drive_speed_deg_s=0.1, step_s=1)
    plant.apply(aimed(twin))
    away = aimed(twin, 3.0, active=False)
    interval = plant.apply(away)
    turned_deg = turn_deg(
        plant.drives.positions_m, twin.default_aim_points_m.numpy(), plant.drives.aims_m
    )
    assert turned_deg == pytest.approx(0.1, abs=1e-3)
    assert 0 < interval.power_mw[0] == pytest.approx(interval.power_mw[-1])
    for _ in range(30):
        interval = plant.apply(away)
    assert np.array_equal(plant.drives.aims_m, away.aim_points_m) and not interval.power_mw.any()


def test_beams_start_at_standby_and_turn_at_the_plants_speed(slow):
    plant = start(slow, step_s=2, drives={"report_aim_points": True})
    standby_m = standby_points_m(slow)[:, 0]
    assert np.array_equal(plant.observe().aim_points_m, standby_m)
    assert plant.apply(aimed(slow)).power_mw[0] < 1e-6
    turned_deg = turn_deg(slow.positions_m.numpy(), standby_m, plant.observe().aim_points_m)
    assert turned_deg == pytest.approx(1.0, abs=1e-3)


def test_beams_that_cross_the_receiver_are_scored_on_their_way_whether_active_or_not(slow):
    plant = start(slow, step_s=30, drives={"start": "first_command"})
    plant.apply(aimed(slow, 6.0, active=False))
    interval = plant.apply(aimed(slow, -6.0, active=False))
    assert len(interval.times_s) == 61
    assert interval.exceedance_pct[[0, -1]].max() < -95 and interval.exceedance_pct.max() > 20


def test_without_a_stated_speed_slow_inactive_beams_go_to_standby(twin):
    plant = start(twin, drives={"travel": True, "start": "anywhere"}, step_s=30)
    plant.apply(aimed(twin, active=False))
    assert np.array_equal(plant.drives.aims_m, standby_points_m(twin)[:, 0])


def test_stuck_heliostats_keep_their_aim_until_the_fault_is_ended(slow):
    plant = start(slow, drives={"start": "first_command", "report_stuck": True}, step_s=30)
    plant.apply(aimed(slow))
    plant.faults.add(Fault("stuck", plant.time_s, **EAST))
    east = slow.positions_m[:, 0] > 0
    assert np.array_equal(plant.observe().stuck, east)
    expected = slow.flux(plant.weather.sun(0), None, 900.0, east).numpy()
    assert plant.apply(aimed(slow, 12.0)).flux_kw_m2[-1] == pytest.approx(expected, abs=0.05)
    plant.faults.end("stuck", plant.time_s)
    assert plant.apply(aimed(slow, 12.0)).power_mw[-1] == 0


@pytest.mark.parametrize(
    ("kind", "size", "true_factor", "told_factor", "available"),
    [
        ("shade", 0.3, 0.7, 0.7, True),
        ("thin_cloud", 0.3, 0.7, 1, True),
        ("washed", 0.05, 1.05, 1, True),
        ("dni_error", -0.2, 1, 0.8, True),
        ("dni_value", 1350, 1, 1.5, True),
        ("out_of_service", None, 0, 1, False),
        ("marked_unavailable", None, 1, 1, False),
    ],
)
def test_a_fault_changes_the_light_or_its_report(
    twin, kind, size, true_factor, told_factor, available
):
    plant = start(twin, {"kind": kind, "size": size, "start_s": 3}, pyrheliometer_m=(0, 80))
    power_mw = plant.apply(aimed(twin)).power_mw
    assert power_mw[-1] == pytest.approx(true_factor * power_mw[0], rel=1e-4)
    assert plant.observe().dni_w_m2 == pytest.approx(900 * told_factor)
    assert (plant.observe().available == available).all()


def test_wind_lifts_the_flux_by_its_angle(twin):
    flux = start(twin, {"kind": "wind", "size": 2, "start_s": 3}).apply(aimed(twin)).flux_kw_m2
    heights_m = (flux * twin.receiver.centers_m[..., 2].numpy()).sum((1, 2)) / flux.sum((1, 2))
    assert heights_m[-1] - heights_m[0] == pytest.approx(2e-3 * 110, rel=0.2)


def test_a_cut_in_the_afd_counts_once_the_drives_can_have_followed_it(slow):
    plant = start(slow, {"kind": "afd", "size": -0.5, "start_s": 3, "end_s": 14}, step_s=5)
    full = slow.receiver.afd_kw_m2
    told, held = [], {}
    for _ in range(4):
        told.append(plant.observe().afd_kw_m2.max() / full)
        interval = plant.apply(aimed(slow))
        held |= zip(interval.times_s, interval.afd_kw_m2.max((1, 2)) / full, strict=True)
    assert told == pytest.approx([1, 0.5, 0.5, 1])
    cut_s = [time_s for time_s, share in held.items() if share < 0.9]
    assert 4 < plant.follow_s < 7 and 0 <= min(cut_s) - 5 - plant.follow_s < 0.5
    assert max(cut_s) == 14.5


def test_the_camera_has_its_noise_bias_and_age(twin):
    fades = {"kind": "shade", "size": 1, "ramp_s": 15}
    plant = start(twin, fades, sensor={"noise": 0.02, "bias": 0.1, "delay_steps": 1, "age_s": 2})
    first = plant.apply(aimed(twin))
    assert plant.observe().flux_kw_m2 is None
    plant.apply(aimed(twin))
    true_kw_m2 = first.flux_kw_m2[first.times_s == 5.5][0]
    ratio = plant.observe().flux_kw_m2[true_kw_m2 > 0] / true_kw_m2[true_kw_m2 > 0]
    assert plant.observe().flux_age_s == 9.5
    assert (ratio.mean(), ratio.std()) == pytest.approx((1.1, 0.022), abs=0.006)


def test_the_camera_has_unseen_dead_and_hot_bins_and_blur(twin):
    plant = start(
        twin,
        {"kind": "unseen_bins", "share": 0.25, "end_s": 10},
        {"kind": "dead_bins", "bins": [[6, 6]], "start_s": 10, "end_s": 20},
        {"kind": "hot_bins", "bins": [[0, 1]], "size": 2, "start_s": 10, "end_s": 20},
        {"kind": "blur", "size": 1, "start_s": 20},
    )
    maps = []
    for _ in range(3):
        true_kw_m2 = plant.apply(aimed(twin)).flux_kw_m2[-1]
        maps.append(plant.observe().flux_kw_m2)
    assert np.isnan(maps[0]).sum() == 36
    assert np.argwhere(maps[1] != true_kw_m2).tolist() == [[0, 1], [6, 6]]
    assert (maps[1][6, 6], maps[1][0, 1]) == pytest.approx((0, 2 * twin.receiver.afd_kw_m2))
    assert maps[2].max() < 0.9 * true_kw_m2.max()
    assert maps[2].sum() == pytest.approx(true_kw_m2.sum(), rel=0.01)


def test_patchy_noise_has_its_size_and_is_alike_in_neighbouring_bins(twin):
    plant = start(twin, sensor={"patch_noise": 0.03})
    errors = []
    for _ in range(200):
        true_kw_m2 = plant.apply(aimed(twin)).flux_kw_m2[-1, 6, 5:7]
        errors.append(plant.observe().flux_kw_m2[6, 5:7] / true_kw_m2 - 1)
    assert np.std(errors) == pytest.approx(0.03, rel=0.15)
    assert np.corrcoef(np.transpose(errors))[0, 1] > 0.8


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "stuk"}, "no fault 'stuk'"),
        ({"kind": "shade", "size": 20}, "size from 0 to 1"),
        ({"kind": "stuck", "start_s": 9, "end_s": 3}, "end_s after start_s"),
        ({"kind": "stuck", "begin_s": 9}, "faults.0.begin_s"),
        ({"kind": "dead_bins", "bins": [[12, 0]]}, "12 × 12"),
    ],
)
def test_a_slip_in_a_fault_is_refused(twin, fault, message):
    with pytest.raises(InputError, match=message):
        start(twin, fault)
