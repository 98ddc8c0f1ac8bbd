"""A typical year, which is pieced together from months of several years and stands for any."""

import calendar
from datetime import datetime, tzinfo

import numpy as np
from numpy.typing import NDArray

DAY_S = 86_400.0
# 29 February starts this long after New Year.
_LEAP_DAY_S = 59 * DAY_S
_LEAP_YEAR_S = 366 * DAY_S
# When February to December start, in a leap year.
_MONTH_STARTS_S = DAY_S * np.cumsum([calendar.monthrange(2000, month)[1] for month in range(1, 12)])
# A typical year that was saved in another time zone changes its month up to this far from midnight.
_MAX_ZONE_SHIFT_S = 14 * 3600


def seconds_into_leap_year(
    times_s: NDArray, zone: tzinfo, ends_period: bool = False
) -> tuple[NDArray, NDArray]:
    """The years [T] of times in seconds since 1970, and where in a leap year they would lie [T].

    With `ends_period`, midnight belongs to the day that it ends.
    """
    offset = zone.utcoffset(datetime(2001, 1, 1))
    local_s = times_s + (offset.total_seconds() if offset else 0)
    years = np.floor(local_s - ends_period).astype("datetime64[s]").astype("datetime64[Y]")
    since_new_year_s = local_s - years.astype("datetime64[s]").astype(np.float64)
    numbers = years.astype(np.int64) + 1970
    is_common = ~np.isin(numbers, [year for year in set(numbers) if calendar.isleap(year)])
    skips_leap_day = is_common & (since_new_year_s - ends_period >= _LEAP_DAY_S)
    return numbers, since_new_year_s + DAY_S * skips_leap_day


def is_pieced_together(years: NDArray, into_year_s: NDArray) -> bool:
    """Whether the year changes with the month, between rows that otherwise follow each other."""
    steps_s = np.diff(into_year_s)
    # Two days allow for a 29 February that is left out.
    follows = (steps_s > 0) & (steps_s < 2 * DAY_S)
    before = np.flatnonzero(follows & (np.diff(years) != 0))
    earliest_s = into_year_s[before, None] - _MAX_ZONE_SHIFT_S
    latest_s = into_year_s[before + 1, None] + _MAX_ZONE_SHIFT_S
    return bool(((earliest_s <= _MONTH_STARTS_S) & (latest_s >= _MONTH_STARTS_S)).any())


def with_new_year_last(into_year_s: NDArray) -> NDArray:
    """The same times, with a last row of 1 January 00:00 as the year's end and not its start."""
    if len(into_year_s) > 1 and into_year_s[-1] == 0:
        return np.append(into_year_s[:-1], _LEAP_YEAR_S)
    return into_year_s


def in_year(into_year_s: NDArray, year: int) -> tuple[NDArray, NDArray]:
    """Which of a leap year's times [T] exist in `year`, and their seconds since its New Year."""
    if calendar.isleap(year):
        return np.ones(len(into_year_s), bool), into_year_s
    is_later = into_year_s >= _LEAP_DAY_S + DAY_S
    exists = is_later | (into_year_s < _LEAP_DAY_S)
    return exists, (into_year_s - DAY_S * is_later)[exists]
