"""Who gives a step's command: the controller, or the service itself as the last resort."""

import time
from concurrent.futures import wait
from dataclasses import dataclass, replace

from heliobeam.control.observation import Command, Observation
from heliobeam.operation.alarms import Alarms
from heliobeam.operation.steering import Steering, is_standby

# The controller has this long, by the plant's clock, to lead the beams to standby. Then they go
# there straight. systemd waits 90 s between SIGTERM and SIGKILL.
_WIND_DOWN_S = 75.0
# A run that is asked to stop waits this long for a controller that is busy, or a lost server.
_PATIENCE_AT_STOP_S = 10.0
# A step that takes the controller more than this many intervals raises an alarm.
_SLOW_STEPS = 2
_POLL_S = 0.05


class StopRequests:
    """The requests to stop. The first asks for an orderly end, and a second for one at once."""

    def __init__(self) -> None:
        self._times_s: list[float] = []

    def __len__(self) -> int:
        return len(self._times_s)

    def add(self) -> None:
        """Ask to stop. This takes no lock, so a signal handler may call it."""
        self._times_s.append(time.monotonic())

    @property
    def are_out_of_patience(self) -> bool:
        """Whether to wait no longer for a controller or a server that does not answer."""
        waited_s = time.monotonic() - self._times_s[0] if self._times_s else 0.0
        return len(self) > 1 or waited_s > _PATIENCE_AT_STOP_S


@dataclass(frozen=True)
class Decision:
    """A command, and the observation that it answers. `failed` says that the controller did."""

    observation: Observation
    command: Command
    by_controller: bool
    failed: bool = False


class Decider:
    """Asks the controller, every `interval_s` of the wall clock, and stands in where it must."""

    def __init__(
        self, steering: Steering, interval_s: float, alarms: Alarms, stops: StopRequests
    ) -> None:
        self.steering = steering
        self.interval_s = interval_s
        self.alarms = alarms
        self.stops = stops
        self.controller_hangs = False
        self._winding_down_since_s: float | None = None

    def decide(self, observation: Observation, standby_reason: str) -> Decision:
        """The next command. With a `standby_reason`, it is one on the way to standby."""
        if not standby_reason:
            self._winding_down_since_s = None
        else:
            observation = replace(observation, power_setpoint_mw=0.0)
            if self._goes_straight_to_standby():
                command = self.steering.standby_command(standby_reason, observation.sun)
                return Decision(observation, command, by_controller=False)
        try:
            command = self._ask_controller(observation)
        except Exception as error:
            cause = f"the controller failed ({type(error).__name__}: {error})"
            self.alarms.set("controller_failed", cause)
            command = self.steering.standby_command(cause, observation.sun)
            return Decision(observation, command, by_controller=False, failed=True)
        self.alarms.set("controller_failed", None)
        if is_standby(command):
            self._winding_down_since_s = None
        return Decision(
            observation, replace(command, reason=standby_reason or command.reason), True
        )

    def _goes_straight_to_standby(self) -> bool:
        # Not the observation's time, which may come from a plant whose clock has stopped.
        time_s = time.monotonic() * self.steering.choice.step_s / self.interval_s
        if self._winding_down_since_s is None:
            self._winding_down_since_s = time_s
        is_overdue = time_s - self._winding_down_since_s > _WIND_DOWN_S
        cannot_wait = self.controller_hangs or len(self.stops) > 1
        return is_overdue or cannot_wait or not self.steering.follows_the_beams

    def _ask_controller(self, observation: Observation) -> Command:
        """Wait for the command. No heartbeat is written meanwhile, so a hang stops it."""
        began_s = time.monotonic()
        answer = self.steering.start_step(observation)
        is_slow = False
        while not wait([answer], _POLL_S).done:
            busy_s = time.monotonic() - began_s
            is_slow = busy_s > _SLOW_STEPS * self.interval_s
            if is_slow:
                self.alarms.set("controller_slow", f"no command, nor heartbeat, for {busy_s:.1f} s")
                if self.stops.are_out_of_patience:
                    self.controller_hangs = True
                    raise TimeoutError("it does not answer")
        if not is_slow:
            self.alarms.set("controller_slow", None)
        return answer.result()
