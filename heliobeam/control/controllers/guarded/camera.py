"""Which of a flux map's bins can be believed, and how noisy they are. Nothing here is fitted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.bins import Neighbourhoods
from heliobeam.control.controllers.guarded.settings import GuardedSettings

# The standard deviation of a normal distribution, over its median absolute deviation.
_SIGMA_PER_MAD = 1.4826
# Noise is measured on bins with this share of the peak flux, if there are this many of them.
_BRIGHT_SHARE = 0.3
_FEWEST_BINS = 12
_PATCHY_QUANTILE = 0.25
# A bin's 4 nearest are its shoulders. A spike is no beam if they have less than this share of
# what the sharpest beam would put on them.
_SHOULDERS = slice(1, 5)
_LEAST_SHOULDER_SHARE = 0.5
# The bulk of a map is the bins up to this quantile. On a dark receiver, a spike is this many times
# as bright as they are.
_BULK_QUANTILE = 0.98
_DARK_SPIKE_FACTOR = 10.0


@dataclass(frozen=True)
class FluxMap:
    """A measured map [B], in which only the `valid` [B] bins count. The others hold 0.

    `noise` is the relative noise of each bin on its own, and `patchy_noise` that which neighbours
    share.
    """

    flux_kw_m2: NDArray
    valid: NDArray
    noise: float
    patchy_noise: float

    def noise_of_mean(self, count: NDArray | float) -> NDArray:
        """The relative noise of the mean over `count` neighbouring bins."""
        return np.sqrt(self.noise**2 / np.maximum(count, 1) + self.patchy_noise**2)


class Camera:
    """Checks each map against the uncorrected twin, and against the map before it.

    `false_kw_m2` [B] holds the reading of each bin that was found false, and NaN for the others.
    Such a bin counts again as soon as its reading changes.
    """

    STATE = ("false_kw_m2", "last_kw_m2", "last_twin_kw_m2", "noises")

    def __init__(self, bins: Neighbourhoods, areas_m2: NDArray, settings: GuardedSettings) -> None:
        self.bins = bins
        self.areas_m2 = areas_m2
        self.settings = settings
        self.false_kw_m2 = np.full(len(areas_m2), np.nan)
        self.last_kw_m2: NDArray | None = None
        self.last_twin_kw_m2: NDArray | None = None
        # For each of the last pairs of maps, the independent and the patchy noise.
        self.noises = np.zeros((0, 2))

    def fault(self, reading_kw_m2: NDArray, twin_kw_m2: NDArray, most_kw: float) -> str:
        """What is wrong with the map as a whole: missing, implausible, frozen, or nothing.

        `twin_kw_m2` is the flux to expect of it, and `most_kw` all that the field can deliver.
        """
        seen = np.isfinite(reading_kw_m2)
        if not seen.any():
            return "missing"
        # The few hottest bins are left out, since they are judged one by one.
        highest_kw_m2 = np.quantile(reading_kw_m2[seen], _BULK_QUANTILE)
        bulk_kw_m2 = np.minimum(reading_kw_m2[seen], highest_kw_m2)
        measured_kw = bulk_kw_m2 @ self.areas_m2[seen]
        if measured_kw > self.settings.most_light * most_kw:
            return "implausible"
        if self.last_kw_m2 is None or self.last_twin_kw_m2 is None:
            return ""
        if not np.array_equal(reading_kw_m2, self.last_kw_m2, equal_nan=True) or measured_kw <= 0:
            return ""
        is_noisy = len(self.noises) and np.median(self.noises[:, 0]) > self.settings.least_noise
        change_kw_m2 = np.abs(twin_kw_m2 - self.last_twin_kw_m2)[seen].max()
        return (
            "frozen"
            if is_noisy or change_kw_m2 > self.settings.first_noise * twin_kw_m2.max()
            else ""
        )

    def read(
        self, reading_kw_m2: NDArray, twin_kw_m2: NDArray, sharpest_m: float, is_new: bool
    ) -> FluxMap:
        """Take in a map without a `fault`. `sharpest_m` is the narrowest beam's sigma."""
        # A lit receiver has no bin without any light, so such a bin is dead.
        dead = (reading_kw_m2 <= 0) & (twin_kw_m2 > self._dark_kw_m2(twin_kw_m2))
        seen = np.isfinite(reading_kw_m2) & ~dead
        flux_kw_m2 = np.where(seen, reading_kw_m2, 0.0)
        if is_new:
            self._measure_noise(flux_kw_m2, twin_kw_m2, seen & np.isnan(self.false_kw_m2))
        noise, patchy_noise = self._noise()

        unchanged = self.is_unchanged(flux_kw_m2, self.false_kw_m2)
        spikes = self._spikes(flux_kw_m2, twin_kw_m2, seen, sharpest_m)
        kept_kw_m2 = np.where(unchanged, self.false_kw_m2, np.nan)
        self.false_kw_m2 = np.where(spikes, flux_kw_m2, kept_kw_m2)
        self.last_kw_m2 = reading_kw_m2
        self.last_twin_kw_m2 = twin_kw_m2

        valid = seen & np.isnan(self.false_kw_m2)
        return FluxMap(flux_kw_m2 * valid, valid, noise, patchy_noise)

    def is_unchanged(self, reading_kw_m2: NDArray, earlier_kw_m2: NDArray) -> NDArray:
        """Where [B] two readings differ by no more than noise."""
        noise = np.sqrt(2) * np.hypot(*self._noise())
        tolerance_kw_m2 = self.settings.overflux_sigmas * noise * earlier_kw_m2
        return np.abs(reading_kw_m2 - earlier_kw_m2) <= tolerance_kw_m2

    def distrust(self, which: NDArray, reading_kw_m2: NDArray) -> None:
        """Take the bins `which` [B] for false while they keep this reading."""
        self.false_kw_m2 = np.where(which, reading_kw_m2, self.false_kw_m2)

    def _dark_kw_m2(self, twin_kw_m2: NDArray) -> float:
        return self.settings.noise_floor * float(twin_kw_m2.max())

    def _noise(self) -> tuple[float, float]:
        settings = self.settings
        first = [settings.first_noise, 0.0]
        noise, patchy_noise = np.median(self.noises, 0) if len(self.noises) else first
        # A passing cloud looks like patchy noise, so only what most pairs of maps show counts.
        if len(self.noises) < settings.noise_maps // 2:
            noise, patchy_noise = min(noise, settings.first_noise), 0.0
        else:
            patchy_noise = np.quantile(self.noises[:, 1], _PATCHY_QUANTILE)
        noise = min(noise, settings.most_noise)
        if settings.sensor_noise is not None:
            noise = settings.sensor_noise
        return max(noise, settings.least_noise), min(patchy_noise, settings.most_noise)

    def _measure_noise(self, flux_kw_m2: NDArray, twin_kw_m2: NDArray, seen: NDArray) -> None:
        """From the change since the last map, if beams and sky have stayed as they were."""
        if self.last_kw_m2 is None or self.last_twin_kw_m2 is None:
            return
        moved = np.abs(twin_kw_m2 - self.last_twin_kw_m2) > self.settings.spike_share * twin_kw_m2
        used = seen & (twin_kw_m2 > _BRIGHT_SHARE * twin_kw_m2.max()) & ~moved
        used &= np.isfinite(self.last_kw_m2) & (self.last_kw_m2 > 0)
        if used.sum() < _FEWEST_BINS:
            return
        change = np.zeros(len(used))
        change[used] = np.log(flux_kw_m2[used] / twin_kw_m2[used])
        change[used] -= np.log(self.last_kw_m2[used] / self.last_twin_kw_m2[used])
        total_change = np.average(change[used], weights=twin_kw_m2[used])
        if max(abs(total_change), abs(np.median(change[used]))) > self.settings.calm_change / 2:
            return
        local, count = self.bins.local_mean(change, used)
        used &= count > 1
        if used.sum() < _FEWEST_BINS:
            return
        # Both maps are noisy, so their difference has twice the variance.
        noise = _spread((change - local)[used] / np.sqrt(1 - 1 / count[used])) / np.sqrt(2)
        independent_var = noise**2 * np.mean(1 / count[used])
        patchy_var = _spread(local[used]) ** 2 / 2 - independent_var
        pair = [noise, np.sqrt(max(patchy_var, 0.0))]
        if pair[1] > self.settings.most_noise:
            return
        self.noises = np.vstack([self.noises, pair])[-self.settings.noise_maps :]

    def _spikes(
        self, flux_kw_m2: NDArray, twin_kw_m2: NDArray, seen: NDArray, sharpest_m: float
    ) -> NDArray:
        """The bins [B] that stand out more sharply than any beam can draw."""
        bins = self.bins
        light = flux_kw_m2.sum() / max(twin_kw_m2[seen].sum(), 1e-9)
        surplus_kw_m2 = flux_kw_m2 - min(light, self.settings.most_light) * twin_kw_m2
        around = np.where(seen[bins.nearest] & bins.aligned, surplus_kw_m2[bins.nearest], np.nan)
        testable = seen & (np.isfinite(around[:, _SHOULDERS]).sum(1) > 1)
        # Sorting puts NaN last, so this is the median of the neighbours that were seen.
        middle = np.isfinite(around).sum(1, keepdims=True) // 2
        around -= np.take_along_axis(np.sort(around), middle.clip(max=around.shape[1] - 1), 1)
        spike_kw_m2 = around[:, 0]
        noise = self.settings.overflux_sigmas * self._noise()[0]
        least_kw_m2 = (noise + self.settings.spike_share) * np.maximum(
            flux_kw_m2 - spike_kw_m2, _BRIGHT_SHARE * twin_kw_m2.max()
        )
        shoulders = np.isfinite(around[:, _SHOULDERS])
        beam_shares = np.exp(-0.5 * (bins.distance_m[:, _SHOULDERS] / sharpest_m) ** 2) * shoulders
        due_kw_m2 = _LEAST_SHOULDER_SHARE * beam_shares.sum(1) * spike_kw_m2
        # A beam that fits within one bin has no shoulders, and cannot be told from a false bin.
        testable &= due_kw_m2 > noise * (flux_kw_m2 - spike_kw_m2)
        testable &= beam_shares.max(1, initial=0.0) > self.settings.spike_share
        found_kw_m2 = np.nansum(around[:, _SHOULDERS], 1)
        if twin_kw_m2.max() <= 0:  # without beams, only the other bins show what noise is
            rest_kw_m2 = np.quantile(np.abs(flux_kw_m2), _BULK_QUANTILE)
            testable &= spike_kw_m2 > _DARK_SPIKE_FACTOR * rest_kw_m2
        return testable & (spike_kw_m2 > least_kw_m2) & (found_kw_m2 < due_kw_m2)


def _spread(values: NDArray) -> float:
    """A standard deviation that a few outliers do not change."""
    return _SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))
