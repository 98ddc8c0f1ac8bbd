"""Takes the beams towards their goal, as far in each step as speed and the AFD allow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.drives import BeamPositions, Drives
from heliobeam.control.controllers.guarded.flux_estimate import FluxEstimate
from heliobeam.control.controllers.guarded.routes import Room, safe_moves
from heliobeam.control.controllers.guarded.search import Task
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.slew import slewed

# Every move touches distant bins with its rim. They take this share of the AFD even when full.
_RIM_SHARE = 0.002
# The goal empties a bin if it leaves no more than this share of its present flux.
_EMPTIED_SHARE = 0.5
# Where overflux finds no safe way out, moves may add these shares of the AFD on their way, in turn.
_RELIEF_ALLOWANCES = (0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.25, 0.4)
# The same for a salt receiver's crossing AFD. A tube takes a second or two to follow, so it feels
# about half of a beam that passes.
_CROSSING_ALLOWANCES = (0.05, 0.1, 0.2, 0.4)
# A bin counts as relieved if it keeps the AFD with this many standard deviations to spare.
_RELIEF_SIGMAS = 1.0
# Overflux in passing counts by this much against overflux that stays. It is over in a second, and
# part of it is the margin of the routes.
_PASSING_WEIGHT = 0.6


@dataclass(frozen=True)
class Dispatch:
    """The beams' next positions, and the heliostats [N] that find their way barred."""

    beams: BeamPositions
    barred: NDArray


@dataclass(frozen=True)
class _Step:
    """The beams want to get to `to_m` [N, 3] in this step, and carry `load_kw` [N] on the way."""

    task: Task
    goal: BeamPositions
    to_m: NDArray
    load_kw: NDArray
    coarse: FieldModel
    room: Room

    @property
    def movers(self) -> NDArray:
        """The beams [N] that want to move."""
        return np.asarray((self.to_m != self.task.now.aims_m).any(1))


class Dispatcher:
    """`entering` [N] marks the beams that have left standby and not yet reached their goal."""

    STATE = ("entering", "was_over", "was_urgent", "was_surprised")

    def __init__(self, drives: Drives, reach_deg: float, settings: GuardedSettings) -> None:
        self.drives = drives
        self.reach_deg = reach_deg
        self.settings = settings
        self.entering = np.zeros(len(drives.aims_m), bool)
        self.was_over = False
        self.was_urgent = False
        self.was_surprised = False

    def dispatch(
        self, task: Task, goal: BeamPositions, coarse: FieldModel, urgent: NDArray
    ) -> Dispatch:
        """This step's moves. Beams that are `urgent` [N] for a second step go by any route.

        `coarse` holds the corrected twin's beams, on few rays.
        """
        now = task.now
        nobody = np.zeros_like(now.lit)
        self.was_surprised = self.was_surprised or bool(task.is_wary and urgent.any())
        is_first_shed = bool(urgent.any()) and not self.was_urgent
        self.was_urgent = bool(urgent.any())
        has_speed = self.drives.speed_deg_s is not None
        if (goal.aims_m == now.aims_m).all() or not (has_speed or self._may_be_slow(task, goal)):
            self.entering = nobody
            self.was_over = False
            return Dispatch(BeamPositions(goal.aims_m, self._lit(goal.aims_m, goal, task)), nobody)

        to_m = goal.aims_m
        if has_speed:
            to_m = slewed(coarse.positions_m, now.aims_m, goal.aims_m, self.reach_deg)
            to_m = np.where(self._waits(now, goal, to_m, coarse)[:, None], now.aims_m, to_m)
            to_m = np.where(task.available[:, None], to_m, goal.aims_m)  # dark beams need no route
        load_kw = task.load_kw * (now.lit | goal.lit)
        room, overflux = self._room(task, goal)
        goes, checked = safe_moves(coarse, now.aims_m, to_m, load_kw, room, self.settings)
        step = _Step(task, goal, to_m, load_kw, coarse, room)
        wants = step.movers
        if not has_speed and (checked != wants).any():
            goes = wants  # so many beams overlap that single ones cannot matter
        # One map can be false, and beams that rushed off would then be the only overflux.
        is_careful = has_speed and is_first_shed
        if task.crossing_afd_kw_m2 is not None and not is_careful:
            goes = self._ahead_of_overflux(step, goes, overflux)
        elif overflux > 0 or is_careful:
            goes = self._least_harmful(step, goes)
        self.was_over = overflux > 0
        if not is_careful:
            goes = goes | (urgent & wants)
        beams = self._after(step, goes)
        self.entering = (self.entering | (goes & ~now.lit)) & goal.lit
        self.entering &= (beams.aims_m != goal.aims_m).any(1)
        is_stalled = not (goes & (load_kw > 0)).any()
        return Dispatch(beams, checked & ~goes if is_stalled else nobody)

    def _least_harmful(self, step: _Step, safe: NDArray) -> NDArray:
        """The beams [N] that go if the `safe` ones [N] leave overflux behind.

        They may overfill bins on their way, but only as far as that does less harm than staying.
        """

        def left_over(goes: NDArray) -> float:
            estimate = step.task.estimate(self._after(step, goes))
            return self._overflux(estimate, step.task, _RELIEF_SIGMAS)

        unavoidable = left_over(step.movers)
        if left_over(safe) <= unavoidable:
            return safe
        for allowance in _RELIEF_ALLOWANCES:
            goes = self._moves_within(step, allowance * step.task.afd_kw_m2)
            if left_over(goes) <= unavoidable + _PASSING_WEIGHT * allowance:
                return goes
        return step.movers

    def _ahead_of_overflux(self, step: _Step, safe: NDArray, overflux: float) -> NDArray:
        """The beams [N] that go under a crossing AFD, where the `overflux` is still to come.

        Half of it has to go at once, and all in two steps, with the least overfilling that will do.
        """
        task = step.task
        assert task.crossing_afd_kw_m2 is not None

        def is_relieved(goes: NDArray) -> bool:
            left = self._overflux(task.estimate(self._after(step, goes)), task)
            return left <= (0.0 if self.was_over else overflux / 2)

        if overflux == 0 or is_relieved(safe):
            return safe
        for allowance in _CROSSING_ALLOWANCES:
            goes = self._moves_within(step, allowance * task.crossing_afd_kw_m2)
            if is_relieved(goes):
                return goes
        return step.movers

    def _moves_within(self, step: _Step, allowed_kw_m2: NDArray) -> NDArray:
        """The beams [N] that can go if each bin may take `allowed_kw_m2` [B] beyond its room."""
        free_kw_m2 = step.room.on_the_way_kw_m2 + allowed_kw_m2
        room = Room(free_kw_m2, free_kw_m2, counts_on_leaving=True)
        from_m = step.task.now.aims_m
        return safe_moves(step.coarse, from_m, step.to_m, step.load_kw, room, self.settings)[0]

    def _after(self, step: _Step, goes: NDArray) -> BeamPositions:
        aims_m = np.where(goes[:, None], step.to_m, step.task.now.aims_m)
        return BeamPositions(aims_m, self._lit(aims_m, step.goal, step.task))

    def _may_be_slow(self, task: Task, goal: BeamPositions) -> bool:
        """Whether to check routes although the plant states no speed.

        Its beams may be slow all the same, and a move made for a small gain can afford to wait.
        So can any other, once a map has shown overflux where no beam was meant to be.
        """
        if not len(self.drives.past_times_s) or self.settings.max_turn_deg is not None:
            return False
        sigmas = self.settings.hold_share * self.settings.sigmas
        is_safe = (task.estimate(task.now).upper_bound_kw_m2(sigmas) <= task.afd_kw_m2).all()
        if not is_safe or (task.setpoint_kw is not None and not task.is_wary):
            return False
        large_kw = task.gain_kw(task.now) * (1 + self.settings.worth_a_restart)
        return self.was_surprised or task.gain_kw(goal) < large_kw

    def _lit(self, aims_m: NDArray, goal: BeamPositions, task: Task) -> NDArray:
        if self.drives.speed_deg_s is not None:
            return ~self.drives.is_at_standby(aims_m) & task.available
        return np.where((aims_m == goal.aims_m).all(1), goal.lit, task.now.lit)

    def _waits(
        self, now: BeamPositions, goal: BeamPositions, to_m: NDArray, model: FieldModel
    ) -> NDArray:
        """The beams [N] that stay at standby, so that those bound for the far side can cross."""
        waiting = goal.lit & ~now.lit
        if waiting.mean() <= self.settings.wave_from_share:
            return np.zeros_like(waiting)
        inwards = model.middle_m - self.drives.standby_m[:, 0]
        inwards /= np.linalg.norm(inwards, axis=1, keepdims=True)
        depth_m = ((goal.aims_m - model.middle_m) * inwards).sum(1)
        ahead = waiting | (self.entering & goal.lit & (to_m != goal.aims_m).any(1))
        wave_m = self.settings.wave_share * np.ptp(depth_m[goal.lit])
        return waiting & (depth_m < depth_m[ahead].max() - wave_m)

    def _room(self, task: Task, goal: BeamPositions) -> tuple[Room, float]:
        """The room for moves, and the share by which the flux is now expected over the AFD."""
        sigmas = self.settings.hold_share * self.settings.sigmas
        at_goal = task.estimate(goal)
        at_present = task.estimate(task.now)
        # A bin that the goal leaves dark says nothing of the margin that passing beams need there.
        is_emptied = at_goal.twin <= _EMPTIED_SHARE * at_present.twin
        factor = np.where(
            is_emptied, at_present.margin_factor(sigmas), at_goal.margin_factor(sigmas)
        )
        is_dark = np.maximum(at_goal.twin, at_present.twin) <= _RIM_SHARE * at_present.twin.max()
        factor = np.where(is_dark, np.maximum(factor, 1.0), factor)
        load_kw_m2 = at_present.twin * factor + at_present.excess
        afd_kw_m2 = task.afd_kw_m2.clip(1e-9)
        least_kw_m2 = _RIM_SHARE * np.minimum(afd_kw_m2, afd_kw_m2[load_kw_m2.argmax()])
        # Just after a cut in the AFD, beams may cross at the level that they are leaving.
        overflux = self._overflux(at_present, task)
        is_leaving = overflux > 0 or task.crossing_afd_kw_m2 is not None
        fullest = max(float((load_kw_m2 / afd_kw_m2).max()), 1.0) if is_leaving else 1.0
        borne_kw_m2 = task.crossing_afd_kw_m2
        if borne_kw_m2 is None:
            borne_kw_m2 = self.drives.recent_afd_kw_m2(afd_kw_m2)
        crossing_kw_m2 = np.minimum(afd_kw_m2 * fullest, borne_kw_m2)
        # Beams pass many bins and moments, so the doubt that their moves add counts once more.
        crossing_kw_m2 = crossing_kw_m2 - (at_goal.sigma - at_present.sigma).clip(0)
        room = Room(
            on_the_way_kw_m2=np.maximum(crossing_kw_m2 - load_kw_m2, least_kw_m2) / factor,
            at_the_end_kw_m2=np.maximum(afd_kw_m2 - load_kw_m2, least_kw_m2) / factor,
            counts_on_leaving=not task.is_wary,
        )
        return room, overflux

    def _overflux(self, estimate: FluxEstimate, task: Task, sigmas: float = 0.0) -> float:
        """The share over the AFD with a margin of `sigmas`, beyond the error of a map's light."""
        afd_kw_m2 = task.afd_kw_m2.clip(1e-9)
        stray = estimate.excess / afd_kw_m2
        if task.is_wary:  # stray light is known only from the highest of some noisy maps
            stray = (stray - self.settings.stray_share).clip(0)
        load = (estimate.mean + sigmas * estimate.sigma) / afd_kw_m2 + stray
        return max(float(load.max()) - 1 - self.settings.light_tolerance, 0.0)
