"""One step's aim points for the guarded controller: safe first, then with the least movement."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.anticipation import coming_worth_kw
from heliobeam.control.controllers.guarded.corrected_twin import CorrectedTwin
from heliobeam.control.flux_tables.tables import Candidates, FluxTables
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Problem
from heliobeam.control.planning import heliostats_to_defocus, plan, with_corrected_limits
from heliobeam.control.slew import candidate_turns_deg, slewed, turn_deg
from heliobeam.errors import InputError

# Defocusing costs this share of a heliostat's power on top of what is lost, so it comes last.
_DEFOCUS_COST = 0.01
# Aim points that are safe stay as they are unless the field gains this share of its power.
_WORTH_A_STEP = 2e-4
# Nor is there a search at all while they are this close to the bound, or to the set point.
_NEAR_BOUND = 1e-3
_NEAR_SETPOINT = 5e-3


@dataclass(frozen=True)
class Duty:
    """What a step has to achieve. `deadline_s` is a `time.monotonic()`.

    `coming_kw` [P, N] is the beams' power in the next steps, where there is a forecast.
    """

    tables: FluxTables
    power_kw: NDArray
    peak_power_kw: NDArray
    coming_kw: NDArray | None
    afd_kw_m2: NDArray
    setpoint_kw: float | None
    sigmas: float
    blind: bool
    deadline_s: float


@dataclass(frozen=True)
class Move:
    slots: NDArray
    aims_m: NDArray
    active: NDArray
    power_kw: float
    bound_kw: float
    late: bool = False


@dataclass(frozen=True)
class _Trial:
    """Tries out slots on the corrected twin, at the aim points that the drives would reach."""

    duty: Duty
    twin: CorrectedTwin
    from_m: NDArray | None
    max_turn_deg: float | None

    def aims_m(self, slots: NDArray) -> NDArray:
        model = self.twin.maps.model
        aims_m = self.twin.candidates.aims_m(slots) - model.miss_m
        if self.from_m is None or self.max_turn_deg is None:
            return aims_m
        return slewed(model.positions_m, self.from_m, aims_m, self.max_turn_deg)

    def lit(self, slots: NDArray) -> NDArray:
        self.twin.maps.aim(
            self.aims_m(slots), lit := slots < self.twin.candidates.on_receiver_count
        )
        return lit

    def worst_kw_m2(self, slots: NDArray) -> NDArray:
        duty = self.duty
        return self.twin.worst_kw_m2(duty.peak_power_kw * self.lit(slots), duty.sigmas, duty.blind)

    def power_kw(self, slots: NDArray) -> float:
        flux_kw_m2 = self.twin.flux_kw_m2(self.duty.power_kw * self.lit(slots))
        return float(flux_kw_m2 @ self.duty.tables.areas_m2)

    def shortfall_kw(self, slots: NDArray) -> float:
        power_kw, setpoint_kw = self.power_kw(slots), self.duty.setpoint_kw
        return -power_kw if setpoint_kw is None else abs(power_kw - setpoint_kw)

    def made_safe(self, slots: NDArray) -> NDArray:
        """The last resort: defocus, towards the nearer edge, until no bin is over its limit."""
        candidates = self.twin.candidates
        while (over_kw_m2 := self.worst_kw_m2(slots) - self.duty.afd_kw_m2).max() > 0:
            load_kw = self.duty.peak_power_kw * (slots < candidates.on_receiver_count)
            # The margin falls with the flux, so dropping less than seems needed often does.
            dropped = heliostats_to_defocus(self.twin.maps.maps, load_kw, 0.5 * over_kw_m2)
            if not dropped.any():
                break
            lower_half = candidates.row_and_column(slots)[0] >= candidates.rows / 2
            slots = np.where(dropped, candidates.on_receiver_count + lower_half, slots)
        return slots


class Mover:
    STATE = ("slots", "prices")

    def __init__(
        self, optimizer: PricedSweeps, max_turn_deg: float | None, min_gain: float, turn_cost: float
    ) -> None:
        if not isinstance(optimizer, PricedSweeps):
            raise InputError("the guarded controller runs on the priced optimizer only")
        if not (min_gain >= 0 and turn_cost >= 0 and (max_turn_deg is None or max_turn_deg > 0)):
            raise InputError("max_turn_deg must be over 0, and min_gain and turn_cost 0 or more")
        self.optimizer, self.max_turn_deg = optimizer, max_turn_deg
        self.min_gain, self.turn_cost = min_gain, turn_cost
        self.slots: NDArray | None = None
        self.prices: NDArray | None = None

    def move(
        self, duty: Duty, twin: CorrectedTwin, from_m: NDArray | None, rng: np.random.Generator
    ) -> Move:
        trial = _Trial(duty, twin, None if self.slots is None else from_m, self.max_turn_deg)
        problem, held = self._problem(trial), self.slots
        reward_kw = self._coming_reward_kw(duty)
        may_stay = (
            held is not None
            and reward_kw is None
            and (trial.worst_kw_m2(held) <= duty.afd_kw_m2).all()
        )
        if held is not None and may_stay:
            kept = self._move_to(held, problem, trial)
            if _is_good_enough(kept, duty.setpoint_kw):
                return kept
            held_kw = trial.shortfall_kw(held) - _WORTH_A_STEP * kept.power_kw

        cost_kw = self._move_cost_kw(trial) - (0 if reward_kw is None else reward_kw)
        problem = replace(problem, move_cost_kw=cost_kw)
        solution = plan(problem, self.optimizer, trial.worst_kw_m2, rng)
        late = time.monotonic() > duty.deadline_s
        slots = trial.made_safe(held if late and held is not None else solution.choices)
        if held is not None and may_stay and held_kw <= trial.shortfall_kw(slots):
            slots = held
        self.slots, self.prices = slots, solution.prices
        return replace(self._move_to(slots, problem, trial), late=late)

    def _move_to(self, slots: NDArray, problem: Problem, trial: _Trial) -> Move:
        bound_kw = self._bound_kw(problem, trial, slots)
        return Move(slots, trial.aims_m(slots), trial.lit(slots), trial.power_kw(slots), bound_kw)

    def _problem(self, trial: _Trial) -> Problem:
        duty = trial.duty
        problem = Problem(
            duty.tables,
            duty.power_kw,
            duty.afd_kw_m2,
            duty.peak_power_kw,
            start=self.slots,
            prices=self.prices,
            setpoint_kw=duty.setpoint_kw,
            deadline_s=duty.deadline_s,
        )
        if self.slots is not None and (tabled_kw := problem.gain_kw(self.slots)) > 0:
            # The tables know nothing of the learned gain, which a set point has to allow for.
            scale = np.clip(trial.power_kw(self.slots) / tabled_kw, 0.3, 3.0)
            problem = replace(problem, power_kw=duty.power_kw * scale)
        return problem

    def _coming_reward_kw(self, duty: Duty) -> NDArray | None:
        """What each slot [N, S] earns later. Only slow drives on a set point need to prepare."""
        if self.slots is None or self.max_turn_deg is None:
            return None
        if duty.coming_kw is None or duty.setpoint_kw is None:
            return None
        intercepts = duty.tables.intercept[duty.tables.candidates.group]
        held = intercepts[np.arange(len(intercepts)), self.slots]
        worth_kw = coming_worth_kw(duty.power_kw, duty.coming_kw, held, duty.setpoint_kw)
        return None if worth_kw is None else worth_kw[:, None] * intercepts

    def _move_cost_kw(self, trial: _Trial) -> NDArray:
        candidates, model = trial.twin.candidates, trial.twin.maps.model
        power_kw = trial.duty.peak_power_kw.astype(np.float32)[:, None]
        defocus = np.float32(_DEFOCUS_COST) * (
            np.arange(candidates.on_receiver_count + 2) >= candidates.on_receiver_count
        )
        if trial.from_m is None or self.slots is None:
            return power_kw * defocus
        turns_deg = candidate_turns_deg(candidates, model.positions_m, trial.from_m + model.miss_m)
        cost_kw = power_kw * (self.min_gain + self.turn_cost * turns_deg + defocus)
        if self.max_turn_deg is not None:
            # A neighbouring slot is always allowed, even if it takes several steps to get there.
            reach_deg = np.maximum(
                self.max_turn_deg, 1.05 * _spacing_deg(candidates, model.positions_m)
            )
            cost_kw[turns_deg > reach_deg[:, None]] = np.inf
        cost_kw[np.arange(len(cost_kw)), self.slots] = power_kw[:, 0] * defocus[self.slots]
        return cost_kw

    def _bound_kw(self, problem: Problem, trial: _Trial, slots: NDArray) -> float:
        """The tables' bound under the limits that this plan had to keep, scaled as its power is."""
        problem = with_corrected_limits(problem, slots, trial.worst_kw_m2(slots))
        prices = np.zeros_like(problem.limit_kw_m2) if self.prices is None else self.prices
        bound_kw, tabled_kw = problem.best_bound_kw(prices), problem.gain_kw(slots)
        return bound_kw * trial.power_kw(slots) / tabled_kw if tabled_kw > 0 else bound_kw


def _is_good_enough(move: Move, setpoint_kw: float | None) -> bool:
    if setpoint_kw is not None and move.power_kw >= (1 - _NEAR_SETPOINT) * setpoint_kw:
        return move.power_kw <= (1 + _NEAR_SETPOINT) * setpoint_kw
    return move.power_kw >= (1 - _NEAR_BOUND) * move.bound_kw


def _spacing_deg(candidates: Candidates, positions_m: NDArray) -> NDArray:
    """The larger [N] of the angles to the next row and the next column, from the middle slot."""
    row, column = np.array([candidates.rows // 2]), np.array([candidates.columns // 2])
    middle_m, below_m, beside_m = (
        candidates.points_m[candidates.group, candidates.choice_at(row + down, column - left)[0]]
        for down, left in ((0, 0), (1, 0), (0, 1))
    )
    return np.maximum(
        turn_deg(positions_m, middle_m, below_m), turn_deg(positions_m, middle_m, beside_m)
    )
