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
    """The paper gives every default but `particles` and `iterations`.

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
        """The best position found. The penalty counts √t times in iteration t (eq. 8).

        One particle stands at `start`. The others scatter around it, each with a common shift:
        in hundreds of dimensions independent draws alone would all have the same total power.
        """
        lower, upper = bounds
        each = (self.particles,) + (1,) * start.ndim
        offset = rng.random(each) * rng.uniform(-1, 1, (self.particles, *start.shape))
        offset += rng.uniform(-1, 1, each) * np.sign(start + 1e-9 * offset)
        offset[0] = 0
        position = (start + offset * (upper - lower) / 2).clip(lower, upper)
        velocity, own = np.zeros_like(position), position.copy()
        own_cost, own_penalty = cost(position)
        iterations = self.first_iterations if first else self.iterations
        for t in range(1, iterations + 1):
            score = own_cost + np.sqrt(t) * own_penalty
            inertia = self.inertia_max - (self.inertia_max - self.inertia_min) * t / iterations
            velocity = self.constriction * (
                inertia * velocity
                + self.cognitive * rng.random(position.shape) * (own - position)
                + self.social * rng.random(position.shape) * (own[score.argmin()] - position)
            )
            position = (position + velocity).clip(lower, upper)
            new_cost, new_penalty = cost(position)
            better = new_cost + np.sqrt(t) * new_penalty < score
            own[better], own_cost[better] = position[better], new_cost[better]
            own_penalty[better] = new_penalty[better]
        return own[(own_cost + np.sqrt(iterations) * own_penalty).argmin()]

    def solve(self, problem: Problem, rng: np.random.Generator) -> Solution:
        """Each group flies over its lattice of choices, counted from the lattice's middle."""
        tables, candidates = problem.tables, problem.tables.candidates
        load_kw = candidates.per_group(problem.load_kw)
        gain_kw = candidates.per_group(problem.power_kw)[:, None] * problem.weighted_intercept
        middle = np.array([[candidates.rows - 1], [candidates.columns - 1]]) / 2

        def slots_at(position: NDArray) -> NDArray:
            return candidates.choice_at(*np.moveaxis(position + middle, -2, 0))

        def cost(position: NDArray) -> tuple[NDArray, NDArray]:
            choices = slots_at(position)
            over_kw_m2 = (swarm_flux(tables, choices, load_kw) - problem.limit_kw_m2).clip(0)
            gained_kw = gain_kw[np.arange(len(gain_kw)), choices].sum(1)
            return problem.penalty * over_kw_m2 @ tables.areas_m2 - gained_kw, 0 * gained_kw

        start = (
            np.stack(
                candidates.row_and_column(problem.starting_choices()[candidates.representatives()])
            )
            - middle
        )
        extent = middle + [[1], [0]]
        best = self.minimize(cost, start, (-extent, extent), rng, first=problem.start is None)
        return Solution(slots_at(best)[candidates.group])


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
        weight, reached = power_kw[group], bins[group, : reach[group]]
        for particle in range(len(choices)):
            row, out = flux[group, choices[particle, group]], total[particle]
            if len(reached) == count:
                for k in range(count):
                    out[k] += weight * row[k]
            else:
                for k in range(len(reached)):
                    out[reached[k]] += weight * row[k]
    return total
