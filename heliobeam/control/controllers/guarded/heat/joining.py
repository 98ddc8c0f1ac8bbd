"""Joins the heat's front end to the other parts of the controller."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.base import known_dni_w_m2
from heliobeam.control.controllers.guarded.heat.front_end import HeatFrontEnd, Sunlight
from heliobeam.control.controllers.guarded.heat.limit import HeatLimit
from heliobeam.control.controllers.guarded.heat.observer import LONGEST_SPAN_S
from heliobeam.control.controllers.guarded.search import Task
from heliobeam.control.controllers.guarded.subsystems import Subsystems
from heliobeam.control.readings import Readings


def through_heat(
    heat: HeatFrontEnd, parts: Subsystems, now_s: float, readings: Readings, collecting_m2: NDArray
) -> Readings:
    """Translate the readings, and tell the estimator what the salt says of the field's power.

    `collecting_m2` [N] is each beam's power over the DNI.
    """
    sky = parts.sky
    # The monitor comes later, so at a day's first step it knows no clear sky yet.
    clear_w_m2 = sky.highest * sky.model_w_m2
    if np.isnan(clear_w_m2):
        clear_w_m2 = known_dni_w_m2(readings.dni_w_m2).max()
    dni_w_m2 = np.fmin(readings.dni_w_m2, (1 + parts.settings.dni_glitch) * clear_w_m2)
    dni_w_m2 = np.where(np.isnan(readings.dni_w_m2), clear_w_m2, dni_w_m2)
    dni_w_m2 = parts.monitor.clouds.expected(dni_w_m2, readings)
    per_dni = collecting_m2 * readings.available / 1000
    sunlight = Sunlight(per_dni * dni_w_m2, per_dni * clear_w_m2)
    readings = heat.translate(now_s, readings, parts.background.coarse, parts.drives, sunlight)

    settings = parts.settings
    dimming = settings.max_dimming
    gain = parts.estimator.gain
    if len(gain.lights):  # a new day starts without any, and with nothing confirmed
        gain.confirmed = heat.confirmed_gain
    if heat.outlets.confirms_the_power:
        dimming = max(dimming, settings.confirmed_dimming)
        gain.confirm(sky.reference, dimming)
    heat.confirmed_gain = gain.confirmed
    parts.predictor.blind_gain = heat.observer.gains.clip(1 - dimming)
    return readings


def planned_for_heat(
    heat: HeatFrontEnd,
    parts: Subsystems,
    task: Task,
    may_gain: bool,
    likely_kw: NDArray,
    rng: np.random.Generator,
) -> Task:
    """Revise the planner's goal, and give the task whose AFDs hold with the heat of that goal.

    The task's AFD holds for the beams as they are. More of them warm the salt further downstream,
    and fewer make the pumps cut the flow. `likely_kw` [N] is each beam's expected power.
    """
    planner = parts.planner
    limit = heat.limit
    assert heat.latest is not None
    if limit is None:
        planner.revise(task, may_gain, rng)
        return replace(task, afd_kw_m2=heat.latest.afd_kw_m2.ravel())
    task = replace(task, afd_error=parts.settings.afd_error)
    planner.revise(_with_room_for_heat(task, limit, parts.settings.sigmas), may_gain, rng)
    goal = planner.goal(task)
    now_kw, goal_kw = (replace(task, power_kw=likely_kw).gain_kw(at) for at in (task.now, goal))
    heat.ramp.take_goal(goal_kw)
    if np.array_equal(goal.aims_m, task.now.aims_m) and np.array_equal(goal.lit, task.now.lit):
        return replace(task, afd_kw_m2=limit.as_aimed_kw_m2)

    brightest_kw_m2 = np.maximum(*(task.estimate(at).expected_kw_m2 for at in (task.now, goal)))
    kept_share = goal_kw / now_kw if goal_kw < now_kw else 1.0
    afd_kw_m2 = np.minimum(limit.as_aimed_kw_m2, limit.afd_kw_m2(brightest_kw_m2, kept_share))
    heat.latest = replace(heat.latest, afd_kw_m2=afd_kw_m2.reshape(heat.latest.afd_kw_m2.shape))
    planner.revise(replace(task, afd_kw_m2=np.minimum(task.afd_kw_m2, afd_kw_m2)), False, rng)
    leaving = replace(limit, horizon_s=max(parts.settings.shedding_s, LONGEST_SPAN_S))
    crossing_kw_m2 = leaving.afd_kw_m2(brightest_kw_m2, kept_share)
    return replace(task, afd_kw_m2=afd_kw_m2, crossing_afd_kw_m2=crossing_kw_m2)


def _with_room_for_heat(task: Task, limit: HeatLimit, sigmas: float) -> Task:
    """The task with only that room under the AFD which is left once new flux has heated the salt.

    Near the outlet, each kW/m² more takes about two from the AFD. A planner that filled all the
    room there would have to shed more than it had gained, and the power would sink step by step.
    """
    room_kw_m2 = (task.afd_kw_m2 - task.estimate(task.now).upper_bound_kw_m2(sigmas)).clip(0)
    cost = limit.cost_of_flux()
    return replace(task, afd_kw_m2=task.afd_kw_m2 - room_kw_m2 * cost / (1 + cost))
