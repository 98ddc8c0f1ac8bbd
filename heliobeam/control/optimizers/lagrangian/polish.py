"""Sweeps of small moves under a stiff limit, which know that a move makes the flux less certain.

The priced sweeps find where the beams belong, but leave ripples of a few percent, and every
ripple's crest costs power. A move to the next candidate changes the flux by far less than a whole
beam, so such moves can level the crests.
"""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.optimizers.problem import Problem, Solution

# Besides its neighbours, each heliostat tries this many candidates that pay best at the prices.
_DISTANT_TRIES = 3
# The overflux at which a kW costs a kW more, in units of a typical spot's peak: at the first and
# the last sweep that updates the prices, and in the sweeps that end the search.
_SOFTEST, _STIFFEST = 4.0, 0.6
_FINAL = (0.3, 0.1, 0.02, 0.002)
# The rise of a price in one sweep, for an overflux of one such peak. Faster prices turn ragged.
_PRICE_RATE = 0.06
# Until the final sweeps, the flux is steered this many spots' peaks under the limit, so that few
# ripples are left to cut.
_AIM_BELOW = 0.3
# A sweep tries about this many heliostats at most. In a larger field, the rest are much like them.
_MOST_TRIED = 1200
# Stands in for an infinite limit, and stays finite in float32 at any stiffness.
_NO_LIMIT_KW_M2 = 1e9


@dataclass(frozen=True)
class Margin:
    """How the flux with its margin follows from the tables' flux, around the choices at hand.

    `upper_kw_m2` [B] is its value there, and `slope` [B] its change with the tables' flux. It holds
    `sigmas` times the root of `variance` [B], which moves raise up to `most_variance` [B]. A move
    from `home` [N] to a choice adds `doubt` [N, S] times the flux per kW at both places.
    """

    upper_kw_m2: NDArray
    slope: NDArray
    sigmas: float
    variance: NDArray
    most_variance: NDArray
    home: NDArray
    doubt: NDArray


class _Arrays(NamedTuple):
    """What stays the same from sweep to sweep; named tuples are what numba can take."""

    flux: NDArray
    bins: NDArray
    reach: NDArray
    spans: NDArray
    members: NDArray
    starts: NDArray
    rows: int
    columns: int
    net_kw: NDArray
    load_kw: NDArray
    distant: NDArray
    home: NDArray
    doubt: NDArray
    areas_m2: NDArray
    slope: NDArray
    most_variance: NDArray


def polish(
    problem: Problem,
    margin: Margin,
    sweeps: int,
    most_moves: int,
    rng: np.random.Generator,
) -> Solution:
    """Improve `problem.start` in `sweeps` priced sweeps, and then cut what is over the limit.

    No more than `most_moves` heliostats leave their home for gain. A little may stay over.
    """
    tables = problem.tables
    candidates = tables.candidates
    choices = problem.starting_choices()
    limit_kw_m2 = problem.limit_kw_m2.clip(0, _NO_LIMIT_KW_M2)
    prices = np.zeros_like(limit_kw_m2) if problem.prices is None else problem.prices
    prices = prices * (limit_kw_m2 < _NO_LIMIT_KW_M2)
    intercept = tables.intercept.astype(np.float32)[candidates.group]
    net_kw = problem.power_kw[:, None].astype(np.float32) * intercept
    if problem.move_cost_kw is not None:
        net_kw -= problem.move_cost_kw
    charge = tables.weighted(prices).astype(np.float32)
    priced_kw = net_kw - problem.load_kw[:, None].astype(np.float32) * charge[candidates.group]
    tries = min(_DISTANT_TRIES, priced_kw.shape[1])
    arrays = _Arrays(
        tables.flux,
        tables.bins,
        tables.reach,
        tables.spans,
        *candidates.members,
        candidates.rows,
        candidates.columns,
        net_kw,
        problem.load_kw.astype(np.float32),
        np.ascontiguousarray(np.argpartition(-priced_kw, tries - 1, axis=1)[:, :tries]),
        margin.home,
        margin.doubt.astype(np.float32, copy=False) * np.float32(margin.sigmas**2),
        tables.areas_m2.astype(np.float32),
        margin.slope.astype(np.float32),
        (margin.sigmas**2 * margin.most_variance).astype(np.float32),
    )
    # The kernel counts the margin as the root of this, and the rest as the flux over the limit.
    squared = (margin.sigmas**2 * margin.variance).astype(np.float32)
    over = (margin.upper_kw_m2 - limit_kw_m2 - np.sqrt(squared)).astype(np.float32)
    peaks = tables.flux[np.arange(len(tables.flux)), tables.intercept.argmax(1)].max(1)
    spot_kw_m2 = max(float(np.mean(peaks[candidates.group] * problem.load_kw)), 1e-9)

    def sweep(price_at_limit: NDArray, stiffness: float, allowed_moves: int) -> NDArray:
        order = rng.permutation(len(tables.flux))
        offset = (price_at_limit / stiffness).astype(np.float32)
        tried = rng.random(len(choices)) * len(choices) < _MOST_TRIED
        _sweep(arrays, order, tried, choices, over, squared, offset, stiffness, allowed_moves)
        return over + np.sqrt(np.minimum(squared, arrays.most_variance).clip(0))

    below_kw_m2 = np.minimum(_AIM_BELOW * spot_kw_m2, limit_kw_m2 / 10)
    over_kw_m2 = margin.upper_kw_m2 - limit_kw_m2
    price_per_kw_m2 = _PRICE_RATE / spot_kw_m2
    for width in np.geomspace(_SOFTEST, _STIFFEST, sweeps):
        if time.monotonic() > problem.deadline_s:
            break
        stiffness = 1 / (width * spot_kw_m2)
        over_kw_m2 = sweep(prices + stiffness * below_kw_m2, stiffness, most_moves)
        prices = (prices + price_per_kw_m2 * (over_kw_m2 + below_kw_m2)).clip(0)
    for width in _FINAL:
        if over_kw_m2.max() <= 0 or time.monotonic() > problem.deadline_s:
            break
        stiffness = 1 / (width * spot_kw_m2)
        # The penalty begins a little under the limit, so that it pays to go all the way there.
        over_kw_m2 = sweep(prices + stiffness * below_kw_m2 / 4 + 1, stiffness, -1)
    return Solution(choices, prices=prices)


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _penalty(
    new: NDArray,
    old: NDArray,
    home: NDArray,
    doubts: tuple[Any, Any],
    step: NDArray,
    level: NDArray,
    squared: NDArray,
    most: NDArray,
    areas: NDArray,
) -> float:
    """The change of Σ area · max(0, level + margin)² if a beam moves from `old` to `new`."""
    zero = np.float32(0)
    new_doubt, old_doubt = np.float32(doubts[0]), np.float32(doubts[1])
    total = np.float32(0)
    for k in range(len(level)):
        raised = squared[k] + new_doubt * (new[k] + home[k]) - old_doubt * (old[k] + home[k])
        before = max(level[k] + np.sqrt(max(min(squared[k], most[k]), zero)), zero)
        moved = level[k] + step[k] * (new[k] - old[k])
        after = max(moved + np.sqrt(max(min(raised, most[k]), zero)), zero)
        total += areas[k] * (after - before) * (after + before)
    return float(total)


@numba.njit(cache=True)
def _tries(arrays: _Arrays, heliostat: int, choice: int, out: NDArray) -> NDArray:
    """The candidates around `choice`, the distant ones, the heliostat's home, and defocusing."""
    on_receiver = arrays.rows * arrays.columns
    out[0] = arrays.home[heliostat]
    out[1] = on_receiver
    count = 2 + arrays.distant.shape[1]
    out[2:count] = arrays.distant[heliostat]
    if choice < on_receiver:
        row, column = divmod(choice, arrays.columns)
        for r in range(max(row - 1, 0), min(row + 2, arrays.rows)):
            for c in range(max(column - 1, 0), min(column + 2, arrays.columns)):
                out[count] = r * arrays.columns + c
                count += 1
    return out[:count]


@numba.njit(cache=True)
def _sweep(
    arrays: _Arrays,
    order: NDArray,
    tried: NDArray,
    choices: NDArray,
    over: NDArray,
    squared: NDArray,
    offset: NDArray,
    stiffness: float,
    most_moves: int,
) -> None:
    """Move each `tried` heliostat in turn to where it pays best, and keep `over` and `squared`.

    With `most_moves` of -1, only heliostats that reach a bin over its limit may move.
    """
    moves = (choices != arrays.home).sum()
    listed = np.empty(11 + arrays.distant.shape[1], np.int64)
    for group in order:
        bins = arrays.bins[group, : arrays.reach[group]]
        flux = arrays.flux[group]
        spans = arrays.spans[group]
        level = over[bins] + offset[bins]
        own = squared[bins]
        most = arrays.most_variance[bins]
        areas = arrays.areas_m2[bins]
        slope = arrays.slope[bins]
        for h in arrays.members[arrays.starts[group] : arrays.starts[group + 1]]:
            if not tried[h]:
                continue
            old = choices[h]
            home = arrays.home[h]
            if most_moves < 0 and not _heats(flux[old], level - offset[bins], own, most):
                continue
            if 0 <= most_moves <= moves and old == home:
                continue
            step = slope * arrays.load_kw[h]
            best = old
            best_kw = 1e-6 * arrays.load_kw[h]
            for new in _tries(arrays, h, old, listed):
                if new == old or not np.isfinite(arrays.net_kw[h, new]):
                    continue
                a, b = _joint_span(spans, new, old, home)
                doubts = (arrays.doubt[h, new], arrays.doubt[h, old])
                penalty = _penalty(
                    flux[new, a:b], flux[old, a:b], flux[home, a:b], doubts,
                    step[a:b], level[a:b], own[a:b], most[a:b], areas[a:b],
                )  # fmt: skip
                gain_kw = arrays.net_kw[h, new] - arrays.net_kw[h, old] - stiffness * penalty / 2
                if gain_kw > best_kw:
                    best = new
                    best_kw = gain_kw
            if best != old:
                for k in range(len(bins)):
                    change = step[k] * (flux[best, k] - flux[old, k])
                    level[k] += change
                    over[bins[k]] += change
                    own[k] += arrays.doubt[h, best] * (flux[best, k] + flux[home, k])
                    own[k] -= arrays.doubt[h, old] * (flux[old, k] + flux[home, k])
                moves += (old == home) - (best == home)
                choices[h] = best
        squared[bins] = own


@numba.njit(cache=True)
def _joint_span(spans: NDArray, new: int, old: int, home: int) -> tuple[int, int]:
    """The range of bins outside which three choices have no flux."""
    start = 2**31
    stop = 0
    for choice in (new, old, home):
        if spans[choice, 1] > spans[choice, 0]:
            start = min(start, spans[choice, 0])
            stop = max(stop, spans[choice, 1])
    return min(start, stop), stop


@numba.njit(cache=True, fastmath=True)
def _heats(flux: NDArray, over: NDArray, squared: NDArray, most: NDArray) -> bool:
    """Whether a beam puts a twentieth of its peak or more on a bin that is over its limit."""
    peak = np.float32(0)
    on_hot = np.float32(0)
    for k in range(len(over)):
        is_hot = over[k] + np.sqrt(max(min(squared[k], most[k]), np.float32(0))) > 0
        peak = max(peak, flux[k])
        on_hot = max(on_hot, flux[k] * is_hot)
    return bool(on_hot > peak / 20)
