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
    """Choose a slot for each heliostat: the most power, with no bin over `limit_kw_m2` [B].

    power_kw: [N], each beam's expected power, which is what counts as gain.
    peak_power_kw: [N], the power that the limit must hold for; by default `power_kw`.
    worth: [B], how much a kW counts in each bin; by default 1.
    penalty: what a kW over the limit costs, for optimizers that take the limit as soft.
    start: [N], the slots in use. `prices` [B] are those of an earlier, similar solution.
    move_cost_kw: [N, S], taken off the gain; infinite where a slot is out of reach.
    setpoint_kw: the power to come closest to, in place of the most.
    deadline_s: the `time.monotonic()` at which to give up improving.

    Only the priced sweeps heed the last three.
    """

    tables: FluxTables
    power_kw: NDArray
    limit_kw_m2: NDArray
    peak_power_kw: NDArray | None = None
    worth: NDArray | None = None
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
    def value(self) -> NDArray:
        """What a kW of beam is worth in each slot [G, S]."""
        return self.tables.intercept if self.worth is None else self.tables.weighted(self.worth)

    def first_slots(self) -> NDArray:
        """A copy of `start`, or else every heliostat in its most valuable slot."""
        if self.start is not None:
            return self.start.astype(np.int64)
        return self.value.argmax(1)[self.tables.candidates.group]

    def gain_kw(self, slots: NDArray) -> float:
        return float(self.power_kw @ self.value[self.tables.candidates.group, slots])

    def overflux_kw(self, slots: NDArray) -> float:
        over = self.tables.total(slots, self.load_kw) - self.limit_kw_m2
        return float(over.clip(0) @ self.tables.areas_m2)

    def objective_kw(self, slots: NDArray) -> float:
        """The papers' J, with each bin weighted by its area."""
        return self.gain_kw(slots) - self.penalty * self.overflux_kw(slots)

    def limit_value_kw(self, prices: NDArray) -> float:
        priced = prices > 0
        return float((prices * self.tables.areas_m2)[priced] @ self.limit_kw_m2[priced])

    def bound_kw(self, prices: NDArray) -> float:
        """No choice of slots that keeps the limit gains more than this, for any `prices` ≥ 0.

        Let each heliostat pay the price for what it puts on a bin, and refund the whole limit.
        A feasible choice loses nothing by that, and each heliostat now chooses on its own.
        """
        charge = self.tables.weighted(prices)
        group = self.tables.candidates.group
        best_kw = _best_net_kw(self.value, charge, group, self.power_kw, self.load_kw)
        return best_kw + self.limit_value_kw(prices)

    def best_bound_kw(self, prices: NDArray) -> float:
        """The lower of the bounds from `prices` and from no prices at all."""
        unlimited_kw = self.power_kw @ self.value.max(1)[self.tables.candidates.group]
        return min(self.bound_kw(prices), float(unlimited_kw))


@dataclass(frozen=True)
class Solution:
    """`slots` [N], with a bound on the gain and the prices [B] that prove it, where known."""

    slots: NDArray
    bound_kw: float | None = None
    prices: NDArray | None = None


class Optimizer(Protocol):
    @property
    def rigid_groups(self) -> bool:
        """Whether all heliostats of a group take the same slot."""

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution: ...


@numba.njit(cache=True)
def _best_net_kw(
    value: NDArray, charge: NDArray, group: NDArray, power_kw: NDArray, load_kw: NDArray
) -> float:
    total = 0.0
    for h in range(len(group)):
        best = 0.0
        for slot in range(value.shape[1]):
            best = max(
                best, power_kw[h] * value[group[h], slot] - load_kw[h] * charge[group[h], slot]
            )
        total += best
    return total
