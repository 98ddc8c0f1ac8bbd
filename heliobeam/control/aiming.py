"""The best aim points for one moment, and a bound that holds heliostat by heliostat."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import ROUNDING_MARGIN, Optimizer, Problem
from heliobeam.control.planning import heliostats_to_defocus, plan

# Rays to spend on a bound; past this, each heliostat is binned at its best candidates only.
_BOUND_RAYS = 3e8
_FEWEST_CANDIDATES = 6


@dataclass(frozen=True)
class Aiming:
    """Each heliostat's choice [N], the flux [B] that results, and any prices [B] found."""

    choices: NDArray
    flux_kw_m2: NDArray
    prices: NDArray | None


@dataclass(frozen=True)
class AimTask:
    """The task of getting the most power from beams of `power_kw` [N], within `afd_kw_m2` [B].

    `penalty` is what a kW over the limit costs an optimizer that takes the limit as soft.
    """

    model: FieldModel
    candidates: Candidates
    power_kw: NDArray
    afd_kw_m2: NDArray
    penalty: float = 100.0

    @property
    def problem(self) -> Problem:
        """The task on the groups' flux tables, as an optimizer takes it."""
        tables = self.model.tables(self.candidates)
        return Problem(tables, self.power_kw, self.afd_kw_m2, penalty=self.penalty)

    def solve(self, optimizer: Optimizer, rng: np.random.Generator) -> Aiming:
        """Find aim points that keep the limit on every heliostat's own beam.

        Where the optimizer leaves a bin over the limit, heliostats are defocused.
        """
        maps = FieldMaps(self.model)
        first_defocused = self.candidates.on_receiver_count

        def flux_kw_m2(choices: NDArray) -> NDArray:
            maps.aim(self.candidates.aims_m(choices), choices < first_defocused)
            return maps.flux_kw_m2(self.power_kw * (choices < first_defocused))

        solution = plan(self.problem, optimizer, flux_kw_m2, rng)
        over_kw_m2 = flux_kw_m2(solution.choices) - self.afd_kw_m2 * (1 - ROUNDING_MARGIN)
        dropped = heliostats_to_defocus(
            maps.maps, self.power_kw * (solution.choices < first_defocused), over_kw_m2
        )
        choices = np.where(dropped, first_defocused, solution.choices)
        return Aiming(choices, flux_kw_m2(choices), solution.prices)

    def bound_kw(self, prices: NDArray | None = None, rays: float = _BOUND_RAYS) -> float:
        """No choice among the candidates that keeps the limit gives more power than this.

        Unlike `Problem.bound_kw`, it bins every heliostat's own beam, not its group's mean. If
        `rays` does not cover all candidates, the best by the tables are binned; the others count
        as the tables' value plus the largest error that the tables made for that heliostat.
        """
        problem = self.problem
        group = self.candidates.group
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
