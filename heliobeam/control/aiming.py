"""The best aim points for one moment, and a bound that holds heliostat by heliostat."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Optimizer, Problem
from heliobeam.control.planning import heliostats_to_defocus, plan

# Rays to spend on a bound; past this, each heliostat is binned at its most promising choices only.
_BOUND_RAYS = 3e8
_FEWEST_CANDIDATES = 6


@dataclass(frozen=True)
class Aiming:
    """`choices` [N], their flux [B], and the prices [B] where the optimizer has any."""

    choices: NDArray
    flux_kw_m2: NDArray
    prices: NDArray | None


@dataclass(frozen=True)
class AimTask:
    """The most power from beams of `power_kw` [N], with no bin over `afd_kw_m2` [B]."""

    model: FieldModel
    candidates: Candidates
    power_kw: NDArray
    afd_kw_m2: NDArray
    penalty: float = 100.0

    @property
    def problem(self) -> Problem:
        tables = self.model.tables(self.candidates)
        return Problem(tables, self.power_kw, self.afd_kw_m2, penalty=self.penalty)

    def solve(self, optimizer: Optimizer, rng: np.random.Generator) -> Aiming:
        """Whatever the optimizer leaves over the limit is defocused, so the result keeps it."""
        maps, lit = FieldMaps(self.model), self.candidates.on_receiver_count

        def flux_kw_m2(choices: NDArray) -> NDArray:
            maps.aim(self.candidates.aims_m(choices), choices < lit)
            return maps.flux_kw_m2(self.power_kw * (choices < lit))

        solution = plan(self.problem, optimizer, flux_kw_m2, rng)
        over_kw_m2 = flux_kw_m2(solution.choices) - self.afd_kw_m2 * (1 - 1e-5)
        dropped = heliostats_to_defocus(
            maps.maps, self.power_kw * (solution.choices < lit), over_kw_m2
        )
        choices = np.where(dropped, lit, solution.choices)
        return Aiming(choices, flux_kw_m2(choices), solution.prices)

    def bound_kw(self, prices: NDArray | None = None, rays: float = _BOUND_RAYS) -> float:
        """No choice among the candidates that keeps the limit gives more power than this.

        Unlike `Problem.bound_kw`, it bins every heliostat's own beam, not its group's mean. If
        `rays` does not cover all choices, the best by the tables are binned, and the others count
        as the tables' value plus the largest error that the tables made for that heliostat.
        """
        problem, group = self.problem, self.candidates.group
        if prices is None:
            prices = PricedSweeps().solve(problem, np.random.default_rng(0)).prices
        assert prices is not None
        if len(self.candidates.points_m) == len(group):
            return problem.best_bound_kw(prices)
        tabled = problem.tables.weighted(1 - prices)[:, : self.candidates.on_receiver_count]
        kept = max(_FEWEST_CANDIDATES, int(rays / (len(group) * self.model.beams.pixels**2)))
        ranked = np.argsort(-tabled, axis=1)
        choices = ranked[group, :kept]
        heliostats = np.arange(len(group)).repeat(choices.shape[1])
        aims_m = self.candidates.points_m[group[:, None], choices].reshape(-1, 3)
        exact = self.model.intercepts(heliostats, aims_m, 1 - prices).reshape(choices.shape)
        best = exact.max(1)
        if kept < self.candidates.on_receiver_count:
            error = (exact - tabled[group[:, None], choices]).max(1)
            best = np.maximum(best, tabled[group, ranked[group, kept]] + error)
        return float(self.power_kw @ best.clip(0)) + problem.limit_value_kw(prices)
