"""Single tubes whose temperatures, stress and AFD are known from outside the package."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from heliobeam.plant.receivers.salt_circuit import ZERO_C_IN_K
from heliobeam.thermal import salt
from heliobeam.thermal.crown import Crown
from heliobeam.thermal.limits import Limits, corrosion_limit_w_m2
from heliobeam.thermal.surroundings import SurfaceLosses
from heliobeam.thermal.tube import Tube

# Logie, Pye and Coventry (2018) publish the first three. The others are the crown's equations,
# worked out separately for their tube; a solution in two dimensions gives 537.8, 604.6 and 389.2.
LOGIE = {
    "speed_m_s": 3.896,
    "reynolds": 143_651,
    "inner_transfer_w_m2_k": 9613,
    "film_c": 539.6,
    "surface_c": 607.0,
    "stress_mpa": 403.6,
}
# Incident kW/m² on a tube of 22.4 × 1.2 mm, worked out separately from the same equations. The key
# is the film's limit in °C, or None for 316H's stress, and the salt's speed in m/s.
TABLE_BULK_C = (290, 400, 450, 500, 540, 565)
TABLE_AFD_KW_M2 = {
    (600, 2): (1339, 1140, 931, 663, 428, 276),
    (600, 4): (2297, 1951, 1585, 1119, 709, 444),
    (650, 2): (1559, 1425, 1236, 981, 755, 610),
    (650, 4): (2675, 2441, 2111, 1666, 1272, 1019),
    (None, 2): (496, 587, 587, 498, 433, 392),
    (None, 4): (708, 806, 804, 682, 585, 526),
}


@dataclass(frozen=True)
class Comparison:
    """One figure beside its reference."""

    name: str
    reference: float
    computed: float

    @property
    def error_pct(self) -> float:
        """How far the computed figure lies above the reference."""
        return 100 * (self.computed / self.reference - 1)

    def row(self) -> dict[str, Any]:
        """The comparison as a row of a report's table."""
        return vars(self) | {"error_pct": self.error_pct}


def logie_tube() -> list[Comparison]:
    """A tube of 33.4 × 1.651 mm under 850 kW/m², with 5 kg/s of salt at 450 °C."""
    tube = Tube(0.0334, 0.001651, conductivity_w_m_k=20)
    bulk_c = np.array(450.0)
    flow_kg_s = 5.0
    crown = Crown.under_flux(0.968 * 850e3, bulk_c, flow_kg_s, tube, _losses(emissivity=0.87))
    computed = {
        "speed_m_s": tube.speed_m_s(flow_kg_s, bulk_c),
        "reynolds": tube.reynolds(flow_kg_s, bulk_c),
        "inner_transfer_w_m2_k": tube.inner_transfer_w_m2_k(flow_kg_s, bulk_c),
        "film_c": crown.film_c,
        "surface_c": crown.surface_c,
        "stress_mpa": crown.stress_mpa,
    }
    return [Comparison(name, LOGIE[name], float(value)) for name, value in computed.items()]


def afd_table() -> list[Comparison]:
    """Each entry of the table of the corrosion limit and the stress limit."""
    tube = Tube(0.0224, 0.0012, conductivity_w_m_k=20)
    absorptance = 0.94
    losses = _losses(emissivity=0.88)
    bulk_c = np.array(TABLE_BULK_C, float)
    comparisons = []
    for (film_c, speed_m_s), references in TABLE_AFD_KW_M2.items():
        flow_kg_s = speed_m_s * salt.density_kg_m3(bulk_c) * tube.bore_area_m2
        if film_c is None:
            afd_w_m2 = Limits(film_c=None).afd_w_m2(bulk_c, flow_kg_s, tube, absorptance, losses)
        else:
            film_m2_k_w = tube.film_resistance_m2_k_w(flow_kg_s, bulk_c)
            net_w_m2 = corrosion_limit_w_m2(bulk_c, film_m2_k_w, film_c)
            surface_c = Crown.passing(net_w_m2, bulk_c, film_m2_k_w, tube).surface_c
            afd_w_m2 = (net_w_m2 + losses.total_w_m2(surface_c)) / absorptance
        limit = "stress" if film_c is None else f"film {film_c} °C"
        comparisons += [
            Comparison(f"{limit}, {speed_m_s} m/s, salt {salt_c} °C", reference, value / 1000)
            for salt_c, reference, value in zip(
                TABLE_BULK_C, references, afd_w_m2.tolist(), strict=True
            )
        ]
    return comparisons


def _losses(emissivity: float) -> SurfaceLosses:
    """Surroundings at 20 °C that take 30 W/m² by convection for each kelvin."""
    air_c = 20.0
    return SurfaceLosses(air_c, emissivity, (air_c + ZERO_C_IN_K) ** 4, 30.0, natural_factor=0.0)
