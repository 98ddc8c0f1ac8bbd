"""Sweeps that lift no bin over its limit: they relieve those over it, or fill what is free."""

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import weigh_candidates
from heliobeam.control.optimizers.lagrangian.sweep import (
    LEAST_GAIN,
    TRIES,
    TRIES_ALONE,
    SweepArrays,
    shift,
    utility_kw,
)

# Moves are ranked by benefit over cost. Each costs this share of its beam, so that none is free.
_LEAST_COST = 1e-3
# Above this reward the repair is close to its last chance, and tries every candidate.
_EXHAUSTIVE_REWARD = 1e3
# Relief is counted a little high, so that rounding leaves no trace of overflux to chase.
_RELIEF_ROUNDING = 1.0001


@numba.njit(cache=True, fastmath=True)
def _relief_kw(new: NDArray, old: NDArray, load_kw: float, over: NDArray, areas: NDArray) -> float:
    """The overflux that a move takes away, or -1 if it makes any bin's worse."""
    zero = np.float32(0)
    size = np.float32(load_kw)
    relief = np.float32(0)
    worse = np.float32(0)
    for k in range(len(over)):
        change = max(over[k], zero) - max(over[k] + size * (new[k] - old[k]), zero)
        relief += areas[k] * change
        worse += min(change, zero)
    return -1.0 if worse < 0 else float(relief)


@numba.njit(cache=True)
def _settle_group(
    arrays: SweepArrays,
    group: int,
    choices: NDArray,
    over: NDArray,
    charge: NDArray,
    reward: float,
    miss_kw: float,
) -> float:
    """Settle one group, and return the power over the set point after its moves.

    `over` [K] is the flux over the limit in kW/m² on the bins in reach, and follows the moves.
    """
    flux = arrays.flux[group]
    spans = arrays.spans[group]
    intercept = arrays.intercept[group]
    areas = arrays.areas_m2[arrays.bins[group, : len(over)]].astype(np.float32)
    members = arrays.members[arrays.starts[group] : arrays.starts[group + 1]]
    on_hot_bins = np.zeros(len(intercept))
    rank = np.empty(len(intercept))
    gains_kw = np.empty(len(intercept))
    excess_kw = 0.0
    band_kw = arrays.band_kw
    tries = TRIES if len(members) > 1 else TRIES_ALONE
    if reward > _EXHAUSTIVE_REWARD:
        tries = len(intercept)
    if reward:
        excess_kw = (areas * np.maximum(over, np.float32(0))).sum()
        if excess_kw > 0:
            weigh_candidates(flux, spans, areas * (over > 0).astype(np.float32), on_hot_bins)
    for heliostat in members:
        if reward and excess_kw <= 0:
            break
        old = choices[heliostat]
        power_kw = arrays.power_kw[heliostat]
        load_kw = arrays.load_kw[heliostat]
        cost_kw = arrays.move_cost_kw[heliostat % len(arrays.move_cost_kw)]
        now_kw = utility_kw(miss_kw, band_kw) - cost_kw[old]
        for choice in range(len(intercept)):
            after_kw = utility_kw(
                miss_kw + power_kw * (intercept[choice] - intercept[old]), band_kw
            )
            gain_kw = after_kw - cost_kw[choice] - now_kw
            paid_kw = load_kw * (charge[choice] - charge[old])
            if reward:
                gains_kw[choice] = min(gain_kw - paid_kw, 0.0)
                most_relief_kw = min(load_kw * (on_hot_bins[old] - on_hot_bins[choice]), excess_kw)
                wanted = most_relief_kw > 0 and gains_kw[choice] + reward * most_relief_kw > 0
                rank[choice] = (
                    most_relief_kw / (_LEAST_COST * load_kw - gains_kw[choice]) if wanted else 0.0
                )
            else:
                # Of the choices that gain, those come first that take least of what is scarce.
                gains_kw[choice] = gain_kw - LEAST_GAIN * power_kw
                rank[choice] = gains_kw[choice] / (_LEAST_COST * power_kw + abs(paid_kw) + 1e-12)

        for _ in range(tries):
            choice = int(rank.argmax())
            if rank[choice] <= 0:
                break
            rank[choice] = 0.0
            start = min(spans[choice, 0], spans[old, 0])
            stop = max(spans[choice, 1], spans[old, 1])
            relief_kw = _relief_kw(
                flux[choice, start:stop],
                flux[old, start:stop],
                load_kw,
                over[start:stop],
                areas[start:stop],
            )
            if relief_kw >= 0 and gains_kw[choice] + reward * relief_kw > 0:
                shift(flux[choice], flux[old], load_kw, over)
                miss_kw += power_kw * (intercept[choice] - intercept[old])
                choices[heliostat] = choice
                excess_kw = excess_kw - _RELIEF_ROUNDING * relief_kw
                break
    return miss_kw


@numba.njit(cache=True)
def settle(
    arrays: SweepArrays,
    order: NDArray,
    choices: NDArray,
    over_kw_m2: NDArray,
    charge: NDArray,
    reward: float,
    total_kw: float,
) -> None:
    """Sweep once over the groups in `order`, changing `choices` [N] in place.

    `charge` [G, S] is what a kW of beam costs at each candidate, at the bins' prices.

    With a `reward`, a heliostat moves if it loses less than that much for each kW of overflux that
    it takes away. With none, it moves for any gain.
    """
    overs = over_kw_m2.astype(np.float32)
    miss_kw = total_kw - arrays.setpoint_kw
    for group in order:
        bins = arrays.bins[group, : arrays.reach[group]]
        over = overs[bins]
        miss_kw = _settle_group(arrays, group, choices, over, charge[group], reward, miss_kw)
        overs[bins] = over
