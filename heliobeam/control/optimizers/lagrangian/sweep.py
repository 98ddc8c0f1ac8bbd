"""One sweep over the field: each heliostat in turn moves to the choice that pays best."""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import weigh_candidates

# Choices tried exactly per heliostat, in the order of their gain at the current prices.
TRIES = 3
TRIES_ALONE = 12
# How often per group and sweep, at most, the choices are priced anew.
_REPRICINGS = 5


class SweepArrays(NamedTuple):
    """What stays the same from sweep to sweep; named tuples are what numba can take."""

    flux: NDArray
    bins: NDArray
    reach: NDArray
    spans: NDArray
    areas_m2: NDArray
    members: NDArray
    starts: NDArray
    value: NDArray
    power_kw: NDArray
    load_kw: NDArray
    move_cost_kw: NDArray
    setpoint_kw: float
    band_kw: float


@numba.njit(inline="always")
def utility_kw(miss_kw: float, band_kw: float) -> float:
    """Falls by 1 per kW away from the set point, and is rounded within `band_kw` of it."""
    miss_kw = abs(miss_kw)
    return -(miss_kw**2) / (2 * band_kw) if miss_kw < band_kw else band_kw / 2 - miss_kw


@numba.njit(cache=True, fastmath=True)
def _added_cost(new: NDArray, old: NDArray, step: float, level: NDArray, areas: NDArray) -> float:
    """The change of Σ area · max(0, level)² when `level` grows by `step` · (new − old)."""
    zero, total, size = np.float32(0), np.float32(0), np.float32(step)
    for k in range(len(level)):
        before, after = max(level[k], zero), max(level[k] + size * (new[k] - old[k]), zero)
        total += areas[k] * (after - before) * (after + before)
    return float(total)


@numba.njit(cache=True, fastmath=True)
def shift(new: NDArray, old: NDArray, step: float, level: NDArray) -> None:
    for k in range(len(level)):
        level[k] += np.float32(step) * (new[k] - old[k])


@numba.njit(cache=True)
def _sweep_group(
    arrays: SweepArrays,
    group: int,
    choices: NDArray,
    level: NDArray,
    stiffness: float,
    miss_kw: float,
) -> float:
    """`level` is the price of each bin in reach, and `miss_kw` the power over the set point."""
    flux, spans, value = arrays.flux[group], arrays.spans[group], arrays.value[group]
    areas = arrays.areas_m2[arrays.bins[group, : len(level)]].astype(np.float32)
    members = arrays.members[arrays.starts[group] : arrays.starts[group + 1]]
    charge, gain_bounds_kw, band_kw = np.empty(len(value)), np.empty(len(value)), arrays.band_kw
    stale, priced_at = True, -len(members)
    for rank, h in enumerate(members):
        if stale and rank - priced_at > len(members) // _REPRICINGS:
            weigh_candidates(flux, spans, areas * np.maximum(level, np.float32(0)), charge)
            stale, priced_at = False, rank
        old, power_kw, load_kw = choices[h], arrays.power_kw[h], arrays.load_kw[h]
        cost_kw, step = arrays.move_cost_kw[h % len(arrays.move_cost_kw)], stiffness * load_kw
        worth_kw = power_kw * min(max(-miss_kw / band_kw, -1.0), 1.0)
        now_kw = worth_kw * value[old] - load_kw * charge[old] - cost_kw[old]
        for choice in range(len(value)):
            gain_bounds_kw[choice] = (
                worth_kw * value[choice] - load_kw * charge[choice] - cost_kw[choice] - now_kw
            )

        # The cost is convex, so a choice gains no more than the current prices give hope for.
        best, best_kw = old, 1e-6 * power_kw
        for _ in range(TRIES if len(members) > 1 else TRIES_ALONE):
            choice = int(gain_bounds_kw.argmax())
            if gain_bounds_kw[choice] <= best_kw:
                break
            gain_bounds_kw[choice] = 0.0
            a, b = min(spans[choice, 0], spans[old, 0]), max(spans[choice, 1], spans[old, 1])
            added = _added_cost(flux[choice, a:b], flux[old, a:b], step, level[a:b], areas[a:b])
            gain_kw = (
                utility_kw(miss_kw + power_kw * (value[choice] - value[old]), band_kw)
                - utility_kw(miss_kw, band_kw)
                - (cost_kw[choice] - cost_kw[old])
                - added / (2 * stiffness)
            )
            if gain_kw > best_kw:
                best, best_kw = choice, gain_kw
        if best != old:
            shift(flux[best], flux[old], step, level)
            miss_kw += power_kw * (value[best] - value[old])
            choices[h], stale = best, True
    return miss_kw


@numba.njit(cache=True)
def sweep(
    arrays: SweepArrays,
    order: NDArray,
    choices: NDArray,
    over_kw_m2: NDArray,
    prices: NDArray,
    stiffness: float,
    total_kw: float,
) -> None:
    """Improve `choices` in place, group by group in `order`.

    A bin's price is `prices` plus `stiffness` times its flux over the limit, and never negative.
    """
    levels = (prices + stiffness * over_kw_m2).astype(np.float32)
    miss_kw = total_kw - arrays.setpoint_kw
    for group in order:
        bins = arrays.bins[group, : arrays.reach[group]]
        level = levels[bins]
        miss_kw = _sweep_group(arrays, group, choices, level, stiffness, miss_kw)
        levels[bins] = level
