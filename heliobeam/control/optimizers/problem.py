"""The aiming problem that every optimizer solves, and the bound on its solutions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import FluxTables


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose a choice for each heliostat: the most power, with no bin over `limit_kw_m2` [B].

    power_kw: [N], each beam's expected power, which is what counts as gain.
    peak_power_kw: [N], the power that the limit must hold for; by default `power_kw`.
    bin_weights: [B], how much a kW counts in each bin; by default 1.
    penalty: what a kW over the limit costs, for optimizers that take the limit as soft.
    start: [N], the choices in use. `prices` [B] are those of an earlier, similar solution.
    move_cost_kw: [N, S], taken off the gain; infinite where a choice is out of reach.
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
        return self.power_kw if self.peak_power_kw is None else self.peak_power_kw

    @cached_property
    def weighted_intercept(self) -> NDArray:
        """What a kW of beam is worth in each choice [G, S]."""
        return (
            self.tables.intercept
            if self.bin_weights is None
            else self.tables.weighted(self.bin_weights)
        )

    def starting_choices(self) -> NDArray:
        """A copy of `start`, or else every heliostat in its most valuable choice."""
        if self.start is not None:
            return self.start.astype(np.int64)
        return self.weighted_intercept.argmax(1)[self.tables.candidates.group]

    def gain_kw(self, choices: NDArray) -> float:
        return float(self.power_kw @ self.weighted_intercept[self.tables.candidates.group, choices])

    def overflux_kw(self, choices: NDArray) -> float:
        over = self.tables.total(choices, self.load_kw) - self.limit_kw_m2
        return float(over.clip(0) @ self.tables.areas_m2)

    def objective_kw(self, choices: NDArray) -> float:
        """The papers' J, with each bin weighted by its area."""
        return self.gain_kw(choices) - self.penalty * self.overflux_kw(choices)

    def limit_value_kw(self, prices: NDArray) -> float:
        priced = prices > 0
        return float((prices * self.tables.areas_m2)[priced] @ self.limit_kw_m2[priced])

    def bound_kw(self, prices: NDArray) -> float:
        """No choice of choices that keeps the limit gains more than this, for any `prices` ≥ 0.

        Let each heliostat pay the price for what it puts on a bin, and refund the whole limit.
        A feasible choice loses nothing by that, and each heliostat now chooses on its own.
        """
        charge = self.tables.weighted(prices)
        group = self.tables.candidates.group
        best_kw = _best_net_kw(self.weighted_intercept, charge, group, self.power_kw, self.load_kw)
        return best_kw + self.limit_value_kw(prices)

    def best_bound_kw(self, prices: NDArray) -> float:
        """The lower of the bounds from `prices` and from no prices at all."""
        unlimited_kw = self.power_kw @ self.weighted_intercept.max(1)[self.tables.candidates.group]
        return min(self.bound_kw(prices), float(unlimited_kw))


@dataclass(frozen=True)
class Solution:
    """`choices` [N], with a bound on the gain and the prices [B] that prove it, where known."""

    choices: NDArray
    bound_kw: float | None = None
    prices: NDArray | None = None


class Optimizer(Protocol):
    @property
    def rigid_groups(self) -> bool:
        """Whether all heliostats of a group take the same choice."""

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution: ...


@numba.njit(cache=True)
def _best_net_kw(
    value: NDArray, charge: NDArray, group: NDArray, power_kw: NDArray, load_kw: NDArray
) -> float:
    total = 0.0
    for h in range(len(group)):
        best = 0.0
        for choice in range(value.shape[1]):
            best = max(
                best, power_kw[h] * value[group[h], choice] - load_kw[h] * charge[group[h], choice]
            )
        total += best
    return total
