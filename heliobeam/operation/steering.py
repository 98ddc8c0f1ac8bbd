"""The controller as the service runs it: in a thread of its own, and with a way to standby."""

import threading
from concurrent.futures import Future
from dataclasses import dataclass, replace
from pathlib import Path
from queue import SimpleQueue

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.controllers.base import Controller
from heliobeam.control.drive_commands import with_drive_commands
from heliobeam.control.observation import Command, Observation
from heliobeam.control.registry import make_controller
from heliobeam.control.standby import standby_points_m
from heliobeam.parts import Part
from heliobeam.twin import Twin

_Job = tuple[Controller, Observation, Future[Command]]


@dataclass(frozen=True)
class ControllerChoice:
    """A controller's config, with the user's settings as its defaults, and what all take."""

    part: Part
    step_s: float
    seed: int = 0


class Steering:
    """One controller of a twin. Only `guarded` has a state to save, and a path to standby."""

    def __init__(self, twin: Twin, choice: ControllerChoice) -> None:
        self.twin = twin
        self.choice = choice
        self.standby_m: NDArray = np.asarray(standby_points_m(twin)[:, 0], dtype=np.float32)
        self.controller = self._new_controller()
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        # Unlike an executor's thread, a daemon that hangs does not keep the process alive.
        threading.Thread(target=_work_off, args=(self._jobs,), daemon=True).start()

    @property
    def follows_the_beams(self) -> bool:
        """Whether the controller heeds where the beams are, and leads them to standby itself."""
        return hasattr(self.controller, "save_state")

    @property
    def leaving_s(self) -> float:
        """How long a beam may need to reach standby from the receiver's far edge; 0 if instant."""
        speed_deg_s = self.twin.plant.beam_speed_deg_s
        if speed_deg_s is None:
            return 0.0
        middle_m = self.twin.default_aim_points_m.cpu().numpy()
        way_m = 2 * np.linalg.norm(self.standby_m - middle_m, axis=1).max()
        nearest_m = np.linalg.norm(middle_m - self.twin.positions_m.cpu().numpy(), axis=1).min()
        return float(np.degrees(way_m / nearest_m)) / speed_deg_s

    def start_step(self, observation: Observation) -> Future[Command]:
        """Step the controller in its thread, and return at once."""
        answer: Future[Command] = Future()
        self._jobs.put((self.controller, observation, answer))
        return answer

    def standby_command(self, reason: str, sun: NDArray) -> Command:
        """Every beam straight to its standby point, whatever it crosses on the way."""
        aims_m = torch.tensor(self.standby_m)
        nobody = torch.zeros(len(aims_m), dtype=torch.bool)
        command = Command(aims_m, nobody, 0.0, reason=reason, state="standby")
        return with_drive_commands(command, self.twin, torch.tensor(sun, dtype=torch.float32))

    def beams_m(self, command: Command | None) -> NDArray:
        """Where a command puts the beams [N, 3]. Without one they wait at standby."""
        if command is None:
            return self.standby_m
        return np.where(command.active.numpy()[:, None], command.aim_points_m, self.standby_m)

    def save_state(self, path: Path) -> bytes | None:
        """Save the controller's state, and return the file's content; None if it has no state."""
        if not hasattr(self.controller, "save_state"):
            return None
        self.controller.save_state(path)
        return path.read_bytes()

    def load_state(self, path: Path) -> None:
        """Carry on from `save_state`. Raises InputError for a damaged file, or another twin's."""
        if hasattr(self.controller, "load_state"):
            self.controller.load_state(path)

    def start_afresh(self) -> None:
        """Replace the controller with one that has learned nothing."""
        self._close_controller()
        self.controller = self._new_controller()

    def close(self) -> None:
        """End the controller's thread, and its background work."""
        self._jobs.put(None)
        self._close_controller()

    def _close_controller(self) -> None:
        if hasattr(self.controller, "close"):
            self.controller.close()

    def _new_controller(self) -> Controller:
        choice = self.choice
        return make_controller(choice.part, self.twin, step_s=choice.step_s, seed=choice.seed)


def for_watching(part: Part) -> Part:
    """A plant that is only watched obeys no command, which does not mean that it is stuck."""
    if "stuck_after_steps" not in part.defaults:
        return part
    return replace(part, defaults=part.defaults | {"stuck_after_steps": None})


def is_standby(command: Command) -> bool:
    """Whether a command leaves the whole field at standby."""
    return command.state == "standby" and not bool(command.active.any())


def _checked(command: Command) -> Command:
    if not bool(command.aim_points_m.isfinite().all()):
        raise ValueError("its aim points hold NaN or infinity")
    return command


def _work_off(jobs: "SimpleQueue[_Job | None]") -> None:
    while (job := jobs.get()) is not None:
        controller, observation, answer = job
        try:
            answer.set_result(_checked(controller.step(observation)))
        except Exception as error:
            answer.set_exception(error)
