"""What a hot surface loses to the air and the sky, as in NREL's System Advisor Model (SAM).

Convection follows Siebers and Kraabel (1984).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.plant.receivers.salt_circuit import ZERO_C_IN_K

STEFAN_BOLTZMANN_W_M2_K4 = 5.67e-8
_SKY_BELOW_AIR_K = 15.0
_GRAVITY_M_S2 = 9.81
_GAS_CONSTANT_J_KG_K = 287.0
_AIR_PRANDTL = 0.7
# Wind is given at the first height, and grows with the logarithm of the height over the second.
_ANEMOMETER_M = 10.0
_GROUND_ROUGHNESS_M = 0.003
# Forced and natural convection add up in this power.
_MIXING_EXPONENT = 3.2
# SAM doubles the convection, to match what was measured at Solar Two.
_SOLAR_TWO_FACTOR = 2.0


@dataclass(frozen=True)
class Air:
    """The air around the receiver: its temperature, and the wind at a height of 10 m."""

    air_c: float = 25.0
    wind_m_s: float = 3.0


@dataclass(frozen=True)
class Exposure:
    """What a receiver offers to the weather.

    `across_m` is a cylinder's diameter, or the width of a flat receiver. `center_height_m` is above
    the ground, and `hot_c` is the temperature at which the wind's boundary layer is taken.
    """

    is_cylinder: bool
    across_m: float
    height_m: float
    center_height_m: float
    tube_outer_m: float
    emissivity: float
    hot_c: float
    pressure_pa: float

    def losses_in(self, air: Air) -> "SurfaceLosses":
        """The losses of this receiver's surface in that air."""
        air_k = air.air_c + ZERO_C_IN_K
        return SurfaceLosses(
            air_c=air.air_c,
            emissivity=self.emissivity,
            background_k4=(air_k**4 + (air_k - _SKY_BELOW_AIR_K) ** 4) / 2,
            forced_w_m2_k=_SOLAR_TWO_FACTOR * self._forced_w_m2_k(air),
            natural_factor=_SOLAR_TWO_FACTOR * self._natural_factor(air_k),
        )

    def _forced_w_m2_k(self, air: Air) -> float:
        top_m = max(self.center_height_m + self.height_m / 2, _ANEMOMETER_M)
        growth = math.log(top_m / _GROUND_ROUGHNESS_M) / math.log(
            _ANEMOMETER_M / _GROUND_ROUGHNESS_M
        )
        layer_k = (air.air_c + self.hot_c) / 2 + ZERO_C_IN_K
        reynolds = air.wind_m_s * growth * self.across_m / self._air_viscosity_m2_s(layer_k)
        if self.is_cylinder:
            nusselt = rough_cylinder_nusselt(reynolds, self.tube_outer_m / (2 * self.across_m))
        else:
            nusselt = flat_plate_nusselt(reynolds)
        return nusselt * _air_conductivity_w_m_k(layer_k) / self.across_m

    def _natural_factor(self, air_k: float) -> float:
        """The part of 0.098 Gr^(1/3) k / H that does not depend on the surface's temperature."""
        buoyancy = _GRAVITY_M_S2 / (air_k * self._air_viscosity_m2_s(air_k) ** 2)
        return 0.098 * buoyancy ** (1 / 3) * _air_conductivity_w_m_k(air_k)

    def _air_viscosity_m2_s(self, air_k: float) -> float:
        dynamic = 1.0765e-6 + 7.15173e-8 * air_k - 5.03525e-11 * air_k**2 + 2.02799e-14 * air_k**3
        return dynamic * _GAS_CONSTANT_J_KG_K * air_k / self.pressure_pa


@dataclass(frozen=True)
class SurfaceLosses:
    """The loss of each m² of surface in one weather, as a function of its temperature in °C.

    `background_k4` is the mean fourth power of the sky's and the ground's temperature.
    `forced_w_m2_k` is the wind's heat transfer, and `natural_factor` scales that of rising air.
    """

    air_c: float
    emissivity: float
    background_k4: float
    forced_w_m2_k: float
    natural_factor: float

    def radiation_w_m2(self, surface_c: ArrayLike) -> NDArray:
        """What the surface radiates, less what it takes in from the sky and the ground."""
        squared = np.square(np.add(surface_c, ZERO_C_IN_K))
        return self.emissivity * STEFAN_BOLTZMANN_W_M2_K4 * (squared**2 - self.background_k4)

    def convection_w_m2(self, surface_c: ArrayLike) -> NDArray:
        """What the wind and the rising air carry off."""
        return self._convection_w_m2_k(surface_c) * np.subtract(surface_c, self.air_c)

    def total_w_m2(self, surface_c: ArrayLike) -> NDArray:
        """Radiation and convection together."""
        return self.radiation_w_m2(surface_c) + self.convection_w_m2(surface_c)

    def tangent(self, surface_c: NDArray) -> tuple[NDArray, NDArray]:
        """The total loss in W/m², and about how much it grows with each kelvin more."""
        convection_w_m2_k = self._convection_w_m2_k(surface_c)
        loss_w_m2 = self.radiation_w_m2(surface_c) + convection_w_m2_k * (surface_c - self.air_c)
        surface_k = surface_c + ZERO_C_IN_K
        radiation_w_m2_k = 4 * self.emissivity * STEFAN_BOLTZMANN_W_M2_K4 * surface_k**2 * surface_k
        return loss_w_m2, radiation_w_m2_k + convection_w_m2_k

    def stagnation_c(self, absorbed_w_m2: ArrayLike) -> NDArray:
        """The temperature at which radiation alone sheds the absorbed flux."""
        emitted_k4 = np.divide(absorbed_w_m2, self.emissivity * STEFAN_BOLTZMANN_W_M2_K4)
        return np.sqrt(np.sqrt(emitted_k4 + self.background_k4)) - ZERO_C_IN_K

    def _convection_w_m2_k(self, surface_c: ArrayLike) -> NDArray:
        ratio = np.add(surface_c, ZERO_C_IN_K) / (self.air_c + ZERO_C_IN_K)
        excess_k = np.abs(np.subtract(surface_c, self.air_c))
        natural = self.natural_factor * np.cbrt(excess_k) * ratio**-0.14
        mixed = self.forced_w_m2_k**_MIXING_EXPONENT + natural**_MIXING_EXPONENT
        return mixed ** (1 / _MIXING_EXPONENT)


def rough_cylinder_nusselt(reynolds: float, roughness: float) -> float:
    """The Nusselt number of a cylinder in cross flow, whose roughness is a share of its diameter.

    It is interpolated between the four roughnesses that Siebers and Kraabel give.
    """
    smooth = 0.3 + 0.488 * reynolds**0.5 * (1 + (reynolds / 282_000) ** 0.625) ** 0.8
    rough = 0.0455 * reynolds**0.81

    def by_regime(smooth_up_to: float, between: float, rough_from: float) -> float:
        if reynolds <= smooth_up_to:
            return smooth
        return between if reynolds < rough_from else rough

    by_roughness = {
        0.0: smooth,
        0.00075: by_regime(7e5, 2.57e-3 * reynolds**0.98, 2.2e7),
        0.003: by_regime(1.8e5, 0.0135 * reynolds**0.89, 4e6),
        0.009: by_regime(1e5, rough, 1e5),
    }
    return float(np.interp(roughness, list(by_roughness), list(by_roughness.values())))


def flat_plate_nusselt(reynolds: float) -> float:
    """The mean Nusselt number of a plate with wind along it, turbulent from its leading edge."""
    return 0.037 * reynolds**0.8 * _AIR_PRANDTL ** (1 / 3)


def _air_conductivity_w_m_k(air_k: float) -> float:
    return 1.45453e-3 + 8.72152e-5 * air_k - 2.20614e-8 * air_k**2
