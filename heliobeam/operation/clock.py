"""The plant's clock, and the pace of the steps."""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

# A wait is cut into slices, so that a signal handler need only set a flag to end it.
_SLICE_S = 0.05
# After a step that overran, the plant gets this share of a step to show what the command did.
_LEAST_PAUSE_SHARE = 0.25


class Clock:
    """The time at the plant. It starts at `start`, or now, and runs `speed` times as fast."""

    def __init__(self, start: datetime | None, speed: float, first_time_s: float = 0.0) -> None:
        self.speed = speed
        self._began = datetime.now(UTC)
        self._began_s = time.monotonic()
        self._start = start or self._began
        self._first_time_s = first_time_s

    def now(self) -> datetime:
        """The date and time, for the sun. It follows when the computer's clock is set."""
        return self._start + timedelta(
            seconds=(datetime.now(UTC) - self._began).total_seconds() * self.speed
        )

    def time_s(self) -> float:
        """The seconds that the controller is told. They never jump."""
        return self._first_time_s + (time.monotonic() - self._began_s) * self.speed


class Pace:
    """Ticks every `interval_s` of the wall clock. Ticks that were missed are not made up for."""

    def __init__(self, interval_s: float) -> None:
        self.interval_s = interval_s
        self._next_s = time.monotonic()

    def wait(self, interrupted: Callable[[], bool]) -> None:
        """Wait for the next tick, or until `interrupted`."""
        self._next_s += self.interval_s
        pause_s = max(self._next_s - time.monotonic(), _LEAST_PAUSE_SHARE * self.interval_s)
        sleep(pause_s, interrupted)
        if abs(time.monotonic() - self._next_s) > _LEAST_PAUSE_SHARE * self.interval_s:
            self.restart()

    def restart(self) -> None:
        """Count the ticks from now."""
        self._next_s = time.monotonic()


def sleep(duration_s: float, interrupted: Callable[[], bool]) -> None:
    """Sleep for `duration_s` of the wall clock, or until `interrupted`."""
    end_s = time.monotonic() + duration_s
    while not interrupted() and (left_s := end_s - time.monotonic()) > 0:
        time.sleep(min(left_s, _SLICE_S))
