"""Finding a table's header, whatever stands above it and however its names are spelled."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from heliobeam.errors import InputError
from heliobeam.formats.tables.numbers import Units, bare_name
from heliobeam.formats.tables.sheet import Row, Sheet

_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_MAX_ROWS_ABOVE_HEADER = 100


@dataclass(frozen=True)
class Column:
    """A column that a reader looks for in a table.

    `names` are its spellings, the preferred first; case, spaces and punctuation do not count.
    `units` are those that its numbers may have, and are empty for a column of text.
    """

    names: tuple[str, ...]
    units: Units = field(default_factory=dict)
    required: bool = False


@dataclass(frozen=True)
class Heading:
    """A column as it was found: its index, its heading, and the unit or time zone noted there."""

    index: int
    text: str
    note: str


def find_header(sheet: Sheet, columns: Mapping[str, Column]) -> tuple[int, dict[str, Heading]]:
    """Find the header: its index in `sheet.rows`, and the heading of each column that it names.

    The header is the first row that names the most columns, the required ones counting first.
    Raises InputError if two of its cells could be the same column.
    """

    def score(number: int) -> tuple[int, int, int]:
        found = _candidates(sheet.rows[number], columns)
        return sum(columns[name].required for name in found), len(found), -number

    best = max(range(min(len(sheet.rows), _MAX_ROWS_ABOVE_HEADER)), key=score)
    headings = {}
    for name, (first, *others) in _candidates(sheet.rows[best], columns).items():
        if others:
            raise InputError(
                f"{sheet.path}, line {sheet.rows[best].line}: both {first.text!r} and "
                f"{others[0].text!r} could be the column {name}; remove or rename one"
            )
        headings[name] = first
    return best, headings


def _candidates(row: Row, columns: Mapping[str, Column]) -> dict[str, list[Heading]]:
    """For each column, the headings with its most preferred spelling in this row."""
    written = []
    for index, cell in enumerate(row.cells):
        bracketed = _BRACKETS.fullmatch(unicodedata.normalize("NFKC", cell))
        name, note = bracketed.groups() if bracketed else (cell, "")
        written.append((index, cell, bare_name(name), note.strip()))
    found = {}
    for key, column in columns.items():
        for spelling in map(bare_name, column.names):
            # The unit may end the name, as in `x_mm` or `x in mm`.
            unit_of = {
                spelling + link + unit: unit for unit in ("", *column.units) for link in ("in", "")
            }
            matches = [
                Heading(index, cell, note or unit_of[name])
                for index, cell, name, note in written
                if name in unit_of
            ]
            if matches:
                found[key] = matches
                break
    return found
