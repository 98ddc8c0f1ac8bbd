"""Reads the DNI over time from a weather file of any source. docs/formats.md lists them."""

import logging
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_TABLE_BYTES
from heliobeam.formats.tables.sheet import Sheet, read_sheets
from heliobeam.formats.text import decode, read_bytes
from heliobeam.formats.weather import typical_year
from heliobeam.formats.weather.conventions import Convention, Stamp, convention_of, with_notes
from heliobeam.formats.weather.dni_rows import DNI_RANGE_W_M2, NO_DATA, DniRows
from heliobeam.formats.weather.dni_table import read_dni_table
from heliobeam.formats.weather.series import DniSeries

__all__ = ["DniSeries", "read_dni_series"]

log = logging.getLogger(__name__)

# How far a period's middle lies from its stamp, in periods.
_TO_MIDDLE = {Stamp.START: 0.5, Stamp.END: -0.5}
# The calendar in which a typical year is kept.
_LEAP_YEAR = 2000


def read_dni_series(path: Path | str) -> DniSeries:
    """Read the DNI from a table, a weather service's file, or PAINT's weather file (.h5).

    The times have to rise. A period's mean is placed at the period's middle, a row without a value
    is left out, and a reading a little below zero counts as zero.
    """
    path = Path(path)
    rows = _read_rows(path)
    convention = rows.convention
    times_s, is_typical = _in_one_calendar(rows)
    _refuse_falling_times(path, rows, times_s)
    steps_s = np.sort(np.diff(times_s))
    step_s = float(steps_s[(len(steps_s) - 1) // 2]) if len(steps_s) else 0.0
    period_s = 0.0 if convention.stamp is Stamp.INSTANT else rows.period_s or step_s
    times_s = times_s + _TO_MIDDLE.get(convention.stamp, 0) * period_s + convention.offset_s
    has_value = np.isfinite(rows.dni_w_m2)
    if not has_value.any():
        raise InputError(f"{path}: no row has a DNI")
    if not has_value.all():
        log.warning("%s: leaving out %d rows without a DNI", path, (~has_value).sum())
    if 0 < np.nanmax(rows.dni_w_m2) <= DNI_RANGE_W_M2[1] / 1000:
        log.warning(
            "%s: its highest DNI is %g W/m²; if its unit is kW/m², say so, as in `dni [kW/m2]`",
            *(path, np.nanmax(rows.dni_w_m2)),
        )
    times_s = times_s[has_value]
    start = None if rows.zone is None else datetime.fromtimestamp(times_s[0], rows.zone)
    log.info(
        "%s: using %s%s; %s%s",
        *(path, "" if convention.source == "table" else f"{convention.source}'s "),
        *(", ".join(rows.columns), convention.stamp.value),
        "; a typical year, which stands for any" if is_typical else "",
    )
    dni_w_m2 = rows.dni_w_m2[has_value].clip(min=0)
    return DniSeries(times_s - times_s[0], dni_w_m2, start, is_typical, step_s, period_s, str(path))


def _read_rows(path: Path) -> DniRows:
    """pvlib reads a source's file as it came. One that was cut or saved anew is read as a table."""
    if path.suffix.lower() in (".h5", ".hdf5"):
        return _read_paint_weather(path)
    text = decode(path, read_bytes(path, MAX_TABLE_BYTES)).content
    if text.lstrip().startswith("{"):
        from heliobeam.formats.weather.pvlib_files import read_pvgis_json

        try:
            return _checked(read_pvgis_json(path, text))
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: JSON, but not PVGIS' typical year ({error})") from None
    sheets = list(read_sheets(path))
    convention = _source_convention(sheets[0]) if sheets else Convention()
    if convention.source != "table":
        from heliobeam.formats.weather.pvlib_files import read_with_pvlib

        try:
            return _checked(read_with_pvlib(path, text, convention))
        except ValueError as error:
            if convention.source == "TMY2":  # its columns have no names, and nothing between them
                raise InputError(f"{path}: cut off, or not a TMY2 file ({error})") from None
    return read_dni_table(path, sheets)


def _source_convention(sheet: Sheet) -> Convention:
    """The convention of a file that pvlib may have a reader for. NSRDB's is that of SAM."""
    if len(sheet.rows) > 1 and sheet.rows[1].cells[0] == "NSRDB":
        return replace(with_notes(Convention(), sheet, sheet.rows[:2]), source="NSRDB")
    return convention_of(sheet)


def _checked(rows: DniRows) -> DniRows:
    """The rows with NaN for each number that means no data. Raises ValueError for a wrong one."""
    dni_w_m2 = np.where(np.isin(rows.dni_w_m2, NO_DATA), np.nan, rows.dni_w_m2)
    low, high = DNI_RANGE_W_M2
    if ((dni_w_m2 < low) | (dni_w_m2 > high)).any():
        raise ValueError(f"a DNI is outside {low} to {high}")
    return replace(rows, dni_w_m2=dni_w_m2)


def _in_one_calendar(rows: DniRows) -> tuple[NDArray, bool]:
    """The rows' stamps, moved into one leap year if they are a typical year, and whether they are.

    A file of a typical year's format that runs over New Year holds real years.
    """
    if rows.zone is None:
        return rows.stamps_s, False
    convention = rows.convention
    ends_period = convention.stamp is Stamp.END or convention.offset_s < 0
    years, into_year_s = typical_year.seconds_into_leap_year(rows.stamps_s, rows.zone, ends_period)
    is_pieced = typical_year.is_pieced_together(years, into_year_s)
    into_year_s = typical_year.with_new_year_last(into_year_s)
    is_one_year = convention.typical_year and (np.diff(into_year_s) > 0).all()
    if not (is_one_year or is_pieced):
        return rows.stamps_s, False
    return datetime(_LEAP_YEAR, 1, 1, tzinfo=rows.zone).timestamp() + into_year_s, True


def _refuse_falling_times(path: Path, rows: DniRows, times_s: NDArray) -> None:
    for before in np.flatnonzero(times_s[1:] <= times_s[:-1]):
        where = f"line {rows.lines[before + 1]}" if rows.lines else f"row {before + 2} of values"
        raise InputError(f"{path}, {where}: the time is not later than in the row before")


def _read_paint_weather(path: Path) -> DniRows:
    """Read PAINT's weather file, whose times are UTC. NaN marks a gap of the sensor."""
    import h5py

    try:
        with h5py.File(path) as file:
            texts = file["time"].asstr()[:]
            dni_w_m2 = file["direct_irradiation"][:].astype(float)
        stamps = np.array([text.rstrip("Z").replace("Z", "T") for text in texts], "datetime64[s]")
        has_value = np.isfinite(dni_w_m2) & ~np.isin(dni_w_m2, NO_DATA) & ~np.isnat(stamps)
        times, first = np.unique(stamps[has_value], return_index=True)
    except (OSError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cut off, or not a PAINT weather file ({error})") from error
    dni_w_m2 = dni_w_m2[has_value][first].clip(0, DNI_RANGE_W_M2[1])
    columns = ("direct_irradiation", "time")
    return DniRows(times.astype(np.float64), dni_w_m2, UTC, Convention("PAINT"), columns)
