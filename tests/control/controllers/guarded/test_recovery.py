"""What `guarded` has concluded from a passing fault must neither harm the plant nor outlast it."""

from dataclasses import replace

import numpy as np
import pytest
from steered_plant import Plant, default_settings

from heliobeam import make_controller
from heliobeam.control.controllers.guarded.field_gain import FieldGain
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario


@pytest.fixture(scope="module")
def settled_mw(field, sun):
    plant = Plant(field, sun)
    plant.step(12)
    return plant.power_mw


def test_beams_that_are_shed_for_one_false_map_do_not_overfill_their_way(small_slow_field):
    twin = small_slow_field
    simulated = ClosedLoop(Scenario.named("twin", sensor={"noise": 0.02}), twin).start()
    controller = make_controller("guarded", twin, deadline_s=1e9)
    alarms = set()
    for camera in [None] * 16 + [1.15, None, None]:
        observation = simulated.observe()
        if camera is not None:
            observation = replace(observation, flux_kw_m2=camera * observation.flux_kw_m2)
        command = controller.step(observation)
        alarms |= set(command.alarms)
        assert simulated.apply(command).exceedance_pct.max() < 2
    assert "overflux" in alarms


def test_a_bright_first_map_is_forgotten(field, sun, settled_mw):
    plant = Plant(field, sun)
    plant.step(2, camera=1.3)
    assert plant.step(16).state == "running" and plant.power_mw > 0.99 * settled_mw


def test_the_rims_of_beams_that_wait_beside_the_receiver_teach_nothing(slow_field, sun):
    plant = Plant(slow_field, sun)
    plant.aims_m = plant.aims_m - np.float32([0, 0, 2.5])
    plant.stuck[:] = True
    plant.step(3, reports=True, camera=1.3)
    assert plant.power_mw > 0 and not plant.controller.parts.predictor.has_learned


def test_a_dim_camera_still_shows_that_stray_beams_have_gone(slow_field, sun):
    plant = Plant(slow_field, sun)
    plant.step(16)
    plant.stuck[slow_field.positions_m[:, 0].argsort()[:70]] = True
    plant.step(6, available=~plant.stuck)
    assert plant.controller.parts.monitor.has_stray_beams
    plant.stuck[:] = False
    assert "unexplained_light" not in plant.step(18, camera=0.93).alarms


def test_losing_the_camera_leaves_the_margin_of_a_plant_without_one(field, sun):
    lost, never = Plant(field, sun), Plant(field, sun)
    lost.step(10, camera=1.05)
    for plant in (lost, never):
        plant.step(20, flux_kw_m2=None)
    assert lost.load == pytest.approx(never.load, abs=0.02)


def gain_after(*spells):
    """Each spell is a light, a number of maps, and whether the estimator learns from them."""
    gain = FieldGain(default_settings())
    maps = [(light, is_learned) for light, count, is_learned in spells for _ in range(count)]
    for step, (light, is_learned) in enumerate(maps):
        gain.withdraw_ended_rise(7.5 * step, light)
        if is_learned:
            gain.take(7.5 * step, light, 1.0, whole_field=True)
    return gain.clearness(1.0)


@pytest.mark.parametrize(("rise", "maps"), [(1.05, 10), (1.4, 10), (1.4, 500)])
def test_a_rise_that_was_brief_or_beyond_any_washing_is_undone_by_refused_maps(rise, maps):
    assert gain_after((1.0, 10, True), (rise, maps, True), (1.0, 6, False)) == pytest.approx(1.0)


@pytest.mark.parametrize(("maps", "then"), [(500, 1.0), (10, 0.8)])
def test_a_washed_field_is_not_forgotten_for_a_dirty_camera_or_a_cloud(maps, then):
    assert gain_after((1.0, 10, True), (1.05, maps, True), (then, 20, False)) > 1.035
