"""Sends commands to the plant, and keeps track of what the plant has been told."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.observation import Command, Observation
from heliobeam.errors import InputError
from heliobeam.operation.alarms import Alarms
from heliobeam.operation.heartbeat import Heartbeat
from heliobeam.operation.link.connection import Connection
from heliobeam.operation.link.file import DEFAULT_MAX_AGE_S, LinkFile
from heliobeam.operation.log.records import RunDescription
from heliobeam.operation.run_folder import Progress
from heliobeam.operation.steering import Steering, is_standby
from heliobeam.twin import Twin

# Where the link file does not say, the plant's watchdog is taken to wait at most so many steps.
_ASSUMED_WATCHDOG_STEPS = 4
_JUST_BEFORE_S = 1e-3


def check_writable(link: LinkFile, twin: Twin, step_s: float) -> None:
    """Refuse a link through which the field could not be steered, or not be defocused."""
    problems = []
    if "heartbeat" not in link.write:
        problems.append("write.heartbeat, for the plant's watchdog")
    interval_s = step_s / link.clock_speed
    if link.watchdog_s is not None and link.watchdog_s <= interval_s:
        problems.append(
            f"steps that are shorter than watchdog_s, or the plant defocuses in each: they take "
            f"{interval_s:g} s by step_s=, and the watchdog waits {link.watchdog_s:g} s"
        )
    if not {"aim_points_m", "corrected_aim_points_m", "motor_positions"} & set(link.write):
        problems.append("write.aim_points_m, corrected_aim_points_m or motor_positions")
    if "active" not in link.write and twin.plant.beam_speed_deg_s is None:
        problems.append("write.active, or else heliostat.beam_speed_deg_s in the plant file")
    has_motors = None if twin.tracking is None else twin.tracking.has_motor_positions
    if "motor_positions" in link.write and has_motors is not True:
        problems.append("a twin whose tracking has motor positions, to write those")
    if "corrected_aim_points_m" in link.write and has_motors is not False:
        problems.append("a twin whose tracking takes aim points, to write corrected ones")
    if problems:
        raise InputError(f"write=true needs {'; and '.join(problems)}")


class Sender:
    """Writes each command, and then its heartbeat.

    `obeyed` says whether the plant got the controller's last command. `left_at_standby` is false
    while any beam may be on the receiver by a command of this run, or of the run before it.
    """

    def __init__(
        self,
        connection: Connection,
        steering: Steering,
        interval_s: float,
        alarms: Alarms,
        earlier: Progress | None,
    ) -> None:
        self.connection = connection
        self.steering = steering
        self.alarms = alarms
        self.heartbeat = Heartbeat(connection, interval_s, earlier.heartbeat if earlier else 0)
        assumed_s = max(DEFAULT_MAX_AGE_S, _ASSUMED_WATCHDOG_STEPS * interval_s)
        self.watchdog_s = connection.link.watchdog_s or assumed_s
        self.obeyed = earlier is None or earlier.obeyed
        self.left_at_standby = earlier is None or earlier.left_at_standby
        self._last: Command | None = None
        # When the last command that the plant took went out, in Unix time.
        self._sent_s = earlier.sent_s if earlier else None
        self._observed_s = -math.inf

    @property
    def watchdog_has_fired(self) -> bool:
        """Whether the heartbeat has rested for so long that the plant has defocused."""
        return self._sent_s is not None and time.time() - self._sent_s > self.watchdog_s

    @property
    def beams_may_be_leaving(self) -> bool:
        """Whether slow beams that the watchdog has defocused may not be at standby yet."""
        if self._sent_s is None or self.left_at_standby:
            return False
        since_fired_s = time.time() - self._sent_s - self.watchdog_s
        return 0 < since_fired_s * self.connection.link.clock_speed < self.steering.leaving_s

    def progress(self, run: RunDescription, time_s: float) -> Progress:
        """What a later run needs to know of this one, whose last observation was at `time_s`."""
        return Progress(
            controller=run.controller,
            writes=run.writes,
            saved_s=time.time(),
            time_s=time_s,
            heartbeat=self.heartbeat.value,
            sent_s=self._sent_s,
            obeyed=self.obeyed,
            left_at_standby=self.left_at_standby,
        )

    def with_what_was_sent(self, observation: Observation) -> Observation:
        """Mend what a controller assumes: that the plant took each command, and at once.

        Call it once for each observation. Where the drives do not say where the beams are, the
        controller is told if they cannot be where it sent them. A map that was taken while it was
        still at work on its last command is dated before that command.
        """
        step_s = observation.time_s - self._observed_s
        self._observed_s = observation.time_s
        if observation.aim_points_m is None and (self.watchdog_has_fired or not self.obeyed):
            held = None if self.watchdog_has_fired else self._last
            observation = replace(observation, aim_points_m=self.steering.beams_m(held))
        if self._sent_s is not None and self.obeyed and math.isfinite(step_s):
            held_s = (time.time() - self._sent_s) * self.connection.link.clock_speed
            if held_s < observation.flux_age_s <= step_s:
                observation = replace(observation, flux_age_s=step_s + _JUST_BEFORE_S)
        return observation

    def send(self, command: Command) -> bool:
        """Write a command, unless somebody else has written the heartbeat. Says if it did.

        Raises LinkDown, with no heartbeat, unless the plant took all of it.
        """
        values: dict[str, Any] = dict(vars(command))
        if "motor_positions" in self.connection.nodes.write:
            values["motor_positions"] = self._motor_positions(command)
        values["corrected_aim_points_m"] = _corrected_where_known_m(command)
        values["alarms"] = (*command.alarms, *self.alarms.standing)
        if not self.heartbeat.is_ours():
            return False
        sent_s = time.time()
        # A write that fails may have arrived all the same.
        self.left_at_standby &= is_standby(command)
        self.connection.write(values)
        self.heartbeat.beat()
        self.left_at_standby = is_standby(command)
        self._last = command
        self._sent_s = sent_s
        return True

    def _motor_positions(self, command: Command) -> NDArray:
        """A drive keeps its position where it has no new one, or none that its node can hold."""
        count = len(command.active)
        wanted = np.full((count, 2), np.nan)
        if command.motor_positions is not None:
            wanted = np.asarray(command.motor_positions, dtype=np.float64)
        lowest, highest = self.connection.nodes.write["motor_positions"].type.whole_range
        fits = ((wanted >= lowest) & (wanted <= highest)).all(1, keepdims=True)
        cause = f"{int((~fits).sum())} of {count} heliostats keep their last motor positions"
        is_night = command.motor_positions is None
        self.alarms.set("no_motor_position", None if fits.all() or is_night else cause)
        if fits.all():
            return wanted
        present = self.connection.read_back("motor_positions").values
        return np.where(fits, wanted, np.nan if present is None else present)


def _corrected_where_known_m(command: Command) -> Tensor:
    """A plant is never sent NaN for an aim. Without a correction it gets the plain aim point."""
    corrected_m = command.corrected_aim_points_m
    if corrected_m is None:
        return command.aim_points_m
    return corrected_m.where(corrected_m.isfinite(), command.aim_points_m)
