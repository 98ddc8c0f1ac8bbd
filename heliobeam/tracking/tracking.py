"""A field's tracking: from motor positions to beams and back, and how far each beam may miss."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.arguments import per_heliostat
from heliobeam.errors import InputError
from heliobeam.plant.drives import Drives
from heliobeam.tracking.history import DAYS_PER_YEAR, SECONDS_PER_DAY, as_time, checked_times_s
from heliobeam.tracking.mechanics import ZEROS, Mechanics, reflected, unit
from heliobeam.tracking.tracking_file import TrackingContents, read_tracking, write_tracking
from heliobeam.tracking.uncertainty import BOUND_SIGMAS, linearized_aims

log = logging.getLogger(__name__)

# So many rows' covariances are in memory at a time.
ROWS_AT_ONCE = 2000
_NAMES_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False)
class Tracking(TrackingContents):
    """Where each of a field's N heliostats really sends its beam. `heliobeam calibrate` makes one.

    Below, `ids` names n heliostats, and may repeat. `sun` points at the sun, in east, north and up,
    and like `aim_points_m` is [3] or one per row. Arguments may be tensors, arrays or lists, and
    results are float64 tensors on the CPU. They hold for the time of each heliostat's latest
    record, unless `time` is given: a datetime with its zone or an ISO text, or one per row.
    """

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a tracking file."""
        return cls(**vars(read_tracking(path)))

    def save(self, path: Path | str) -> None:
        """Write the tracking to one file, which `Tracking.load` reads."""
        write_tracking(path, self)

    def __repr__(self) -> str:
        return f"Tracking({len(self.ids)} heliostats, {int(self.record_counts.sum())} records)"

    @property
    def time(self) -> datetime | None:
        """The time for which `expected_error_mrad` holds: at first, the field's latest record's."""
        return as_time(self.time_s)

    @property
    def years_unseen(self) -> NDArray:
        """The years [N] from each heliostat's latest record to `time`, or 0 if it is undated."""
        unseen_s = np.nan_to_num(self.time_s - self.history.latest_s(len(self.ids)))
        return unseen_s.clip(0) / (SECONDS_PER_DAY * DAYS_PER_YEAR)

    @property
    def expected_error_mrad(self) -> Tensor:
        """The standard deviation [N] per axis of each beam's miss at `time`, over all suns."""
        variance_mrad2 = self.variance_mrad2 + self.yearly_growth_mrad2 * self.years_unseen
        return torch.from_numpy(self.error_factor * np.sqrt(variance_mrad2))

    @property
    def without_records(self) -> list[str]:
        """The heliostats that have the nominal model, since no record of them could be used."""
        return [self.ids[row] for row in np.flatnonzero(self.record_counts == 0)]

    def at(self, time: Any) -> Self:
        """The same tracking, with the expected errors that it has grown to by `time`."""
        return replace(self, time_s=float(checked_times_s(time, 1)[0]))

    def select(self, ids: Sequence[str]) -> Self:
        """The tracking of only these heliostats, in this order."""
        rows = self._rows(ids)
        kept = set(ids)
        return replace(
            self,
            ids=tuple(ids),
            mechanics=self.mechanics.select(rows),
            errors=self.errors[rows],
            uncertainty=self.uncertainty.select(rows),
            record_counts=self.record_counts[rows],
            variance_mrad2=self.variance_mrad2[rows],
            yearly_growth_mrad2=self.yearly_growth_mrad2[rows],
            history=self.history.select(rows),
            jumps=tuple(jump for jump in self.jumps if jump.heliostat in kept),
        )

    def beams(
        self, ids: Sequence[str], sun: Any, motor_positions: Any, time: Any = None
    ) -> tuple[Tensor, Tensor]:
        """Each beam's origin in m and its direction, [n, 3] each, at `motor_positions` [n, 2]."""
        self._check_for_motors("beams_aimed_at")
        mechanics, errors = self._model(ids, time)
        steps = _checked("motor_positions", motor_positions, len(errors), 2, nan_passes=True)
        return _beams(mechanics, errors, _checked_sun(sun, len(errors)), steps)

    def motor_positions(
        self, ids: Sequence[str], sun: Any, aim_points_m: Any, time: Any = None
    ) -> Tensor:
        """The steps [n, 2], not rounded, that send each beam to its aim point.

        A row that its drives cannot reach is NaN, and a warning names the heliostat.
        """
        self._check_for_motors("corrected_aim_points_m")
        mechanics, errors = self._model(ids, time)
        sun, aims_m = _checked_aims(sun, aim_points_m, len(errors))
        return torch.from_numpy(_reachable_steps(ids, mechanics, errors, sun, aims_m))

    def corrected_aim_points_m(
        self, ids: Sequence[str], sun: Any, aim_points_m: Any, time: Any = None
    ) -> Tensor:
        """The points [n, 3] to give a plant that takes aim points, to hit `aim_points_m`."""
        self._check_for_aim_points("motor_positions")
        mechanics, errors = self._model(ids, time)
        sun, aims_m = _checked_aims(sun, aim_points_m, len(errors))
        steps = _reachable_steps(ids, mechanics, errors, sun, aims_m)
        origins_m, directions = _beams(mechanics, np.zeros_like(errors), sun, steps)
        range_m = (torch.tensor(aims_m) - origins_m).norm(dim=-1, keepdim=True)
        return origins_m + range_m * directions

    def beams_aimed_at(
        self, ids: Sequence[str], sun: Any, aim_points_m: Any, time: Any = None
    ) -> tuple[Tensor, Tensor]:
        """As `beams`, for a plant that takes aim points and is told these."""
        self._check_for_aim_points("beams")
        mechanics, errors = self._model(ids, time)
        sun, aims_m = _checked_aims(sun, aim_points_m, len(errors))
        return _beams(mechanics, errors, sun, mechanics.nominal_steps(sun, aims_m))

    def error_bound_mrad(
        self, ids: Sequence[str], sun: Any, aim_points_m: Any, time: Any = None
    ) -> Tensor:
        """The angle [n] within which nine in ten such beams come to their aim points.

        It grows with the time since the heliostat's last record, and with the distance from the
        poses in which it was seen. It does not foresee a repair.
        """
        rows = self._rows(ids)
        mechanics, errors = self._model(ids, time)
        sun, aims_m = _checked_aims(sun, aim_points_m, len(rows))
        moved_mrad, years = np.zeros((len(rows), 2)), np.zeros(len(rows))
        if time is not None:
            _, moved_mrad, years = self.history.at(rows, checked_times_s(time, len(rows)))
        variances_mrad2 = np.empty(len(rows))
        for start in range(0, len(rows), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            linear = linearized_aims(mechanics.select(part), errors[part], sun[part], aims_m[part])
            unknown = self.uncertainty.select(rows[part]).aged(years[part], moved_mrad[part])
            variances_mrad2[part] = unknown.beam_variances_mrad2(linear)
        return torch.from_numpy(BOUND_SIGMAS * self.error_factor * np.sqrt(variances_mrad2))

    @cached_property
    def _row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids)}

    def _rows(self, ids: Sequence[str]) -> NDArray:
        try:
            return np.array([self._row_of[name] for name in _as_names(ids)], dtype=np.int64)
        except KeyError as error:
            raise InputError(f"the tracking has no heliostat named {error.args[0]!r}") from None

    def _model(self, ids: Sequence[str], time: Any) -> tuple[Mechanics, NDArray]:
        """The mechanics and the errors [n, P] of these heliostats at that time."""
        rows = self._rows(ids)
        errors = self.errors[rows]
        if time is not None:
            zeros_mrad, _, _ = self.history.at(rows, checked_times_s(time, len(rows)))
            errors[:, ZEROS] += zeros_mrad
        return self.mechanics.select(rows), errors

    def _check_for_motors(self, other: str) -> None:
        if not self.has_motor_positions:
            raise InputError(f"this tracking was learned from aim points, not motors; use {other}")

    def _check_for_aim_points(self, other: str) -> None:
        if self.has_motor_positions:
            raise InputError(f"this tracking was learned from motors, not aim points; use {other}")


def listed(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _beams(
    mechanics: Mechanics, errors: NDArray, sun: NDArray, steps: NDArray
) -> tuple[Tensor, Tensor]:
    normals = mechanics.normals(errors, steps)
    origins_m = mechanics.origins_m(errors, normals, sun)
    return torch.from_numpy(origins_m), torch.from_numpy(reflected(sun, normals))


def _reachable_steps(
    ids: Sequence[str], mechanics: Mechanics, errors: NDArray, sun: NDArray, aims_m: NDArray
) -> NDArray:
    """The steps [n, 2] for these aim points, with NaN and a warning for those out of reach."""
    with np.errstate(invalid="ignore"):
        steps = mechanics.steps(errors, mechanics.aiming_normals(errors, sun, aims_m))
    lowest, highest = Drives(mechanics.drives).range_steps
    beyond = ~((steps >= lowest) & (steps <= highest)).all(-1)
    if beyond.any():
        names = _as_names(ids)
        unable = list(dict.fromkeys(names[row] for row in np.flatnonzero(beyond)))
        log.warning("The aim point is outside the range of the drives of %s", listed(unable))
        steps[beyond] = np.nan
    return steps


def _as_names(ids: Sequence[str]) -> list[str]:
    return [ids] if isinstance(ids, str) else list(ids)


def _checked(name: str, value: Any, count: int, width: int, nan_passes: bool = False) -> NDArray:
    """An argument as float64 [count, width], from one row for all or a row each."""
    values = per_heliostat(name, value, count, width).detach().cpu().double().numpy()
    if np.isinf(values).any() or (np.isnan(values).any() and not nan_passes):
        raise InputError(f"{name} holds NaN or infinity")
    return np.broadcast_to(values, (count, width))


def _checked_sun(sun: Any, count: int) -> NDArray:
    sun = _checked("sun", sun, count, 3)
    if not sun.any(-1).all():
        raise InputError("sun is a zero vector; it must point at the sun")
    return unit(sun)


def _checked_aims(sun: Any, aim_points_m: Any, count: int) -> tuple[NDArray, NDArray]:
    return _checked_sun(sun, count), _checked("aim_points_m", aim_points_m, count, 3)
