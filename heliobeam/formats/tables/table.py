"""The one reader of tables with a header, and the one writer."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, tzinfo
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_text
from heliobeam.formats.tables.columns import Column, Heading, find_header
from heliobeam.formats.tables.grid import Grid, Row, read_grids
from heliobeam.formats.tables.numbers import NumberStyle, looks_numeric, plain
from heliobeam.formats.tables.times import day_comes_first, parse_time, parse_zone
from heliobeam.formats.text import reads_as_western

__all__ = ["TIME_COLUMNS", "Column", "Table", "read_table", "table_of", "write_table"]

log = logging.getLogger(__name__)
T = TypeVar("T")

_TIME_NAMES = ("datetime", "timestamp", "time", "zeit", "uhrzeit", "date", "datum")
TIME_COLUMNS = {
    "time": Column((*(f"{name}_utc" for name in _TIME_NAMES), *_TIME_NAMES, "utc")),
    "date": Column(("date", "datum")),
}

_TOTALS = re.compile(r"((grand )?totals?|sum|summe|gesamt):?", re.IGNORECASE)
# A spreadsheet runs such a cell as a formula, unless an apostrophe leads it.
# The same keeps a name from being taken for a comment or a row of totals.
_FORMULA = re.compile(rf"'*([=+\-@\t\r]|#( |$)|{_TOTALS.pattern}$)", re.IGNORECASE)
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "on", "wahr", "ja"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "off", "falsch", "nein"), False),
}


@dataclass(frozen=True)
class Table:
    """The rows below the header. Each getter raises InputError with the line and the cause."""

    grid: Grid
    columns: Mapping[str, Column]
    headings: Mapping[str, Heading]
    above: list[Row]
    header: Row
    rows: list[Row]

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.headings

    def cell(self, row: Row, name: str) -> str:
        return row.cell(self.headings[name].index) if name in self else ""

    def text(self, row: Row, name: str) -> str:
        self._check_width(row)
        cell = self.cell(row, name)
        if not cell:
            raise self.error(row, name, "the cell is empty")
        if self.grid.guessed_encoding and not cell.isascii():
            if not reads_as_western(cell):
                raise self.error(row, name, "the encoding is unknown; save the file as UTF-8")
            _warn_once_of_encoding(self.grid.path)
        escaped = cell.startswith("'") and _FORMULA.match(cell)
        return unicodedata.normalize("NFC", cell[1:] if escaped else str(cell))

    def number(self, row: Row, name: str) -> float:
        units, scale = self.columns[name].units, self._scale(name)
        return self._parsed(row, name, lambda cell: self._style.parse(cell, units, scale))

    def time(self, row: Row, name: str, zone: tzinfo | None = None) -> datetime:
        """`zone` serves times that name none, unless the heading does: `time (UTC)`."""
        heading = self.headings[name]
        stated = "UTC" if plain(heading.text).endswith("utc") else heading.note
        if re.match(r"UTC|GMT|[+-]\d|[A-Z][a-z]+/[A-Z]", stated):
            zone = self._parsed(row, name, lambda _: parse_zone(stated))
        text, day_first = self.cell(row, name), self._day_first[name]
        if "date" in self and re.match(r"\d\d?:|$", text):  # a column each for date and time
            text = f"{self.cell(row, 'date').removesuffix('T00:00:00')} {text}".strip()
            day_first = self._day_first["date"]
        return self._parsed(row, name, lambda _: parse_time(text, zone, day_first))

    def unique_texts(self, name: str) -> list[str]:
        lines: dict[str, int] = {}
        for row in self.rows:
            if (first := lines.setdefault(text := self.text(row, name), row.line)) != row.line:
                raise self.error(row, name, f"duplicate id {text!r}, which line {first} has too")
        return list(lines)

    def numbers(self, name: str, low: float = -np.inf, high: float = np.inf) -> NDArray[np.float64]:
        values = np.array([self.number(row, name) for row in self.rows], dtype=np.float64)
        for index in np.flatnonzero((values < low) | (values > high))[:1]:
            cause = f"{values[index]:g} is outside {low:g} to {high:g}; is the unit right?"
            raise self.error(self.rows[index], name, cause)
        return values

    def flags(self, name: str) -> list[bool]:
        for row in self.rows:
            if (cell := self.cell(row, name)).lower() not in _FLAGS:
                raise self.error(row, name, f"{cell!r} is not 1, 0, true or false")
        return [_FLAGS[self.cell(row, name).lower()] for row in self.rows]

    def warn_of_unused(self, missing: Sequence[str]) -> None:
        """An optional column that is missing may be there under a name that we do not know."""
        known = {heading.index for heading in self.headings.values()}
        unused = [
            cell for index, cell in enumerate(self.header.cells) if cell and index not in known
        ]
        if missing and unused:
            log.warning(
                "%s has no column %s; these columns are not used: %s",
                *(self.grid.path, " or ".join(missing), ", ".join(unused[:12])),
            )

    def error(self, row: Row, name: str, cause: str) -> InputError:
        column = self.headings[name].text if name in self else name
        return InputError(f"{self.grid.path}, line {row.line}, column {column}: {cause}")

    def _parsed(self, row: Row, name: str, parse: Callable[[str], T]) -> T:
        self._check_width(row)
        try:
            return parse(self.cell(row, name))
        except ValueError as error:
            raise self.error(row, name, str(error)) from None

    def _check_width(self, row: Row) -> None:
        """A cell too many means that a comma or a space has split one, and shifted the rest."""
        if len(row.cells) > len(self.header.cells) and self.grid.separator in (",", " "):
            raise InputError(
                f"{self.grid.path}, line {row.line}: {len(row.cells)} cells under a header of "
                f"{len(self.header.cells)}; with decimal commas, separate the cells by semicolons"
            )

    @cached_property
    def _style(self) -> NumberStyle:
        numeric = [name for name in self.headings if self.columns[name].units]
        cells = (self.cell(row, name) for row in self.rows for name in numeric)
        style = NumberStyle.of(cells, self.grid.separator)
        if style.decimal:
            return style
        everything = (cell for row in self.rows for cell in row.cells if looks_numeric(cell))
        return NumberStyle.of(everything, self.grid.separator)

    def _scale(self, name: str) -> float:
        heading, units = self.headings[name], self.columns[name].units
        unit = plain(heading.note) if heading.note else ""
        if unit and unit not in units:
            raise InputError(
                f"{self.grid.path}, column {heading.text}: the unit {heading.note!r} is not one "
                f"that this column takes ({', '.join(filter(None, units))})"
            )
        return units.get(unit, 1.0)

    @cached_property
    def _day_first(self) -> dict[str, bool | None]:
        return {n: day_comes_first(self.cell(row, n) for row in self.rows) for n in self.headings}


def read_table(path: Path | str, columns: Mapping[str, Column]) -> Table:
    """The first sheet, or the text file, that has the required columns. Others are ignored."""
    return table_of(read_grids(path), path, columns)


def table_of(grids: Iterable[Grid], path: Path | str, columns: Mapping[str, Column]) -> Table:
    problem = f"{path}: the file is empty"
    for number, grid in enumerate(grid for grid in grids if grid.rows):
        start, headings = find_header(grid, columns)
        missing = [n for n, column in columns.items() if column.required and n not in headings]
        if headings and not missing:
            return _table(grid, columns, start, headings)
        if number == 0:
            name = (missing or list(columns))[0]
            problem = (
                f"{path}: no column {name} (also known as {', '.join(columns[name].names[:4])}); "
                f"line {grid.rows[start].line} has: {', '.join(grid.rows[start].cells[:12])[:200]}"
            )
    raise InputError(problem)


def _table(
    grid: Grid, columns: Mapping[str, Column], start: int, headings: dict[str, Heading]
) -> Table:
    header = grid.rows[start]
    rows = [row for row in grid.rows[start + 1 :] if not _is_comment(row, header)]
    if rows and _is_units_row(rows[0], columns, headings):
        units = rows.pop(0)
        headings = {
            name: replace(heading, note=heading.note or units.cell(heading.index).strip("()[]"))
            for name, heading in headings.items()
        }
    if rows and _TOTALS.fullmatch(next(filter(None, rows[-1].cells))):
        log.warning("%s, line %d: leaving out the row of totals", grid.path, rows.pop().line)
    if not rows:
        raise InputError(f"{grid.path}: there are no rows below the header")
    return Table(grid, columns, headings, grid.rows[:start], header, rows)


@cache
def _warn_once_of_encoding(path: Path) -> None:
    log.warning("%s is not UTF-8; its encoding is taken to be Windows-1252", path)


def _is_comment(row: Row, header: Row) -> bool:
    first = row.cells[0]
    return first.startswith("#") and (first[1:2] in " " or len(row.cells) < len(header.cells) / 2)


def _is_units_row(row: Row, columns: Mapping[str, Column], headings: dict[str, Heading]) -> bool:
    if any(re.match(r"[+-]?\d", cell) for cell in row.cells):
        return False
    stated = [(plain(row.cell(h.index)), columns[name].units) for name, h in headings.items()]
    return any(unit and unit in units for unit, units in stated) or all(
        re.fullmatch(r"[(\[].*[)\]]|[-–]?", cell) for cell in row.cells
    )


def write_table(path: Path | str, rows: Any, header: Sequence[str] = ()) -> None:
    """Write dictionaries or a DataFrame as CSV. Text that looks like a formula stays text."""
    if hasattr(rows, "to_dict"):
        header, rows = header or list(rows.columns), rows.to_dict("records")
    rows = list(rows)
    names = list(dict.fromkeys([*header, *(name for row in rows for name in row)]))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_written, names))
    writer.writerows([_written(row.get(name)) for name in names] for row in rows)
    write_text(path, buffer.getvalue())


def _written(value: Any) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value + 0.0:.8g}"
    if isinstance(value, int):
        return str(int(value))
    text = "" if value is None else str(value)
    return f"'{text}" if _FORMULA.match(text) else text
