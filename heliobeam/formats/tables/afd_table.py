"""A maker's table of the allowable flux density, over the salt's temperature and speed."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.tables.numbers import KW_M2, NumberStyle, Units, looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet, read_sheets
from heliobeam.plant.receivers.salt_circuit import FREEZING_C, AfdTable

_LABEL_UNITS: Units = {"°c": 1.0, "c": 1.0, "degc": 1.0, "ms": 1.0}
# No salt runs faster, and none is liquid at so low a temperature. That tells rows from columns.
_FASTEST_M_S = 30.0
# A table in °C starts below the first value and ends below the second. One in kelvin does not.
_HOTTEST_FIRST_C = 500.0
_HOTTEST_LAST_C = 750.0
# A table whose highest value lies outside this range is in MW/m² or in W/m².
_PLAUSIBLE_PEAK_KW_M2 = (20.0, 20_000.0)
# Units in which a maker's numbers can pass for m/s and kW/m².
_OTHER_UNIT = re.compile(
    r"(?<![a-z])(?:(?:ft|kg|lbm?)[/_]s(?:ec)?|fps|w[/_]cm[2²]?|k?btu)(?![a-z])", re.I
)
_FORM = "a first row of speeds in m/s, a first column of salt temperatures in °C, and kW/m² between"


def read_afd_table(path: Path | str, net: bool = False) -> AfdTable:
    """Read a matrix of kW/m² with speeds along one edge and salt temperatures along the other.

    `net` says that the values are the flux into the salt, and not the incident flux.
    """
    for sheet in read_sheets(path):
        cells = (cell for row in sheet.rows for cell in row.cells)
        style = NumberStyle.from_cells(cells, sheet.separator)
        rows = _matrix_rows(sheet, style)
        if len(rows) > 2:
            break
    else:
        raise InputError(f"{path}: an AFD table needs two or more of each, as {_FORM}")
    header, *body = rows
    # A number in the corner means that the speeds or the temperatures are missing.
    if looks_numeric(header.cell(0)) and header.cell(0) != "0":
        raise InputError(f"{path}: expected {_FORM}, with no number in the first cell")
    _check_units(sheet, header)
    width = len(header.cells)
    speed_m_s = np.array([_number(sheet, header, n, style, _LABEL_UNITS) for n in range(1, width)])
    salt_c = np.array([_number(sheet, row, 0, style, _LABEL_UNITS) for row in body])
    afd_kw_m2 = np.array([_values(sheet, row, style, width) for row in body])
    if speed_m_s.min() > _FASTEST_M_S:
        salt_c, speed_m_s, afd_kw_m2 = speed_m_s, salt_c, afd_kw_m2.T
    _check(path, salt_c, speed_m_s, afd_kw_m2)
    afd_kw_m2 = afd_kw_m2[np.ix_(salt_c.argsort(), speed_m_s.argsort())]
    return AfdTable(
        salt_c=tuple(sorted(salt_c.tolist())),
        speed_m_s=tuple(sorted(speed_m_s.tolist())),
        afd_kw_m2=tuple(map(tuple, afd_kw_m2.tolist())),
        net=net,
    )


def _matrix_rows(sheet: Sheet, style: NumberStyle) -> list[Row]:
    """The rows from the header on, without titles, comments, footnotes and an empty margin."""
    rows = sheet.rows
    while rows and not any(row.cell(0) for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows]

    def is_number(cell: str) -> bool:
        try:
            style.parse(cell, {**_LABEL_UNITS, **KW_M2})
        except ValueError:
            return False
        return True

    def has_number(row: Row) -> bool:
        return any(map(is_number, row.cells))

    def is_marked_up(row: Row) -> bool:
        """Whether every cell is a number with something after it, such as a footnote's mark."""
        return len(row.cells) > 2 and all(cell[:1].isdigit() for cell in row.cells)

    kept = [row for row in rows if has_number(row) or is_marked_up(row)]
    start = next(
        (n for n, row in enumerate(kept) if len(row.cells) > 2 and has_number(row)), len(rows)
    )
    return kept[start:]


def _check_units(sheet: Sheet, header: Row) -> None:
    """Refuse a first cell which shows that the numbers are not what they would be taken for."""
    corner = header.cell(0)
    where = f"{sheet.path}, line {header.line}, cell 1"
    if unit := _OTHER_UNIT.search(corner):
        raise InputError(f"{where}: {unit[0]} is not converted; expected {_FORM}")


def _values(sheet: Sheet, row: Row, style: NumberStyle, width: int) -> list[float]:
    if len(row.cells) > width:
        raise InputError(f"{sheet.path}, line {row.line}: more cells than the first row has")
    return [_number(sheet, row, column, style, KW_M2) for column in range(1, width)]


def _number(sheet: Sheet, row: Row, column: int, style: NumberStyle, units: Units) -> float:
    try:
        return style.parse(row.cell(column), units)
    except ValueError as error:
        raise InputError(f"{sheet.path}, line {row.line}, cell {column + 1}: {error}") from None


def _check(path: Path | str, salt_c: NDArray, speed_m_s: NDArray, afd_kw_m2: NDArray) -> None:
    if not (0 < speed_m_s.min() <= speed_m_s.max() <= _FASTEST_M_S and salt_c.max() > FREEZING_C):
        raise InputError(f"{path}: expected {_FORM}")
    if salt_c.min() > _HOTTEST_FIRST_C or salt_c.max() > _HOTTEST_LAST_C:
        raise InputError(
            f"{path}: salt at {salt_c.min():g} to {salt_c.max():g} looks like kelvin; give °C"
        )
    if len(set(salt_c)) < len(salt_c) or len(set(speed_m_s)) < len(speed_m_s):
        raise InputError(f"{path}: a temperature or a speed is given twice")
    lowest, highest = _PLAUSIBLE_PEAK_KW_M2
    if afd_kw_m2.min() < 0 or not lowest <= afd_kw_m2.max() <= highest:
        raise InputError(
            f"{path}: an AFD of {afd_kw_m2.min():g} to {afd_kw_m2.max():g} is not plausible; "
            "its unit is kW/m²"
        )
