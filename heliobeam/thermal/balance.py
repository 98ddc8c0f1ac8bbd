"""The steady heat balance of a receiver under a flux map, as a user reads it."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.plant.receivers.salt_circuit import FREEZING_C, HOTTEST_SALT_C
from heliobeam.thermal import salt
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.steady import SteadySalt, steady_salt
from heliobeam.thermal.surroundings import Air

# An outlet that is this far under its set point has missed it.
_OUTLET_TOLERANCE_K = 0.5


@dataclass(frozen=True, eq=False)
class HeatBalance:
    """The steady state of a molten-salt receiver with K flow paths and bins [R, C].

    mass_flow_kg_s, outlet_c, to_salt_mw: of all paths together, with their salt mixed.
    path_flow_kg_s, path_outlet_c: [K], of each path.
    reflected_mw, radiation_mw, convection_mw: the losses. With `to_salt_mw` they add up to
        `incident_mw`.
    bulk_c: [R, C], the salt's mean temperature over a tube's cross-section.
    film_c, surface_c: [R, C], the inside and the outside of the tubes' crown.
    afd_kw_m2: [R, C], the incident flux that each bin may take at this flow and `bulk_c`.
    peak_film_c, peak_surface_c: of the hottest tube. A bin that lies on two panels has their mean
        temperature and the lower of their AFDs, so these can be above a map's highest value.
    note: empty in normal operation; otherwise it says what is unusual, such as no flow.
    """

    mass_flow_kg_s: float
    outlet_c: float
    to_salt_mw: float
    path_flow_kg_s: tuple[float, ...]
    path_outlet_c: tuple[float, ...]
    incident_mw: float
    reflected_mw: float
    radiation_mw: float
    convection_mw: float
    bulk_c: Tensor
    film_c: Tensor
    surface_c: Tensor
    afd_kw_m2: Tensor
    peak_film_c: float
    peak_surface_c: float
    note: str

    @property
    def efficiency(self) -> float:
        """The share of the incident power that reaches the salt, and 0 where none does."""
        return max(self.to_salt_mw, 0.0) / self.incident_mw if self.incident_mw else 0.0


def heat_balance(
    receiver: SaltReceiver,
    flux_kw_m2: NDArray,
    air: Air,
    flow_kg_s: NDArray | None = None,
    least_flow_kg_s: float = 0.0,
) -> HeatBalance:
    """The heat balance under a map [R, C] of incident flux.

    Without `flow_kg_s` [K], the paths share the flow that gives the circuit's outlet temperature,
    or `least_flow_kg_s` if that is more.
    """
    circuit = receiver.circuit
    strips = receiver.strips
    losses = receiver.exposure.losses_in(air)
    absorbed_w_m2 = receiver.absorbed_w_m2(flux_kw_m2)
    state = steady_salt(
        receiver, absorbed_w_m2, losses, circuit.inlet_c, flow_kg_s, least_flow_kg_s
    )
    flow = state.flow_kg_s
    crown = receiver.crown(absorbed_w_m2, state.bulk_c, flow, losses)
    path_outlet_c = strips.path_outlets(state.leaving_c[-1])
    outlet_c = float(np.average(path_outlet_c, weights=flow if flow.any() else None))

    def total_mw(values_w_m2: NDArray) -> float:
        return float((values_w_m2 * receiver.cell_areas_m2).sum()) / 1e6

    def as_map(values: NDArray) -> Tensor:
        return torch.from_numpy(strips.mean_in_bins(values)).float()

    incident_mw = total_mw(absorbed_w_m2) / circuit.absorptance
    falls_short = flow_kg_s is None and outlet_c < circuit.outlet_c - _OUTLET_TOLERANCE_K
    return HeatBalance(
        mass_flow_kg_s=float(flow.sum()),
        outlet_c=outlet_c,
        to_salt_mw=float(flow @ salt.enthalpy_rise_j_kg(circuit.inlet_c, path_outlet_c)) / 1e6,
        path_flow_kg_s=tuple(flow.tolist()),
        path_outlet_c=tuple(path_outlet_c.tolist()),
        incident_mw=incident_mw,
        reflected_mw=incident_mw * (1 - circuit.absorptance),
        radiation_mw=total_mw(losses.radiation_w_m2(state.mean_surface_c)),
        convection_mw=total_mw(losses.convection_w_m2(state.mean_surface_c)),
        bulk_c=as_map(crown.bulk_c),
        film_c=as_map(crown.film_c),
        surface_c=as_map(crown.surface_c),
        afd_kw_m2=torch.from_numpy(receiver.afd_kw_m2(state.bulk_c, flow, losses)).float(),
        peak_film_c=float(crown.film_c.max()),
        peak_surface_c=float(crown.surface_c.max()),
        note=_note(state, falls_short),
    )


def _note(state: SteadySalt, falls_short: bool) -> str:
    if not state.flow_kg_s.any():
        return "No salt flows, so no flux is allowed. The temperatures are those of still tubes."
    if not state.flow_kg_s.all():
        return "No salt flows through one of the paths, so no flux is allowed on its panels."
    if state.leaving_c.min() <= FREEZING_C:
        return "The salt would freeze in the tubes: it loses more heat than this flow can spare."
    if state.leaving_c.max() > HOTTEST_SALT_C:
        return f"The salt passes {HOTTEST_SALT_C:g} °C, where it decomposes: a path lacks flow."
    if falls_short:
        return "The flux is too weak to reach the outlet temperature at the least flow."
    return ""
