"""What happened to each heliostat's zeros over time."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time

SECONDS_PER_DAY = 86_400.0
DAYS_PER_YEAR = 365.25
# Later than any time, in seconds since 1970. With it, one sorted key holds a row and a time.
_END_OF_TIME_S = 2.0**34


@dataclass(frozen=True)
class Jump:
    """A sudden change of a heliostat's zeros, as after a repair.

    It fell between two records, which were taken at `earliest` and `latest`. These are None for
    records without a time. `size_mrad` is how much further each joint has stood since.
    """

    heliostat: str
    record_before: str
    record_after: str
    earliest: datetime | None
    latest: datetime | None
    size_mrad: tuple[float, float]


@dataclass(frozen=True, eq=False)
class History:
    """The zeros at each of n dated records, sorted by the heliostats' `rows` [n] and then by time.

    `zeros_mrad` [n, 2] are measured from those at the heliostat's latest record.
    """

    rows: NDArray
    times_s: NDArray
    zeros_mrad: NDArray

    @classmethod
    def empty(cls) -> Self:
        """The history of a field without a dated record."""
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros((0, 2)))

    def select(self, rows: NDArray) -> Self:
        """The history of the heliostats in `rows` [m], which are numbered anew in that order."""
        starts, ends = (np.searchsorted(self.rows, rows, side) for side in ("left", "right"))
        kept = np.concatenate(
            [np.arange(start, end) for start, end in zip(starts, ends, strict=True)]
        )
        new_rows = np.repeat(np.arange(len(rows)), ends - starts)
        return type(self)(new_rows, self.times_s[kept], self.zeros_mrad[kept])

    def latest_s(self, count: int) -> NDArray:
        """The time [count] of each heliostat's latest record, or NaN if it has no dated one."""
        latest_s = np.full(count, np.nan)
        np.fmax.at(latest_s, self.rows, self.times_s)
        return latest_s

    def at(self, rows: NDArray, times_s: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The zeros [m, 2] of the heliostats in `rows` [m], as of their last record by then.

        Also returns how far the zeros moved [m, 2] up to the record that follows, and the years
        [m] to the nearest record. All three are zero for a heliostat without a dated record.
        """
        if not len(self.rows):
            return np.zeros((len(rows), 2)), np.zeros((len(rows), 2)), np.zeros(len(rows))
        starts, ends = (np.searchsorted(self.rows, rows, side) for side in ("left", "right"))
        dated = ends > starts
        keys = self.rows * _END_OF_TIME_S + self.times_s
        wanted = rows * _END_OF_TIME_S + times_s
        before, after = (
            np.where(dated, np.clip(place, starts, ends - 1), 0)
            for place in (np.searchsorted(keys, wanted, "right") - 1, np.searchsorted(keys, wanted))
        )
        zeros_mrad = self.zeros_mrad[before] * dated[:, None]
        moved_mrad = self.zeros_mrad[after] - self.zeros_mrad[before]
        apart_s = np.abs(self.times_s[[before, after]] - times_s).min(0) * dated
        return zeros_mrad, moved_mrad, apart_s / (SECONDS_PER_DAY * DAYS_PER_YEAR)


def as_time(seconds: float) -> datetime | None:
    """Seconds since 1970 as a time in UTC, or None for NaN."""
    return None if np.isnan(seconds) else datetime.fromtimestamp(seconds, UTC)


def checked_times_s(time: Any, count: int) -> NDArray:
    """Seconds since 1970 [count], from one time or one for each row.

    A time is a datetime with its zone, a text such as 2025-06-21T12:00Z, or seconds since 1970.
    """
    times = [time] if isinstance(time, str | datetime) or np.ndim(time) == 0 else list(time)
    if len(times) not in (1, count):
        raise InputError(f"time has {len(times)} values; expected one, or {count}")
    return np.broadcast_to(np.array([_seconds(one) for one in times]), count)


def _seconds(time: Any) -> float:
    try:
        if isinstance(time, str):
            time = parse_time(time)
        if isinstance(time, np.datetime64) or (isinstance(time, datetime) and not time.tzinfo):
            raise ValueError(f"{time} has no time zone")
        seconds = time.timestamp() if isinstance(time, datetime) else float(time)
    except (TypeError, ValueError) as error:
        raise InputError(f"time: {error}") from None
    if not 0 <= seconds < _END_OF_TIME_S:
        raise InputError(f"time: {time} is not a moment since 1970")
    return seconds
