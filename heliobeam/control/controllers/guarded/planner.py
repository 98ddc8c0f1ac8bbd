"""The planner: it keeps a goal for every beam, and changes it only for safety or for real gain."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.drives import BeamPositions, Drives
from heliobeam.control.controllers.guarded.goal import GoalKeeper
from heliobeam.control.controllers.guarded.move_costs import MoveCosts
from heliobeam.control.controllers.guarded.returns import (
    plan_for_many_returns,
    with_returning_beams,
)
from heliobeam.control.controllers.guarded.search import Search, Task
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.controllers.guarded.trim import trimmed
from heliobeam.control.flux_tables.tables import Candidates, FluxTables
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Solution
from heliobeam.control.start_aims import StartAims

# Where the fullest bin is further than this share from its limit, the old prices are no guide.
_STALE_PRICES = 0.07
# Overflux up to this share of the AFD is mended by moving the beams that cause it, and no others.
_SLIGHT_OVERFLUX = 0.02
# The share of its spare margin that a bin may then use: one that is over, and any other.
_EASED_SHARES = (0.4, 0.8)
# Priced sweeps of a search for a few moves.
_FEW_SWEEPS = 2
# A field that has come to rest needs this many times the usual gain for all its beams to turn.
_AT_REST_FACTOR = 2.5


class Planner(GoalKeeper):
    """Revises the goal. `prices` [B] are what the last search found each bin's room to be worth.

    `fruitless` counts the searches that have gained little since the bound last rose. After such
    a search it pauses for `rest_steps`, unless the gap to the bound grows past `resting_gap`.
    It last did so to `restart_gap`, when the goal gave `restart_kw`.
    """

    STATE = (
        "choices",
        "goal_m",
        "prices",
        "clear_choices",
        "clear_goal_m",
        "fruitless",
        "rest_steps",
        "resting_gap",
        "restart_gap",
        "restart_kw",
    )

    def __init__(
        self,
        optimizer: PricedSweeps,
        candidates: Candidates,
        drives: Drives,
        reach_deg: float,
        settings: GuardedSettings,
    ) -> None:
        super().__init__(candidates, drives, reach_deg, settings)
        self.optimizer = optimizer
        self.costs = MoveCosts(
            candidates, drives.positions_m, reach_deg, self.limits_turns, settings
        )

    def clear(self) -> None:
        """Give up the goal, and all that the searches for it have found."""
        super().clear()
        self.prices: NDArray | None = None
        self.fruitless = 0
        self.rest_steps = 0
        self.resting_gap = 0.0
        self.restart_gap = 0.0
        self.restart_kw = np.inf
        self._charged_tables: FluxTables | None = None

    def revise(self, task: Task, may_gain: bool, rng: np.random.Generator) -> None:
        """Make the goal safe for the task, and improve it if `may_gain` and it has been reached."""
        if self.choices is None:
            self._plan_from_nothing(task, rng)
            return
        self._take_prices(self.prices, task)
        if task.stuck.any():
            self.stop(task.stuck, task.now)
        is_off = ~task.available | (task.setpoint_kw == 0)
        self.defocus(is_off & ~task.stuck, task)
        self._keep_clear_sky_goal(task)
        goal = self.goal(task)
        estimate = task.estimate(goal)
        held_kw_m2 = estimate.upper_bound_kw_m2(self.settings.hold_share * self.settings.sigmas)
        over = held_kw_m2 > task.afd_kw_m2
        # A bin that has eaten into its margin, but not too far, may stay as it is.
        upper_kw_m2 = estimate.upper_bound_kw_m2(self.settings.sigmas)
        limit_kw_m2 = self._limit_kw_m2(task)
        limit_kw_m2 = np.where(over, limit_kw_m2, np.maximum(limit_kw_m2, upper_kw_m2))
        search = self._search(task, limit_kw_m2)
        fullest = float((upper_kw_m2 / task.afd_kw_m2.clip(1e-9)).max())
        is_stale = abs(fullest - 1) > _STALE_PRICES
        may_gain = may_gain and task.setpoint_kw != 0 and self._has_arrived(goal, task)
        # A set point beyond reach asks for the most power, unless slow drives have to prepare.
        is_tracking = task.setpoint_kw is not None and (
            self.limits_turns or task.setpoint_kw < self._reachable_kw(task)
        )
        if over.any() and task.is_wary:
            self._adopt(search.defocused_until_safe(self.choices), task)
        elif is_tracking and (over.any() or may_gain):
            self._track_setpoint(search, not over.any(), rng)
        elif over.any():
            self._relieve(search, held_kw_m2, upper_kw_m2, is_stale, rng)
        elif may_gain:
            self._improve(replace(search, task=replace(task, setpoint_kw=None)), rng, is_stale)
        self._fall_back_on_clear_sky_goal(task)

    def start_from(self, start: StartAims, task: Task) -> None:
        """Take the given aim points as the first goal, less the beams that the limits forbid."""
        self._take_prices(None, task)
        self._adopt(start.choices(self.candidates), task)
        self.goal_m = np.where(start.active[:, None], start.aims_m, self.goal_m)
        self.defocus(~task.available, task)
        assert self.choices is not None
        search = self._search(task, self._limit_kw_m2(task))
        self._adopt(search.defocused_until_safe(self.choices), task)

    def bound_kw(self, task: Task) -> float:
        """The most that any choices could gain under the limits that the goal has to keep."""
        assert self.choices is not None and self.prices is not None
        return self._search(task, self._limit_kw_m2(task)).bound_kw(
            self.choices, self.prices, self._charge
        )

    def _has_arrived(self, goal: BeamPositions, task: Task) -> bool:
        """Whether the beams are near enough to their goal for the next one to be planned.

        The last few creep through full bins one at a time, and a large gain does not wait for them.
        """
        on_the_way = (goal.aims_m != task.now.aims_m).any(1) & goal.lit
        may_move_many = self.fruitless < self.settings.searches and task.setpoint_kw is None
        stragglers = self.settings.straggler_share if may_move_many else 0.0
        return self.limits_turns or bool(on_the_way.mean() <= stragglers)

    def _reachable_kw(self, task: Task) -> float:
        """The bound, less what whole beams cannot fill of it."""
        return max(
            self.bound_kw(task) * (1 - self.settings.light_tolerance), task.gain_kw(self.goal(task))
        )

    def _limit_kw_m2(self, task: Task) -> NDArray:
        return task.afd_kw_m2 * (1 - self.settings.spare_share)

    def _search(self, task: Task, limit_kw_m2: NDArray) -> Search:
        return Search(
            task, lambda choices: self._beams_for(choices, task), self.settings.sigmas, limit_kw_m2
        )

    def _take(self, solution: Solution, task: Task) -> None:
        self._adopt(solution.choices, task)
        self._take_prices(solution.prices, task)

    def _take_prices(self, prices: NDArray | None, task: Task) -> None:
        """Keep the prices, and what they charge for each candidate, which is slow to work out."""
        prices = np.zeros_like(task.afd_kw_m2) if prices is None else prices
        if prices is not self.prices or task.tables is not self._charged_tables:
            self._charge = task.tables.weighted(prices)
            self._charged_tables = task.tables
        self.prices = prices

    def _plan_from_nothing(self, task: Task, rng: np.random.Generator) -> None:
        search = self._search(task, self._limit_kw_m2(task))
        choices = np.arange(self.candidates.points_m.shape[1])
        is_defocused = choices >= self.candidates.on_receiver_count
        cost_kw = task.load_kw[:, None] * self.settings.defocus_cost * is_defocused
        problem = replace(search.problem(None, None), move_cost_kw=cost_kw)
        if task.setpoint_kw is not None:
            solution = search.solve_for_setpoint(problem, self.optimizer, rng)
        else:
            solution = search.planned_anew(problem, self.optimizer, rng)
        self._take(solution, task)
        self.defocus(~task.available | (task.setpoint_kw == 0), task)

    def _track_setpoint(self, search: Search, is_safe: bool, rng: np.random.Generator) -> None:
        assert self.choices is not None
        task = search.task
        assert task.setpoint_kw is not None
        held_kw = search.shortfall_kw(self.choices)
        reward_kw = self.costs.coming_reward_kw(task, self.choices)
        may_stay = is_safe and reward_kw is None
        if may_stay and held_kw <= self.settings.setpoint_tolerance * task.setpoint_kw:
            return
        turns_deg = self.costs.turns_deg(task, self.choices, self.goal_m)
        cost_kw = self.costs.cost_kw(task, self.choices, turns_deg)
        cost_kw -= 0 if reward_kw is None else reward_kw
        problem = replace(search.problem(self.choices, self.prices), move_cost_kw=cost_kw)
        solution = search.solve_for_setpoint(problem, self.optimizer, rng)
        gained_kw = held_kw - search.shortfall_kw(solution.choices)
        if not may_stay or gained_kw > self.settings.worth_a_step * task.setpoint_kw:
            self._take(solution, task)

    def _relieve(
        self,
        search: Search,
        held_kw_m2: NDArray,
        upper_kw_m2: NDArray,
        is_stale: bool,
        rng: np.random.Generator,
    ) -> None:
        """Bring the bins whose `held_kw_m2` is over the AFD back under it, with the full margin."""
        task = search.task
        is_slight = (held_kw_m2 <= task.afd_kw_m2 * (1 + _SLIGHT_OVERFLUX)).all()
        is_steady = self.fruitless >= self.settings.searches
        if not is_stale and self._trim(search, is_slight and is_steady, -np.inf, rng) is not None:
            return
        if not is_slight:
            self._take(self._solve(search, self.optimizer.warm_sweeps, rng, afresh=is_stale), task)
            self.fruitless = 0
            self.rest_steps = 0
            return
        # The other bins may use most of what their margin has to spare, so that few beams move.
        spare_kw_m2 = task.afd_kw_m2 * self.settings.spare_share + upper_kw_m2 - held_kw_m2
        shares = np.where(held_kw_m2 > task.afd_kw_m2, *_EASED_SHARES)
        eased_kw_m2 = self._limit_kw_m2(task) + shares * np.nan_to_num(spare_kw_m2, posinf=0.0)
        eased = replace(search, limit_kw_m2=np.maximum(search.limit_kw_m2, eased_kw_m2))
        choices = self._solve(eased, 0, rng, only_few=True).choices
        # The flux itself is still under the AFD, so the rest can wait for the next step.
        on_hot_bins = task.tables.weighted((held_kw_m2 > task.afd_kw_m2).astype(float))
        group = self.candidates.group
        assert self.choices is not None
        relief = on_hot_bins[group, self.choices] - on_hot_bins[group, choices]
        rank = np.where(choices != self.choices, -task.load_kw * relief, np.inf).argsort().argsort()
        self._adopt(np.where((rank < self._few) | (not is_steady), choices, self.choices), task)

    def _improve(self, search: Search, rng: np.random.Generator, is_stale: bool) -> None:
        """Move many beams for a large gain, a few for a small one, or none."""
        assert self.choices is not None
        settings = self.settings
        task = search.task
        held_kw = max(task.gain_kw(self.goal(task)), 1e-9)
        gap = self.bound_kw(task) / held_kw - 1
        self.rest_steps -= 1
        if self._restarts(gap, held_kw):
            self.fruitless = 0
        elif gap < settings.worth_a_step or self.rest_steps > 0:
            return
        may_move_many = self.fruitless < settings.searches
        if not (may_move_many or task.sees_moves):
            return  # each move would forfeit a little of what was learned under a clear sky
        is_due = not self.fruitless or (not may_move_many and gap > settings.wide_gap)
        if is_due and self._bring_many_back(search, rng):
            self.fruitless = 1
            self.resting_gap = gap
            return
        if may_move_many and self.fruitless and not is_stale:
            gain = self._trim(search, False, settings.worth_a_search, rng)
            if gain is not None:
                self.fruitless += gain < settings.worth_a_restart / 2
                self.resting_gap = gap
                return
        if not is_stale and (may_move_many or self.fruitless % settings.searches == 0):
            problem = search.corrected(search.problem(self.choices, self.prices), self.choices)
            self._take_prices(self.optimizer.updated_prices(problem, rng), task)
            gap = self.bound_kw(task) / held_kw - 1
        if gap > settings.worth_a_search and may_move_many:
            solution = self._solve(search, self.optimizer.warm_sweeps, rng, afresh=is_stale)
            self._take_prices(solution.prices, task)
            gain = -search.shortfall_kw(solution.choices) / held_kw - 1
            if gain > settings.worth_a_search:
                self._take(solution, task)
            self.fruitless += gain < settings.worth_a_restart
            self.resting_gap = gap
            return
        if (self._trim(search, True, settings.worth_a_step, rng) or 0) > settings.worth_a_step:
            self.resting_gap = gap
            return
        choices = self._solve(search, _FEW_SWEEPS, rng, only_few=True).choices
        is_worth_it = -search.shortfall_kw(choices) > held_kw * (1 + settings.worth_a_step)
        self.fruitless += 1
        self.rest_steps = min(2 * self.fruitless - 1, settings.rest_steps)
        if is_worth_it and (choices != self.choices).sum() <= self._few:
            self._adopt(choices, task)
            self.rest_steps = 0
        self.resting_gap = self.bound_kw(task) / max(task.gain_kw(self.goal(task)), 1e-9) - 1

    def _restarts(self, gap: float, held_kw: float) -> bool:
        """Whether the `gap` to the bound has grown enough for many beams to move again.

        Moves cost margin, and the gap also grows as the maps give it back. A restart that would
        begin where the last one did would only repeat it.
        """
        worth = self.settings.worth_a_restart
        if held_kw > self.restart_kw * (1 + 2 * worth):
            self.restart_kw = np.inf  # the last one has paid
        is_as_before = held_kw > self.restart_kw * (1 - worth)
        if gap <= self.resting_gap + worth or (is_as_before and gap <= self.restart_gap + worth):
            return False
        self.restart_gap = gap
        self.restart_kw = held_kw
        return True

    def _trim(
        self, search: Search, only_few: bool, least_gain: float, rng: np.random.Generator
    ) -> float | None:
        """Turn beams a little if that gains `least_gain`. Returns the gain, or None if unsafe."""
        assert self.choices is not None
        task = search.task
        if not self.settings.trim_sigmas or self.limits_turns or task.is_wary:
            return None
        held = self.goal(task)
        most_movers = self._few if only_few else None
        is_at_rest = self.fruitless > self.settings.searches + 1
        worth_all = self.settings.worth_a_restart * (_AT_REST_FACTOR if is_at_rest else 1)
        tried = [self.choices]
        if not only_few and least_gain > 0:
            returning = with_returning_beams(task, self.choices, self._charge, self._few)
            tried = [returning, *tried] if (returning != self.choices).any() else tried
        for choices in tried:
            start = self._beams_for(choices, task)
            trim = trimmed(
                task, start, choices, search.limit_kw_m2, most_movers, worth_all, self.settings, rng
            )
            gain = None if trim is None else trim.gain_kw / max(task.gain_kw(held), 1e-9) - 1
            if trim is not None and gain is not None and gain > least_gain:
                self.stop(
                    (trim.aims_m != held.aims_m).any(1), BeamPositions(trim.aims_m, start.lit)
                )
                break
        return gain

    def _bring_many_back(self, search: Search, rng: np.random.Generator) -> bool:
        """Plan anew if that lights more than a few defocused beams, and say whether it did."""
        assert self.choices is not None
        task = search.task
        wanted = with_returning_beams(task, self.choices, self._charge)
        if (wanted != self.choices).sum() <= self._few or self.limits_turns:
            return False
        turns_deg = self.costs.turns_deg(task, self.choices, self.goal_m)
        cost_kw = self.costs.cost_kw(task, self.choices, turns_deg)
        solution = plan_for_many_returns(
            search, self.choices, wanted, cost_kw, self._few, self.optimizer, rng
        )
        if solution is not None:
            self._take(solution, task)
        return solution is not None

    @property
    def _few(self) -> int:
        """How many beams may move in a step under a steady sky."""
        return max(1, int(self.settings.steady_movers * len(self.goal_m)))

    def _solve(
        self,
        search: Search,
        sweeps: int,
        rng: np.random.Generator,
        afresh: bool = False,
        only_few: bool = False,
    ) -> Solution:
        """The most power from the present goal. `afresh` finds new prices first."""
        assert self.choices is not None
        turns_deg = self.costs.turns_deg(search.task, self.choices, self.goal_m)
        cost_kw = self.costs.cost_kw(search.task, self.choices, turns_deg)
        # Some of the few are kept in hand, to make way for the others.
        effort = (sweeps, (self._few + 1) // 2 if only_few else len(cost_kw))
        if only_few:
            moves = np.arange(cost_kw.shape[1]) != self.choices[:, None]
            cost_kw += moves * (self.settings.steady_gain * search.task.load_kw[:, None])
        problem = search.problem(self.choices, self.prices)
        problem = replace(problem, move_cost_kw=cost_kw, setpoint_kw=None)
        if afresh:
            rough = search.solve_afresh(problem, self.optimizer, rng)
            problem = replace(problem, start=rough.choices, prices=rough.prices)
        is_lit = self.choices < self.candidates.on_receiver_count
        turns_deg[~is_lit] = np.inf
        turns_deg[:, self.candidates.on_receiver_count :] = np.where(is_lit, np.inf, 0)[:, None]
        turns_deg[np.arange(len(is_lit)), self.choices] = 0.0
        return search.polished(problem, self.choices, turns_deg, effort, rng)
