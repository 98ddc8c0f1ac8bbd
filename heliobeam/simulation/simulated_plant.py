"""The simulated plant, one control step at a time: `observe`, and then `apply` a command."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.observation import Command, Observation
from heliobeam.simulation.faults import FaultSchedule
from heliobeam.simulation.plant.drives import Drives
from heliobeam.simulation.plant.moving_flux import MovingFlux
from heliobeam.simulation.plant.receiver import SimulatedReceiver
from heliobeam.simulation.plant.sensors import FluxSensor
from heliobeam.simulation.plant.true_plant import TrueBeams
from heliobeam.simulation.sky.weather import Weather
from heliobeam.twin import Twin

# Each random part of a seed has a stream of its own, so that changing one leaves the others.
_SENSOR_STREAM = 3
_DRIVES_STREAM = 7
# The flux of all moments of a step is held at once, so a long step is cut into no more than this.
_MOST_SPANS = 240
# Stands in for an AFD of zero, which any flux exceeds without end.
_LEAST_AFD_KW_M2 = 1e-6


@dataclass(frozen=True)
class Interval:
    """What the plant did under one command, at T moments from the step's start to its end.

    `flux_kw_m2` and `afd_kw_m2` are [T, R, C]. `power_mw` [T] is what the receiver got, and
    `middle_power_mw` [T] what all beams would have given it if aimed at its middle.
    """

    times_s: NDArray
    flux_kw_m2: NDArray
    afd_kw_m2: NDArray
    power_mw: NDArray
    middle_power_mw: NDArray

    @cached_property
    def exceedance_pct(self) -> NDArray:
        """How far the worst bin is over its AFD at each moment [T]; negative if all are under."""
        return 100 * ((self.flux_kw_m2 / self.afd_kw_m2.clip(_LEAST_AFD_KW_M2)).max((1, 2)) - 1)

    def mean(self, values: NDArray) -> float:
        """The mean over the step of `values` [T], which are linear between the moments."""
        return float((values[1:] + values[:-1]).mean() / 2)


class SimulatedPlant:
    """One run of a plant, with its drives, camera, sky and faults. `ClosedLoop.start` makes one.

    `time_s` counts from the run's start. It can run on past the scenario's steps, and faults can
    be added to `faults`, or ended, between two steps.
    """

    def __init__(
        self, twin: Twin, beams: TrueBeams, weather: Weather, receiver: SimulatedReceiver
    ) -> None:
        self.scenario = scenario = weather.scenario
        self.twin = twin
        self.beams = beams
        self.receiver = receiver
        self.faults = FaultSchedule(
            scenario.faults, weather.xy_m, twin.receiver.shape, weather.seed
        )
        self.weather = weather.with_faults(self.faults)
        sensor_rng, drives_rng = (
            np.random.default_rng([weather.seed, stream])
            for stream in (_SENSOR_STREAM, _DRIVES_STREAM)
        )
        self.drives = Drives(twin, scenario.drives, scenario.drive_speed_deg_s, drives_rng)
        self.sensor = FluxSensor(scenario.sensor, scenario.step_s, twin.receiver.wraps, sensor_rng)
        self.steps_done = 0
        self._areas_m2 = twin.receiver.areas_m2.cpu().double().numpy()
        self._flux: MovingFlux | None = None

    @property
    def time_s(self) -> float:
        """The seconds since the run's start."""
        return self.steps_done * self.scenario.step_s

    @cached_property
    def follow_s(self) -> float:
        """The time that the drives need to follow a cut in the AFD, once they are told.

        In it, the nearest heliostat's beam crosses the receiver from one edge to the other.
        """
        if not self.drives.travel:
            return 0.0
        centers_m = self.twin.receiver.centers_m.cpu().numpy().reshape(-1, 3)
        range_m = np.linalg.norm(self.drives.positions_m - centers_m.mean(0), axis=1).min()
        return math.degrees(np.ptp(centers_m, axis=0).max() / range_m) / self.drives.speed_deg_s

    def observe(self) -> Observation:
        """What the plant's instruments report now. Asking again gives the same."""
        time_s = self.time_s
        faults = self.faults
        reported: dict[str, Any] = dict(self.receiver.readings(time_s))
        if reported.get("afd_kw_m2") is not None:
            reported["afd_kw_m2"] = reported["afd_kw_m2"] * faults.factor("afd", time_s)
        if self.scenario.drives.report_aim_points:
            reported["aim_points_m"] = self.drives.aims_m.copy()
        if self.scenario.drives.report_stuck:
            stuck = faults.heliostats("stuck", time_s)
            reported["stuck"] = stuck | faults.heliostats("on_target", time_s)
        unavailable = faults.heliostats("out_of_service", time_s)
        unavailable |= faults.heliostats("marked_unavailable", time_s)
        measured_kw_m2 = self.sensor.map_kw_m2
        return replace(
            self.weather.observation(time_s),
            time_s=time_s + sum(faults.sizes("clock_jump", time_s)),
            flux_kw_m2=None if measured_kw_m2 is None else measured_kw_m2.copy(),
            flux_age_s=self.sensor.age_s,
            power_setpoint_mw=self.scenario.setpoint_mw,
            available=self.beams.available & ~unavailable,
            **reported,
        )

    def apply(self, command: Command) -> Interval:
        """Follow `command` for one step, and tell what truly happened in it."""
        step_s = self.scenario.step_s
        moments = 1 + int(np.clip(np.ceil(step_s / self.scenario.scored_every_s), 1, _MOST_SPANS))
        times_s = np.linspace(self.time_s, (self.steps_done + 1) * step_s, moments)
        aims_m, lit = self.drives.follow(command, times_s, self.faults)
        dni_w_m2 = self.weather.dni_through_w_m2(times_s)
        flux_kw_m2 = np.zeros((moments, *self._areas_m2.shape))
        middle_kw = np.zeros(moments)
        # Each half of the step has the beams of the sun at its outer end.
        halves = (slice(None, moments // 2), slice(moments // 2, None))
        for half, sun_time_s in zip(halves, times_s[[0, -1]], strict=True):
            sun = self.weather.sun(float(sun_time_s))
            if sun[2] > 0:
                flux_kw_m2[half], middle_kw[half] = self._light(
                    sun, times_s[half], aims_m[half], lit[half], dni_w_m2[half]
                )
        afd_kw_m2 = self.receiver.absorb(times_s, flux_kw_m2)
        self.sensor.watch(times_s[1:], flux_kw_m2[1:], afd_kw_m2[-1], self.faults)
        afd_kw_m2 = afd_kw_m2 * self._afd_factors(times_s)[:, None, None]
        self.steps_done += 1
        power_kw = (flux_kw_m2 * self._areas_m2).sum((1, 2))
        return Interval(times_s, flux_kw_m2, afd_kw_m2, power_kw / 1000, middle_kw / 1000)

    def _light(
        self, sun: Tensor, times_s: NDArray, aims_m: NDArray, lit: NDArray, dni_w_m2: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The flux [T, R, C] in kW/m², and the kW [T] that all beams would give at the middle."""
        model = self.beams.model(sun)
        if self._flux is None or self._flux.model is not model:
            self._flux = None  # the old maps go before the new ones are made
            self._flux = MovingFlux(model)
        power_kw = model.power_kw(dni_w_m2)
        for moment, time_s in enumerate(times_s):
            if self.faults.level("washed", time_s):
                power_kw[moment] *= self.faults.heliostat_factors("washed", time_s)
            if self.faults.level("wind", time_s):
                aims_m[moment] = self._flux.shifted_m(aims_m[moment], self.faults.wind_mrad(time_s))
        flux_kw_m2 = self._flux.flux_kw_m2(aims_m, power_kw * lit)
        middle_kw = power_kw @ self._flux.middle_intercepts
        return flux_kw_m2.reshape(-1, *self._areas_m2.shape), middle_kw

    def _afd_factors(self, times_s: NDArray) -> NDArray:
        """The factor [T] on the AFD that the step is held to.

        A rise counts from the step at which it is reported, and a cut `follow_s` later.
        """
        step_s = self.scenario.step_s
        now = self.faults.factor("afd", self.time_s)
        factors = np.full(len(times_s), now)
        for back in range(1, 1 + min(math.ceil(self.follow_s / step_s), self.steps_done)):
            told_s = (self.steps_done - back) * step_s
            following = times_s < told_s + step_s + self.follow_s
            factors[following] = np.maximum(factors[following], self.faults.factor("afd", told_s))
        return factors
