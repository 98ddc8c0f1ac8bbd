"""A run's `out=` folder: its lock, its saved state and its log. No fault here stops the control."""

import json
import logging
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_json
from heliobeam.operation.alarms import Alarms
from heliobeam.operation.log.files import FOLDER_NAME, LogWriter
from heliobeam.operation.log.records import Header, RunDescription, Step
from heliobeam.operation.steering import Steering

log = logging.getLogger(__name__)

_PROGRESS_VERSION = 1


@dataclass(frozen=True)
class Progress:
    """How far a run had got when it last saved its controller's state, at the Unix time `saved_s`.

    `time_s` is that of the last observation. `heartbeat` is the last count that was written, for
    the command that went out at `sent_s`. The two flags are those of `Sender`.
    """

    controller: str
    writes: bool
    saved_s: float
    time_s: float
    heartbeat: int
    sent_s: float | None
    obeyed: bool
    left_at_standby: bool
    version: int = _PROGRESS_VERSION


class RunFolder:
    """Keeps what a run needs to be carried on and to be replayed."""

    def __init__(
        self, out: Path, run: RunDescription, steering: Steering, log_bytes: float, alarms: Alarms
    ) -> None:
        self.out = out
        self.run = run
        self.steering = steering
        self.alarms = alarms
        self._state_path = out / "controller.state"
        self._progress_path = out / "progress.json"
        self._log = LogWriter(out / FOLDER_NAME, log_bytes)
        self._lock = FileLock(out / ".lock", blocking=False, thread_local=False)
        self._header: Header | None = Header(run, fresh=True, state=None)

    def lock(self) -> None:
        """Take the folder, or raise InputError if another instance has it."""
        try:
            self.out.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"another instance is running in out={self.out}, so this one refuses to start"
            ) from None
        except OSError as error:
            self._note_fault(error)

    def unlock(self) -> None:
        """Give the folder up."""
        with suppress(OSError):
            self._lock.release()

    def resume(self) -> Progress | None:
        """Load an earlier run's state into the controller, and return how far that run had got.

        A run that watched is no start for one that writes: its commands never reached the plant.
        """
        if not self._progress_path.is_file():
            return None
        try:
            progress = Progress(**json.loads(self._progress_path.read_bytes()))
            if progress.version > _PROGRESS_VERSION:
                raise InputError(f"{self._progress_path} is of a newer heliobeam")
            if (progress.controller, progress.writes) != (self.run.controller, self.run.writes):
                log.info("Starting afresh: the saved state is of another controller or write=")
                return None
            if self.steering.follows_the_beams:
                self.steering.load_state(self._state_path)
                self._header = Header(self.run, False, self._state_path.read_bytes())
        except (OSError, ValueError, TypeError) as error:
            log.warning("starting afresh, since the saved state cannot be used: %s", error)
            self.steering.start_afresh()
            return None
        age_s = time.time() - progress.saved_s
        log.info("Carrying on from the state that was saved %.0f s ago", age_s)
        return progress

    def keep(self, step: Step, progress: Progress | None, break_in_replay: bool) -> None:
        """Log a step, and save the state that follows it unless `progress` is None.

        `break_in_replay` says that a replay cannot be expected to reach this state by itself. The
        log then starts a new file, as it does when one is full, and that holds the state.
        """
        faults: list[OSError] = []
        try:
            if self._header is not None:
                self._log.begin(self._header)
            self._log.append(step)
        except OSError as error:
            faults.append(error)
        state = None
        try:
            if progress is not None:
                state = self.steering.save_state(self._state_path)
                write_json(self._progress_path, asdict(progress))
        except OSError as error:
            faults.append(error)
        starts_a_file = self._log.needs_file or (break_in_replay and state is not None)
        self._header = Header(self.run, False, state) if starts_a_file else None
        self._note_fault(faults[0] if faults else None)

    def note_fresh_controller(self) -> None:
        """Let the log say that the next step is a new controller's first."""
        self._header = Header(self.run, fresh=True, state=None)

    def _note_fault(self, error: OSError | None) -> None:
        cause = None
        if error is not None:
            cause = f"{self.out} cannot be written ({error.strerror}); the control goes on"
        self.alarms.set("log_stopped", cause)
