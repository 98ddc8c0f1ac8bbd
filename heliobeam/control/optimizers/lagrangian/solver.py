"""Priced sweeps: an augmented Lagrangian over single heliostats, with a bound from its prices."""

import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.optimizers.lagrangian.settle import settle
from heliobeam.control.optimizers.lagrangian.sweep import SweepArrays, sweep
from heliobeam.control.optimizers.problem import Problem, Solution
from heliobeam.errors import InputError

# Stands in for an infinite limit, and stays finite in float32 at any stiffness.
_NO_LIMIT_KW_M2 = 1e9
# The limit's stiffness at the first and the last sweep, and how much of it a price keeps.
_SOFT, _FIRM, _RATE = 0.2, 0.8, 0.5
_STIFFER = (4.0, 16.0)
_REWARDS = (0.3, 1.5, 8.0, 40.0, 300.0, 1e4, 1e9, 1e9)


@dataclass(frozen=True)
class PricedSweeps:
    """Every bin has a price, which rises while it is over its limit and falls while under.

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
        search = _Search(problem, rng)
        warm = problem.prices is not None and problem.start is not None
        search.find_prices(self.warm_sweeps if warm else self.sweeps, warm)
        search.repair(stiffen=self.warm_sweeps > 0 or not warm)
        return Solution(search.choices, problem.best_bound_kw(search.prices), search.prices)


class _Search:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.arrays = _sweep_arrays(problem)
        self.choices = problem.starting_choices()
        self.limit_kw_m2 = problem.limit_kw_m2.clip(0, _NO_LIMIT_KW_M2)
        limited = self.limit_kw_m2 < _NO_LIMIT_KW_M2
        self.prices = limited * (0.0 if problem.prices is None else problem.prices)
        self.unit = 1 / _flux_scale_kw_m2(problem, self.limit_kw_m2[limited])
        self.over_kw_m2 = self._measure()

    def find_prices(self, sweeps: int, warm: bool) -> None:
        """Whole heliostats make the prices jitter, so the later ones are averaged."""
        history = [self.prices]
        for stiffness in self.unit * np.geomspace(_FIRM if warm else _SOFT, _FIRM, sweeps):
            if self._is_late():
                break
            self._sweep(stiffness)
            self.prices = (self.prices + _RATE * stiffness * self.over_kw_m2).clip(0)
            history.append(self.prices)
        self.prices = np.mean(history[len(history) // 2 :], 0)

    def repair(self, stiffen: bool) -> None:
        """Stiffen the limit; then buy off what overflux is left, at a rising reward; then fill."""
        for stiffness in self.unit * _FIRM * np.array(_STIFFER if stiffen else ()):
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
        order, total_kw = (
            self.rng.permutation(len(self.arrays.flux)),
            self.problem.gain_kw(self.choices),
        )
        sweep(self.arrays, order, self.choices, self.over_kw_m2, self.prices, stiffness, total_kw)
        self.over_kw_m2 = self._measure()

    def _settle(self, charge: NDArray, reward: float) -> None:
        order, total_kw = (
            self.rng.permutation(len(self.arrays.flux)),
            self.problem.gain_kw(self.choices),
        )
        # Rounding in the sweep must not leave a bin over its limit.
        over_kw_m2 = self.over_kw_m2 + 1e-5 * self.limit_kw_m2
        settle(self.arrays, order, self.choices, over_kw_m2, charge, reward, total_kw)
        self.over_kw_m2 = self._measure()

    def _measure(self) -> NDArray:
        return self.problem.tables.total(self.choices, self.problem.load_kw) - self.limit_kw_m2


def _sweep_arrays(problem: Problem) -> SweepArrays:
    tables, cost_kw = problem.tables, problem.move_cost_kw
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
        band_kw=0.002 * all_kw,
    )


def _flux_scale_kw_m2(problem: Problem, limits_kw_m2: NDArray) -> float:
    """The overflux at which a kW costs what it gains: between one spot's peak and the limit."""
    tables = problem.tables
    groups = np.arange(len(tables.flux))
    peaks = tables.flux[groups, tables.intercept.argmax(1)].max(1)
    spot_kw_m2 = float(np.mean(peaks[tables.candidates.group] * problem.load_kw))
    limit_kw_m2 = float(limits_kw_m2.mean()) if len(limits_kw_m2) else 0.0
    worth = (
        1.0 if problem.bin_weights is None else max(float(np.abs(problem.bin_weights).mean()), 1e-6)
    )
    return max(np.sqrt(spot_kw_m2 * max(limit_kw_m2, spot_kw_m2)), 1e-6) / worth
