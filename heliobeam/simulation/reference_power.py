"""What the true plant could give, to score controllers against."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.aiming import AimTask
from heliobeam.control.controllers.base import PAPER_GRID
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Optimizer
from heliobeam.simulation.closed_loop import ClosedLoop

# A protocol needs many bounds, so each gets a third of the rays that `aim` spends on its one.
_BOUND_RAYS = 1e8
# The optimizer's random stream within a seed, apart from those of the plant and the weather.
_OPTIMIZER_STREAM = 4


def bound_grid(loop: ClosedLoop) -> AimGrid:
    """The aim points that bounds are computed on.

    They are the commercial paper's 36 × 13 on a cylinder, and the default grid elsewhere.
    """
    return replace(PAPER_GRID, groups=AimGrid.groups) if loop.twin.receiver.aim_wraps else AimGrid()


def bound_mw(loop: ClosedLoop, grid: AimGrid, step: int = 0) -> float:
    """An upper bound on the true plant's power within the AFD, on the grid's aim points."""
    return _task(loop, grid, step).bound_kw(rays=_BOUND_RAYS) / 1000


def maximum_mw(loop: ClosedLoop, grid: AimGrid, optimizer: Optimizer, step: int = 0) -> float:
    """The papers' maximum: what an optimizer finds when it is given the true plant."""
    task = _task(loop, grid, step)
    aiming = task.solve(optimizer, np.random.default_rng([loop.seed, _OPTIMIZER_STREAM]))
    return float(aiming.flux_kw_m2 @ task.model.areas_m2) / 1000


def foresight_mw(loop: ClosedLoop, grid: AimGrid, steps: Sequence[int]) -> NDArray:
    """Each step's best power with perfect knowledge of the plant and the clouds, and no margin.

    It is found on the groups' tables, and scaled to the true plant by the first step's ratio.
    """
    rng = np.random.default_rng([loop.seed, _OPTIMIZER_STREAM])
    optimizer = PricedSweeps(sweeps=10, warm_sweeps=5)
    powers_kw = []
    start = None
    prices = None
    scale = None
    for step in steps:
        task = _task(loop, grid, step)
        problem = replace(task.problem, start=start, prices=prices)
        solution = optimizer.solve(problem, rng)
        start = solution.choices
        prices = solution.prices
        if scale is None:
            active = np.flatnonzero(start < task.candidates.on_receiver_count)
            flux = task.model.flux_kw_m2(
                active, task.candidates.aims_m(start)[active], task.power_kw[active]
            )
            scale = float(flux @ task.model.areas_m2) / max(problem.gain_kw(start), 1e-9)
        powers_kw.append(scale * problem.gain_kw(start))
    return np.array(powers_kw) / 1000


def _task(loop: ClosedLoop, grid: AimGrid, step: int) -> AimTask:
    """The aiming task on the true beams, under the true DNI at the start of `step`."""
    time_s = step * loop.scenario.step_s
    model = loop.beams.model(loop.weather.sun(time_s))
    power_kw = model.power_kw(loop.weather.dni_w_m2(time_s))
    return AimTask(model, loop.models.lay_out(grid), power_kw, loop.afd_kw_m2.ravel())
