"""The flux camera of the simulated plant."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from heliobeam.errors import InputError
from heliobeam.simulation.faults import FaultSchedule

# Times that differ by less are the same moment.
_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class SensorSettings:
    """The lasting errors of the flux camera. Those that come and go are faults.

    `noise` is a relative standard deviation, independent in each bin. `patch_noise` is another, of
    patches that are smooth over `patch_bins`. `bias` is relative and the same in all bins, and
    changes by `drift_per_h`. `blur_bins` is the standard deviation of the optics' blur. A map is
    `age_s` and `delay_steps` control steps old when it arrives.
    """

    enabled: bool = True
    noise: float = 0.0
    bias: float = 0.0
    delay_steps: int = 0
    age_s: float = 0.0
    blur_bins: float = 0.0
    patch_noise: float = 0.0
    patch_bins: float = 2.0
    drift_per_h: float = 0.0

    def __post_init__(self) -> None:
        for name in ("noise", "delay_steps", "age_s", "blur_bins", "patch_noise", "patch_bins"):
            if not getattr(self, name) >= 0:
                raise InputError(f"a sensor needs {name} of 0 or more")
        if not self.bias > -1:
            raise InputError("a sensor needs a bias over -1")


class FluxSensor:
    """A camera that watches the true flux, and gives one map for each control step of `step_s`.

    `wraps` says whether the map's last column borders on its first. `map_kw_m2` [R, C] is the map
    that arrived last, or None if none did, and `age_s` is how old it was by then.
    """

    def __init__(
        self, settings: SensorSettings, step_s: float, wraps: bool, rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.rng = rng
        self.map_kw_m2: NDArray | None = None
        self.age_s = self._delay_s = settings.age_s + settings.delay_steps * step_s
        self._edges = ("nearest", "wrap" if wraps else "nearest")
        self._seen: deque[tuple[float, NDArray]] = deque()

    def watch(
        self, times_s: NDArray, flux_kw_m2: NDArray, afd_kw_m2: NDArray, faults: FaultSchedule
    ) -> None:
        """Watch the flux [T, R, C] at `times_s` [T], and let a map arrive at the last of them.

        A hot bin reads a multiple of `afd_kw_m2` [R, C].
        """
        if not self.settings.enabled:
            return
        now_s = float(times_s[-1])
        due_s = now_s - self._delay_s + _ROUNDING_S
        self._seen.extend(zip(times_s.tolist(), flux_kw_m2, strict=True))
        while len(self._seen) > 1 and self._seen[1][0] <= due_s:
            self._seen.popleft()
        taken_s, true_kw_m2 = self._seen[0]
        if taken_s > due_s or faults.level("flux_lost", now_s):
            self.map_kw_m2 = None
        elif not faults.level("flux_frozen", now_s):
            self.age_s = round(now_s - taken_s, 6)
            self.map_kw_m2 = self._picture_kw_m2(true_kw_m2, taken_s, faults)
            for bins, size in faults.bins("hot_bins", taken_s):
                self.map_kw_m2[bins] = size * afd_kw_m2[bins]
            for kind, reading in (("dead_bins", 0.0), ("unseen_bins", np.nan)):
                for bins, _ in faults.bins(kind, taken_s):
                    self.map_kw_m2[bins] = reading

    def _picture_kw_m2(self, flux_kw_m2: NDArray, time_s: float, faults: FaultSchedule) -> NDArray:
        """The flux [R, C] as the camera's sound bins see it."""
        settings = self.settings
        blur_bins = np.linalg.norm([settings.blur_bins, *faults.sizes("blur", time_s)])
        if blur_bins:
            flux_kw_m2 = ndimage.gaussian_filter(flux_kw_m2, blur_bins, mode=self._edges)
        gain = 1 + settings.bias + settings.drift_per_h * time_s / 3600
        noise = 1 + settings.noise * self.rng.standard_normal(flux_kw_m2.shape)
        if settings.patch_noise:
            noise += settings.patch_noise * self._patches(flux_kw_m2.shape)
        return (flux_kw_m2 * gain * faults.factor("flux_error", time_s) * noise).clip(0)

    def _patches(self, shape: tuple[int, ...]) -> NDArray:
        """Smooth noise [R, C] with a variance of 1 in each bin."""
        one_bin = np.zeros(shape)
        one_bin[0, 0] = 1
        patches, spread = (
            ndimage.gaussian_filter(image, self.settings.patch_bins, mode="wrap")
            for image in (self.rng.standard_normal(shape), one_bin)
        )
        return patches / np.linalg.norm(spread)
