"""The heliostats' drives: where each beam is, moment by moment."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.observation import Command
from heliobeam.control.slew import slewed
from heliobeam.control.standby import standby_points_m
from heliobeam.simulation.faults import FaultSchedule
from heliobeam.twin import Twin

# Beams that start anywhere lie up to this many times as far from the middle as their standby.
_SCATTER_OF_STANDBY = 1.5


@dataclass(frozen=True)
class DriveSettings:
    """How the drives move, and what they report.

    With `travel`, a beam is always somewhere and crosses the receiver at its speed; by default it
    does if the plant file states a beam speed. Otherwise, as in the papers, it makes a step's turn
    at once, and a defocused one is dark. Travelling beams `start` at standby, anywhere around the
    receiver, or on their first command.
    """

    travel: bool | None = None
    start: Literal["standby", "anywhere", "first_command"] = "standby"
    report_aim_points: bool = False
    report_stuck: bool = False


class Drives:
    """The drives of a twin's field, at the plant file's beam speed or else at `speed_deg_s`.

    `aims_m` [N, 3] is where the drives hold the beams now, and `lit` [N] which of those shine.
    """

    def __init__(
        self, twin: Twin, settings: DriveSettings, speed_deg_s: float, rng: np.random.Generator
    ) -> None:
        self._speed_is_stated = twin.plant.beam_speed_deg_s is not None
        self.speed_deg_s = twin.plant.beam_speed_deg_s or speed_deg_s
        self.travel = self._speed_is_stated if settings.travel is None else settings.travel
        self.positions_m = twin.positions_m.cpu().numpy()
        self._middle_m = twin.default_aim_points_m.cpu().numpy()
        self._standby_m = standby_points_m(twin)[:, 0].astype(np.float32)
        self._start_on_command = not self.travel or settings.start == "first_command"
        self.aims_m = self._standby_m
        if settings.start == "anywhere":
            reach_m = np.linalg.norm(self._standby_m - self._middle_m, axis=1, keepdims=True)
            scatter = rng.uniform(-_SCATTER_OF_STANDBY, _SCATTER_OF_STANDBY, self.aims_m.shape)
            self.aims_m = (self._middle_m + reach_m * scatter).astype(np.float32)
        self.lit = np.full(len(self.aims_m), self.travel)

    def follow(
        self, command: Command, times_s: NDArray, faults: FaultSchedule
    ) -> tuple[NDArray, NDArray]:
        """Follow a command through `times_s` [T]. Gives the aim points [T, N, 3], and who is lit.

        A travelling beam goes straight to its row of the command. Only where the plant file states
        no speed, so that the row cannot be meant that way, an inactive one goes to standby.
        """
        wanted_m = command.aim_points_m.cpu().numpy().astype(np.float32)
        active = command.active.cpu().numpy()
        if self.travel and not self._speed_is_stated:
            wanted_m = np.where(active[:, None], wanted_m, self._standby_m)
        if self._start_on_command:
            self._start_on_command = False
            self.aims_m = wanted_m
            self.lit = active | self.travel
        if self.travel:
            spans_s = np.diff(times_s, prepend=times_s[0])
        else:
            spans_s = np.append(times_s[-1] - times_s[0], np.zeros(len(times_s) - 1))
        aims_m = np.empty((len(times_s), *wanted_m.shape), np.float32)
        lit = np.empty(aims_m.shape[:2], bool)
        for moment, (time_s, span_s) in enumerate(zip(times_s, spans_s, strict=True)):
            self._turn(wanted_m, active, span_s, time_s, faults)
            aims_m[moment] = self.aims_m
            lit[moment] = self.lit
        return aims_m, lit

    def _turn(
        self,
        wanted_m: NDArray,
        active: NDArray,
        span_s: float,
        time_s: float,
        faults: FaultSchedule,
    ) -> None:
        """Turn for `span_s` towards `wanted_m` [N, 3], as far as the faults at `time_s` allow."""
        stuck, on_target, dark = (
            faults.heliostats(kind, time_s) for kind in ("stuck", "on_target", "out_of_service")
        )
        if on_target.any():
            wanted_m = np.where(on_target[:, None], self._middle_m, wanted_m)
        aims_m = self.aims_m.copy()
        on_the_way = (aims_m != wanted_m).any(1)
        moving = on_the_way & ~stuck & ~dark
        if span_s and moving.any():
            aims_m[moving] = slewed(
                self.positions_m[moving],
                aims_m[moving],
                wanted_m[moving],
                self.speed_deg_s * span_s,
            )
            on_the_way = (aims_m != wanted_m).any(1)
        if self.travel:
            aims_m[dark] = self._standby_m[dark]
            self.lit = ~dark
        else:
            obeying = active | on_target | (self.lit & on_the_way)
            self.lit = np.where(stuck, self.lit, obeying) & ~dark
        self.aims_m = aims_m
