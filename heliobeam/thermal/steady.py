"""The steady temperature of the salt along its paths, and the flow that gives the outlet's."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.thermal import salt
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.strips import Strips
from heliobeam.thermal.surroundings import SurfaceLosses

# The iteration ends when no temperature moves by more. It takes about five rounds in operation.
_TOLERANCE_K = 0.01
_MOST_ROUNDS = 200
# Stands in for no flow in a division. Salt this slow takes on the temperature of its tube.
_TRICKLE_KG_S = 1e-12


@dataclass(frozen=True)
class SteadySalt:
    """The flow [K] through each path, and temperatures on the strips [R, S].

    `bulk_c` is the salt's mean in each cell, and `leaving_c` its temperature at the cell's end.
    `mean_surface_c` is the mean over the lit half of the tubes, at which they lose heat.
    """

    flow_kg_s: NDArray
    bulk_c: NDArray
    leaving_c: NDArray
    mean_surface_c: NDArray


def steady_salt(
    receiver: SaltReceiver,
    absorbed_w_m2: NDArray,
    losses: SurfaceLosses,
    inlet_c: float,
    flow_kg_s: NDArray | None = None,
    least_flow_kg_s: float = 0.0,
) -> SteadySalt:
    """Solve the heat balance of every cell under `absorbed_w_m2` [R, S].

    Without `flow_kg_s` [K], the paths share the flow that gives the circuit's outlet temperature,
    or `least_flow_kg_s` if that is more. Each round replaces the losses by their tangent, which
    makes the net flux a straight line in the salt's temperature, and follows the salt exactly.
    """
    rise_j_kg = float(salt.enthalpy_rise_j_kg(inlet_c, receiver.circuit.outlet_c))
    hottest_c = max(float(losses.stagnation_c(absorbed_w_m2.max())), inlet_c)
    bulk_c = surface_c = np.full_like(absorbed_w_m2, inlet_c)
    net_w_m2 = absorbed_w_m2
    for _ in range(_MOST_ROUNDS):
        needed_kg_s = float((net_w_m2 * receiver.cell_areas_m2).sum()) / rise_j_kg
        flow = flow_kg_s
        if flow is None:
            flow = receiver.shared_equally(max(needed_kg_s, least_flow_kg_s))
        resistance = receiver.mean_resistance_m2_k_w(flow, bulk_c, (bulk_c + surface_c) / 2)
        loss_w_m2, slope = losses.tangent(surface_c)
        # The salt gains `conductance` times its distance from the temperature of no net flux.
        balanced_c = surface_c + (absorbed_w_m2 - loss_w_m2) / slope
        conductance = slope / (1 + slope * resistance)
        tube_flow_kg_s = receiver.tube_flow_kg_s(flow) + _TRICKLE_KG_S
        carried_w_k = tube_flow_kg_s * salt.heat_capacity_j_kg_k(bulk_c)
        transfer_units = conductance * receiver.pitch_m * receiver.cell_length_m / carried_w_k
        bulk_c, leaving_c = _follow_salt(receiver.strips, balanced_c, transfer_units, inlet_c)
        net_w_m2 = conductance * (balanced_c - bulk_c)
        before_c = surface_c
        surface_c = np.minimum(bulk_c + resistance * net_w_m2, hottest_c)
        bulk_c = np.minimum(bulk_c, hottest_c)
        if np.abs(surface_c - before_c).max() < _TOLERANCE_K:
            break
    assert flow is not None
    return SteadySalt(flow, bulk_c, leaving_c, surface_c)


def _follow_salt(
    strips: Strips, balanced_c: NDArray, transfer_units: NDArray, inlet_c: float
) -> tuple[NDArray, NDArray]:
    """The salt's mean and last temperature in each cell [R, S].

    Within a cell, its distance from `balanced_c` shrinks by the factor exp(-`transfer_units`).
    """
    closed = -np.expm1(-transfer_units)
    # At each edge between rows, the salt is at `kept` times its strip's inlet, plus `gained_c`.
    kept = np.vstack([np.ones_like(closed[0]), np.cumprod(1 - closed, axis=0)])
    gained_c = np.zeros_like(kept)
    for row in range(len(closed)):
        gained_c[row + 1] = gained_c[row] + closed[row] * (balanced_c[row] - gained_c[row])
    entering_c = np.full_like(closed[0], inlet_c)
    for _ in range(max(map(len, strips.flow_paths)) - 1):  # each pass settles one more panel
        fed_c = strips.feeding @ (kept[-1] * entering_c + gained_c[-1])
        entering_c = np.where(strips.at_inlet, inlet_c, fed_c)
    edges_c = kept * entering_c + gained_c
    return balanced_c + (edges_c[:-1] - balanced_c) * closed / transfer_units, edges_c[1:]
