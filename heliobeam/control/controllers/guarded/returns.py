"""Brings defocused beams back to the receiver, once there is room for them again."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.search import Search, Task
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Solution

# The others make room for a defocused beam if that pays at this many times the bins' prices.
_RETURN_PRICES = 1.3


def with_returning_beams(
    task: Task, choices: NDArray, charge: NDArray, most: int | None = None
) -> NDArray:
    """The choices [N] with up to `most` defocused beams back where there is most room.

    `charge` [G, S] is what the bins' prices ask for a kW at each candidate. Only beams that pay
    at those prices return.
    """
    candidates = task.tables.candidates
    count = candidates.on_receiver_count
    waiting = np.flatnonzero((choices >= count) & task.available & ~task.stuck)
    group = candidates.group[waiting]
    gain_kw = task.power_kw[waiting, None] * task.tables.intercept[group, :count]
    net_kw = gain_kw - _RETURN_PRICES * task.load_kw[waiting, None] * charge[group, :count]
    most_kw = net_kw.max(1)
    best = np.argsort(-most_kw)[: (most_kw > 0).sum()][:most]
    returned = choices.copy()
    returned[waiting[best]] = net_kw[best].argmax(1)
    return returned


def plan_for_many_returns(
    search: Search,
    choices: NDArray,
    wanted: NDArray,
    cost_kw: NDArray,
    few: int,
    optimizer: PricedSweeps,
    rng: np.random.Generator,
) -> Solution | None:
    """A new plan from the choices `wanted` [N], if it lights over a `few` more than `choices` [N].

    Its moves, which cost `cost_kw` [N, S], need a margin that can take more than the returning
    beams give, so no search for gain would make them. The next maps give that margin back. So it
    counts as no loss, up to the power of those beams.
    """
    task = search.task
    problem = replace(search.problem(wanted, None), move_cost_kw=cost_kw)
    solution = search.planned_anew(problem, optimizer, rng)
    count = task.tables.candidates.on_receiver_count
    returned = int((solution.choices < count).sum() - (choices < count).sum())
    lost_kw = search.shortfall_kw(solution.choices) - search.shortfall_kw(choices)
    credit_kw = 0.0 if task.blind else returned * task.power_kw[wanted != choices].mean()
    return solution if returned > few and lost_kw <= credit_kw else None
