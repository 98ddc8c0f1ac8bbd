"""The salt's temperature in time: it travels through the tubes, and it stores heat with them."""

import math

import numpy as np
from numpy.typing import NDArray

from heliobeam.thermal import salt
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import SurfaceLosses


def bulk_of(receiver: SaltReceiver, leaving_c: NDArray, inlet_c: float) -> NDArray:
    """The salt's mean temperature in each cell [R, S], from that at which it leaves each."""
    return (receiver.strips.entering(leaving_c, inlet_c) + leaving_c) / 2


def heat_capacity_j_m2_k(receiver: SaltReceiver, bulk_c: NDArray) -> NDArray:
    """What a m² of the receiver stores for each kelvin, in its tubes and the salt in them."""
    tube = receiver.tube
    salt_j_m_k = salt.density_kg_m3(bulk_c) * salt.heat_capacity_j_kg_k(bulk_c) * tube.bore_area_m2
    return (salt_j_m_k + tube.wall_heat_capacity_j_m_k) / receiver.pitch_m


def advanced(
    receiver: SaltReceiver,
    leaving_c: NDArray,
    absorbed_w_m2: NDArray,
    flow_kg_s: NDArray,
    inlet_c: float,
    losses: SurfaceLosses,
    span_s: float,
) -> NDArray:
    """The temperature [R, S] at which the salt leaves each cell, `span_s` later.

    Properties and losses keep their first values, so the span should be a few seconds at most.
    """
    bulk_c = bulk_of(receiver, leaving_c, inlet_c)
    resistance = receiver.mean_resistance_m2_k_w(flow_kg_s, bulk_c, bulk_c)
    surface_c = bulk_c + resistance * absorbed_w_m2
    # Without flow that resistance is so high that this guess would be far too hot.
    surface_c = np.minimum(
        surface_c, np.maximum(losses.stagnation_c(absorbed_w_m2.clip(0)), bulk_c)
    )
    surface_c = np.maximum(surface_c, losses.air_c)
    loss_w_m2, slope = losses.tangent(surface_c)
    net_w_m2 = (absorbed_w_m2 - loss_w_m2 + slope * (surface_c - bulk_c)) / (1 + slope * resistance)

    capacity_j_m2_k = heat_capacity_j_m2_k(receiver, bulk_c)
    carried_w_k = receiver.tube_flow_kg_s(flow_kg_s) * salt.heat_capacity_j_kg_k(bulk_c)
    flushing_per_s = carried_w_k / (capacity_j_m2_k * receiver.pitch_m * receiver.cell_length_m)
    # In one step, the heat must not travel further than one cell.
    count = max(math.ceil(span_s * flushing_per_s.max()), 1)
    flushed = flushing_per_s * span_s / count
    warmed_k = net_w_m2 / capacity_j_m2_k * span_s / count
    for _ in range(count):
        entering_c = receiver.strips.entering(leaving_c, inlet_c)
        leaving_c = leaving_c + flushed * (entering_c - leaving_c) + warmed_k
    return leaving_c
