"""The one reader of tables with a header, and the one writer."""

import csv
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_text
from heliobeam.formats.tables.columns import Column, Heading, find_header
from heliobeam.formats.tables.numbers import NumberStyle, bare_name, looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet, read_sheets
from heliobeam.formats.tables.times import day_comes_first, parse_time, parse_zone
from heliobeam.formats.text import reads_as_western

__all__ = ["FLAGS", "TIME_COLUMNS", "Column", "Table", "read_table", "find_table", "write_table"]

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
FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "on", "wahr", "ja"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "off", "falsch", "nein"), False),
}
# A message quotes no more of a header than this, so that it stays readable.
_MAX_CELLS_QUOTED = 12
_MAX_CHARACTERS_QUOTED = 200


@dataclass(frozen=True)
class Table:
    """The rows below a header, read by the names in `columns`.

    `headings` has the columns that were found, and `above` the rows over the header. A cell that
    cannot be read raises InputError with its line, its column and the cause.
    """

    sheet: Sheet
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
        """A cell as it is written. It is empty if the table has no such column."""
        return row.cell(self.headings[name].index) if name in self else ""

    def text(self, row: Row, name: str) -> str:
        """A cell that must not be empty, without the apostrophe that `write_table` may add."""
        self._check_width(row)
        cell = self.cell(row, name)
        if not cell:
            raise self.error(row, name, "the cell is empty")
        if self.sheet.guessed_encoding and not reads_as_western(cell):
            raise self.error(row, name, "the encoding is unknown; save the file as UTF-8")
        escaped = cell.startswith("'") and _FORMULA.match(cell)
        return unicodedata.normalize("NFC", cell[1:] if escaped else str(cell))

    def number(self, row: Row, name: str) -> float:
        """A cell's number, converted from the unit that the cell or its heading states."""
        units = self.columns[name].units
        scale = self.scale(name)
        return self._parsed(row, name, lambda cell: self._style.parse(cell, units, scale))

    def time(
        self, row: Row, name: str, zone: tzinfo | None = None, day_first: bool | None = None
    ) -> datetime:
        """A cell's time, joined with the date if that has a column of its own.

        Its zone is the cell's, or else the heading's as in `time (UTC)`, or else `zone`.
        `day_first` serves a date such as 01/02/2024, if the table does not show the order.
        """
        heading = self.headings[name]
        stated = "UTC" if bare_name(heading.text).endswith("utc") else heading.note
        if re.match(r"UTC|GMT|[+-]\d|[A-Z][a-z]+/[A-Z]", stated):
            zone = self._parsed(row, name, lambda _: parse_zone(stated))
        text = self.cell(row, name)
        shown = self._day_first[name]
        if "date" in self and re.match(r"\d\d?:|$", text):  # a column each for date and time
            text = f"{self.cell(row, 'date').removesuffix('T00:00:00')} {text}".strip()
            shown = self._day_first["date"]
        day_first = day_first if shown is None else shown
        return self._parsed(row, name, lambda _: parse_time(text, zone, day_first))

    def date(self, row: Row, name: str, day_first: bool | None = None) -> datetime:
        """The midnight that starts a cell's date, without a zone."""
        shown = self._day_first[name]
        order = day_first if shown is None else shown
        text = self.cell(row, name).removesuffix("T00:00:00") + " 00:00"
        return self._parsed(row, name, lambda _: parse_time(text, UTC, order)).replace(tzinfo=None)

    def unique_texts(self, name: str) -> list[str]:
        """A column of ids, of which no two may be the same."""
        lines: dict[str, int] = {}
        for row in self.rows:
            text = self.text(row, name)
            first = lines.setdefault(text, row.line)
            if first != row.line:
                raise self.error(row, name, f"duplicate id {text!r}, which line {first} has too")
        return list(lines)

    def numbers(self, name: str, low: float = -np.inf, high: float = np.inf) -> NDArray[np.float64]:
        """A column's numbers [rows], which have to lie from `low` to `high`."""
        values = np.array([self.number(row, name) for row in self.rows], dtype=np.float64)
        outside = np.flatnonzero((values < low) | (values > high))
        if len(outside):
            index = outside[0]
            cause = f"{values[index]:g} is outside {low:g} to {high:g}; is the unit right?"
            raise self.error(self.rows[index], name, cause)
        return values

    def flags(self, name: str) -> list[bool]:
        """A column of yes and no, in any of their usual spellings."""
        for row in self.rows:
            cell = self.cell(row, name)
            if cell.lower() not in FLAGS:
                raise self.error(row, name, f"{cell!r} is not 1, 0, true or false")
        return [FLAGS[self.cell(row, name).lower()] for row in self.rows]

    @property
    def unused(self) -> list[str]:
        """The headings of the columns that are not read."""
        known = {heading.index for heading in self.headings.values()}
        return [cell for index, cell in enumerate(self.header.cells) if cell and index not in known]

    def without(self, *names: str) -> "Table":
        """The same table, in which the columns `names` count as not found."""
        return replace(self, headings={n: h for n, h in self.headings.items() if n not in names})

    def only(self, kept: Sequence[bool]) -> "Table":
        """The same table with only the rows that are `kept`."""
        return replace(self, rows=list(compress(self.rows, kept)))

    def say_columns(self) -> None:
        """Tell the user which column is read as what, unless the header leaves no doubt."""
        pairs = [(heading.text, name) for name, heading in self.headings.items()]
        plain = all(text in (name, "x", "y", "z") for text, name in pairs)
        if self.unused or not plain or self.header.line == 0:
            said = (text if text == name else f"{text} as {name}" for text, name in pairs)
            log.info("%s: using the columns %s", self.sheet.path, ", ".join(said))

    def warn_of_unused(self, missing: Sequence[str]) -> None:
        """Warn if optional columns are `missing` while the table has others that are not used.

        One of those may be the missing column, under a name that heliobeam does not know.
        """
        if missing and self.unused:
            log.warning(
                "%s has no column %s; these columns are not used: %s",
                self.sheet.path,
                " or ".join(missing),
                ", ".join(self.unused[:_MAX_CELLS_QUOTED]),
            )

    def scale(self, name: str) -> float:
        """The factor of the unit that a column's heading states."""
        heading, units = self.headings[name], self.columns[name].units
        unit = bare_name(heading.note) if heading.note else ""
        if unit and unit not in units:
            raise InputError(
                f"{self.sheet.path}, column {heading.text}: the unit {heading.note!r} is not one "
                f"that this column takes ({', '.join(filter(None, units))})"
            )
        return units.get(unit, 1.0)

    def error(self, row: Row, name: str, cause: str) -> InputError:
        """An error for the caller to raise, which names the file, the line and the column."""
        column = self.headings[name].text if name in self else name
        return InputError(f"{self.sheet.path}, line {row.line}, column {column}: {cause}")

    def _parsed(self, row: Row, name: str, parse: Callable[[str], T]) -> T:
        self._check_width(row)
        try:
            return parse(self.cell(row, name))
        except ValueError as error:
            raise self.error(row, name, str(error)) from None

    def _check_width(self, row: Row) -> None:
        """A cell too many means that a comma or a space has split one, and shifted the rest."""
        if len(row.cells) > len(self.header.cells) and self.sheet.separator in (",", " "):
            raise InputError(
                f"{self.sheet.path}, line {row.line}: {len(row.cells)} cells under a header of "
                f"{len(self.header.cells)}; with decimal commas, separate the cells by semicolons"
            )

    @cached_property
    def _style(self) -> NumberStyle:
        """The decimal mark, from the columns that are read, or else from all of them."""
        numeric = [name for name in self.headings if self.columns[name].units]
        cells = (self.cell(row, name) for row in self.rows for name in numeric)
        style = NumberStyle.from_cells(cells, self.sheet.separator)
        if style.decimal:
            return style
        everything = (cell for row in self.rows for cell in row.cells if looks_numeric(cell))
        return NumberStyle.from_cells(everything, self.sheet.separator)

    @cached_property
    def _day_first(self) -> dict[str, bool | None]:
        """For each column, whether days come before months: by its dates, or else its heading."""
        order = {}
        for name, heading in self.headings.items():
            order[name] = day_comes_first(self.cell(row, name) for row in self.rows)
            stated = re.match(r"(dd?)[./-]mm?[./-]y|mm?[./-]dd?[./-]y", heading.note.lower())
            if order[name] is None and stated:
                order[name] = bool(stated[1])
        return order


def read_table(path: Path | str, columns: Mapping[str, Column]) -> Table:
    """Read `columns` from a text file, or from a workbook's first sheet with the required ones.

    Other columns are ignored. docs/formats.md lists the forms that a table may have.
    """
    table = find_table(read_sheets(path), path, columns)
    warn_of_guessed_encoding(table)
    return table


def find_table(sheets: Iterable[Sheet], path: Path | str, columns: Mapping[str, Column]) -> Table:
    """The table in the first of `sheets` that has the required columns."""
    problem = f"{path}: the file is empty"
    for number, sheet in enumerate(sheet for sheet in sheets if sheet.rows):
        start, headings = find_header(sheet, columns)
        missing = [n for n, column in columns.items() if column.required and n not in headings]
        if headings and not missing:
            return _below_header(sheet, columns, start, headings)
        if number == 0:
            name = (missing or list(columns))[0]
            quoted = ", ".join(sheet.rows[start].cells[:_MAX_CELLS_QUOTED])
            problem = (
                f"{path}: no column {name} (also known as {', '.join(columns[name].names[:4])}); "
                f"line {sheet.rows[start].line} has: {quoted[:_MAX_CHARACTERS_QUOTED]}"
            )
    raise InputError(problem)


def _below_header(
    sheet: Sheet, columns: Mapping[str, Column], start: int, headings: dict[str, Heading]
) -> Table:
    """The table whose header is row `start`, without comments and rows of units or totals."""
    header = sheet.rows[start]
    rows = [row for row in sheet.rows[start + 1 :] if not _is_comment(row, header)]
    if rows and _is_units_row(rows[0], columns, headings):
        units = rows.pop(0)
        headings = {
            name: replace(heading, note=heading.note or units.cell(heading.index).strip("()[]"))
            for name, heading in headings.items()
        }
    if rows and _TOTALS.fullmatch(next(filter(None, rows[-1].cells))):
        totals = rows.pop()
        log.warning("%s, line %d: leaving out the row of totals", sheet.path, totals.line)
    if not rows:
        raise InputError(f"{sheet.path}: there are no rows below the header")
    return Table(sheet, columns, headings, sheet.rows[:start], header, rows)


def warn_of_guessed_encoding(table: Table) -> None:
    """Warn if a name in the table reads as it does only because of the guessed encoding."""
    if not table.sheet.guessed_encoding:
        return
    text_columns = [name for name in table.headings if not table.columns[name].units]
    cells = (table.cell(row, name) for row in table.rows for name in text_columns)
    if any(not cell.isascii() and reads_as_western(cell) for cell in cells):
        log.warning("%s is not UTF-8; its encoding is taken to be Windows-1252", table.sheet.path)


def _is_comment(row: Row, header: Row) -> bool:
    """Whether a row is a comment. A full row that starts with an id such as #3 is not."""
    first = row.cells[0]
    return first.startswith("#") and (first[1:2] in " " or len(row.cells) < len(header.cells) / 2)


def _is_units_row(row: Row, columns: Mapping[str, Column], headings: dict[str, Heading]) -> bool:
    """Whether a row holds the columns' units in place of values."""
    if any(re.match(r"[+-]?\d", cell) for cell in row.cells):
        return False
    stated = [(bare_name(row.cell(h.index)), columns[name].units) for name, h in headings.items()]
    return any(unit and unit in units for unit, units in stated) or all(
        re.fullmatch(r"[(\[].*[)\]]|[-–]?", cell) for cell in row.cells
    )


def write_table(path: Path | str, rows: Any, header: Sequence[str] = ()) -> None:
    """Write dictionaries or a DataFrame as CSV. Text that looks like a formula stays text."""
    if hasattr(rows, "to_dict"):
        header = header or list(rows.columns)
        rows = rows.to_dict("records")
    rows = list(rows)
    names = list(dict.fromkeys([*header, *(name for row in rows for name in row)]))
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_as_cell, names))
    writer.writerows([_as_cell(row.get(name)) for name in names] for row in rows)
    write_text(path, buffer.getvalue())


def _as_cell(value: Any) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value + 0.0:.8g}"  # adding 0.0 turns -0 into 0
    if isinstance(value, int):
        return str(int(value))
    text = "" if value is None else str(value)
    return f"'{text}" if _FORMULA.match(text) else text
