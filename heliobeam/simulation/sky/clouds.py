"""Cloud shadows that drift over the field, and a nowcast that gets them somewhat wrong."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from heliobeam.errors import InputError

# A number, or the range from which each seed draws one.
Drawn = float | tuple[float, float] | list[float]

# The side of the pattern, and of one cloud, in cells: the sky repeats after about 21 clouds.
_CELLS = 512
_CELLS_PER_CLOUD = 24
# The cover is averaged over this many moments, and at most this many heliostats.
_COVER_TIMES = 24
_COVER_HELIOSTATS = 1000
# The strength of the fine pattern that frays the clouds' edges, against the coarse one.
_RAGGEDNESS = 0.15


class Shadows(Protocol):
    """Cloud shadows on the field, as they change over time."""

    @property
    def velocity_m_s(self) -> NDArray | None:
        """The shadows' speed to the east and north [2], or None if they do not drift."""

    def light(self, xy_m: NDArray, time_s: float, grown_m: float = 0.0) -> NDArray:
        """The share of the DNI [N] on the ground, with cloud edges `grown_m` further out."""


@dataclass(frozen=True)
class HalfShade:
    """The small paper's cloud: the western half of the field goes dark, and clears, at once."""

    start_s: float
    end_s: float
    velocity_m_s = None

    def light(self, xy_m: NDArray, time_s: float, grown_m: float = 0.0) -> NDArray:
        """The share of the DNI [N] at `xy_m` [N, 2]: 0 in the shade, and otherwise 1."""
        west = np.argsort(xy_m[:, 0], kind="stable").argsort() < len(xy_m) // 2
        return 1.0 - west * (self.start_s <= time_s < self.end_s)


@dataclass(frozen=True)
class CloudSettings:
    """The drifting clouds of a scenario.

    `cover` is the share of heliostats in shade, on average over the run. `heading_deg` is where the
    shadows go, clockwise from north.

    Shadows are about `size_m` across, let `transmission` of the light through, and have an edge
    `edge_m` wide. They change their shape within `lifetime_s`, and form between `onset_s` and
    twice that, so that a run starts under a clear sky.
    """

    cover: Drawn = 0.0
    speed_m_s: Drawn = 10.0
    heading_deg: Drawn = (0.0, 360.0)
    size_m: Drawn = 1000.0
    transmission: float = 0.1
    edge_m: float = 50.0
    lifetime_s: float = 1200.0
    onset_s: float = 30.0


class CloudField:
    """Drifting shadows, which lie where a smooth random pattern is above a threshold.

    The pattern repeats at its edges, and slowly turns into a second one. The threshold is set so
    that the heliostats at `xy_m` [N, 2] get the settings' cover during `duration_s`.
    """

    def __init__(
        self, settings: CloudSettings, xy_m: NDArray, duration_s: float, rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.cover, speed_m_s, heading_deg, size_m = (
            _draw(getattr(settings, name), name, rng)
            for name in ("cover", "speed_m_s", "heading_deg", "size_m")
        )
        if not (0 <= self.cover <= 1 and size_m > 0 and 0 <= settings.transmission <= 1):
            raise InputError("clouds need a cover and a transmission in 0..1, and a size over 0")
        heading = np.radians(heading_deg)
        self.velocity_m_s: NDArray | None = speed_m_s * np.array([np.sin(heading), np.cos(heading)])
        self.cell_m = size_m / _CELLS_PER_CLOUD
        self.patterns = [_pattern(rng), _pattern(rng)]
        self.slope_per_m = np.hypot(*np.gradient(self.patterns[0])).mean() / self.cell_m
        times_s = np.linspace(min(2 * settings.onset_s, duration_s), duration_s, _COVER_TIMES)
        heights = [
            self._height(xy_m[:: 1 + len(xy_m) // _COVER_HELIOSTATS], time_s) for time_s in times_s
        ]
        self.threshold = np.quantile(heights, 1 - self.cover) if self.cover else np.inf

    def light(self, xy_m: NDArray, time_s: float, grown_m: float = 0.0) -> NDArray:
        """The share of the DNI [N] at `xy_m` [N, 2], with cloud edges `grown_m` further out."""
        inside_m = (self._height(xy_m, time_s) - self.threshold) / self.slope_per_m + grown_m
        # The logistic curve's slope is 1/4, so the shade rises by about 1 over `edge_m`.
        shade = special.expit(4 * inside_m / max(self.settings.edge_m, 1e-6))
        formed = np.clip(time_s / self.settings.onset_s - 1, 0, 1) if self.settings.onset_s else 1
        return 1 - formed * (1 - self.settings.transmission) * shade

    def _height(self, xy_m: NDArray, time_s: float) -> NDArray:
        assert self.velocity_m_s is not None
        cells = ((xy_m - self.velocity_m_s * time_s) / self.cell_m).T
        first, second = (
            ndimage.map_coordinates(pattern, cells, order=1, mode="grid-wrap")
            for pattern in self.patterns
        )
        phase = time_s / self.settings.lifetime_s
        return np.cos(phase) * first + np.sin(phase) * second


def _pattern(rng: np.random.Generator) -> NDArray:
    """Blobs with ragged edges, of unit variance."""
    noise = rng.standard_normal((_CELLS, _CELLS))
    octaves = [
        ndimage.gaussian_filter(noise, _CELLS_PER_CLOUD / scale, mode="wrap") for scale in (4, 16)
    ]
    pattern = octaves[0] / octaves[0].std() + _RAGGEDNESS * octaves[1] / octaves[1].std()
    return pattern / pattern.std()


def _draw(value: Drawn, name: str, rng: np.random.Generator) -> float:
    ends = np.atleast_1d(np.asarray(value, dtype=float))
    if ends.shape not in ((1,), (2,)) or ends[0] > ends[-1]:
        raise InputError(f"clouds.{name} must be a number, or [lowest, highest]")
    return float(rng.uniform(ends[0], ends[-1]))


@dataclass(frozen=True)
class NowcastSettings:
    """How often the nowcast comes, and how late and wrong it is.

    A map comes every `interval_s`, or each step if that is 0, and shows the sky of `delay_s`
    before.

    The errors are standard deviations: of the shadows' position along each axis, of their edges'
    distance from the middle, and of each component of the velocity as a share of the speed. Half
    of each variance stays the same throughout a run. `horizon` steps are forecast.
    """

    interval_s: float = 0.0
    delay_s: float = 0.0
    position_error_m: float = 0.0
    size_error_m: float = 0.0
    velocity_error: float = 0.0
    horizon: int = 0


@dataclass(frozen=True)
class CloudMap:
    """Shares of the DNI: `light` [N] as of `age_s` ago, and the next steps' `forecast` [P, N]."""

    light: NDArray
    age_s: float = 0.0
    velocity_m_s: NDArray | None = None
    forecast: NDArray | None = None


@dataclass(frozen=True)
class Nowcast:
    """The plant's estimate of the `shadows` on the heliostats at `xy_m` [N, 2]."""

    settings: NowcastSettings
    shadows: Shadows
    xy_m: NDArray
    step_s: float
    seed: int

    def at(self, time_s: float) -> CloudMap:
        """The latest map at `time_s`. The same time and seed always give the same errors."""
        settings = self.settings
        interval_s = settings.interval_s or self.step_s
        issue = int(time_s / interval_s + 1e-9)
        taken_s = issue * interval_s - settings.delay_s
        lasting, fresh = (
            np.random.default_rng([self.seed, key]).standard_normal(5) for key in (0, 1 + issue)
        )
        # Two numbers for the position, one for the size, and two for the velocity.
        error = (lasting + fresh) / np.sqrt(2)
        xy_m = self.xy_m + settings.position_error_m * error[:2]
        grown_m = settings.size_error_m * error[2]
        velocity = self.shadows.velocity_m_s
        drift_m_s = np.zeros(2)
        if velocity is not None:
            drift_m_s = settings.velocity_error * np.linalg.norm(velocity) * error[3:]
            velocity = velocity + drift_m_s
        forecast = [
            self.shadows.light(xy_m - drift_m_s * (ahead_s - taken_s), ahead_s, grown_m)
            for ahead_s in time_s + self.step_s * np.arange(1, settings.horizon + 1)
        ]
        light = self.shadows.light(xy_m, taken_s, grown_m)
        age_s = max(time_s - taken_s, 0.0)
        return CloudMap(light, age_s, velocity, np.stack(forecast) if forecast else None)
