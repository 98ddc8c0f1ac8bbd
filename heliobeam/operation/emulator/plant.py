"""The simulated plant as a plant's control system runs it: in short ticks, with a watchdog."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.controllers.base import Controller
from heliobeam.control.observation import Command, Observation
from heliobeam.control.standby import standby_points_m
from heliobeam.operation.emulator.defocusing import Defocusing
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.faults import Fault
from heliobeam.simulation.scenario import Scenario
from heliobeam.simulation.simulated_plant import Interval
from heliobeam.twin import Twin

log = logging.getLogger(__name__)

# The faults of the simulated plant that have a switch, each with an ordinary size.
PLANT_FAULTS: dict[str, dict[str, Any]] = {
    "shade": {"size": 0.9, "share": 0.5, "ramp_s": 30.0, "fade_s": 30.0},
    "thin_cloud": {"size": 0.2, "ramp_s": 30.0, "fade_s": 30.0},
    "dni_lost": {},
    "flux_error": {"size": -0.1},
    "flux_lost": {},
    "flux_frozen": {},
    "hot_bins": {"size": 2.0},
    "unseen_bins": {"share": 0.2},
    "stuck": {"share": 0.1},
    "out_of_service": {"share": 0.1},
    "wind": {"size": 1.5, "ramp_s": 30.0, "fade_s": 30.0},
}
# The plant ticks this often by its own clock, unless that is faster than a computer can follow.
_TICK_S = 0.5
_SHORTEST_WALL_TICK_S = 0.04


def ticks_per_step(step_s: float, speed: float) -> int:
    """Into how many ticks a control step is cut, on a clock that runs `speed` times as fast."""
    return max(1, math.floor(step_s / max(_TICK_S, speed * _SHORTEST_WALL_TICK_S)))


def in_ticks(scenario: Scenario, twin: Twin, ticks: int) -> Scenario:
    """The same scenario with steps that are `ticks` times as short.

    Beams that do not travel make a whole step's turn at once, as they do in `control`.
    """
    travel = scenario.drives.travel
    beams_travel = twin.plant.beam_speed_deg_s is not None if travel is None else travel
    shade = scenario.half_shade_steps
    return replace(
        scenario,
        step_s=scenario.step_s / ticks,
        steps=scenario.steps * ticks,
        half_shade_steps=shade and (shade[0] * ticks, shade[1] * ticks),
        sensor=replace(scenario.sensor, delay_steps=scenario.sensor.delay_steps * ticks),
        nowcast=replace(scenario.nowcast, horizon=scenario.nowcast.horizon * ticks),
        drive_speed_deg_s=scenario.drive_speed_deg_s * (1 if beams_travel else ticks),
    )


class EmulatedPlant:
    """Follows the last command that came with a heartbeat, until its watchdog defocuses.

    `loop` is of a scenario `in_ticks`. Before the first heartbeat the field waits at standby, or
    follows `own_controller`. `steered_by` is `nobody`, `plant`, `link` or `watchdog`.
    """

    def __init__(
        self, loop: ClosedLoop, ticks: int, watchdog_s: float, own_controller: Controller | None
    ) -> None:
        self.simulated = loop.start()
        self.ticks = ticks
        self.watchdog_s = watchdog_s
        self.own_controller = own_controller
        self.steered_by = "nobody" if own_controller is None else "plant"
        self._standby_m = torch.tensor(standby_points_m(loop.twin)[:, 0])
        self._command = Command(
            self._standby_m, torch.zeros(len(self._standby_m), dtype=torch.bool)
        )
        self._defocusing = Defocusing(self.simulated, self._command)
        self._beat_s = math.inf
        self._switched_on: set[str] = set()

    def observe(self) -> Observation:
        """The instruments' readings, with a forecast in control steps and not in ticks."""
        observation = self.simulated.observe()
        forecast = observation.dni_forecast_w_m2
        if forecast is None:
            return observation
        return replace(observation, dni_forecast_w_m2=forecast[self.ticks - 1 :: self.ticks])

    def take(self, aim_points_m: NDArray, active: NDArray, beat_s: float) -> None:
        """Follow a command whose heartbeat came at `beat_s` of `time.monotonic`."""
        count = len(self._standby_m)
        fits = (aim_points_m.size, active.size) == (3 * count, count)
        if not (fits and np.isfinite(aim_points_m).all()):
            log.warning("a command of the wrong length, or with NaN, is ignored")
            return
        aims_m = torch.tensor(aim_points_m, dtype=torch.float32).reshape(count, 3)
        self._command = Command(aims_m, torch.tensor(active != 0))
        self._beat_s = beat_s
        if self.steered_by != "link":
            log.info("A heartbeat has come, and the field follows the link")
        self.steered_by = "link"

    def switch(self, switches: Mapping[str, bool]) -> None:
        """Start and end the faults of `PLANT_FAULTS` by their switches."""
        wanted = {name for name in PLANT_FAULTS if switches[name]}
        now_s = self.simulated.time_s
        for name in sorted(wanted - self._switched_on):
            log.info("The fault %s is on", name)
            self.simulated.faults.add(Fault(name, start_s=now_s, **PLANT_FAULTS[name]))
        for name in sorted(self._switched_on - wanted):
            log.info("The fault %s is off", name)
            self.simulated.faults.end(name, now_s)
        self._switched_on = wanted

    def tick(self) -> Interval:
        """Run for one tick, and tell what truly happened in it."""
        starts_a_step = self.simulated.steps_done % self.ticks == 0
        if self.steered_by == "plant" and self.own_controller is not None and starts_a_step:
            self._command = self.own_controller.step(self.observe())
        if self.steered_by == "link" and time.monotonic() - self._beat_s > self.watchdog_s:
            log.warning("no heartbeat for %.3g s, so the watchdog defocuses", self.watchdog_s)
            self.steered_by = "watchdog"
            self._defocusing = Defocusing(self.simulated, self._command)
        if self.steered_by == "watchdog":
            self._command = self._defocusing.next_command()
        return self.simulated.apply(self._command)
