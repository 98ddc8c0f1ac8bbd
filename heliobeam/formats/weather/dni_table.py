"""The DNI in a table: a plain one, SAM's, Solcast's, Solargis', or an excerpt of any source's."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.tables.columns import Heading
from heliobeam.formats.tables.numbers import W_M2, bare_name
from heliobeam.formats.tables.sheet import Row, Sheet
from heliobeam.formats.tables.table import Column, Table, find_table
from heliobeam.formats.weather.conventions import Convention, convention_of, with_notes
from heliobeam.formats.weather.dni_rows import DNI_RANGE_W_M2, NO_DATA, DniRows
from heliobeam.formats.weather.row_times import COLUMNS_OF_TIME, is_missing, read_row_times

_NORMAL_NAMES = (
    *("dni", "direct_normal_irradiance", "direct_normal", "direct_normal_irradiance_dni"),
    *("direct_normal_irradiation", "direct_normal_radiation", "direct_normal_calc", "gb_n", "bni"),
    *("beam_normal", "beam_normal_irradiance", "direct_chp1", "direct_chp1_1", "direct_nip", "dn"),
    *("dni_avg", "avg_direct_normal"),  # as loggers and MIDC's hourly files name a mean
)
# These may also be the direct light on level ground, so they count only if nothing else does.
_VAGUE_NAMES = ("direct_irradiation", "beam", "beam_irradiance", "direct")
_COLUMNS = {
    "dni_w_m2": Column((*_NORMAL_NAMES, *_VAGUE_NAMES), W_M2, required=True),
    **COLUMNS_OF_TIME,
}
_EPW_HEADER = ["year", "month", "day", "hour", *[""] * 10, "dni", *[""] * 20]
# What pandas writes above the index of a frame, or reads that as.
_INDEX_NAMES = ("", "index", "unnamed0")
# After `reset_index`, the old index follows the new one.
_MAX_INDEX_COLUMNS = 2


def read_dni_table(path: Path, sheets: list[Sheet]) -> DniRows:
    """Read the times and the DNI from the first of `sheets` that has a column of DNI."""
    table = find_table(map(_with_epw_header, sheets), path, _COLUMNS)
    _refuse_vague_column(table)
    convention = with_notes(convention_of(table.sheet), table.sheet, table.above)
    table = _with_index_as_time(table)
    if convention.source == "PVGIS":  # its legend stands below the values
        table = table.only([row.cells[0][:1].isdigit() for row in table.rows])
    times = read_row_times(table, convention)
    table = times.table
    return DniRows(
        times.stamps_s,
        _dni_w_m2(table, convention),
        times.zone,
        replace(convention, stamp=times.stamp),
        tuple(dict.fromkeys(table.headings[name].text for name in ("dni_w_m2", *times.columns))),
        [row.line for row in table.rows],
        times.period_s,
    )


def _with_epw_header(sheet: Sheet) -> Sheet:
    """An EPW file has no header. Its rows of values follow the one that names its periods."""
    for number, row in enumerate(sheet.rows):
        if row.cells[0] == "DATA PERIODS":
            above, values = sheet.rows[: number + 1], sheet.rows[number + 1 :]
            return replace(sheet, rows=[*above, Row(row.line, _EPW_HEADER), *values])
    return sheet


def _refuse_vague_column(table: Table) -> None:
    """Refuse a column named only `Direct`, if another one looks more like the normal irradiance."""
    heading = table.headings["dni_w_m2"].text
    if bare_name(heading).startswith(tuple(map(bare_name, _NORMAL_NAMES))):
        return
    for other in table.unused:
        if re.search("dni|norm", bare_name(other)) and "clear" not in bare_name(other):
            raise InputError(
                f"{table.sheet.path}: both {heading!r} and {other!r} could be the DNI; "
                "name the right one dni_w_m2"
            )


def _with_index_as_time(table: Table) -> Table:
    """The table with the index that pandas wrote as the time, if no other column tells it better.

    Columns of year, month, day and hour, or of date and clock, lack the zone that an index has.
    """
    is_split = "date" in table and ":" not in table.cell(table.rows[0], "date")
    if "start" in table or "end" in table or ("time" in table and not is_split):
        return table
    for column in range(_MAX_INDEX_COLUMNS):
        name = table.header.cell(column)
        if bare_name(name) in _INDEX_NAMES and re.search(r"\d{4}.*:", table.rows[0].cell(column)):
            if "time" in table and not re.search(r"(Z|[+-]\d\d:\d\d)$", table.rows[0].cell(column)):
                break
            index = Heading(column, name or f"{column + 1} (unnamed)", "")
            return replace(table, headings={**table.without("date").headings, "time": index})
    return table


def _dni_w_m2(table: Table, convention: Convention) -> NDArray[np.float64]:
    """The column of DNI [rows], with NaN for an empty cell or a number that stands for one."""
    low, high = DNI_RANGE_W_M2
    values = np.full(len(table), np.nan)
    faults = []
    for index, row in enumerate(table.rows):
        if is_missing(table.cell(row, "dni_w_m2")):
            faults.append((row, "the cell has no value"))
            continue
        value = table.number(row, "dni_w_m2")
        written = round(value / table.scale("dni_w_m2"), 6)
        is_no_data = written == convention.no_data or written in NO_DATA
        if is_no_data or not low <= value <= high:
            faults.append((row, f"{value:g} is outside {low} to {high}; is the unit right?"))
            if not is_no_data:
                raise table.error(row, "dni_w_m2", faults[-1][1])
        else:
            values[index] = value
    if len(faults) == len(table):
        row, cause = faults[0]
        raise table.error(row, "dni_w_m2", f"{cause}; no other row has a DNI either")
    return values
