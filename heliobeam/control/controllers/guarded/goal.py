"""Where every beam is to be. The planner decides when that changes."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.drives import BeamPositions, Drives
from heliobeam.control.controllers.guarded.search import Task
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.control.slew import candidate_turns_deg, slewed, spacing_deg


class GoalKeeper:
    """The goal is `choices` [N] among the candidates, at the aim points `goal_m` [N, 3].

    Those are the candidates' own, but for a beam that was trimmed or has stopped on its way, and
    for a defocused one, whose goal is a standby point. `choices` is None until the first plan.
    While shade is used, `clear_choices` and `clear_goal_m` keep the goal for a clear sky.
    If it `limits_turns`, no beam's goal is further than `reach_deg` from where it is.
    """

    def __init__(
        self, candidates: Candidates, drives: Drives, reach_deg: float, settings: GuardedSettings
    ) -> None:
        self.candidates = candidates
        self.drives = drives
        self.reach_deg = reach_deg
        self.limits_turns = drives.speed_deg_s is None and settings.max_turn_deg is not None
        self.settings = settings
        self.clear()

    def clear(self) -> None:
        """Give up the goal, so that the next one is planned from nothing."""
        self.choices: NDArray | None = None
        self.goal_m: NDArray = self.drives.aims_m
        self.clear_choices: NDArray | None = None
        self.clear_goal_m: NDArray | None = None

    def goal(self, task: Task) -> BeamPositions:
        """Where the beams are to be."""
        assert self.choices is not None
        return self._beams_for(self.choices, task)

    def defocus(self, which: NDArray, task: Task) -> None:
        """Send the beams `which` [N] to standby."""
        assert self.choices is not None
        self._adopt(self.candidates.defocused(self.choices, which), task)

    def stop(self, which: NDArray, now: BeamPositions) -> None:
        """Let the beams `which` [N] stay where they are `now`, unless they miss the receiver."""
        assert self.choices is not None
        turns_deg = candidate_turns_deg(self.candidates, self.drives.positions_m, now.aims_m)
        nearest = turns_deg.argmin(1)
        # No candidate stands for such a beam, so no search would ever bring it back.
        is_astray = turns_deg.min(1) > spacing_deg(self.candidates, self.drives.positions_m)
        nearest = self.candidates.defocused(nearest, ~now.lit | is_astray)
        self.choices = np.where(which, nearest, self.choices)
        self.goal_m = np.where(which[:, None], now.aims_m, self.goal_m)

    def _beams_for(self, choices: NDArray, task: Task) -> BeamPositions:
        drives = self.drives
        lit = choices < self.candidates.on_receiver_count
        aims_m = self.candidates.aims_m(choices)
        if self.limits_turns:
            if len(drives.past_times_s):
                aims_m = slewed(drives.positions_m, task.now.aims_m, aims_m, self.reach_deg)
        else:
            if self.choices is not None:
                aims_m = np.where((choices == self.choices)[:, None], self.goal_m, aims_m)
            leaves = ~lit & ~drives.is_at_standby(aims_m)
            if leaves.any():
                aims_m[leaves] = drives.nearest_standby_m(task.now.aims_m)[leaves]
        aims_m = np.where(task.stuck[:, None], task.now.aims_m, aims_m)
        return BeamPositions(aims_m, np.where(task.stuck, task.now.lit, lit & task.available))

    def _adopt(self, choices: NDArray, task: Task) -> None:
        self.goal_m = self._beams_for(choices, task).aims_m
        self.choices = choices

    def _keep_clear_sky_goal(self, task: Task) -> None:
        """Put the goal aside as shade begins to be used, and take it up again as that ends."""
        uses_shade = task.in_shade and task.setpoint_kw is None
        if uses_shade and self.clear_choices is None:
            self.clear_choices = self.choices
            self.clear_goal_m = self.goal_m
        elif not uses_shade and self.clear_choices is not None and self.clear_goal_m is not None:
            self.choices = self.clear_choices
            self.goal_m = self.clear_goal_m
            self.clear_choices = None
            self.clear_goal_m = None
            self.defocus(~task.available | (task.setpoint_kw == 0), task)

    def _fall_back_on_clear_sky_goal(self, task: Task) -> None:
        """A cloud must never make the field do worse than its clear-sky aim points would."""
        if self.clear_choices is None or self.clear_goal_m is None or task.stuck.any():
            return
        choices = self.candidates.defocused(self.clear_choices, ~task.available)
        beams = self._beams_for(choices, task)
        is_kept = (choices == self.clear_choices)[:, None]
        beams = replace(beams, aims_m=np.where(is_kept, self.clear_goal_m, beams.aims_m))
        sigmas = self.settings.hold_share * self.settings.sigmas
        is_safe = (task.estimate(beams).upper_bound_kw_m2(sigmas) <= task.afd_kw_m2).all()
        if is_safe and task.gain_kw(beams) > task.gain_kw(self.goal(task)):
            self.choices = choices
            self.goal_m = beams.aims_m
