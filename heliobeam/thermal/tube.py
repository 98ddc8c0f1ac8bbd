"""One tube that is lit from the front: its heat transfer, and the temperatures at its crown.

The crown is the line along the tube that faces the field, where it is hottest. The equations are
those of Babcock & Wilcox (1984) and Kistler (1987), as Logie, Pye and Coventry (2018) use them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.plant.receivers.salt_circuit import ZERO_C_IN_K
from heliobeam.thermal import salt

# Flow in a tube is laminar below the first Reynolds number, and turbulent above the second.
LAMINAR_REYNOLDS = 2300.0
TURBULENT_REYNOLDS = 4000.0
_LAMINAR_NUSSELT = 4.36
# Density times specific heat of stainless steel near 500 °C. Nickel alloys are within a tenth.
_WALL_HEAT_CAPACITY_J_M3_K = 4.5e6
# The fit of the wall's conductivity is not carried past this temperature.
_HOTTEST_WALL_C = 1000.0


@dataclass(frozen=True)
class Tube:
    """A tube's size, and its wall's conductivity: a constant, or None for that of 316 steel.

    `resistance_factor` scales every thermal resistance, for a tube that differs from its drawing.
    Below, `flow_kg_s` is the flow through this one tube, and a flux is per m² of its outside.
    """

    outer_m: float
    wall_m: float
    conductivity_w_m_k: float | None = None
    resistance_factor: float = 1.0

    @property
    def bore_m(self) -> float:
        """The inner diameter."""
        return self.outer_m - 2 * self.wall_m

    @property
    def bore_area_m2(self) -> float:
        """The cross-section that the salt flows through."""
        return math.pi / 4 * self.bore_m**2

    @property
    def wall_heat_capacity_j_m_k(self) -> float:
        """The heat that a metre of the empty tube stores for each kelvin."""
        return _WALL_HEAT_CAPACITY_J_M3_K * math.pi * (self.outer_m - self.wall_m) * self.wall_m

    def speed_m_s(self, flow_kg_s: ArrayLike, bulk_c: ArrayLike) -> NDArray:
        """The salt's mean speed."""
        return np.asarray(flow_kg_s) / (salt.density_kg_m3(bulk_c) * self.bore_area_m2)

    def reynolds(self, flow_kg_s: ArrayLike, bulk_c: ArrayLike) -> NDArray:
        """The Reynolds number of the flow."""
        return 4 * np.asarray(flow_kg_s) / (math.pi * self.bore_m * salt.viscosity_pa_s(bulk_c))

    def inner_transfer_w_m2_k(self, flow_kg_s: ArrayLike, bulk_c: ArrayLike) -> NDArray:
        """The heat transfer coefficient from the bore to the salt, by Dittus and Boelter.

        It falls to the laminar value where the flow stops being turbulent.
        """
        conductivity = salt.conductivity_w_m_k(bulk_c)
        reynolds = self.reynolds(flow_kg_s, bulk_c)
        prandtl = salt.viscosity_pa_s(bulk_c) * salt.heat_capacity_j_kg_k(bulk_c) / conductivity
        turbulent = 0.023 * reynolds**0.8 * prandtl**0.4
        share = np.interp(reynolds, (LAMINAR_REYNOLDS, TURBULENT_REYNOLDS), (0, 1))
        nusselt = share * turbulent + (1 - share) * _LAMINAR_NUSSELT
        return nusselt * conductivity / (self.bore_m * self.resistance_factor)

    def wall_conductivity_w_m_k(self, wall_c: ArrayLike) -> NDArray:
        """The wall's conductivity at its mean temperature. That of AISI 316 is SAM's fit."""
        if self.conductivity_w_m_k is not None:
            return np.full(np.shape(wall_c), self.conductivity_w_m_k / self.resistance_factor)
        t = np.minimum(wall_c, _HOTTEST_WALL_C) + ZERO_C_IN_K
        return (7.7765 + t * (0.0177 + t * (-8e-6 + 3e-9 * t))) / self.resistance_factor

    def film_resistance_m2_k_w(self, flow_kg_s: ArrayLike, bulk_c: ArrayLike) -> NDArray:
        """How far the film at the crown is above the bulk of the salt, per W/m² of net flux."""
        return self.outer_m / (self.bore_m * self.inner_transfer_w_m2_k(flow_kg_s, bulk_c))

    def wall_resistance_m2_k_w(self, wall_c: ArrayLike) -> NDArray:
        """How far the crown's surface is above the film, per W/m² of net flux."""
        thickness_m = self.outer_m / 2 * math.log(self.outer_m / self.bore_m)
        return thickness_m / self.wall_conductivity_w_m_k(wall_c)

    def crown_lag_s(self, resistance_m2_k_w: ArrayLike) -> NDArray:
        """The time constant with which the crown follows the flux, from its resistance to the salt.

        Only the wall's heat capacity delays it.
        """
        capacity_j_m2_k = self.wall_heat_capacity_j_m_k / (math.pi * self.outer_m)
        return capacity_j_m2_k * np.asarray(resistance_m2_k_w)
