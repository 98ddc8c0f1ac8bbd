"""The properties of Solar Salt: 60% NaNO3 and 40% KNO3 (Zavoico 2001, SAND2001-2100).

Temperatures are in °C, as numbers or arrays. The fits hold for liquid salt up to 600 °C. Beyond
that range, every property but the heat capacity keeps its value at the nearer end.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.plant.receivers.salt_circuit import FREEZING_C, HOTTEST_SALT_C

_HEAT_CAPACITY_AT_0_C = 1443.0
_HEAT_CAPACITY_PER_K = 0.172


def density_kg_m3(salt_c: ArrayLike) -> NDArray:
    """The salt's density."""
    return 2090 - 0.636 * _liquid_c(salt_c)


def heat_capacity_j_kg_k(salt_c: ArrayLike) -> NDArray:
    """The salt's specific heat capacity."""
    return _HEAT_CAPACITY_AT_0_C + _HEAT_CAPACITY_PER_K * np.asarray(salt_c)


def conductivity_w_m_k(salt_c: ArrayLike) -> NDArray:
    """The salt's thermal conductivity."""
    return 0.443 + 1.9e-4 * _liquid_c(salt_c)


def viscosity_pa_s(salt_c: ArrayLike) -> NDArray:
    """The salt's dynamic viscosity."""
    t = _liquid_c(salt_c)
    return 1e-3 * (22.714 + t * (-0.120 + t * (2.281e-4 - 1.474e-7 * t)))


def enthalpy_rise_j_kg(from_c: ArrayLike, to_c: ArrayLike) -> NDArray:
    """The heat that takes a kilogram from one temperature to another."""
    return heat_capacity_j_kg_k(np.add(from_c, to_c) / 2) * np.subtract(to_c, from_c)


def _liquid_c(salt_c: ArrayLike) -> NDArray:
    return np.clip(salt_c, FREEZING_C, HOTTEST_SALT_C)
