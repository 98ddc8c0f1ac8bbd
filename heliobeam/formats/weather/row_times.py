"""The time of each row of a weather table, from whichever columns tell it."""

import logging
import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.tables.numbers import SECONDS, SHARE, bare_name
from heliobeam.formats.tables.sheet import Row
from heliobeam.formats.tables.table import TIME_COLUMNS, Column, Table
from heliobeam.formats.tables.times import parse_zone
from heliobeam.formats.weather.conventions import MIDC_ZONES, Convention, Stamp

log = logging.getLogger(__name__)

_DATES = TIME_COLUMNS["date"].names
_CLOCKS = tuple(name for name in TIME_COLUMNS["time"].names if name.split("_")[0] not in _DATES)
_OTHER_CLOCKS = (
    "period_mid",
    "observation_time_lst",
    "observation_time",
    "local_time",
    *MIDC_ZONES,
)
_SPANS = ("period", "interval", "time")
COLUMNS_OF_TIME = {
    "time": Column((*_CLOCKS, *_OTHER_CLOCKS, "date_utc", *_DATES)),
    "date": TIME_COLUMNS["date"],
    "time_zone": Column(("time_zone", "tz")),
    "start": Column((*(f"{span}_start" for span in _SPANS), "start_time")),
    "end": Column((*(f"{span}_end" for span in _SPANS), "end_time")),
    "period": Column(("period",)),
    "time_s": Column(("time_s", "elapsed", "elapsed_time", "seconds", "time"), SECONDS),
    "year": Column(("year", "yr", "jahr"), SHARE),
    "month": Column(("month", "mo", "mon", "monat"), SHARE),
    "day": Column(("day", "dy", "tag", "doy", "day_of_year"), SHARE),
    "hour": Column(("hour", "hr", "hours", "stunde", *(f"hour_{z}" for z in MIDC_ZONES)), SHARE),
    "minute": Column(("minute", "minutes", "min", "mins", "mn"), SHARE),
    "second": Column(("second", "seconds", "sec"), SHARE),
}
_MISSING = frozenset(("", "-", "--", "nan", "nat", "na", "n/a", "#n/a", "null", "none"))
_ISO_PERIOD = re.compile(r"PT(?=\d)(?:(\d{1,2})H)?(?:(\d{1,4})M)?(?:(\d{1,5})S)?")
_HOUR_S = 3600.0
# The year of a typical year that states none: one with a 29 February only if it needs that.
_LEAP_YEAR = 2000
_COMMON_YEAR = 2001


@dataclass(frozen=True)
class RowTimes:
    """The stamps [rows] of the rows of `table` that have one, as `DniRows` describes them.

    `columns` are the table's names for the columns that they were read from.
    """

    table: Table
    stamps_s: NDArray[np.float64]
    zone: tzinfo | None
    stamp: Stamp
    columns: tuple[str, ...]
    period_s: float | None = None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


def read_row_times(table: Table, convention: Convention) -> RowTimes:
    """Read each row's time. Columns with dates go before a count of seconds."""
    counts_seconds = "time_s" in table and _counts_seconds(table)
    if counts_seconds and table.headings["time_s"].index == _index(table, "time"):
        table = table.without("time")
    if ("start" in table or "end" in table) and not _has_full_times(table):
        return _periods(table, convention)
    if "hour" in table and ("day" in table or "date" in table):
        if not _has_full_times(table):
            return _hours_and_minutes(table, convention)
    elif "day" in table and "time" in table and not _has_full_times(table):
        return _days_and_clocks(table, convention)
    if "time" in table:
        table = _rows_with(table, "time")
        columns: tuple[str, ...] = ("date", "time") if "date" in table else ("time",)
        times = _times(table, "time", convention)
        if _minutes_stand_apart(table, times):
            minutes = table.numbers("minute", 0, 60)
            times = [time + timedelta(minutes=m) for time, m in zip(times, minutes, strict=True)]
            columns = (*columns, "minute")
        return _dated(table, times, convention.stamp, columns)
    if counts_seconds:
        table = _rows_with(table, "time_s")
        return RowTimes(table, table.numbers("time_s"), None, convention.stamp, ("time_s",))
    raise InputError(f"{table.sheet.path}: no column time or time_s, nor Year, Month, Day and Hour")


def _index(table: Table, name: str) -> int | None:
    return table.headings[name].index if name in table else None


def _counts_seconds(table: Table) -> bool:
    """Whether the times are numbers, as under `time_s` or `time [min]`, and not dates."""
    heading = table.headings["time_s"]
    return bare_name(heading.text) != "time" and (
        not heading.note or bare_name(heading.note) in SECONDS
    )


def _has_full_times(table: Table) -> bool:
    """Whether `time` tells the date and the clock. A workbook gives a bare date a midnight."""
    cells = [table.cell(row, "time").removesuffix("T00:00:00") for row in table.rows]
    has_date = "date" in table or any(re.search(r"\d{4}.*:", cell) for cell in cells)
    return has_date and any(":" in cell for cell in cells)


def _minutes_stand_apart(table: Table, times: list[datetime]) -> bool:
    """Whether the times are full hours, beside a column of their minutes.

    `min` may be a minimum here, and minutes from 60 on count from the file's start.
    """
    if "minute" not in table or not bare_name(table.headings["minute"].text).startswith("minute"):
        return False
    cells = (table.cell(row, "minute") for row in table.rows)
    are_minutes = all(re.fullmatch(r"[0-5]?[0-9]([.,]0*)?", cell) for cell in cells)
    return are_minutes and not any(time.minute for time in times)


def _rows_with(table: Table, *names: str) -> Table:
    """The table without the rows in which a cell of the time is empty."""
    kept = [not any(is_missing(table.cell(row, name)) for name in names) for row in table.rows]
    if not any(kept):
        raise InputError(f"{table.sheet.path}: no row has a time")
    if not all(kept):
        log.warning(
            "%s: leaving out %d rows without a time, the first in line %d",
            *(table.sheet.path, kept.count(False), table.rows[kept.index(False)].line),
        )
    return table.only(kept)


def _dated(table: Table, times: list[datetime], stamp: Stamp, columns: tuple[str, ...]) -> RowTimes:
    stamps_s = np.array([time.timestamp() for time in times])
    return RowTimes(table, stamps_s, times[0].tzinfo, stamp, columns)


def _zone(table: Table, row: Row, convention: Convention) -> tzinfo | None:
    """The zone in the row's own column, or else the file's."""
    cell = table.cell(row, "time_zone")
    try:
        return parse_zone(cell) if cell else convention.zone
    except ValueError as error:
        raise table.error(row, "time_zone", str(error)) from None


def _times(table: Table, name: str, convention: Convention) -> list[datetime]:
    return [
        table.time(row, name, _zone(table, row, convention), convention.day_first)
        for row in table.rows
    ]


def _periods(table: Table, convention: Convention) -> RowTimes:
    """Rows that name the start or the end of the period that they are the mean of, as Solcast's."""
    ends = tuple(name for name in ("start", "end") if name in table)
    table = _rows_with(table, *ends)
    times = _dated(table, _times(table, ends[0], convention), Stamp.MIDDLE, ends)
    if (np.diff(times.stamps_s) < 0).all():  # Solcast gives the recent past with the newest first
        table = replace(table, rows=table.rows[::-1])
        times = replace(times, table=table, stamps_s=times.stamps_s[::-1])
    if len(ends) == 2:
        lengths_s = _dated(table, _times(table, "end", convention), Stamp.END, ends).stamps_s
        lengths_s -= times.stamps_s
    elif "period" in table:
        lengths_s = np.array([_period_s(table, row) for row in table.rows])
    else:
        return replace(times, stamp=Stamp.START if "start" in table else Stamp.END)
    middles_s = times.stamps_s + lengths_s * (0.5 if "start" in table else -0.5)
    return replace(times, stamps_s=middles_s, period_s=max(float(lengths_s.min()), 0))


def _period_s(table: Table, row: Row) -> float:
    found = _ISO_PERIOD.fullmatch(table.cell(row, "period"))
    if not found:
        raise table.error(row, "period", "expected a period such as PT30M")
    hours, minutes, seconds = map(int, found.groups("0"))
    return hours * _HOUR_S + minutes * 60 + seconds


def _hours_and_minutes(table: Table, convention: Convention) -> RowTimes:
    """Rows with a column each for the parts of the time, as SAM's.

    Without minutes, a value is its hour's mean: hours 0 to 23 start their hour, and 1 to 24 end it.
    """
    parts = tuple(name for name in ("hour", "minute", "second") if name in table)
    dates = _date_columns(table)
    table = _rows_with(table, *dates, *parts)
    hours = table.numbers("hour", 0, 24)
    clocks_s = hours * _HOUR_S
    for name, length_s in (("minute", 60), ("second", 1)):
        clocks_s += table.numbers(name, 0, 60) * length_s if name in table else 0
    times = _at_clocks(table, clocks_s, convention)
    stamp = convention.stamp
    is_hourly = "minute" not in table and not (hours % 1).any()
    if is_hourly and stamp is Stamp.INSTANT and not convention.offset_s:
        is_ending = convention.source == "MIDC" or (hours.max() == 24 and hours.min() > 0)
        stamp = Stamp.END if is_ending else Stamp.START
    dated = _dated(table, times, stamp, (*dates, *parts))
    return replace(dated, period_s=_HOUR_S if is_hourly else None)


def _days_and_clocks(table: Table, convention: Convention) -> RowTimes:
    """Rows with the day as a number and a clock such as 06:30, or 630 as MIDC's loggers have it."""
    dates = _date_columns(table)
    table = _rows_with(table, *dates, "time")
    clocks_s = []
    for row in table.rows:
        cell = table.cell(row, "time")
        written = f"{cell[:-2] or 0}:{cell[-2:]:0>2}" if convention.source == "MIDC" else cell
        clock = re.fullmatch(r"([01]?\d|2[0-4]):+([0-5]\d)(?::([0-5]\d))?", written)
        if not clock:
            raise table.error(row, "time", f"{cell!r} is not a time of day such as 06:30")
        hours, minutes, seconds = map(int, clock.groups("0"))
        clocks_s.append(hours * _HOUR_S + minutes * 60 + seconds)
    times = _at_clocks(table, np.array(clocks_s), convention)
    return _dated(table, times, convention.stamp, (*dates, "time"))


def _date_columns(table: Table) -> tuple[str, ...]:
    return (
        ("date",) if "date" in table else tuple(n for n in ("year", "month", "day") if n in table)
    )


def _at_clocks(table: Table, clocks_s: NDArray, convention: Convention) -> list[datetime]:
    """Each row's date, at its seconds since midnight."""
    zones = [_zone(table, row, convention) for row in table.rows]
    if None in zones:
        raise InputError(
            f"{table.sheet.path}: the times have no time zone; add a column time_zone, or give it "
            "as SAM does, as `Time Zone` in the first two lines"
        )
    return [
        midnight.replace(tzinfo=zone) + timedelta(seconds=clock_s)
        for midnight, zone, clock_s in zip(_dates(table, convention), zones, clocks_s, strict=True)
    ]


def _dates(table: Table, convention: Convention) -> list[datetime]:
    """Each row's midnight, without a zone. Without months, the days count through the year."""
    if "date" in table:
        return [table.date(row, "date", convention.day_first) for row in table.rows]
    days = table.numbers("day", 1, 366)
    months = table.numbers("month", 1, 12) if "month" in table else None
    if "year" in table:
        years = table.numbers("year", 1700, 2250)
    elif convention.typical_year:
        leap_days = days == 366 if months is None else (months == 2) & (days == 29)
        years = np.full(len(table), _LEAP_YEAR if leap_days.any() else _COMMON_YEAR)
    else:
        raise InputError(
            f"{table.sheet.path}: no column Year, nor a title that says `typical year`"
        )
    if months is None:
        firsts = [datetime(int(year), 1, 1) for year in years]
        return [first + timedelta(int(day) - 1) for first, day in zip(firsts, days, strict=True)]
    dates = []
    for row, year, month, day in zip(table.rows, years, months, days, strict=True):
        try:
            dates.append(datetime(int(year), int(month), int(day)))
        except ValueError as error:
            raise table.error(row, "day", str(error)) from None
    return dates
