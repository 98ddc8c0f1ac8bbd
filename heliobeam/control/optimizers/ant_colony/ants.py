"""One run of the ant colony, compiled.

An ant differs from the colony's path in a few groups, its detours, and is scored by those alone.
Two upper bounds on its gain weed out most ants before that, and never the run's best.
"""

from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray


class GroupArrays(NamedTuple):
    """The problem by groups, as a tuple of plain arrays, which compiled code can take.

    `flux`, `bins`, `spans` and `peak_bins` are those of `FluxTables`. `places` [G, B] is where a
    bin stands in a group's table, or -1. `load_kw` [G] and `gain_kw` [G, S] are summed over each
    group. `cost_m2` [B] is the penalty in kW for each kW/m² over the limit.
    """

    flux: NDArray
    bins: NDArray
    places: NDArray
    spans: NDArray
    peak_bins: NDArray
    load_kw: NDArray
    gain_kw: NDArray
    cost_m2: NDArray


class ColonyState(NamedTuple):
    """What all ants of one run start from.

    `path` [G] is the colony's choice for each group, and `over_kw_m2` [B] its flux over the limit.
    A group keeps to the path with probability `q0`, and otherwise draws a candidate by the
    cumulative `odds` [G, S]. `detour_bounds_kw` [G, S] caps what each detour gains.
    """

    path: NDArray
    odds: NDArray
    over_kw_m2: NDArray
    detour_bounds_kw: NDArray
    q0: float


@numba.njit(cache=True, fastmath=True)
def detour_bounds_kw(arrays: GroupArrays, path: NDArray, over_kw_m2: NDArray) -> NDArray:
    """What each detour [G, S] gains if the bins that are over the limit stay the same ones.

    The penalty is convex, so an ant gains at most the sum of these.
    """
    hot = np.flatnonzero(over_kw_m2 > 0)
    bounds_kw = arrays.gain_kw.copy()
    for group in range(len(path)):
        reached = hot[arrays.places[group][hot] >= 0]
        places = arrays.places[group][reached].astype(np.uint32)
        costs = arrays.cost_m2[reached] * arrays.load_kw[group]
        for choice in range(bounds_kw.shape[1] if len(reached) else 0):
            flux = arrays.flux[group, choice]
            total = 0.0
            for k in range(len(places)):
                total += costs[k] * flux[places[k]]
            bounds_kw[group, choice] -= total
        bounds_kw[group] -= bounds_kw[group, path[group]]
    return bounds_kw


@numba.njit(inline="always")
def _next(state: np.uint64) -> tuple[np.uint64, float]:
    """Marsaglia's xorshift64: the new state, and a number in (0, 1]."""
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    return state, (np.int64(state >> np.uint64(11)) + 1.0) / 2.0**53


@numba.njit(inline="always")
def _drawn(odds: NDArray, group: int, chance: float) -> int:
    """The candidate at the quantile `chance` of a group's cumulative odds, by bisection."""
    low = 0
    count = odds.shape[1]
    level = chance * odds[group, -1]
    while count > 1:
        half = count // 2
        low += half * (odds[group, low + half - 1] < level)
        count -= half
    return low


@numba.njit(cache=True, fastmath=True)
def _penalty_kw(over_kw_m2: NDArray, cost_m2: NDArray) -> float:
    total = 0.0
    for b in range(len(over_kw_m2)):
        total += cost_m2[b] * max(over_kw_m2[b], np.float32(0))
    return total


@numba.njit(cache=True, fastmath=True)
def _gain_kw(arrays: GroupArrays, run: ColonyState, groups: NDArray, choices: NDArray) -> float:
    """The gain of moving `groups` to `choices`, less the whole penalty after the move."""
    over_kw_m2 = run.over_kw_m2.copy()
    gain_kw = 0.0
    for d, group in enumerate(groups):
        old = run.path[group]
        new = choices[d]
        spans = arrays.spans[group]
        start = min(spans[old, 0], spans[new, 0])
        stop = max(spans[old, 1], spans[new, 1])
        bins = arrays.bins[group, start:stop]
        load_kw = arrays.load_kw[group]
        before = arrays.flux[group, old, start:stop]
        after = arrays.flux[group, new, start:stop]
        for k in range(len(bins)):
            over_kw_m2[bins[k]] += load_kw * (after[k] - before[k])
        gain_kw += arrays.gain_kw[group, new] - arrays.gain_kw[group, old]
    return gain_kw - _penalty_kw(over_kw_m2, arrays.cost_m2)


@numba.njit(cache=True)
def _run_pack(
    arrays: GroupArrays, run: ColonyState, ants: int, state: np.uint64, best: NDArray
) -> float:
    """The most that an ant of the pack gains over the colony's path. Its own goes into `best`."""
    path, odds, over_kw_m2, bounds_kw, q0 = run
    flux = arrays.flux
    places = arrays.places
    peak_bins = arrays.peak_bins
    load_kw = arrays.load_kw
    groups = np.empty(len(path), np.int64)
    choices = np.empty(len(path), np.int64)
    base_kw = _penalty_kw(over_kw_m2, arrays.cost_m2)
    cost_m2 = arrays.cost_m2
    best[:] = path
    best_kw = 0.0
    per_log = 1 / np.log(q0)
    for _ in range(ants):
        detours = 0
        bound_kw = 0.0
        group = -1
        while True:
            # The gaps between detours are geometric, which saves a draw for every group.
            state, chance = _next(state)
            group += 1 + int(np.log(chance) * per_log)
            if group >= len(path):
                break
            state, chance = _next(state)
            groups[detours] = group
            choices[detours] = _drawn(odds, group, chance)
            bound_kw += bounds_kw[group, choices[detours]]
            detours += 1

        # A bin under a moved spot's peak that goes over the limit, or under it, lowers the bound.
        lost_kw = 0.0
        for d in range(detours):
            if bound_kw - lost_kw <= best_kw:
                break
            b = peak_bins[groups[d], choices[d]]
            level = np.float64(over_kw_m2[b])
            for e in range(detours):
                g = groups[e]
                place = places[g, b]
                if place >= 0:
                    level += load_kw[g] * (flux[g, choices[e], place] - flux[g, path[g], place])
            lost_kw = max(lost_kw, cost_m2[b] * (-level if over_kw_m2[b] > 0 else level))
        if bound_kw - lost_kw <= best_kw:
            continue
        gain_kw = base_kw + _gain_kw(arrays, run, groups[:detours], choices[:detours])
        if gain_kw > best_kw:
            best[:] = path
            best_kw = gain_kw
            best[groups[:detours]] = choices[:detours]
    return best_kw


@numba.njit(cache=True, nogil=True)
def run_packs(
    first: int,
    step: int,
    arrays: GroupArrays,
    run: ColonyState,
    ants: NDArray,
    seeds: NDArray,
    paths: NDArray,
    gains_kw: NDArray,
) -> None:
    """Run every `step`-th pack of ants from `first` on, which is one thread's share.

    `ants` and `seeds` hold each pack's size and seed. Its best path goes into `paths` [packs, G],
    and that path's gain over the colony's into `gains_kw` [packs].
    """
    for pack in range(first, len(ants), step):
        gains_kw[pack] = _run_pack(arrays, run, ants[pack], seeds[pack], paths[pack])
