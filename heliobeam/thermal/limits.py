"""The allowable flux density (AFD) of a tube, from its salt's temperature and flow.

Each limit is first found as a net flux, which is what passes through the crown into the salt.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.plant.receivers.salt_circuit import (
    BUILT_IN_ALLOY,
    HOTTEST_SALT_C,
    AfdTable,
    SaltCircuit,
)
from heliobeam.thermal.crown import Crown
from heliobeam.thermal.surroundings import SurfaceLosses
from heliobeam.thermal.tube import LAMINAR_REYNOLDS, Tube

# Above this film temperature the salt corrodes 316H too fast (Laporte et al. 2021).
FILM_LIMIT_316H_C = 600.0
# 316H reaches its stress limit before the film is this far above the bulk, whatever the flow.
_HIGHEST_FILM_RISE_K = 200.0
# Halving that range so often finds the stress limit to a hundredth of a kelvin.
_HALVINGS = 14
# Past a maker's table the AFD falls to zero: at the salt's own limit, or at least this much later.
_TABLE_RUN_OUT_K = 10.0


@dataclass(frozen=True)
class Limits:
    """What bounds the flux on a tube: a film temperature, and a maker's table or 316H's stress."""

    film_c: float | None = FILM_LIMIT_316H_C
    table: AfdTable | None = None

    @classmethod
    def of(cls, circuit: SaltCircuit) -> Self:
        """The limits that a plant file states. A maker's table replaces the built-in ones."""
        built_in = circuit.alloy == BUILT_IN_ALLOY and circuit.afd_table is None
        default_c = FILM_LIMIT_316H_C if built_in else None
        return cls(circuit.film_limit_c or default_c, circuit.afd_table)

    def afd_w_m2(
        self,
        bulk_c: NDArray,
        flow_kg_s: ArrayLike,
        tube: Tube,
        absorptance: float,
        losses: SurfaceLosses,
    ) -> NDArray:
        """The incident flux that reaches the lowest limit, with `flow_kg_s` through the tube.

        It falls to zero with the flow once that is laminar, since no flow allows no flux.
        """
        film_m2_k_w = tube.film_resistance_m2_k_w(flow_kg_s, bulk_c)

        def incident_w_m2(net_w_m2: NDArray) -> NDArray:
            surface_c = Crown.passing(net_w_m2.clip(0), bulk_c, film_m2_k_w, tube).surface_c
            return (net_w_m2 + losses.total_w_m2(surface_c)) / absorptance

        if self.table is None:
            afd_w_m2 = incident_w_m2(stress_limit_w_m2(bulk_c, film_m2_k_w, tube))
        else:
            tabled_w_m2 = table_limit_w_m2(self.table, bulk_c, tube.speed_m_s(flow_kg_s, bulk_c))
            afd_w_m2 = incident_w_m2(tabled_w_m2) if self.table.net else tabled_w_m2
            afd_w_m2 = np.where(tabled_w_m2 > 0, afd_w_m2, 0.0)
        if self.film_c is not None:
            corrosion_w_m2 = corrosion_limit_w_m2(bulk_c, film_m2_k_w, self.film_c)
            afd_w_m2 = np.minimum(afd_w_m2, incident_w_m2(corrosion_w_m2))
        flowing = np.minimum(tube.reynolds(flow_kg_s, bulk_c) / LAMINAR_REYNOLDS, 1)
        return afd_w_m2.clip(0) * flowing


def corrosion_limit_w_m2(bulk_c: NDArray, film_m2_k_w: NDArray, film_limit_c: float) -> NDArray:
    """The net flux that brings the film to its limit. It is negative where the bulk is over it."""
    return (film_limit_c - bulk_c) / film_m2_k_w


def stress_limit_w_m2(bulk_c: NDArray, film_m2_k_w: NDArray, tube: Tube) -> NDArray:
    """The net flux that brings the thermal stress in 316H to its limit, found by bisection."""
    step_w_m2 = _HIGHEST_FILM_RISE_K / film_m2_k_w
    net_w_m2 = np.zeros_like(step_w_m2)
    for _ in range(_HALVINGS):
        step_w_m2 = step_w_m2 / 2
        crown = Crown.passing(net_w_m2 + step_w_m2, bulk_c, film_m2_k_w, tube)
        net_w_m2 = net_w_m2 + step_w_m2 * (crown.stress_mpa <= crown.stress_limit_mpa)
    return net_w_m2


def table_limit_w_m2(table: AfdTable, bulk_c: NDArray, speed_m_s: NDArray) -> NDArray:
    """A maker's limit, interpolated linearly, and continued past the table on the safe side.

    Colder or faster salt gets the value at the table's edge. Towards no flow, and towards salt
    that decomposes, the limit falls in a straight line to zero.
    """
    from scipy.interpolate import RegularGridInterpolator  # slow to import, and seldom needed

    salt_c = (*table.salt_c, max(HOTTEST_SALT_C, table.salt_c[-1] + _TABLE_RUN_OUT_K))
    speeds_m_s = (0.0, *table.speed_m_s)
    values_w_m2 = 1000 * np.pad(table.afd_kw_m2, ((0, 1), (1, 0)))
    inside = (np.clip(bulk_c, salt_c[0], salt_c[-1]), np.minimum(speed_m_s, speeds_m_s[-1]))
    return RegularGridInterpolator((salt_c, speeds_m_s), values_w_m2)(inside)
