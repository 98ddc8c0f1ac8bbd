"""From an optimizer's answer on the tables to one that holds heliostat by heliostat."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Optimizer, Problem, Solution

# Choices [N] to the flux [B] that has to stay within the limit.
Check = Callable[[NDArray], NDArray]

# How often a plan is corrected at most. Optimizers of whole groups are slow, and get half.
_REPAIRS = 6
# The share of the limit left free for what the tables will get wrong about the next moves.
_SPARE = 1e-3
# Each correction that fails leaves this many times more free.
_SPARE_GROWTH = 1.5
# This share of the limit is added to both fluxes, so that a nearly dark bin's ratio stays near 1.
_RATIO_FLOOR = 0.05


def with_corrected_limits(
    problem: Problem, choices: NDArray, flux_kw_m2: NDArray, spare: float = 0.0
) -> Problem:
    """The problem starting from `choices` [N], with limits that make up for the tables' error.

    `flux_kw_m2` [B] is the flux that those choices really give. Each bin's limit is scaled by the
    tables' flux over that one, and the share `spare` of it is left free.
    """
    tabled_kw_m2 = problem.tables.total(choices, problem.load_kw)
    floor = _RATIO_FLOOR * np.nan_to_num(problem.limit_kw_m2, posinf=1.0) + 1e-9
    ratio = (tabled_kw_m2 + floor) / (flux_kw_m2 + floor)
    return replace(problem, limit_kw_m2=problem.limit_kw_m2 * ratio * (1 - spare), start=choices)


def plan(
    problem: Problem, optimizer: Optimizer, check: Check, rng: np.random.Generator
) -> Solution:
    """Solve, and solve again with the limits corrected by the flux that `check` gives.

    A group's table is the mean of its heliostats, so it is off by up to a few percent in a bin.
    The result may still be over the limit; `heliostats_to_defocus` is the last resort.
    """
    if problem.start is None:
        first = optimizer.solve(problem, rng)
        problem = replace(problem, start=first.choices, prices=first.prices)
    assert problem.start is not None
    solution = optimizer.solve(
        with_corrected_limits(problem, problem.start, check(problem.start), _SPARE), rng
    )
    problem = replace(problem, prices=solution.prices)
    choices = solution.choices
    if isinstance(optimizer, PricedSweeps):
        optimizer = replace(optimizer, warm_sweeps=0)
    for attempt in range(_REPAIRS // 2 if optimizer.rigid_groups else _REPAIRS):
        flux_kw_m2 = check(choices)
        if (flux_kw_m2 <= problem.limit_kw_m2).all() or time.monotonic() > problem.deadline_s:
            break
        choices = optimizer.solve(
            with_corrected_limits(problem, choices, flux_kw_m2, _SPARE * _SPARE_GROWTH**attempt),
            rng,
        ).choices
    return replace(solution, choices=choices)


def heliostats_to_defocus(maps: NDArray, load_kw: NDArray, over_kw_m2: NDArray) -> NDArray:
    """Which heliostats [N] to defocus so that no bin stays over its limit.

    `maps` [N, B] is each one's flux per kW. The one that puts most on the hottest bin goes first,
    which is the rule of Vant-Hull's dynamic aim point processing.
    """
    load_kw = load_kw.copy()
    over_kw_m2 = over_kw_m2.copy()
    dropped = np.zeros(len(load_kw), bool)
    while over_kw_m2.max() > 0:
        hottest = over_kw_m2.argmax()
        shares = maps[:, hottest] * load_kw
        worst = shares.argmax()
        if shares[worst] <= 0:
            over_kw_m2[hottest] = 0.0
            continue
        over_kw_m2 -= maps[worst] * load_kw[worst]
        dropped[worst] = True
        load_kw[worst] = 0.0
    return dropped
