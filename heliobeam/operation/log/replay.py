"""Feeds a run log's observations to a controller again, and compares the commands."""

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from heliobeam.control.observation import Command
from heliobeam.operation.log.files import read_log
from heliobeam.operation.log.records import Header, RunDescription, Step
from heliobeam.operation.steering import Steering

# Aim points that are closer count as the same. Another computer may round differently.
SAME_AIM_M = 1e-3


@dataclass(frozen=True)
class ReplayedStep:
    """A logged step beside its replay.

    `command` is None where the controller was not stepped. `has_same_past` is false where the
    controller's earlier steps are no longer in the log, and it had no saved state to start from.
    """

    run: RunDescription
    logged: Step
    command: Command | None
    has_same_past: bool

    @property
    def aim_difference_m(self) -> float:
        """The largest distance between a logged and a replayed aim point."""
        if self.command is None:
            return math.nan
        apart_m = self.command.aim_points_m - self.logged.command.aim_points_m
        return float(apart_m.norm(dim=-1).max())

    @property
    def is_same(self) -> bool | None:
        """Whether the aim points, `active` and the state are the logged ones; None if not asked."""
        if self.command is None:
            return None
        logged = self.logged.command
        same_flags = self.command.active.equal(logged.active) and self.command.state == logged.state
        return same_flags and self.aim_difference_m <= SAME_AIM_M


def replay(
    log: Path, steering_for: Callable[[RunDescription], Steering], from_saved_states: bool = True
) -> Iterator[ReplayedStep]:
    """Replay every step of a log, with the controller that `steering_for` makes for each run.

    With `from_saved_states`, the controller takes a file's saved state at the start, after a gap,
    and after a command that came out differently. Without, it learns from the observations alone,
    which is how another controller, or another twin, is tried.
    """
    steering: Steering | None = None
    previous: ReplayedStep | None = None
    has_same_past = has_diverged = False
    for header, steps in read_log(log):
        for place, step in enumerate(steps):
            if steering is None or (place == 0 and not _follows(previous, header, step)):
                if steering is not None:
                    steering.close()
                steering = steering_for(header.run)
                has_same_past, has_diverged = header.fresh, not header.fresh
            if place == 0 and has_diverged and from_saved_states and header.state is not None:
                _load_state(steering, header.state)
                has_same_past, has_diverged = True, False
            command = steering.controller.step(step.observation) if step.by_controller else None
            previous = ReplayedStep(header.run, step, command, has_same_past)
            has_diverged |= previous.is_same is False or step.solve_s > header.run.deadline_s
            yield previous
    if steering is not None:
        steering.close()


def _follows(previous: ReplayedStep | None, header: Header, step: Step) -> bool:
    """Whether a file's first step is the next one of the same controller."""
    if previous is None or header.fresh:
        return False
    return (previous.run.id, previous.logged.number + 1) == (header.run.id, step.number)


def _load_state(steering: Steering, state: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "the state in the log"
        path.write_bytes(state)
        steering.load_state(path)
