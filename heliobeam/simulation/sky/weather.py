"""A scenario's sun and DNI over time, and what the plant's instruments report of them."""

import copy
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.observation import Observation
from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time
from heliobeam.formats.weather.dni_series import DniSeries, read_dni_series
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import clear_sky_dni_w_m2, sun_at, sun_vector
from heliobeam.simulation.faults import FaultSchedule
from heliobeam.simulation.scenario import Scenario
from heliobeam.simulation.sky.clouds import CloudField, HalfShade, Nowcast, Shadows
from heliobeam.simulation.sky.recorded import RecordedShadows

# A clear day's DNI, for a scenario that gives no DNI, no weather file and no time.
_DEFAULT_DNI_W_M2 = 900.0
# The clouds' random stream within a seed, apart from those of the plant's errors and its sensor.
_CLOUDS_STREAM = 5
# The loop asks for each moment three times, so a `Weather` keeps the sun of the last few.
_MOMENTS_KEPT = 4


class Weather:
    """The sun, the DNI and the clouds of one seed of a scenario.

    Times are seconds from the run's start. The sun moves if the scenario has a `time`.
    """

    def __init__(self, scenario: Scenario, plant: Plant, seed: int) -> None:
        self.scenario = scenario
        self.site = plant.site
        self.xy_m = plant.field.positions_m[:, :2].cpu().double().numpy()
        self.start = _start(scenario)
        duration_s = (scenario.steps + 1) * scenario.step_s
        self.series = _replayed_series(scenario, self.start)
        self.shadows: Shadows | None = None
        self.faults = FaultSchedule(scenario.faults, self.xy_m, plant.receiver.shape, seed)
        if scenario.recorded_sky.readings is not None:
            self.shadows = RecordedShadows(scenario.recorded_sky, self.xy_m, duration_s)
        elif scenario.half_shade_steps is not None:
            first, last = scenario.half_shade_steps
            self.shadows = HalfShade(first * scenario.step_s, last * scenario.step_s)
        elif np.any(scenario.clouds.cover):
            rng = np.random.default_rng([seed, _CLOUDS_STREAM])
            self.shadows = CloudField(scenario.clouds, self.xy_m, duration_s, rng)
        self.seed = seed
        self._sun_at = lru_cache(_MOMENTS_KEPT)(sun_at)
        self._clear_sky_dni_w_m2 = lru_cache(_MOMENTS_KEPT)(clear_sky_dni_w_m2)

    def with_faults(self, faults: FaultSchedule) -> Self:
        """The same weather under a schedule of faults that one run may change."""
        weather = copy.copy(self)
        weather.faults = faults
        return weather

    def sun(self, time_s: float) -> Tensor:
        """The unit vector [3] to the sun. If the scenario gives none, it is an equinox's noon."""
        if self.start is not None:
            return self._sun_at(self.site, self.start + timedelta(seconds=time_s))
        if self.scenario.sun_deg is not None:
            return sun_vector(*self.scenario.sun_deg)
        latitude_deg = self.site.latitude_deg
        return sun_vector(180.0 if latitude_deg >= 0 else 0.0, 90 - abs(latitude_deg))

    def clear_w_m2(self, time_s: float) -> float:
        """The DNI outside of the scenario's own cloud shadows."""
        if self.series is not None:
            return float(self.series.at(time_s))
        if self.scenario.dni is not None:
            return self.scenario.dni
        if self.start is None:
            return _DEFAULT_DNI_W_M2
        return self._clear_sky_dni_w_m2(self.site, self.start + timedelta(seconds=time_s))

    def dni_w_m2(self, time_s: float) -> NDArray:
        """The true DNI [N] at each heliostat, with the clouds' shadows."""
        return self.clear_w_m2(time_s) * self._true_light(time_s)

    def dni_through_w_m2(self, times_s: NDArray) -> NDArray:
        """The true DNI [T, N] at the moments [T] of one step."""
        if self.series is not None:
            clear_w_m2 = self.series.at(times_s)
        else:  # a clear sky changes too slowly to be worth working out for each moment
            ends_s = times_s[[0, -1]].tolist()
            clear_w_m2 = np.interp(times_s, ends_s, [self.clear_w_m2(end_s) for end_s in ends_s])
        return clear_w_m2[:, None] * np.stack([self._true_light(time_s) for time_s in times_s])

    def observation(self, time_s: float) -> Observation:
        """What a controller is told of the sky: the sun, and the DNI as its instrument has it."""
        seen = self._sound_observation(time_s)
        dni_w_m2 = seen.dni_w_m2 * self.faults.factor("dni_error", time_s)
        for value_w_m2 in self.faults.sizes("dni_value", time_s):
            dni_w_m2 = value_w_m2
        if self.faults.level("dni_lost", time_s):
            dni_w_m2 = np.nan
        return replace(seen, dni_w_m2=dni_w_m2)

    def _sound_observation(self, time_s: float) -> Observation:
        """The reading of the pyrheliometer, or else the nowcast's map, without their faults."""
        sun = self.sun(time_s)
        clear_w_m2 = self.clear_w_m2(time_s)
        scenario = self.scenario
        if scenario.pyrheliometer_m is not None:
            nearest = np.linalg.norm(self.xy_m - scenario.pyrheliometer_m, axis=1).argmin()
            return Observation(time_s, sun, clear_w_m2 * self._visible_light(time_s)[nearest])
        if self.shadows is None:
            light = self._visible_light(time_s)
            return Observation(time_s, sun, clear_w_m2 * (light if np.ptp(light) else light[0]))
        nowcast = Nowcast(scenario.nowcast, self.shadows, self.xy_m, scenario.step_s, self.seed)
        seen = nowcast.at(time_s)
        forecast_w_m2 = None
        if seen.forecast is not None:
            forecast_w_m2 = clear_w_m2 * self._with_sky_faults(seen.forecast, time_s)
        return Observation(
            time_s,
            sun,
            clear_w_m2 * self._with_sky_faults(seen.light, time_s - seen.age_s),
            dni_age_s=seen.age_s,
            cloud_velocity_m_s=seen.velocity_m_s,
            dni_forecast_w_m2=forecast_w_m2,
        )

    def _true_light(self, time_s: float) -> NDArray:
        """The share of the clear sky's DNI [N] that reaches each heliostat."""
        unseen = self.faults.heliostat_factors("thin_cloud", time_s, sign=-1)
        return unseen * self._visible_light(time_s)

    def _visible_light(self, time_s: float) -> NDArray:
        """That share [N] as a flawless instrument would have it, which misses a thin cloud."""
        if self.shadows is None or self.faults.level("clear_sky", time_s) == 1:
            return self.faults.heliostat_factors("shade", time_s, sign=-1)
        return self._with_sky_faults(self.shadows.light(self.xy_m, time_s), time_s)

    def _with_sky_faults(self, light: NDArray, time_s: float) -> NDArray:
        """The light [..., N] that clouds let through, once they clear or other shade falls."""
        light = light + self.faults.level("clear_sky", time_s) * (1 - light)
        return light * self.faults.heliostat_factors("shade", time_s, sign=-1)


def _replayed_series(scenario: Scenario, start: datetime | None) -> DniSeries | None:
    """The DNI of the scenario's weather file from the run's start. It has to cover the run."""
    if scenario.weather is None or start is None:
        return None
    duration_s = scenario.steps * scenario.step_s
    return read_dni_series(scenario.weather).during(start, duration_s, scenario.max_gap_s)


def _start(scenario: Scenario) -> datetime | None:
    try:
        return None if scenario.time is None else parse_time(scenario.time)
    except ValueError as error:
        raise InputError(f"time: {error}") from None
