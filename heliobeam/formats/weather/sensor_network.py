"""The readings of a network of light sensors on the ground, and where the sensors stand."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M
from heliobeam.formats.plant.layouts import axis_names
from heliobeam.formats.tables.numbers import METRES, SECONDS, W_M2, bare_name
from heliobeam.formats.tables.table import TIME_COLUMNS, Column, Table, read_table

log = logging.getLogger(__name__)

_POSITION_COLUMNS = {
    "sensor": Column(("sensor", "sensor_id", "id", "name", "station", "label"), required=True),
    "east_m": Column(("east_m", *axis_names("east", "x", "easting")), METRES, required=True),
    "north_m": Column(("north_m", *axis_names("north", "y", "northing")), METRES, required=True),
}
_TIME_COLUMNS = {
    **TIME_COLUMNS,
    "time_s": Column(("time_s", "seconds", "t", "elapsed", "time"), SECONDS),
}
# Only a sensor's changes matter, so its unit is free: irradiance, or a PV string's output.
_READING_UNITS = {"": 1.0, "%": 1.0, "a": 1.0, "w": 1.0, "kw": 1e3, **W_M2}
# What loggers write in place of a reading, as `bare_name` spells it.
_NO_READING = ("", "nan", "na", "null", "none")
# Others write -999 or the like. A working sensor dips only a little below zero.
_LOWEST_READING = -50.0
# A message names no more sensors than this.
_SENSORS_NAMED = 5


@dataclass(frozen=True)
class SensorNetwork:
    """`readings` [T, S] at `times_s` [T], which rise from 0, of sensors at `xy_m` [S, 2]."""

    times_s: NDArray
    xy_m: NDArray
    readings: NDArray


def read_sensor_network(readings: Path | str, positions: Path | str) -> SensorNetwork:
    """Read a table with a row for each time and a column for each sensor, and one of their places.

    A gap in a sensor's readings is bridged. A sensor that never saw light is left out, with a
    warning.
    """
    places = read_table(positions, _POSITION_COLUMNS)
    names = places.unique_texts("sensor")
    xy_m = np.stack([places.numbers(axis) for axis in ("east_m", "north_m")], -1)
    if np.ptp(xy_m, axis=0).max() > 2 * MAX_FIELD_RADIUS_M:
        raise InputError(f"{positions}: the sensors stand too far apart; is the unit right?")
    if len(set(map(bare_name, names))) < len(names):
        raise InputError(f"{positions}: two sensors' names differ only in case or punctuation")
    columns = {f"sensor {name}": Column((name,), _READING_UNITS) for name in names}
    table = read_table(readings, _TIME_COLUMNS | columns)
    times_s = _times_s(table)
    series = [_readings(table, column, times_s) for column in columns]
    working = np.array([values.max() > 0 for values in series])
    if not working.any():
        raise InputError(f"{readings}: no column has readings of a sensor that {positions} names")
    if not working.all():
        silent = ", ".join(np.array(names)[~working][:_SENSORS_NAMED])
        log.warning("%s has no readings of %d sensors, such as %s", readings, sum(~working), silent)
    return SensorNetwork(times_s - times_s[0], xy_m[working], np.stack(series, -1)[:, working])


def _times_s(table: Table) -> NDArray:
    """The rows' times in seconds, from a column of seconds or of dates and times."""
    if "time_s" in table and not re.search(r"\d[:/]\d", table.cell(table.rows[0], "time_s")):
        times_s = table.numbers("time_s")
    elif "time" in table:
        times_s = np.array([table.time(row, "time").timestamp() for row in table.rows])
    else:
        raise InputError(f"{table.sheet.path}: no column time_s or time")
    not_rising = np.flatnonzero(np.diff(times_s) <= 0)
    if len(not_rising):
        line = table.rows[not_rising[0] + 1].line
        raise InputError(
            f"{table.sheet.path}, line {line}: the time is not later than in the row before"
        )
    return times_s


def _readings(table: Table, column: str, times_s: NDArray) -> NDArray:
    """One sensor's readings [T], linear across its gaps; zero if it has none."""
    values = np.full(len(table), np.nan)
    for number, row in enumerate(table.rows):
        cell = table.cell(row, column)
        if cell[:1].isdigit() or bare_name(cell) not in _NO_READING:
            values[number] = table.number(row, column)
    known = values >= _LOWEST_READING
    if not known.any():
        return np.zeros(len(table))
    return np.interp(times_s, times_s[known], values[known].clip(0))
