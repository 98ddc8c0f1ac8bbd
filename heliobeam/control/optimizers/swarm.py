"""Particle swarm optimization with constriction and falling inertia (Zhu and Ni 2023, eq. 5-7)."""

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import FluxTables
from heliobeam.control.optimizers.problem import Problem, Solution
from heliobeam.errors import InputError

# Positions [P, ...] to a cost [P] and a penalty [P].
Cost = Callable[[NDArray], tuple[NDArray, NDArray]]


@dataclass(frozen=True)
class Swarm:
    """A particle swarm, which takes the limit as soft.

    A particle is drawn to its own best position by `cognitive`, and to the swarm's by `social`. Zhu
    and Ni (2023) give every default but `particles` and `iterations`.

    `first_iterations` replaces `iterations` where there is no earlier solution to start from.
    """

    particles: int = 24
    iterations: int = 40
    first_iterations: int = 200
    cognitive: float = 2.0
    social: float = 2.0
    constriction: float = 0.73
    inertia_max: float = 1.2
    inertia_min: float = 0.1
    rigid_groups = True

    def __post_init__(self) -> None:
        if min(self.particles - 1, self.iterations, self.first_iterations) < 1:
            raise InputError("the swarm needs at least two particles and one iteration")

    def minimize(
        self,
        cost: Cost,
        start: NDArray,
        bounds: tuple[NDArray, NDArray],
        rng: np.random.Generator,
        first: bool = False,
    ) -> NDArray:
        """Search within `bounds` for the position of least cost, of the shape of `start`.

        The penalty counts √t times in iteration t (eq. 8). With `first`, the search takes
        `first_iterations`.

        One particle stands at `start`. The others scatter around it, each with a common shift:
        in hundreds of dimensions independent draws alone would all have the same total power.
        """
        lower, upper = bounds
        each = (self.particles,) + (1,) * start.ndim
        offset = rng.random(each) * rng.uniform(-1, 1, (self.particles, *start.shape))
        offset += rng.uniform(-1, 1, each) * np.sign(start + 1e-9 * offset)
        offset[0] = 0
        position = (start + offset * (upper - lower) / 2).clip(lower, upper)
        velocity = np.zeros_like(position)
        personal_best = position.copy()
        personal_cost, personal_penalty = cost(position)
        iterations = self.first_iterations if first else self.iterations
        for t in range(1, iterations + 1):
            score = personal_cost + np.sqrt(t) * personal_penalty
            inertia = self.inertia_max - (self.inertia_max - self.inertia_min) * t / iterations
            velocity = self.constriction * (
                inertia * velocity
                + self.cognitive * rng.random(position.shape) * (personal_best - position)
                + self.social
                * rng.random(position.shape)
                * (personal_best[score.argmin()] - position)
            )
            position = (position + velocity).clip(lower, upper)
            new_cost, new_penalty = cost(position)
            better = new_cost + np.sqrt(t) * new_penalty < score
            personal_best[better] = position[better]
            personal_cost[better] = new_cost[better]
            personal_penalty[better] = new_penalty[better]
        return personal_best[(personal_cost + np.sqrt(iterations) * personal_penalty).argmin()]

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """Search for each group's row and column [2, G], counted from the grid's middle."""
        tables = problem.tables
        candidates = problem.tables.candidates
        load_kw = candidates.per_group(problem.load_kw)
        gain_kw = candidates.per_group(problem.power_kw)[:, None] * problem.weighted_intercept
        middle = np.array([[candidates.rows - 1], [candidates.columns - 1]]) / 2

        def choices_at(position: NDArray) -> NDArray:
            return candidates.choice_at(*np.moveaxis(position + middle, -2, 0))

        def cost(position: NDArray) -> tuple[NDArray, NDArray]:
            choices = choices_at(position)
            over_kw_m2 = (swarm_flux(tables, choices, load_kw) - problem.limit_kw_m2).clip(0)
            gained_kw = gain_kw[np.arange(len(gain_kw)), choices].sum(1)
            return problem.penalty * over_kw_m2 @ tables.areas_m2 - gained_kw, 0 * gained_kw

        group_choices = problem.starting_choices()[candidates.representatives()]
        start = np.stack(candidates.row_and_column(group_choices)) - middle
        # One more row at the top and at the bottom stands for defocusing.
        extent = middle + [[1], [0]]
        best = self.minimize(cost, start, (-extent, extent), rng, first=problem.start is None)
        return Solution(choices_at(best)[candidates.group])


def swarm_flux(tables: FluxTables, choices: NDArray, power_kw: NDArray) -> NDArray:
    """The flux [P, B] of each particle's `choices` [P, G], for the groups' `power_kw` [G]."""
    count = len(tables.areas_m2)
    power_kw = power_kw.astype(np.float32)
    return _swarm_flux(tables.flux, tables.bins, tables.reach, choices, power_kw, count)


@numba.njit(cache=True, fastmath=True)
def _swarm_flux(
    flux: NDArray, bins: NDArray, reach: NDArray, choices: NDArray, power_kw: NDArray, count: int
) -> NDArray:
    total = np.zeros((len(choices), count), np.float32)
    # Groups outside, so that a group's table is read into the cache once for all particles.
    for group in range(len(flux)):
        weight = power_kw[group]
        reached = bins[group, : reach[group]]
        for particle in range(len(choices)):
            row = flux[group, choices[particle, group]]
            out = total[particle]
            if len(reached) == count:
                for k in range(count):
                    out[k] += weight * row[k]
            else:
                for k in range(len(reached)):
                    out[reached[k]] += weight * row[k]
    return total
