"""Priced sweeps: an augmented Lagrangian over single heliostats, with a bound from its prices."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.optimizers.lagrangian.settle import settle
from heliobeam.control.optimizers.lagrangian.sweep import SweepArrays, sweep
from heliobeam.control.optimizers.problem import ROUNDING_MARGIN, Problem, Solution
from heliobeam.errors import InputError

# Stands in for an infinite limit, and stays finite in float32 at any stiffness.
_NO_LIMIT_KW_M2 = 1e9
# Stiffness is the rise of a bin's price with its overflux, in units of `_flux_scale_kw_m2`.
# It grows from the first sweep to the last, so that heliostats can pass each other early on.
_FIRST_STIFFNESS = 0.2
_LAST_STIFFNESS = 0.8
# The share of that rise which a price keeps for the next sweep.
_PRICE_RATE = 0.5
# Multiples of the last stiffness, for the sweeps that begin the repair.
_STIFFER = (4.0, 16.0)
# The kW of gain that a move may lose for each kW of overflux it removes, sweep by sweep.
_REWARDS = (0.3, 1.5, 8.0, 40.0, 300.0, 1e4, 1e9, 1e9)
# Within this share of the field's power from the set point, coming closer counts less and less.
_SETPOINT_BAND = 0.002


@dataclass(frozen=True)
class PricedSweeps:
    """The default optimizer, which steers single heliostats by a price on each bin.

    A bin's price is its Lagrange multiplier. It rises while the bin is over its limit, and falls
    while it is under.

    `sweeps` is the effort from cold, and `warm_sweeps` that from an earlier solution's prices.
    The limit is hard: the sweeps end with a repair, and then fill what room is left.
    """

    sweeps: int = 16
    warm_sweeps: int = 4
    rigid_groups = False

    def __post_init__(self) -> None:
        if self.sweeps < 1 or self.warm_sweeps < 0:
            raise InputError("the priced optimizer needs sweeps of 1 or more")

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """Find prices, remove the overflux that is left, and bound the gain by the prices."""
        search = _Search(problem, rng)
        warm = problem.prices is not None and problem.start is not None
        search.find_prices(self.warm_sweeps if warm else self.sweeps, warm)
        search.repair(stiffen=self.warm_sweeps > 0 or not warm)
        return Solution(search.choices, problem.best_bound_kw(search.prices), search.prices)

    def updated_prices(self, problem: Problem, rng: np.random.Generator) -> NDArray:
        """The problem's prices [B] after the warm sweeps alone, for a tight bound."""
        search = _Search(problem, rng)
        search.find_prices(self.warm_sweeps, warm=True)
        return search.prices


class _Search:
    """The choices [N], prices [B] and flux over the limit [B] while one problem is solved."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.arrays = _sweep_arrays(problem)
        self.choices = problem.starting_choices()
        self.limit_kw_m2 = problem.limit_kw_m2.clip(0, _NO_LIMIT_KW_M2)
        limited = self.limit_kw_m2 < _NO_LIMIT_KW_M2
        self.prices = limited * (0.0 if problem.prices is None else problem.prices)
        self.unit = 1 / _flux_scale_kw_m2(problem, self.limit_kw_m2[limited])
        self.over_kw_m2 = self._flux_over_limit_kw_m2()

    def find_prices(self, sweeps: int, warm: bool) -> None:
        """Sweep and update the prices in turn, under a limit that grows stiffer.

        Whole heliostats make the prices jitter, so the later half of them is averaged.
        """
        history = [self.prices]
        first = _LAST_STIFFNESS if warm else _FIRST_STIFFNESS
        for stiffness in self.unit * np.geomspace(first, _LAST_STIFFNESS, sweeps):
            if self._is_late():
                break
            self._sweep(stiffness)
            self.prices = (self.prices + _PRICE_RATE * stiffness * self.over_kw_m2).clip(0)
            history.append(self.prices)
        self.prices = np.mean(history[len(history) // 2 :], 0)

    def repair(self, stiffen: bool) -> None:
        """Bring every bin under its limit, and then fill the room that is left.

        With `stiffen`, sweeps under a stiffer limit come first. Overflux that remains is removed at
        a rising reward, so that the moves that lose least are made first.
        """
        for stiffness in self.unit * _LAST_STIFFNESS * np.array(_STIFFER if stiffen else ()):
            if self._is_over() and not self._is_late():
                self._sweep(stiffness)
        charge = self.problem.tables.weighted(self.prices)
        for reward in _REWARDS:
            if self._is_over() and not self._is_late():
                self._settle(charge, reward)
        if not self._is_late():
            self._settle(charge, reward=0.0)

    def _is_over(self) -> bool:
        return bool(self.over_kw_m2.max() > 0)

    def _is_late(self) -> bool:
        return time.monotonic() > self.problem.deadline_s

    def _sweep(self, stiffness: float) -> None:
        order = self.rng.permutation(len(self.arrays.flux))
        total_kw = self.problem.gain_kw(self.choices)
        sweep(self.arrays, order, self.choices, self.over_kw_m2, self.prices, stiffness, total_kw)
        self.over_kw_m2 = self._flux_over_limit_kw_m2()

    def _settle(self, charge: NDArray, reward: float) -> None:
        order = self.rng.permutation(len(self.arrays.flux))
        total_kw = self.problem.gain_kw(self.choices)
        over_kw_m2 = self.over_kw_m2 + ROUNDING_MARGIN * self.limit_kw_m2
        settle(self.arrays, order, self.choices, over_kw_m2, charge, reward, total_kw)
        self.over_kw_m2 = self._flux_over_limit_kw_m2()

    def _flux_over_limit_kw_m2(self) -> NDArray:
        return self.problem.tables.total(self.choices, self.problem.load_kw) - self.limit_kw_m2


def _sweep_arrays(problem: Problem) -> SweepArrays:
    tables = problem.tables
    cost_kw = problem.move_cost_kw
    if cost_kw is None:
        cost_kw = np.zeros((1, tables.flux.shape[1]), np.float32)
    # Without a set point, one beyond reach makes every kW count in full.
    all_kw = float(problem.power_kw.sum() * np.abs(problem.weighted_intercept).max()) + 1
    setpoint_kw = 2 * all_kw if problem.setpoint_kw is None else float(problem.setpoint_kw)
    return SweepArrays(
        tables.flux,
        tables.bins,
        tables.reach,
        tables.spans,
        tables.areas_m2,
        *tables.candidates.members,
        problem.weighted_intercept,
        problem.power_kw.astype(np.float64),
        problem.load_kw.astype(np.float64),
        cost_kw.astype(np.float32, copy=False),
        setpoint_kw,
        band_kw=_SETPOINT_BAND * all_kw,
    )


def _flux_scale_kw_m2(problem: Problem, limits_kw_m2: NDArray) -> float:
    """The overflux at which a kW costs what it gains: between one spot's peak and the limit."""
    tables = problem.tables
    groups = np.arange(len(tables.flux))
    peaks = tables.flux[groups, tables.intercept.argmax(1)].max(1)
    spot_kw_m2 = float(np.mean(peaks[tables.candidates.group] * problem.load_kw))
    limit_kw_m2 = float(limits_kw_m2.mean()) if len(limits_kw_m2) else 0.0
    mean_weight = 1.0
    if problem.bin_weights is not None:
        mean_weight = max(float(np.abs(problem.bin_weights).mean()), 1e-6)
    return max(np.sqrt(spot_kw_m2 * max(limit_kw_m2, spot_kw_m2)), 1e-6) / mean_weight
