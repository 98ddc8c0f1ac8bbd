"""What the estimator expects of some aim points, and how sure it is."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

# Only bins that are nearly dark lie outside this range, and their margin says nothing about a
# beam that comes to them.
_MARGIN_FACTORS = (0.7, 1.25)


@dataclass(frozen=True)
class FluxEstimate:
    """All are maps [B] in kW/m².

    `twin` is the flux of the twin's beams with their fitted errors, `mean` the best estimate, and
    `sigma` its standard deviation, which without any map would be `open_sigma`. `excess` is light
    that the last maps showed and no fit explains, and `excess_sigma` the standard deviation of the
    flux with it.
    """

    twin: NDArray
    mean: NDArray
    sigma: NDArray
    open_sigma: NDArray
    excess: NDArray
    excess_sigma: NDArray

    @property
    def expected_kw_m2(self) -> NDArray:
        """The flux [B] without any margin."""
        return self.mean + self.excess

    def widened(self, error: float) -> "FluxEstimate":
        """The estimate with a further, independent error, given as a share of the flux."""
        sigma_kw_m2 = error * self.mean
        return replace(
            self,
            sigma=np.hypot(self.sigma, sigma_kw_m2),
            open_sigma=np.hypot(self.open_sigma, sigma_kw_m2),
            excess_sigma=np.hypot(self.excess_sigma, sigma_kw_m2),
        )

    def margin_factor(self, sigmas: float) -> NDArray:
        """By how much [B] the upper bound rises for each kW/m² that the twin's flux does."""
        return np.clip((self.mean + sigmas * self.sigma) / (self.twin + 1e-9), *_MARGIN_FACTORS)

    def upper_bound_kw_m2(self, sigmas: float) -> NDArray:
        """The flux [B] that the plant exceeds only by an error of more than `sigmas`."""
        return self.mean + np.maximum(sigmas * self.sigma, self.excess + sigmas * self.excess_sigma)
