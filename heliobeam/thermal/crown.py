"""The temperatures and the thermal stress at a tube's crown."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.thermal.surroundings import SurfaceLosses
from heliobeam.thermal.tube import Tube

# 316H's expansion per kelvin times its modulus of elasticity, and its Poisson ratio.
_STRESS_MPA_PER_K = 18.5e-6 * 165_000
_POISSON_RATIO = 0.3
# 316H's allowable stress intensity S (after Logie's nashTubeStress), in MPa by °C. The source ends
# at 650 °C; the last entry carries its slope on to next to nothing.
_ALLOWABLE_316H_MPA = {
    400: 111.0,
    450: 108.0,
    500: 107.0,
    550: 105.0,
    575: 99.8,
    600: 80.3,
    625: 65.5,
    650: 50.4,
    732: 1.0,
}
# Thermal stress may reach this multiple of S, which Logie calls conservative.
_THERMAL_STRESS_FACTOR = 3.0
# Newton's method ends at a step of this size. It takes three or four, and more without flow.
_TOLERANCE_K = 0.01
_MOST_STEPS = 40


@dataclass(frozen=True)
class Crown:
    """The temperatures in °C of the salt's bulk, and of the film and the surface at the crown."""

    bulk_c: NDArray
    film_c: NDArray
    surface_c: NDArray

    @classmethod
    def under_flux(
        cls,
        absorbed_w_m2: ArrayLike,
        bulk_c: NDArray,
        flow_kg_s: ArrayLike,
        tube: Tube,
        losses: SurfaceLosses,
    ) -> Self:
        """The steady crown of a tube that absorbs this flux, with `flow_kg_s` through it."""
        film_m2_k_w = tube.film_resistance_m2_k_w(flow_kg_s, bulk_c)
        hottest_c = np.maximum(losses.stagnation_c(absorbed_w_m2), bulk_c)
        film_c = surface_c = bulk_c
        for _ in range(_MOST_STEPS):
            resistance = film_m2_k_w + tube.wall_resistance_m2_k_w((film_c + surface_c) / 2)
            loss_w_m2, slope = losses.tangent(surface_c)
            misfit_k = bulk_c + resistance * (absorbed_w_m2 - loss_w_m2) - surface_c
            step_k = misfit_k / (1 + resistance * slope)
            surface_c = np.minimum(surface_c + step_k, hottest_c)
            film_c = bulk_c + (surface_c - bulk_c) * film_m2_k_w / resistance
            if np.abs(step_k).max() < _TOLERANCE_K:
                break
        return cls(bulk_c, film_c, surface_c)

    @classmethod
    def passing(cls, net_w_m2: NDArray, bulk_c: NDArray, film_m2_k_w: NDArray, tube: Tube) -> Self:
        """The crown through which this net flux passes into the salt."""
        film_c = bulk_c + net_w_m2 * film_m2_k_w
        wall_c = film_c + net_w_m2 * tube.wall_resistance_m2_k_w(film_c) / 2
        return cls(bulk_c, film_c, film_c + net_w_m2 * tube.wall_resistance_m2_k_w(wall_c))

    @property
    def stress_mpa(self) -> NDArray:
        """The thermal stress in 316H, from the heat's way through the wall and around the tube."""
        through_k = (self.surface_c - self.film_c) / (2 * (1 - _POISSON_RATIO))
        around_k = (1 - 1 / math.pi) * ((self.surface_c + self.film_c) / 2 - self.bulk_c)
        return _STRESS_MPA_PER_K * (through_k + around_k)

    @property
    def stress_limit_mpa(self) -> NDArray:
        """The thermal stress that 316H may bear at the surface's temperature."""
        table = _ALLOWABLE_316H_MPA
        return _THERMAL_STRESS_FACTOR * np.interp(self.surface_c, list(table), list(table.values()))
