"""Sweeps that lift no bin over its limit: they relieve those over it, or fill what is free."""

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import weigh_candidates
from heliobeam.control.optimizers.lagrangian.sweep import (
    TRIES,
    TRIES_ALONE,
    SweepArrays,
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
    arrays: SweepArrays,
    group: int,
    choices: NDArray,
    over: NDArray,
    charge: NDArray,
    reward: float,
    miss_kw: float,
) -> float:
    flux, spans, value = arrays.flux[group], arrays.spans[group], arrays.value[group]
    areas = arrays.areas_m2[arrays.bins[group, : len(over)]].astype(np.float32)
    members = arrays.members[arrays.starts[group] : arrays.starts[group + 1]]
    heat, rank, gains_kw = np.zeros(len(value)), np.empty(len(value)), np.empty(len(value))
    excess_kw, band_kw = 0.0, arrays.band_kw
    if reward:
        excess_kw = (areas * np.maximum(over, np.float32(0))).sum()
        if excess_kw > 0:
            weigh_candidates(flux, spans, areas * (over > 0).astype(np.float32), heat)
    for h in members:
        if reward and excess_kw <= 0:
            break
        old, power_kw, load_kw = choices[h], arrays.power_kw[h], arrays.load_kw[h]
        cost_kw = arrays.move_cost_kw[h % len(arrays.move_cost_kw)]
        now_kw = utility_kw(miss_kw, band_kw) - cost_kw[old]
        for choice in range(len(value)):
            after_kw = utility_kw(miss_kw + power_kw * (value[choice] - value[old]), band_kw)
            gain_kw, paid_kw = (
                after_kw - cost_kw[choice] - now_kw,
                load_kw * (charge[choice] - charge[old]),
            )
            if reward:
                gains_kw[choice] = min(gain_kw - paid_kw, 0.0)
                most_relief_kw = min(load_kw * (heat[old] - heat[choice]), excess_kw)
                wanted = most_relief_kw > 0 and gains_kw[choice] + reward * most_relief_kw > 0
                rank[choice] = (
                    most_relief_kw / (1e-3 * load_kw - gains_kw[choice]) if wanted else 0.0
                )
            else:
                # Of the choices that gain, those come first that take least of what is scarce.
                gains_kw[choice] = gain_kw - 1e-6 * power_kw
                rank[choice] = gains_kw[choice] / (1e-3 * power_kw + abs(paid_kw) + 1e-12)

        for _ in range(len(value) if reward > 1e3 else TRIES if len(members) > 1 else TRIES_ALONE):
            choice = int(rank.argmax())
            if rank[choice] <= 0:
                break
            rank[choice] = 0.0
            a, b = min(spans[choice, 0], spans[old, 0]), max(spans[choice, 1], spans[old, 1])
            relief_kw = _relief_kw(
                flux[choice, a:b], flux[old, a:b], load_kw, over[a:b], areas[a:b]
            )
            if relief_kw >= 0 and gains_kw[choice] + reward * relief_kw > 0:
                shift(flux[choice], flux[old], load_kw, over)
                miss_kw += power_kw * (value[choice] - value[old])
                choices[h], excess_kw = choice, excess_kw - 1.0001 * relief_kw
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
    """Change `choices` in place. `charge` [G, S] is what each choice costs at the bins' prices.

    With a `reward`, a heliostat moves if it loses less than that much for each kW of overflux that
    it takes away. With none, it moves for any gain.
    """
    overs, miss_kw = over_kw_m2.astype(np.float32), total_kw - arrays.setpoint_kw
    for group in order:
        bins = arrays.bins[group, : arrays.reach[group]]
        over = overs[bins]
        miss_kw = _settle_group(arrays, group, choices, over, charge[group], reward, miss_kw)
        overs[bins] = over
