"""One step's search for aim points: the Lagrangian solver, checked on the corrected twin."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.flux_estimate import FluxEstimate
from heliobeam.control.controllers.guarded.predictor import Predictor
from heliobeam.control.flux_tables.tables import FluxTables
from heliobeam.control.optimizers.lagrangian.polish import Margin, polish
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Problem, Solution
from heliobeam.control.planning import heliostats_to_defocus, plan, with_corrected_limits

# The tables' power is scaled to the corrected twin's, by no less and no more than this.
_POWER_SCALES = (0.3, 3.0)
# Beams that could remove less than this share of a bin's overflux are not defocused for it.
_NEGLIGIBLE = 0.05
# The tables are a little off, so their result is checked and polished again, at most this often.
_POLISHES = 4
# This share of the limit may be taken from the margin, rather than defocus a beam for it.
_ROUNDING = 0.001


@dataclass(frozen=True)
class Task:
    """What one step's aim points have to achieve.

    `power_kw` [N] is the beams' power that counts as gain, and `load_kw` [N] that for which the
    AFD must hold. `coming_kw` [P, N] is their power in the next steps, where there is a forecast.
    Beams that are `stuck` [N] stay at `now`. If the task `is_wary`, no beam is counted on to
    leave its place. Unless it `sees_moves`, clouds hide what a move does.
    `deadline_s` is a `time.monotonic()`. Where the AFD is one that is yet to come, as on a salt
    receiver, `crossing_afd_kw_m2` [B] is what the bins bear while this command's beams move.
    `afd_error` is the relative standard deviation of an AFD that is worked out, and not given.
    """

    tables: FluxTables
    predictor: Predictor
    now: BeamPositions
    power_kw: NDArray
    load_kw: NDArray
    coming_kw: NDArray | None
    afd_kw_m2: NDArray
    setpoint_kw: float | None
    available: NDArray
    stuck: NDArray
    blind: bool
    in_shade: bool
    is_wary: bool
    sees_moves: bool
    deadline_s: float
    crossing_afd_kw_m2: NDArray | None = None
    afd_error: float = 0.0

    def estimate(self, beams: BeamPositions) -> FluxEstimate:
        """The flux of these beams under the brightest sky that can arrive."""
        estimate = self.predictor.predict(beams, self.load_kw, self.blind)
        return estimate.widened(self.afd_error) if self.afd_error else estimate

    def gain_kw(self, beams: BeamPositions) -> float:
        """The power that these beams put on the receiver."""
        return float(self.predictor.predict(beams, self.power_kw).mean @ self.tables.areas_m2)


@dataclass(frozen=True)
class Search:
    """Tries choices [N] among the candidates. `beams_for` says where they put the beams.

    The flux plus `sigmas` of its error has to stay within `limit_kw_m2` [B].
    """

    task: Task
    beams_for: Callable[[NDArray], BeamPositions]
    sigmas: float
    limit_kw_m2: NDArray

    def upper_bound_kw_m2(self, choices: NDArray) -> NDArray:
        """The flux [B] with its margin."""
        return self.task.estimate(self.beams_for(choices)).upper_bound_kw_m2(self.sigmas)

    def shortfall_kw(self, choices: NDArray) -> float:
        """How far the choices are from the set point; without one, the negative of their power."""
        power_kw = self.task.gain_kw(self.beams_for(choices))
        return -power_kw if self.task.setpoint_kw is None else abs(power_kw - self.task.setpoint_kw)

    def problem(self, start: NDArray | None, prices: NDArray | None) -> Problem:
        """The solver's problem. Its power is scaled to the corrected twin's at `start`."""
        task = self.task
        problem = Problem(
            task.tables,
            task.power_kw,
            self.limit_kw_m2,
            task.load_kw,
            start=start,
            prices=prices,
            setpoint_kw=task.setpoint_kw,
            deadline_s=task.deadline_s,
        )
        tabled_kw = 0.0 if start is None else problem.gain_kw(start)
        if start is None or tabled_kw <= 0:
            return problem
        scale = np.clip(task.gain_kw(self.beams_for(start)) / tabled_kw, *_POWER_SCALES)
        return replace(problem, power_kw=task.power_kw * scale)

    def corrected(self, problem: Problem, choices: NDArray) -> Problem:
        """The problem with limits that make up for what the tables lack at these choices."""
        return with_corrected_limits(problem, choices, self.upper_bound_kw_m2(choices))

    def bound_kw(self, choices: NDArray, prices: NDArray, charge: NDArray) -> float:
        """The tables' bound on the power, under the limits that these choices have to keep."""
        problem = self.corrected(self.problem(choices, prices), choices)
        return problem.best_bound_kw(prices, charge)

    def solve_for_setpoint(
        self, problem: Problem, optimizer: PricedSweeps, rng: np.random.Generator
    ) -> Solution:
        """Choices that keep the limit, and come closest to the set point."""
        return self._made_safe(plan(problem, optimizer, self.upper_bound_kw_m2, rng), problem)

    def solve_afresh(
        self, problem: Problem, optimizer: PricedSweeps, rng: np.random.Generator
    ) -> Solution:
        """Find where the beams belong, and the prices. The limit is kept only roughly."""
        problem = replace(problem, prices=None)
        if problem.start is None:
            first = optimizer.solve(problem, rng)
            problem = replace(problem, start=first.choices, prices=first.prices)
        return optimizer.solve(self.corrected(problem, problem.starting_choices()), rng)

    def planned_anew(
        self, problem: Problem, optimizer: PricedSweeps, rng: np.random.Generator
    ) -> Solution:
        """A plan in which every beam may move, so that staying in place saves no margin."""
        assert problem.move_cost_kw is not None
        no_turns_deg = np.zeros_like(problem.move_cost_kw)
        rough = self.solve_afresh(problem, optimizer, rng)
        if problem.start is not None:
            # The margin that these moves need is known only now.
            rough = self.solve_afresh(replace(problem, start=rough.choices), optimizer, rng)
        problem = replace(problem, start=rough.choices, prices=rough.prices)
        effort = (optimizer.warm_sweeps, len(no_turns_deg))
        return self.polished(problem, rough.choices, no_turns_deg, effort, rng)

    def polished(
        self,
        problem: Problem,
        home: NDArray,
        turns_deg: NDArray,
        effort: tuple[int, int],
        rng: np.random.Generator,
    ) -> Solution:
        """Level the flux by small moves, until it keeps the limit on the corrected twin.

        `turns_deg` [N, S] are the angles from the choices `home` [N] that the beams have now.
        `effort` is the number of priced sweeps, and the most beams that may move for gain.
        """
        sweeps, most_moves = effort
        doubt = self.task.predictor.doubt(turns_deg, self.task.load_kw)
        solution = Solution(problem.starting_choices(), prices=problem.prices)
        for attempt in range(_POLISHES):
            estimate = self.task.estimate(self.beams_for(solution.choices))
            upper_kw_m2 = estimate.upper_bound_kw_m2(self.sigmas)
            if attempt and (upper_kw_m2 <= self.limit_kw_m2 * (1 + _ROUNDING)).all():
                break
            margin = Margin(
                upper_kw_m2,
                estimate.margin_factor(self.sigmas),
                self.sigmas,
                estimate.sigma**2,
                estimate.open_sigma**2,
                home,
                doubt,
            )
            again = replace(problem, start=solution.choices, prices=solution.prices)
            solution = polish(again, margin, 0 if attempt else sweeps, most_moves, rng)
        # The polish bends the prices to its ripples, and they would give a loose bound.
        return self._made_safe(replace(solution, prices=problem.prices), problem)

    def _made_safe(self, solution: Solution, problem: Problem) -> Solution:
        """Past the deadline, the choices at the start are made safe instead."""
        is_late = time.monotonic() > problem.deadline_s and problem.start is not None
        choices = problem.starting_choices() if is_late else solution.choices
        return replace(solution, choices=self.defocused_until_safe(choices))

    def defocused_until_safe(self, choices: NDArray) -> NDArray:
        """The last resort: defocus those who heat the hottest bin most, until none is over."""
        candidates = self.task.tables.candidates
        while True:
            over_kw_m2 = self.upper_bound_kw_m2(choices) - self.limit_kw_m2 * (1 + _ROUNDING)
            movable = (choices < candidates.on_receiver_count) & ~self.task.stuck
            maps = self.task.predictor.maps.maps
            # Nothing is gained by dropping beams for a bin that they hardly reach.
            removable_kw_m2 = (self.task.load_kw * movable).astype(np.float32) @ maps
            over_kw_m2[removable_kw_m2 < _NEGLIGIBLE * over_kw_m2] = 0.0
            # The margin falls with the flux, so dropping less than seems needed often does.
            dropped = heliostats_to_defocus(maps, self.task.load_kw * movable, 0.5 * over_kw_m2)
            if not dropped.any():
                return choices
            choices = candidates.defocused(choices, dropped)
