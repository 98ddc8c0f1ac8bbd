"""A scenario's sun and DNI over time, and what the plant's instruments report of them."""

from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.observation import Observation
from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time
from heliobeam.formats.weather.dni_series import read_dni_series
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import clear_sky_dni_w_m2, sun_at, sun_vector
from heliobeam.simulation.scenario import Scenario
from heliobeam.simulation.sky.clouds import CloudField, HalfShade, Nowcast, Shadows

_DEFAULT_DNI_W_M2 = 900.0
_sun_at = lru_cache(maxsize=4)(sun_at)
_clear_sky_dni_w_m2 = lru_cache(maxsize=4)(clear_sky_dni_w_m2)


class Weather:
    """Times are seconds from the run's start. The sun moves if the scenario has a `time`."""

    def __init__(self, scenario: Scenario, plant: Plant, seed: int) -> None:
        self.scenario, self.site = scenario, plant.site
        self.xy_m = plant.field.positions_m[:, :2].cpu().double().numpy()
        self.start = _start(scenario)
        duration_s = (scenario.steps + 1) * scenario.step_s
        self.series = None if scenario.weather is None else read_dni_series(scenario.weather)
        self.series_start_s = self._place_in_series(duration_s)
        self.shadows: Shadows | None = None
        if scenario.half_shade_steps is not None:
            first, last = scenario.half_shade_steps
            self.shadows = HalfShade(first * scenario.step_s, last * scenario.step_s)
        elif np.any(scenario.clouds.cover):
            rng = np.random.default_rng([seed, 5])
            self.shadows = CloudField(scenario.clouds, self.xy_m, duration_s, rng)
        self.seed = seed

    def sun(self, time_s: float) -> Tensor:
        if self.start is not None:
            return _sun_at(self.site, self.start + timedelta(seconds=time_s))
        if self.scenario.sun_deg is not None:
            return sun_vector(*self.scenario.sun_deg)
        latitude_deg = self.site.latitude_deg
        return sun_vector(180.0 if latitude_deg >= 0 else 0.0, 90 - abs(latitude_deg))

    def clear_w_m2(self, time_s: float) -> float:
        """The DNI outside of the scenario's own cloud shadows."""
        if self.series is not None:
            return float(self.series.at(self.series_start_s + time_s))
        if self.scenario.dni is not None:
            return self.scenario.dni
        if self.start is None:
            return _DEFAULT_DNI_W_M2
        return _clear_sky_dni_w_m2(self.site, self.start + timedelta(seconds=time_s))

    def dni_w_m2(self, time_s: float) -> NDArray:
        """The true DNI [N]."""
        light = np.ones(len(self.xy_m))
        if self.shadows is not None:
            light = self.shadows.light(self.xy_m, time_s)
        return self.clear_w_m2(time_s) * light

    def observation(self, time_s: float) -> Observation:
        """The sun and the nowcast."""
        sun, clear_w_m2, scenario = self.sun(time_s), self.clear_w_m2(time_s), self.scenario
        if self.shadows is None:
            return Observation(time_s, sun, clear_w_m2)
        nowcast = Nowcast(scenario.nowcast, self.shadows, self.xy_m, scenario.step_s, self.seed)
        seen = nowcast.at(time_s)
        return Observation(
            time_s,
            sun,
            clear_w_m2 * seen.light,
            dni_age_s=seen.age_s,
            cloud_velocity_m_s=seen.velocity_m_s,
            dni_forecast_w_m2=None if seen.forecast is None else clear_w_m2 * seen.forecast,
        )

    def _place_in_series(self, duration_s: float) -> float:
        if self.series is None or self.series.start is None or self.start is None:
            return 0.0
        start_s = self.series.seconds_to(self.start)
        last_s = self.series.times_s[-1] + self.scenario.step_s
        if not self.series.typical_year and not 0 <= start_s <= last_s - duration_s:
            raise InputError(
                f"{self.scenario.weather}: the DNI series does not cover {duration_s:.0f} s "
                f"from {self.start.isoformat()}"
            )
        return start_s


def _start(scenario: Scenario) -> datetime | None:
    try:
        return None if scenario.time is None else parse_time(scenario.time)
    except ValueError as error:
        raise InputError(f"time: {error}") from None
