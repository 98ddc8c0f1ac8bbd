"""Where each beam is, and was: from the commands, the beams' speed, and the drives' reports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.readings import Readings
from heliobeam.control.slew import slewed, turn_deg

# A map is of settled beams if no more than this share of them was on its way.
_UNSETTLED_SHARE = 0.01
# A drive that has turned less than this share of what it was told has not obeyed.
_LEAST_PROGRESS = 0.1
# A drive that was found stuck is told to turn by this many position tolerances.
_PROBE_TOLERANCES = 1.5
# The steps in which the beams follow a cut in the AFD.
_STEPS_TO_FOLLOW = 2


@dataclass(frozen=True)
class BeamPositions:
    """Where the beams point [N, 3], and which of them may put light on the receiver [N]."""

    aims_m: NDArray
    lit: NDArray


@dataclass(frozen=True)
class PastMoment:
    """The field when a map was taken, with the DNI [N] expected then and the AFD [B] in force."""

    beams: BeamPositions
    settled: bool
    dni_w_m2: NDArray
    afd_kw_m2: NDArray


class Drives:
    """Keeps the beams' positions `aims_m` [N, 3] and `lit` [N].

    The `past_` arrays have a row for each remembered command, the oldest first.
    """

    STATE = (
        "aims_m",
        "lit",
        "idle_steps",
        "past_times_s",
        "past_from_m",
        "past_to_m",
        "past_lit",
        "past_dni_w_m2",
        "past_afd_kw_m2",
    )

    def __init__(
        self,
        positions_m: NDArray,
        standby_m: NDArray,
        middle_m: NDArray,
        speed_deg_s: float | None,
        settings: GuardedSettings,
    ) -> None:
        count = len(positions_m)
        self.positions_m = positions_m
        self.standby_m = standby_m
        self.range_m = np.linalg.norm(middle_m - positions_m, axis=1)
        self.speed_deg_s = speed_deg_s
        self.settings = settings
        self.tolerance_deg = np.degrees(settings.position_tolerance_mrad / 1000)
        self.aims_m: NDArray = standby_m[:, 0].copy()
        self.lit: NDArray = np.zeros(count, bool)
        # For how many steps in a row each drive has not moved when told to.
        self.idle_steps = np.zeros(count, np.int64)
        self.past_times_s = np.zeros(0)
        self.past_from_m = np.zeros((0, count, 3), np.float32)
        self.past_to_m = np.zeros((0, count, 3), np.float32)
        self.past_lit = np.zeros((0, count), bool)
        self.past_dni_w_m2 = np.zeros((0, count), np.float32)
        self.past_afd_kw_m2: NDArray | None = None

    @property
    def beams(self) -> BeamPositions:
        """Where the beams are now."""
        return BeamPositions(self.aims_m, self.lit)

    @property
    def found_stuck(self) -> NDArray:
        """The heliostats [N] whose drives report that they do not follow."""
        steps = self.settings.stuck_after_steps
        return self.idle_steps >= (np.inf if steps is None else steps)

    def is_at_standby(self, aims_m: NDArray) -> NDArray:
        """Whether each beam [N] points at one of its standby points."""
        return (aims_m[:, None] == self.standby_m).all(-1).any(-1)

    def nearest_standby_m(self, aims_m: NDArray) -> NDArray:
        """For each beam, the standby point [N, 3] that it reaches soonest from `aims_m`."""
        turns_deg = turn_deg(self.positions_m[:, None], aims_m[:, None], self.standby_m)
        return self.standby_m[np.arange(len(aims_m)), turns_deg.argmin(1)]

    def advance(self, now_s: float, readings: Readings) -> None:
        """Bring the positions up to `now_s`. What the drives report holds over the reckoning."""
        before_m = self.aims_m
        reckoned_m = self.aims_m
        if len(self.past_times_s):
            reckoned_m = self._reckoned_m(-1, now_s)
            self.aims_m = np.where(self.found_stuck[:, None], before_m, reckoned_m)
            self.lit = self.past_lit[-1]
        if readings.aims_m is not None:
            self._take_report(readings.aims_m, before_m, reckoned_m)
        if self.speed_deg_s is not None:
            self.lit = ~self.is_at_standby(self.aims_m)
        elif readings.aims_m is not None:
            self.lit = self.lit | readings.stuck | self.found_stuck
        self.lit = self.lit & readings.available

    def with_probes(self, command: BeamPositions) -> BeamPositions:
        """The command with a small turn for each drive found stuck, which shows when it is free."""
        aims_m = command.aims_m.copy()
        probed = self.found_stuck
        probe_mrad = _PROBE_TOLERANCES * self.settings.position_tolerance_mrad
        right = np.cross(self.aims_m[probed] - self.positions_m[probed], [0.0, 0.0, 1.0])
        right /= np.linalg.norm(right, axis=1, keepdims=True).clip(1e-9)
        aims_m[probed] = (
            self.aims_m[probed] + right * self.range_m[probed, None] * probe_mrad / 1000
        )
        return BeamPositions(aims_m, command.lit)

    def recent_afd_kw_m2(self, afd_kw_m2: NDArray) -> NDArray:
        """In each bin the highest [B] of this AFD and those of the last commands."""
        if self.past_afd_kw_m2 is None:
            return afd_kw_m2
        return np.maximum(afd_kw_m2, self.past_afd_kw_m2[-_STEPS_TO_FOLLOW:].max(0))

    def record(
        self, now_s: float, command: BeamPositions, dni_w_m2: NDArray, afd_kw_m2: NDArray
    ) -> None:
        """Remember a command, and forget those that no map can belong to any more."""
        recent = self.past_times_s >= now_s - self.settings.max_map_age_s
        first = max(int((~recent).sum()) - 1, 0)

        def extended(past: NDArray | None, row: NDArray | float) -> NDArray:
            rows = np.asarray(row)[None]
            return rows if past is None else np.concatenate([past[first:], rows], dtype=past.dtype)

        self.past_times_s = extended(self.past_times_s, now_s)
        self.past_from_m = extended(self.past_from_m, self.aims_m)
        self.past_to_m = extended(self.past_to_m, command.aims_m)
        self.past_lit = extended(self.past_lit, command.lit)
        self.past_dni_w_m2 = extended(self.past_dni_w_m2, dni_w_m2)
        self.past_afd_kw_m2 = extended(self.past_afd_kw_m2, afd_kw_m2)

    def looking_back(self, now_s: float, age_s: float, dni_w_m2: NDArray) -> PastMoment | None:
        """The field `age_s` ago, or None if no command is known for then. `dni_w_m2` is now's."""
        time_s = now_s - age_s
        entry = int(np.searchsorted(self.past_times_s, time_s - 1e-6)) - 1
        if entry < 0 or self.past_afd_kw_m2 is None:
            return None
        beams = self.beams
        if age_s > 0:
            aims_m = self._reckoned_m(entry, time_s)
            has_ended = entry + 1 < len(self.past_times_s)
            if has_ended and self.past_times_s[entry + 1] <= time_s + 1e-6:
                aims_m = self.past_from_m[entry + 1]
            beams = BeamPositions(aims_m, self.past_lit[entry])
            dni_times_s = np.append(self.past_times_s, now_s)
            nearest = int(np.abs(dni_times_s - time_s).argmin())
            if nearest < len(self.past_times_s):
                dni_w_m2 = self.past_dni_w_m2[nearest]
        on_the_way = (beams.aims_m != self.past_to_m[entry]).any(1) & ~self.found_stuck
        on_the_way &= beams.lit
        # Where the drives obey somebody else, their report is all that there is to go by.
        only_watching = self.settings.stuck_after_steps is None
        settled = only_watching or on_the_way.mean() <= _UNSETTLED_SHARE
        return PastMoment(beams, bool(settled), dni_w_m2, self.past_afd_kw_m2[entry])

    def _reckoned_m(self, entry: int, time_s: float) -> NDArray:
        to_m = self.past_to_m[entry]
        if self.speed_deg_s is None:
            return to_m.copy()
        turned_deg = self.speed_deg_s * (time_s - self.past_times_s[entry])
        return slewed(self.positions_m, self.past_from_m[entry], to_m, turned_deg).copy()

    def _take_report(self, reported_m: NDArray, before_m: NDArray, reckoned_m: NDArray) -> None:
        offsets_m = reported_m - self.positions_m
        distance_m = np.linalg.norm(offsets_m, axis=-1)
        known = np.isfinite(distance_m) & (distance_m > 0)
        # A drive knows only a direction, and the twin's spots hold at the receiver's distance.
        scale = self.range_m[known] / distance_m[known]
        aims_m = self.aims_m.copy()
        aims_m[known] = self.positions_m[known] + offsets_m[known] * scale[:, None]
        for exact_m in (before_m, self.nearest_standby_m(aims_m), reckoned_m):
            is_there = known & (
                turn_deg(self.positions_m, reported_m, exact_m) <= self.tolerance_deg
            )
            aims_m[is_there] = exact_m[is_there]

        told_deg = turn_deg(self.positions_m, before_m, reckoned_m)
        turned_deg = turn_deg(self.positions_m, before_m, aims_m)
        was_told = known & (told_deg > self.tolerance_deg)
        if self.speed_deg_s is None:
            # The plant takes a defocused beam where it likes.
            was_told &= self.lit
        is_idle = was_told & (turned_deg < _LEAST_PROGRESS * told_deg)
        self.idle_steps = np.where(was_told, (self.idle_steps + 1) * is_idle, self.idle_steps)
        self.aims_m = aims_m
