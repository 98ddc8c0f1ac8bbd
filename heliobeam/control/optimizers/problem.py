"""The aiming problem that every optimizer solves, and the bound on its solutions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import FluxTables

# The share of the limit kept free, so that rounding in single precision leaves no bin over it.
ROUNDING_MARGIN = 1e-5


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose each heliostat's aim point for the most power, with no bin over `limit_kw_m2` [B].

    power_kw: [N], each beam's expected power, which is what counts as gain.
    peak_power_kw: [N], the power that the limit must hold for; by default `power_kw`.
    bin_weights: [B], how much a kW counts in each bin; by default 1.
    penalty: what a kW over the limit costs, for optimizers that take the limit as soft.
    start: [N], the choices in use. `prices` [B] are those of an earlier, similar solution.
    move_cost_kw: [N, S], taken off the gain; infinite where a candidate is out of reach.
    setpoint_kw: the power to come closest to, in place of the most.
    deadline_s: the `time.monotonic()` at which to give up improving.

    Only the priced sweeps heed the last three.
    """

    tables: FluxTables
    power_kw: NDArray
    limit_kw_m2: NDArray
    peak_power_kw: NDArray | None = None
    bin_weights: NDArray | None = None
    penalty: float = 100.0
    start: NDArray | None = None
    prices: NDArray | None = None
    move_cost_kw: NDArray | None = None
    setpoint_kw: float | None = None
    deadline_s: float = np.inf

    @property
    def load_kw(self) -> NDArray:
        """The power of each beam [N] for which the flux has to keep the limit."""
        return self.power_kw if self.peak_power_kw is None else self.peak_power_kw

    @cached_property
    def weighted_intercept(self) -> NDArray:
        """The gain per kW of beam [G, S] at each candidate: its intercept, with `bin_weights`."""
        return (
            self.tables.intercept
            if self.bin_weights is None
            else self.tables.weighted(self.bin_weights)
        )

    def starting_choices(self) -> NDArray:
        """A copy of `start` [N], or else every heliostat's candidate of the highest gain."""
        if self.start is not None:
            return self.start.astype(np.int64)
        return self.weighted_intercept.argmax(1)[self.tables.candidates.group]

    def gain_kw(self, choices: NDArray) -> float:
        """The power that `choices` [N] put on the receiver, weighted by `bin_weights`."""
        return float(self.power_kw @ self.weighted_intercept[self.tables.candidates.group, choices])

    def overflux_kw(self, choices: NDArray) -> float:
        """The power above the limit that `choices` [N] give, summed over the bins."""
        over = self.tables.total(choices, self.load_kw) - self.limit_kw_m2
        return float(over.clip(0) @ self.tables.areas_m2)

    def objective_kw(self, choices: NDArray) -> float:
        """The gain less the penalty for overflux: the papers' J, with bins weighted by area."""
        return self.gain_kw(choices) - self.penalty * self.overflux_kw(choices)

    def limit_value_kw(self, prices: NDArray) -> float:
        """The power that the limit allows in each bin, times the bin's price [B], summed."""
        priced = prices > 0
        return float((prices * self.tables.areas_m2)[priced] @ self.limit_kw_m2[priced])

    def bound_kw(self, prices: NDArray, charge: NDArray | None = None) -> float:
        """An upper bound on the gain of all choices that keep the limit, from `prices` [B] ≥ 0.

        It is the Lagrangian dual. Each heliostat pays the price for what it puts on a bin, and the
        whole limit is refunded. Choices that keep the limit lose nothing by that, and each
        heliostat can now choose on its own. `charge` saves working out `tables.weighted(prices)`.
        """
        charge = self.tables.weighted(prices) if charge is None else charge
        group = self.tables.candidates.group
        best_kw = _best_net_kw(self.weighted_intercept, charge, group, self.power_kw, self.load_kw)
        return best_kw + self.limit_value_kw(prices)

    def best_bound_kw(self, prices: NDArray, charge: NDArray | None = None) -> float:
        """The lower of the bounds from `prices` and from no prices at all."""
        unlimited_kw = self.power_kw @ self.weighted_intercept.max(1)[self.tables.candidates.group]
        return min(self.bound_kw(prices, charge), float(unlimited_kw))


@dataclass(frozen=True)
class Solution:
    """An optimizer's answer: each heliostat's choice [N] of a candidate aim point.

    Where the optimizer knows them, `bound_kw` caps the gain of all choices that keep the limit, and
    `prices` [B] are the bins' Lagrange multipliers, in kW of gain per kW on the bin.
    """

    choices: NDArray
    bound_kw: float | None = None
    prices: NDArray | None = None


class Optimizer(Protocol):
    """A method that solves the aiming problem."""

    @property
    def rigid_groups(self) -> bool:
        """Whether all heliostats of a group take the same choice."""

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """Choose a candidate for each heliostat, drawing any random numbers from `rng`."""


@numba.njit(cache=True)
def _best_net_kw(
    intercept: NDArray, charge: NDArray, group: NDArray, power_kw: NDArray, load_kw: NDArray
) -> float:
    """Sum each heliostat's highest gain less charge; defocusing gives 0."""
    total = 0.0
    for heliostat in range(len(group)):
        best = 0.0
        for choice in range(intercept.shape[1]):
            best = max(
                best,
                power_kw[heliostat] * intercept[group[heliostat], choice]
                - load_kw[heliostat] * charge[group[heliostat], choice],
            )
        total += best
    return total
