"""Sweeps that lift no bin over its limit: they relieve those over it, or fill what is free."""

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import weigh_slots
from heliobeam.control.optimizers.lagrangian.sweep import (
    TRIES,
    TRIES_ALONE,
    Market,
    shift,
    utility_kw,
)


@numba.njit(cache=True, fastmath=True)
def _relief_kw(new: NDArray, old: NDArray, load_kw: float, over: NDArray, areas: NDArray) -> float:
    """The overflux that a move takes away, or -1 if it makes any bin's worse."""
    zero, size, relief, worse = np.float32(0), np.float32(load_kw), np.float32(0), np.float32(0)
    for k in range(len(over)):
        change = max(over[k], zero) - max(over[k] + size * (new[k] - old[k]), zero)
        relief += areas[k] * change
        worse += min(change, zero)
    return -1.0 if worse < 0 else float(relief)


@numba.njit(cache=True)
def _settle_group(
    market: Market,
    group: int,
    slots: NDArray,
    over: NDArray,
    charge: NDArray,
    reward: float,
    miss_kw: float,
) -> float:
    flux, spans, value = market.flux[group], market.spans[group], market.value[group]
    areas = market.areas_m2[market.bins[group, : len(over)]].astype(np.float32)
    members = market.members[market.starts[group] : market.starts[group + 1]]
    heat, rank, gains_kw = np.zeros(len(value)), np.empty(len(value)), np.empty(len(value))
    excess_kw, band_kw = 0.0, market.band_kw
    if reward:
        excess_kw = (areas * np.maximum(over, np.float32(0))).sum()
        if excess_kw > 0:
            weigh_slots(flux, spans, areas * (over > 0).astype(np.float32), heat)
    for h in members:
        if reward and excess_kw <= 0:
            break
        old, power_kw, load_kw = slots[h], market.power_kw[h], market.load_kw[h]
        cost_kw = market.move_cost_kw[h % len(market.move_cost_kw)]
        now_kw = utility_kw(miss_kw, band_kw) - cost_kw[old]
        for slot in range(len(value)):
            after_kw = utility_kw(miss_kw + power_kw * (value[slot] - value[old]), band_kw)
            gain_kw, paid_kw = (
                after_kw - cost_kw[slot] - now_kw,
                load_kw * (charge[slot] - charge[old]),
            )
            if reward:
                gains_kw[slot] = min(gain_kw - paid_kw, 0.0)
                hoped_kw = min(load_kw * (heat[old] - heat[slot]), excess_kw)
                wanted = hoped_kw > 0 and gains_kw[slot] + reward * hoped_kw > 0
                rank[slot] = hoped_kw / (1e-3 * load_kw - gains_kw[slot]) if wanted else 0.0
            else:
                # Of the slots that gain, those come first that take least of what is scarce.
                gains_kw[slot] = gain_kw - 1e-6 * power_kw
                rank[slot] = gains_kw[slot] / (1e-3 * power_kw + abs(paid_kw) + 1e-12)

        for _ in range(len(value) if reward > 1e3 else TRIES if len(members) > 1 else TRIES_ALONE):
            slot = int(rank.argmax())
            if rank[slot] <= 0:
                break
            rank[slot] = 0.0
            a, b = min(spans[slot, 0], spans[old, 0]), max(spans[slot, 1], spans[old, 1])
            relief_kw = _relief_kw(flux[slot, a:b], flux[old, a:b], load_kw, over[a:b], areas[a:b])
            if relief_kw >= 0 and gains_kw[slot] + reward * relief_kw > 0:
                shift(flux[slot], flux[old], load_kw, over)
                miss_kw += power_kw * (value[slot] - value[old])
                slots[h], excess_kw = slot, excess_kw - 1.0001 * relief_kw
                break
    return miss_kw


@numba.njit(cache=True)
def settle(
    market: Market,
    order: NDArray,
    slots: NDArray,
    over_kw_m2: NDArray,
    charge: NDArray,
    reward: float,
    total_kw: float,
) -> None:
    """Change `slots` in place. `charge` [G, S] is what each slot costs at the bins' prices.

    With a `reward`, a heliostat moves if it loses less than that much for each kW of overflux that
    it takes away. With none, it moves for any gain.
    """
    overs, miss_kw = over_kw_m2.astype(np.float32), total_kw - market.setpoint_kw
    for group in order:
        bins = market.bins[group, : market.reach[group]]
        over = overs[bins]
        miss_kw = _settle_group(market, group, slots, over, charge[group], reward, miss_kw)
        overs[bins] = over
