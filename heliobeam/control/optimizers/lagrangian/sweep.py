"""One sweep over the field: each heliostat in turn moves to its best candidate aim point."""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import weigh_candidates

# Choices tried exactly per heliostat, in the order of their gain at the current prices.
TRIES = 3
# A heliostat that is a group of its own gets more tries.
TRIES_ALONE = 12
# How often per group and sweep, at most, the choices are priced anew.
_REPRICINGS = 5
# A move must gain this share of the beam's power, so that rounding moves no heliostat.
LEAST_GAIN = 1e-6


class SweepArrays(NamedTuple):
    """The problem as a tuple of plain arrays, which is what compiled code can take.

    The first five fields are those of `FluxTables`, and `members` and `starts` are
    `Candidates.members`. `intercept` [G, S] is the weighted one. `move_cost_kw` is [N, S], or
    [1, S] if it is the same for all. `band_kw` is the argument of `utility_kw`.
    """

    flux: NDArray
    bins: NDArray
    reach: NDArray
    spans: NDArray
    areas_m2: NDArray
    members: NDArray
    starts: NDArray
    intercept: NDArray
    power_kw: NDArray
    load_kw: NDArray
    move_cost_kw: NDArray
    setpoint_kw: float
    band_kw: float


@numba.njit(inline="always")
def utility_kw(miss_kw: float, band_kw: float) -> float:
    """Score a power that is `miss_kw` over the set point (the negative of Huber's loss).

    The score falls by 1 per kW away from the set point, and is rounded within `band_kw` of it.
    """
    miss_kw = abs(miss_kw)
    return -(miss_kw**2) / (2 * band_kw) if miss_kw < band_kw else band_kw / 2 - miss_kw


@numba.njit(cache=True, fastmath=True)
def _added_cost(new: NDArray, old: NDArray, step: float, level: NDArray, areas: NDArray) -> float:
    """The change of Σ area · max(0, level)² when `level` grows by `step` · (new − old)."""
    zero = np.float32(0)
    total = np.float32(0)
    size = np.float32(step)
    for k in range(len(level)):
        before = max(level[k], zero)
        after = max(level[k] + size * (new[k] - old[k]), zero)
        total += areas[k] * (after - before) * (after + before)
    return float(total)


@numba.njit(cache=True, fastmath=True)
def shift(new: NDArray, old: NDArray, step: float, level: NDArray) -> None:
    """Add `step` times the change from the `old` map [K] to the `new` to `level`, in place."""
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
    """Move a group's heliostats, and return the power over the set point after that.

    `level` [K] is the price of each bin in reach, and follows the moves. `miss_kw` is the power
    over the set point before them.
    """
    flux = arrays.flux[group]
    spans = arrays.spans[group]
    intercept = arrays.intercept[group]
    areas = arrays.areas_m2[arrays.bins[group, : len(level)]].astype(np.float32)
    members = arrays.members[arrays.starts[group] : arrays.starts[group + 1]]
    charge = np.empty(len(intercept))
    gain_bounds_kw = np.empty(len(intercept))
    band_kw = arrays.band_kw
    tries = TRIES if len(members) > 1 else TRIES_ALONE
    stale = True
    priced_at = -len(members)
    for rank, heliostat in enumerate(members):
        if stale and rank - priced_at > len(members) // _REPRICINGS:
            weigh_candidates(flux, spans, areas * np.maximum(level, np.float32(0)), charge)
            stale = False
            priced_at = rank
        old = choices[heliostat]
        power_kw = arrays.power_kw[heliostat]
        load_kw = arrays.load_kw[heliostat]
        cost_kw = arrays.move_cost_kw[heliostat % len(arrays.move_cost_kw)]
        step = stiffness * load_kw
        marginal_kw = power_kw * min(max(-miss_kw / band_kw, -1.0), 1.0)
        now_kw = marginal_kw * intercept[old] - load_kw * charge[old] - cost_kw[old]
        for choice in range(len(intercept)):
            gain_bounds_kw[choice] = (
                marginal_kw * intercept[choice]
                - load_kw * charge[choice]
                - cost_kw[choice]
                - now_kw
            )

        # The cost is convex, so a choice gains no more than it does at the current prices.
        best = old
        best_kw = LEAST_GAIN * power_kw
        for _ in range(tries):
            choice = int(gain_bounds_kw.argmax())
            if gain_bounds_kw[choice] <= best_kw:
                break
            gain_bounds_kw[choice] = 0.0
            start = min(spans[choice, 0], spans[old, 0])
            stop = max(spans[choice, 1], spans[old, 1])
            added = _added_cost(
                flux[choice, start:stop],
                flux[old, start:stop],
                step,
                level[start:stop],
                areas[start:stop],
            )
            gain_kw = (
                utility_kw(miss_kw + power_kw * (intercept[choice] - intercept[old]), band_kw)
                - utility_kw(miss_kw, band_kw)
                - (cost_kw[choice] - cost_kw[old])
                - added / (2 * stiffness)
            )
            if gain_kw > best_kw:
                best = choice
                best_kw = gain_kw
        if best != old:
            shift(flux[best], flux[old], step, level)
            miss_kw += power_kw * (intercept[best] - intercept[old])
            choices[heliostat] = best
            stale = True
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
