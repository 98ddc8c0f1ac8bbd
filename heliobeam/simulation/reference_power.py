"""What the true plant could give, to score controllers against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.aiming import AimTask
from heliobeam.control.controllers.base import PAPER_GRID
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import shared_candidates
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Optimizer
from heliobeam.simulation.closed_loop import ClosedLoop


def bound_grid(trial: ClosedLoop) -> AimGrid:
    """The commercial paper's 36 × 13 aim points on a cylinder, and the default grid elsewhere."""
    return replace(PAPER_GRID, groups=384) if trial.twin.receiver.aim_wraps else AimGrid()


def bound_mw(trial: ClosedLoop, grid: AimGrid, step: int = 0) -> float:
    """No choice among the grid's aim points gives the true plant more power within the AFD."""
    return _task(trial, grid, step).bound_kw(rays=1e8) / 1000


def maximum_mw(trial: ClosedLoop, grid: AimGrid, optimizer: Optimizer, step: int = 0) -> float:
    """The papers' maximum: what an optimizer finds when it is given the true plant."""
    task = _task(trial, grid, step)
    aiming = task.solve(optimizer, np.random.default_rng([trial.seed, 4]))
    return float(aiming.flux_kw_m2 @ task.model.areas_m2) / 1000


def foresight_mw(trial: ClosedLoop, grid: AimGrid, steps: Sequence[int]) -> NDArray:
    """Each step's best power with perfect knowledge of the plant and the clouds, and no margin.

    It is found on the groups' tables, and scaled to the true plant by the first step's ratio.
    """
    rng, optimizer = np.random.default_rng([trial.seed, 4]), PricedSweeps(10, 5)
    powers_kw, start, prices, scale = [], None, None, None
    for step in steps:
        task = _task(trial, grid, step)
        problem = replace(task.problem, start=start, prices=prices)
        solution = optimizer.solve(problem, rng)
        start, prices = solution.choices, solution.prices
        if scale is None:
            lit = np.flatnonzero(start < task.candidates.on_receiver_count)
            flux = task.model.flux_kw_m2(
                lit, task.candidates.aims_m(start)[lit], task.power_kw[lit]
            )
            scale = float(flux @ task.model.areas_m2) / max(problem.gain_kw(start), 1e-9)
        powers_kw.append(scale * problem.gain_kw(start))
    return np.array(powers_kw) / 1000


def _task(trial: ClosedLoop, grid: AimGrid, step: int) -> AimTask:
    time_s = step * trial.scenario.step_s
    model = trial.beams.model(trial.weather.sun(time_s))
    power_kw = model.power_kw(trial.weather.dni_w_m2(time_s))
    return AimTask(
        model, shared_candidates(trial.twin.plant, grid), power_kw, trial.afd_kw_m2.ravel()
    )
