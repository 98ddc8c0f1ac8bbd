"""Raises the power no faster than the pumps follow.

A flow that lags the power overheats the salt. When that salt reaches the last panels their AFD
collapses, beams have to leave, the flow falls, and the plant swings and never gets to full load.
"""

import math

from heliobeam.control.controllers.guarded.settings import GuardedSettings


class Ramp:
    """Gives the planner a set point for as long as the field can give more than the flow carries.

    That is `carried_kw` at `time_s`, and the goal last came up to it at `reached_at_s`.
    """

    STATE = ("time_s", "carried_kw", "reached_at_s")

    def __init__(self, settings: GuardedSettings) -> None:
        self.settings = settings
        self.time_s = 0.0
        self.carried_kw = math.inf
        self.reached_at_s = math.inf

    @property
    def is_on(self) -> bool:
        """Whether the flow, and not the field or the AFD, has limited the power of late."""
        return self.time_s - self.reached_at_s < self.settings.ramp_memory_s

    def setpoint_kw(self, now_s: float, carried_kw: float, wanted_kw: float | None) -> float | None:
        """The set point for this step, if the plant wants `wanted_kw`, or with None the most."""
        if now_s - self.time_s > self.settings.max_map_age_s:  # a night has passed
            self.reached_at_s = now_s
        self.time_s = now_s
        self.carried_kw = carried_kw
        if wanted_kw is not None:
            return min(wanted_kw, carried_kw)
        return carried_kw if self.is_on else None

    def take_goal(self, power_kw: float) -> None:
        """Note the power of the planner's goal. One without any starts the ramp anew."""
        if not 0 < power_kw < (1 - self.settings.calm_change) * self.carried_kw:
            self.reached_at_s = self.time_s
        self.reached_at_s = min(self.reached_at_s, self.time_s)
