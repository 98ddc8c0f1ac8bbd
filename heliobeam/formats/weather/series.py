"""The DNI over time, and the times that it covers."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.errors import InputError
from heliobeam.formats.weather.typical_year import DAY_S, in_year, seconds_into_leap_year

# A gap is bridged unless it is longer than both of these. Over more, the sky is anyone's guess.
_MAX_GAP_S = 3 * 3600.0
_MAX_GAP_STEPS = 3


@dataclass(frozen=True)
class DniSeries:
    """The direct normal irradiance [T] at the times [T] of the weather file `source`.

    `times_s` rise from 0, which is `start` if the file has dates. A `typical_year` stands for any
    year, and is kept in the calendar of a leap year. `step_s` is the usual time between two rows,
    and `period_s` the length of the period that each value is the mean of, or 0.
    """

    times_s: NDArray[np.float64]
    dni_w_m2: NDArray[np.float64]
    start: datetime | None = None
    typical_year: bool = False
    step_s: float = 0.0
    period_s: float = 0.0
    source: str = "DNI series"

    def seconds_to(self, time: datetime) -> float:
        """The seconds from the series' start to `time`, whose year a typical year ignores."""
        if self.start is None:
            raise InputError(f"{self.source}: it has no dates, only seconds from its start")
        if self.typical_year:
            time = time.astimezone(self.start.tzinfo).replace(year=self.start.year)
        return time.timestamp() - self.start.timestamp()

    def at(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """The DNI in W/m² at `times_s`: linear between the values, and level beyond the ends.

        It refuses no time, so take the series from `during` first.
        """
        return np.interp(np.asarray(times_s, dtype=np.float64), self.times_s, self.dni_w_m2)

    def during(
        self, start: datetime, duration_s: float = 0.0, max_gap_s: float | None = None
    ) -> "DniSeries":
        """The series with its times counted from `start`, if it covers `duration_s` from there.

        A series without dates starts at once. Raises InputError for a time beyond its ends, or in a
        gap of more than `max_gap_s`: by default 3 hours or three usual steps, whichever is longer.
        """
        is_number = isinstance(max_gap_s, int | float) and not isinstance(max_gap_s, bool)
        if max_gap_s is not None and not (is_number and max_gap_s > 0):
            raise InputError(f"max_gap_s={max_gap_s} is not a number of seconds over 0")
        series = self._in_years_of(start, duration_s) if self.typical_year else self
        times_s = series.times_s - (series.seconds_to(start) if series.start else 0)
        series = replace(series, times_s=times_s, start=start)
        cause = series._why_not_covered(duration_s, max_gap_s or self._usual_max_gap_s)
        if cause:
            span = f"{duration_s:.0f} s from " if duration_s else ""
            if self.typical_year and not self._is_whole_year:
                cause = f"it holds only part of a typical year, and {cause}"
            elif self.typical_year and self._lacks_leap_day(start, duration_s):
                cause = f"it has no 29 February, so {cause}"
            raise InputError(
                f"{self.source}: the DNI series does not cover {span}{start.isoformat()}: {cause}"
            )
        return series

    @property
    def _usual_max_gap_s(self) -> float:
        return max(_MAX_GAP_S, _MAX_GAP_STEPS * self.step_s)

    @property
    def _is_whole_year(self) -> bool:
        """Whether a typical year's end meets its start. One of daylight hours lacks a night."""
        return bool(366 * DAY_S - self.times_s[-1] <= DAY_S)

    def _in_years_of(self, start: datetime, duration_s: float) -> "DniSeries":
        """A typical year laid on the calendar: a whole one for each year around the given span."""
        assert self.start is not None and self.start.tzinfo is not None
        zone = self.start.tzinfo
        _, first_s = seconds_into_leap_year(np.array([self.start.timestamp()]), zone)
        first_year = start.astimezone(zone).year
        years = range(first_year - 1, first_year + 2 + int(duration_s / (365 * DAY_S)))
        times_s, dni_w_m2 = [], []
        for year in years if self._is_whole_year else [first_year]:
            exists, since_new_year_s = in_year(first_s + self.times_s, year)
            times_s.append(datetime(year, 1, 1, tzinfo=zone).timestamp() + since_new_year_s)
            dni_w_m2.append(self.dni_w_m2[exists])
        stamps_s, rows = np.unique(np.concatenate(times_s), return_index=True)
        if not len(rows):
            raise InputError(f"{self.source}: it holds only 29 February, which {first_year} lacks")
        laid_out = replace(self, times_s=stamps_s - start.timestamp(), start=start)
        return replace(laid_out, dni_w_m2=np.concatenate(dni_w_m2)[rows], typical_year=False)

    def _why_not_covered(self, duration_s: float, max_gap_s: float) -> str:
        """What is missing between 0 and `duration_s`. A period's mean covers its whole period."""
        starts_s = self.times_s - self.period_s / 2
        ends_s = self.times_s + self.period_s / 2
        if starts_s[0] > 0 or ends_s[-1] < duration_s:
            return f"it runs from {self._text(starts_s[0])} to {self._text(ends_s[-1])}"
        gaps_s = np.diff(self.times_s)
        is_met = (ends_s[:-1] < duration_s) & (starts_s[1:] > 0)
        for row in np.flatnonzero(is_met & (gaps_s > max_gap_s)):
            return (
                f"it has a gap of {gaps_s[row] / 3600:.3g} hours after "
                f"{self._text(self.times_s[row])}, which max_gap_s={np.ceil(gaps_s[row]):.0f} "
                "would bridge with a straight line"
            )
        return ""

    def _lacks_leap_day(self, start: datetime, duration_s: float) -> bool:
        """Whether a span touches 29 February, of which this typical year has no row."""
        assert self.start is not None
        leap_day_s = self.seconds_to(datetime(self.start.year, 2, 29, tzinfo=self.start.tzinfo))
        first_s = self.seconds_to(start) - leap_day_s
        has_rows = (abs(self.times_s - leap_day_s - DAY_S / 2) < DAY_S / 2).any()
        return not has_rows and -duration_s <= first_s < DAY_S

    def _text(self, time_s: float) -> str:
        assert self.start is not None
        try:
            time = datetime.fromtimestamp(self.start.timestamp() + time_s, self.start.tzinfo)
            return time.isoformat(timespec="seconds")
        except (ValueError, OverflowError, OSError):
            return f"second {time_s:g}"
