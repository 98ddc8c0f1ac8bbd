"""DNI over time: a table of times and DNI, a SAM weather file, or PAINT's weather file."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heliobeam.errors import InputError
from heliobeam.formats.tables.numbers import SECONDS, SHARE, W_M2, NumberStyle, bare_name
from heliobeam.formats.tables.table import TIME_COLUMNS, Column, Table, read_table
from heliobeam.formats.tables.times import parse_time

_DNI_NAMES = ("dni", "direct_normal_irradiance", "direct_irradiation", "dn", "beam", "direct")
_CALENDAR = ("year", "month", "day", "hour")
_COLUMNS = {
    "dni_w_m2": Column(_DNI_NAMES, W_M2, required=True),
    **TIME_COLUMNS,
    "time_s": Column(("time_s", "seconds", "t", "elapsed", "time"), SECONDS),
    **{name: Column((name,), SHARE) for name in (*_CALENDAR, "minute")},
}
# A pyrheliometer reads a little below zero at night. Above the atmosphere the DNI is 1,414 W/m².
_DNI_RANGE_W_M2 = (-20, 1500)
# SAM's value for an hour belongs to the middle of that hour.
_MIDDLE_MINUTE = 30.0
# A typical year is given one of these, by whether it has a 29 February.
_LEAP_YEAR = 2000
_COMMON_YEAR = 2001


@dataclass(frozen=True)
class DniSeries:
    """The direct normal irradiance [T] at the times [T] of a weather file.

    `times_s` rise from 0, which is `start` if the file has dates. A `typical_year` is pieced
    together from several years, and stands for any.
    """

    times_s: NDArray[np.float64]
    dni_w_m2: NDArray[np.float64]
    start: datetime | None = None
    typical_year: bool = False

    def seconds_to(self, time: datetime) -> float:
        """The seconds from the series' start to `time`, whose year a typical year ignores."""
        if self.start is None:
            raise InputError("this DNI series has no dates, only seconds from its start")
        if self.typical_year:
            time = time.astimezone(self.start.tzinfo)
            day = min(time.day, 28) if time.month == 2 else time.day
            time = time.replace(year=self.start.year, day=day)
        return (time - self.start).total_seconds()

    def at(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """The DNI in W/m² at `times_s`: linear between the values, and level beyond the ends."""
        return np.interp(np.asarray(times_s, dtype=np.float64), self.times_s, self.dni_w_m2)


def read_dni_series(path: Path | str) -> DniSeries:
    """Read the DNI from a table, a SAM weather file, or PAINT's weather file (.h5).

    The times have to rise. A reading a little below zero counts as zero.
    """
    if Path(path).suffix.lower() in (".h5", ".hdf5"):
        return _read_paint_weather(Path(path))
    table = read_table(path, _COLUMNS)
    dni_w_m2 = table.numbers("dni_w_m2", *_DNI_RANGE_W_M2).clip(min=0)
    start = None
    typical = False
    if "time_s" in table and _counts_seconds(table):
        times_s = table.numbers("time_s")
    else:
        if all(name in table for name in _CALENDAR):
            times, typical = _sam_times(table)
        elif "time" in table:
            times = [table.time(row, "time") for row in table.rows]
        else:
            raise InputError(f"{path}: no column time or time_s, nor Year, Month, Day and Hour")
        start = times[0]
        times_s = np.array([time.timestamp() for time in times])
    not_rising = np.flatnonzero(np.diff(times_s) <= 0)
    if len(not_rising):
        line = table.rows[not_rising[0] + 1].line
        raise InputError(f"{path}, line {line}: the time is not later than in the row before")
    return DniSeries(times_s - times_s[0], dni_w_m2, start, typical)


def _counts_seconds(table: Table) -> bool:
    """Whether the times are numbers, as under `time_s` or `time [min]`, and not dates."""
    heading = table.headings["time_s"]
    return bare_name(heading.text) != "time" and (
        not heading.note or bare_name(heading.note) in SECONDS
    )


def _sam_times(table: Table) -> tuple[list[datetime], bool]:
    """A SAM file's times, which are local standard time, and whether it is a typical year."""
    zone = _sam_zone(table)
    years, months, days, hours = (table.numbers(name, 0, 9999) for name in _CALENDAR)
    minutes = (
        table.numbers("minute", 0, 60) if "minute" in table else np.full(len(table), _MIDDLE_MINUTE)
    )
    typical = bool((np.diff(years) < 0).any() or (np.diff(years) > 1).any())
    if typical:
        has_leap_day = ((months == 2) & (days == 29)).any()
        years = np.full_like(years, _LEAP_YEAR if has_leap_day else _COMMON_YEAR)
    times = []
    for row, *date, hour, minute in zip(
        table.rows, years, months, days, hours, minutes, strict=True
    ):
        try:
            year, month, day = map(int, date)
            midnight = datetime(year, month, day, tzinfo=zone)
        except ValueError as error:
            raise table.error(row, "day", str(error)) from None
        times.append(midnight + timedelta(hours=hour, minutes=minute))
    return times, typical


def _sam_zone(table: Table) -> timezone:
    """The time zone that a SAM file states above its header, as hours from UTC."""
    for names, values in pairwise(table.above):
        for column, name in enumerate(names.cells):
            if bare_name(name) in ("timezone", "tz"):
                cell = values.cell(column)
                try:
                    return timezone(
                        timedelta(hours=NumberStyle.from_cells([cell], "").parse(cell, {}))
                    )
                except ValueError as error:
                    where = f"{table.sheet.path}, line {values.line}"
                    raise InputError(f"{where}: the time zone is not usable ({error})") from None
    raise InputError(
        f"{table.sheet.path}: the times have no time zone; a SAM weather file gives it as "
        "`Time Zone` in its first two lines"
    )


def _read_paint_weather(path: Path) -> DniSeries:
    """Read PAINT's weather file, whose times are UTC. A sensor's gaps (NaN) are bridged."""
    import h5py

    try:
        with h5py.File(path) as file:
            texts = file["time"].asstr()[:]
            dni_w_m2 = file["direct_irradiation"][:].astype(float)
        stamps = np.array([text.rstrip("Z").replace("Z", "T") for text in texts], "datetime64[s]")
        times_s, first = np.unique(stamps[np.isfinite(dni_w_m2)], return_index=True)
        start = parse_time(str(times_s[0]), UTC)
    except (OSError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cut off, or not a PAINT weather file ({error})") from error
    dni_w_m2 = dni_w_m2[np.isfinite(dni_w_m2)][first].clip(0, _DNI_RANGE_W_M2[1])
    return DniSeries((times_s - times_s[0]).astype(np.float64), dni_w_m2, start)
