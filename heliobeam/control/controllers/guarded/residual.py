"""What the fitted twin still gets wrong in each bin, and how well that is known."""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.smoothing import Smoother

# How fast an unwatched plant drifts from what was learned: 0.1% in 10 s, 2% in an hour.
_DRIFT_PER_S = 1e-7
_UNKNOWN = 1.0


class Residual:
    """A Kalman filter per bin on the ratio of measured to modelled flux.

    Its variance has two parts: sensor noise, which averages out over neighbouring bins, and
    drift, which they share. The sensor's noise is estimated from the maps unless it is given.
    """

    STATE = (
        "raw",
        "noise_var",
        "drift_var",
        "weights",
        "last",
        "sensor_var",
        "surprise_var",
        "count",
    )

    def __init__(self, smoother: Smoother, sensor_noise: float | None) -> None:
        bins = smoother.kernel.shape[0]
        self.smoother, self.given_noise = smoother, sensor_noise
        self.raw, self.noise_var, self.weights = np.ones(bins), np.zeros(bins), np.zeros(bins)
        self.drift_var, self.last = np.full(bins, _UNKNOWN), np.full(bins, np.nan)
        self.sensor_var, self.surprise_var, self.count = (sensor_noise or 0.0) ** 2, 0.0, 0.0

    def estimate(self) -> tuple[NDArray, NDArray]:
        """The ratio [B] and its variance [B]. Detail counts as far as it exceeds the noise."""
        smooth = 1 + self.smoother.mean(self.raw - 1, self.weights)
        share = self.smoother.noise_share(self.weights)
        detail = (self.raw - smooth) * (self.weights > 0)
        seen_var, noise_var = self._typical(detail**2), self._typical(self.noise_var)
        detail_var = max(seen_var - 1.1 * noise_var, 0.0)
        belief = detail_var / (detail_var + self.noise_var + 1e-12)
        variance = (share + belief * (1 - share).clip(0)) * self.noise_var + self.drift_var
        return smooth + belief * detail, variance

    def wait(self, elapsed_s: float, moved_var: NDArray | float = 0.0) -> None:
        self.drift_var = (self.drift_var + _DRIFT_PER_S * elapsed_s + moved_var).clip(max=_UNKNOWN)

    def surprise(self, ratio: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
        """How far a measured ratio is from the estimate, and how far it may be by chance (1 σ)."""
        estimate, variance = self.estimate()
        chance_var = variance + self.sensor_var * self.smoother.noise_share(weights)
        return self.smoother.mean(ratio - estimate, weights) * (weights > 0), np.sqrt(chance_var)

    def forget(self, where: NDArray) -> None:
        self.drift_var[where], self.last[:] = _UNKNOWN, np.nan

    def update(self, ratio: NDArray, weights: NDArray) -> None:
        """`weights` [B] are 0 where the ratio says nothing."""
        seen = weights > 0
        self._estimate_noise(ratio, weights)
        surprise, chance = self.surprise(ratio, weights)
        known = weights * (self.drift_var < _UNKNOWN)
        unexplained_var = max(self._typical(surprise**2 - 1.5 * chance**2, known), 0.0)
        self.surprise_var += 0.3 * (unexplained_var - self.surprise_var)

        share = self.smoother.noise_share(weights)
        prior_var = share * self.noise_var + self.drift_var + unexplained_var
        gain = seen * prior_var / (prior_var + share * self.sensor_var + 1e-12)
        self.raw += gain * (ratio - self.raw)
        self.noise_var = (1 - gain) ** 2 * self.noise_var + gain**2 * self.sensor_var
        self.drift_var = (1 - gain) ** 2 * self.drift_var + self.surprise_var
        self.weights = np.where(seen, weights, self.weights)

    def raise_to(self, ratio: NDArray, weights: NDArray) -> None:
        """Learn only where there is clearly more light than expected, which no cloud explains."""
        surprise = self.surprise(ratio, weights)[0]
        chance = np.sqrt(self.sensor_var * self.smoother.noise_share(weights))
        brighter = surprise > 3 * chance + (0.0 if self.count else 0.02)
        self.weights = np.where(self.weights > 0, self.weights, weights)
        self.raw += surprise * brighter

    def _estimate_noise(self, ratio: NDArray, weights: NDArray) -> None:
        """From what changes between maps and between neighbours; from the latter alone at first."""
        both = np.isfinite(self.last) & (weights > 0)
        change = np.where(both, ratio - self.last, 0) / np.sqrt(2) if both.any() else ratio - 1
        weights = weights * both if both.any() else weights
        self.last = np.where(weights > 0, ratio, np.nan)
        if self.given_noise is None:
            rough = change - self.smoother.mean(change, weights)
            kept = (1 - 1.6 * self.smoother.noise_share(weights)).clip(0.2)
            seen_var = self._typical(rough**2 / kept, weights)
            # Noise cannot vanish for one map: what was there before was mirror detail.
            rate = 1 if seen_var < self.sensor_var / 4 else 1 / min(max(self.count, 1), 10)
            self.sensor_var += rate * (seen_var - self.sensor_var)
        self.count += 1

    def _typical(self, values: NDArray, weights: NDArray | None = None) -> float:
        weights = (self.weights if weights is None else weights) ** 4
        return float(values @ weights / (weights.sum() + 1e-12))
