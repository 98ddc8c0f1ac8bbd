"""The loop at a plant: read, step the controller, write, log, and wait for the next step."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from heliobeam.operation.alarms import Alarms
from heliobeam.operation.clock import Clock, Pace, sleep
from heliobeam.operation.decider import Decider, Decision, StopRequests
from heliobeam.operation.link.connection import Connection, LinkDown
from heliobeam.operation.link.file import DEFAULT_MAX_AGE_S, LinkFile
from heliobeam.operation.link.signals import signals_of
from heliobeam.operation.log.records import RunDescription, Step
from heliobeam.operation.monitor import Monitor, Snapshot
from heliobeam.operation.observer import Observer, PlantReading, without_effects_of_the_aims
from heliobeam.operation.run_folder import Progress, RunFolder
from heliobeam.operation.sender import Sender, check_writable
from heliobeam.operation.steering import Steering, is_standby

_RETRY_EVERY_S = 1.0


@dataclass(frozen=True)
class ServiceSettings:
    """`steps` counts commands, and None runs on. `start` sets the clock, and None means now."""

    out: Path
    steps: int | None = None
    start: datetime | None = None
    log_bytes: float = 1e9


class Service:
    """Runs a controller on a plant until its last step, or until `stops.add()` is called.

    Each of the `listeners` is given each step's snapshot, after the command has gone out.
    """

    def __init__(
        self, steering: Steering, link: LinkFile, run: RunDescription, settings: ServiceSettings
    ) -> None:
        if run.writes:
            check_writable(link, steering.twin, run.step_s)
        self.steering = steering
        self.settings = settings
        self.writes = run.writes
        self.interval_s = run.step_s / link.clock_speed
        self.commands = 0
        self.listeners: list[Callable[[Snapshot], None]] = []
        self.alarms = Alarms()
        self.stops = StopRequests()
        self.connection = Connection(link, signals_of(steering.twin), run.writes)
        self.folder = RunFolder(settings.out, run, steering, settings.log_bytes, self.alarms)
        self.decider = Decider(steering, self.interval_s, self.alarms, self.stops)
        self.monitor = Monitor(steering, run.writes)
        self._steps = 0
        self._stops_heeded = 0

    def run(self) -> None:
        """Run to the end. Raises ConnectionError if the field could not be sent to standby."""
        with ExitStack() as stack:
            stack.callback(self._close_steering)
            self.folder.lock()
            stack.callback(self.folder.unlock)
            self._carry_on_from(self.folder.resume())
            stack.enter_context(self.connection)
            self._loop()

    def _close_steering(self) -> None:
        if not self.decider.controller_hangs:
            self.steering.close()

    def _carry_on_from(self, earlier: Progress | None) -> None:
        speed = self.connection.link.clock_speed
        time_s = 0.0
        if earlier is not None:
            time_s = earlier.time_s + speed * max(time.time() - earlier.saved_s, self.interval_s)
        clock = Clock(self.settings.start, speed, time_s)
        self.observer = Observer(self.steering.twin.plant.site, self.connection.signals, clock)
        self.sender = Sender(self.connection, self.steering, self.interval_s, self.alarms, earlier)

    def _loop(self) -> None:
        pace = Pace(self.interval_s)
        while not self._is_over():
            self._stops_heeded = len(self.stops)
            try:
                self._step()
            except LinkDown as error:
                self.alarms.set("link_lost", f"{error}; trying again")
                if self.stops.are_out_of_patience and not self._is_over():
                    raise ConnectionError(
                        f"{error}; it is left to the plant's watchdog to defocus the field"
                    ) from None
                sleep(min(self.interval_s, _RETRY_EVERY_S), self._has_new_stop)
                pace.restart()
                continue
            if not self._is_over():
                pace.wait(self._has_new_stop)

    def _has_new_stop(self) -> bool:
        return len(self.stops) > self._stops_heeded

    def _is_over(self) -> bool:
        counted_out = self.settings.steps is not None and self.commands >= self.settings.steps
        return (counted_out or len(self.stops) > 0) and self.sender.left_at_standby

    def _reason_to_end(self) -> str:
        if len(self.stops):
            return "heliobeam was asked to stop"
        steps = self.settings.steps
        is_last = self.writes and steps is not None and self.commands + 1 >= steps
        return "the last step is reached" if is_last else ""

    def _step(self) -> None:
        if not self.connection.is_open:
            self.connection.open()
        if self.writes:
            self.sender.heartbeat.claim(self._has_new_stop)
        if self._is_over():
            return
        began_s = time.monotonic()
        reading = self.observer.observe(self.connection.read())
        for key in self.connection.link.read:
            self.alarms.set(f"missing_{key}", reading.missing.get(key))
        observation = reading.observation
        if observation.aim_points_m is None and self.sender.beams_may_be_leaving and not self.stops:
            return  # nobody knows where the beams are until the watchdog has finished
        if self.writes:
            observation = self.sender.with_what_was_sent(observation)
        elif observation.aim_points_m is None or not self.steering.follows_the_beams:
            observation = without_effects_of_the_aims(observation)
        was_defocused = self.sender.watchdog_has_fired

        read_s = time.monotonic()
        decision = self.decider.decide(observation, self._reason_to_end() or reading.standby_reason)
        solve_s = time.monotonic() - read_s

        # Such a command was made for a sky, or for beams, that are no longer there.
        allowed_s = max(min(DEFAULT_MAX_AGE_S, self.sender.watchdog_s), self.interval_s)
        is_late = solve_s > allowed_s or (self.sender.watchdog_has_fired and not was_defocused)
        sent = False
        try:
            if self.writes and (not is_late or is_standby(decision.command)):
                sent = self.sender.send(decision.command)
        finally:
            self.commands += sent or not self.writes
            self.sender.obeyed = sent and decision.by_controller
            self._record(reading, decision, sent, solve_s, time.monotonic() - began_s - solve_s)
        self.alarms.set("link_lost", None)

    def _record(
        self, reading: PlantReading, decision: Decision, sent: bool, solve_s: float, link_s: float
    ) -> None:
        self._steps += 1
        told = decision.observation
        view = self.monitor.view(reading, decision, sent)
        step = Step(
            number=self._steps,
            time=reading.time,
            observation=told,
            withheld={
                key: values
                for key, values in reading.measured.items()
                if getattr(told, key, None) is None or key == "power_setpoint_mw"
            },
            command=decision.command,
            by_controller=decision.by_controller,
            heartbeat=self.sender.heartbeat.value if sent else None,
            alarms=tuple(self.alarms.standing),
            solve_s=solve_s,
            link_s=link_s,
            figures=view.figures,
        )
        can_be_saved = not (decision.failed or self.decider.controller_hangs)
        progress = self.sender.progress(self.folder.run, told.time_s) if can_be_saved else None
        self.folder.keep(step, progress, break_in_replay=solve_s > self.folder.run.deadline_s)
        if decision.failed and not self.decider.controller_hangs:
            self.steering.start_afresh()
            self.folder.note_fresh_controller()
        for listener in self.listeners:
            listener(Snapshot(step, reading, view))
