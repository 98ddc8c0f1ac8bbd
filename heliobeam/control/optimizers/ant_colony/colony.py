"""The ant colony of Belhomme et al. (2013), on groups as in Oberkirsch et al. (2021)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.optimizers.ant_colony.ants import (
    ColonyState,
    GroupArrays,
    detour_bounds_kw,
    run_packs,
)
from heliobeam.control.optimizers.problem import Problem, Solution
from heliobeam.errors import InputError
from heliobeam.optics.threads import in_parallel

# Ants run in this many packs, each with its own seed, so the result is the same on any core count.
_PACKS = 8
# A defocused choice intercepts nothing, so no ant would try it. It gets this share of the best.
_OFF_APPEAL = 0.2
# The search ends after at least this many runs in a row without an improvement.
_PATIENCE_RUNS = 50
# A smaller relative gain than this may be the rounding of the ants' single precision.
_LEAST_GAIN = 1e-7
# Scoring an ant takes about as long as bounding this many detours, so few ants go unbounded.
_BOUNDS_PER_ANT = 20
# Stands in for an infinite bound, which code compiled with fast math cannot take.
_NO_BOUND_KW = 1e30
# Fewer ants than this are done before threads would have started.
_ANTS_FOR_THREADS = 1024


@dataclass(frozen=True)
class AntColony:
    """An ant colony, which takes the limit as soft.

    The defaults are the commercial paper's, and the small paper's where it has none
    (docs/results.md cites both). Pheromone starts at `tau0`, and the share `rho` of it evaporates
    in each run.

    With probability `q0` a group keeps to the colony's path, and otherwise draws a choice in
    proportion to pheromone · intercept^`beta`. The path is the best ant's so far (`follow=best`),
    or the choices where that product is largest (`follow=pheromone`). `first_runs` replaces `runs`
    where there is no earlier solution, until the colony stops improving.
    `improvement` is b of the objective scaler.
    """

    ants: int = 16384
    runs: int = 50
    first_runs: int = 500
    beta: float = 2.0
    tau0: float = 0.01
    rho: float = 0.15
    q0: float = 0.98
    improvement: float = 0.05
    follow: str = "best"
    rigid_groups = True

    def __post_init__(self) -> None:
        if self.follow not in ("best", "pheromone"):
            raise InputError(f"follow={self.follow} is not one of best, pheromone")
        if not (0 < self.q0 < 1 and 0 < self.rho <= 1 and self.tau0 > 0 and self.improvement > 0):
            raise InputError("the ant colony needs q0 and rho in 0..1, tau0 and improvement over 0")
        if min(self.ants, self.runs, self.first_runs) < 1:
            raise InputError("the ant colony needs at least one ant and one run")

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """Send out the ants run by run, and return the best path that any of them found."""
        candidates = problem.tables.candidates
        arrays = _group_arrays(problem)
        groups = np.arange(len(arrays.flux))
        appeal = self._appeal(problem)
        pheromone = np.full_like(appeal, self.tau0)
        best = problem.starting_choices()[candidates.representatives()]
        best_kw = start_kw = problem.objective_kw(best[candidates.group])
        improved = 0
        run = self._state_along(best, problem, arrays)
        for number in range(self.first_runs if problem.start is None else self.runs):
            if number - improved >= max(self.runs, _PATIENCE_RUNS):
                break
            odds = pheromone * appeal
            path = best if self.follow == "best" else odds.argmax(1)
            if not np.array_equal(path, run.path):
                run = self._state_along(path, problem, arrays)
            path, gain_kw = self._best_ant(arrays, run._replace(odds=odds.cumsum(1)), rng)
            path_kw = gain_kw + self._objective_kw(arrays, run)
            if path_kw > best_kw + _LEAST_GAIN * abs(best_kw) and not np.array_equal(path, best):
                best = path
                best_kw = path_kw
                improved = number
            scaled = (best_kw - start_kw) / max(abs(start_kw) * self.improvement, 1e-9)
            pheromone *= 1 - self.rho
            pheromone[groups, best] += self.rho * min(scaled, 1.0)
            pheromone = pheromone.clip(self.tau0)
        return Solution(best[candidates.group])

    def _appeal(self, problem: Problem) -> NDArray:
        """How strongly each candidate [G, S] attracts an ant, apart from its pheromone."""
        intercept = problem.tables.intercept.copy()
        intercept[:, problem.tables.candidates.on_receiver_count :] = (
            _OFF_APPEAL * intercept.max(1)[:, None]
        )
        return intercept.clip(1e-9) ** self.beta

    def _state_along(self, path: NDArray, problem: Problem, arrays: GroupArrays) -> ColonyState:
        """The colony's state on `path` [G], with the odds still to be filled in."""
        flux_kw_m2 = problem.tables.total(path[problem.tables.candidates.group], problem.load_kw)
        over_kw_m2 = (flux_kw_m2 - problem.limit_kw_m2).clip(-1e9).astype(np.float32)
        few = _BOUNDS_PER_ANT * self.ants < arrays.gain_kw.size
        bounds_kw = (
            np.full_like(arrays.gain_kw, _NO_BOUND_KW)
            if few
            else detour_bounds_kw(arrays, path, over_kw_m2)
        )
        return ColonyState(path, np.empty((0, 0)), over_kw_m2, bounds_kw, self.q0)

    @staticmethod
    def _objective_kw(arrays: GroupArrays, run: ColonyState) -> float:
        gain_kw = arrays.gain_kw[np.arange(len(run.path)), run.path].sum()
        return float(gain_kw - run.over_kw_m2.clip(0).astype(np.float64) @ arrays.cost_m2)

    def _best_ant(
        self, arrays: GroupArrays, run: ColonyState, rng: np.random.Generator
    ) -> tuple[NDArray, float]:
        """The best path [G] of one run, and its gain in kW over the colony's."""
        ants = np.diff(np.linspace(0, self.ants, _PACKS + 1).astype(np.int64))
        seeds = rng.integers(1, 2**63, _PACKS, dtype=np.uint64)
        paths = np.empty((_PACKS, len(run.path)), np.int64)
        gains_kw = np.empty(_PACKS)
        in_parallel(
            run_packs,
            1 if self.ants < _ANTS_FOR_THREADS else _PACKS,
            arrays,
            run,
            ants,
            seeds,
            paths,
            gains_kw,
        )
        return paths[gains_kw.argmax()], float(gains_kw.max())


def _group_arrays(problem: Problem) -> GroupArrays:
    tables = problem.tables
    per_group = problem.tables.candidates.per_group
    # A bin that a group cannot reach has no place in its table.
    places = np.full((len(tables.flux), len(tables.areas_m2)), -1, np.int32)
    for group, reach in enumerate(tables.reach):
        places[group, tables.bins[group, :reach]] = np.arange(reach)
    return GroupArrays(
        tables.flux,
        tables.bins.astype(np.uint32),
        places,
        tables.spans,
        tables.peak_bins,
        per_group(problem.load_kw).astype(np.float32),
        per_group(problem.power_kw)[:, None] * problem.weighted_intercept,
        (problem.penalty * tables.areas_m2).astype(np.float32),
    )
