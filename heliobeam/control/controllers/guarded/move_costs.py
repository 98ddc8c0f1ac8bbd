"""What moving a beam to another candidate costs, so that beams move only for a reason."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.anticipation import coming_worth_kw
from heliobeam.control.controllers.guarded.search import Task
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.control.slew import candidate_turns_deg, spacing_deg

# The next candidate is always within reach, even if it takes several steps to get there.
_NEIGHBOUR_SPACINGS = 1.05


@dataclass(frozen=True)
class MoveCosts:
    """For heliostats at `positions_m` [N, 3], whose beams turn by `reach_deg` in a step.

    If the controller `limits_turns`, beams count as instant but may turn only so far, and each
    command is its own goal.
    """

    candidates: Candidates
    positions_m: NDArray
    reach_deg: float
    limits_turns: bool
    settings: GuardedSettings

    def turns_deg(self, task: Task, choices: NDArray, goal_m: NDArray) -> NDArray:
        """The angle [N, S] from each beam's goal [N, 3] to each of its candidates."""
        candidates = self.candidates
        # A beam at standby comes in from the edge, and that part of its way is the same for all.
        edge_m = candidates.aims_m(np.full_like(choices, candidates.on_receiver_count))
        is_lit = choices < candidates.on_receiver_count
        from_m = np.where(is_lit[:, None], goal_m, edge_m)
        if self.limits_turns:
            from_m = task.now.aims_m
        return candidate_turns_deg(candidates, self.positions_m, from_m)

    def cost_kw(self, task: Task, choices: NDArray, turns_deg: NDArray) -> NDArray:
        """What each choice [N, S] costs each heliostat. It is infinite where out of reach."""
        settings = self.settings
        candidates = self.candidates
        is_defocused = np.arange(candidates.points_m.shape[1]) >= candidates.on_receiver_count
        is_lit = choices < candidates.on_receiver_count
        share = settings.min_gain + settings.turn_cost * turns_deg
        share[np.arange(len(share)), choices] = 0.0
        share += np.float32(settings.defocus_cost) * is_defocused
        cost_kw = task.load_kw.astype(np.float32)[:, None] * share
        if np.isfinite(self.reach_deg):
            reach_deg = _NEIGHBOUR_SPACINGS * spacing_deg(candidates, self.positions_m)
            too_far = turns_deg > np.maximum(self.reach_deg, reach_deg)[:, None]
            if not self.limits_turns:
                too_far &= is_lit[:, None] & ~is_defocused
            too_far[np.arange(len(share)), choices] = False
            cost_kw[too_far] = np.inf
        cost_kw[task.stuck] = np.inf
        cost_kw[task.stuck, choices[task.stuck]] = 0.0
        return cost_kw

    def coming_reward_kw(self, task: Task, choices: NDArray) -> NDArray | None:
        """What each choice [N, S] earns later. Only slow drives on a set point need to prepare."""
        if task.coming_kw is None or task.setpoint_kw is None or self.settings.max_turn_deg is None:
            return None
        intercepts = task.tables.intercept[self.candidates.group]
        held = intercepts[np.arange(len(intercepts)), choices]
        worth_kw = coming_worth_kw(task.power_kw, task.coming_kw, held, task.setpoint_kw)
        return None if worth_kw is None else worth_kw[:, None] * intercepts
