"""Finding a table's header, whatever stands above it and however its names are spelled."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from heliobeam.errors import InputError
from heliobeam.formats.tables.grid import Grid, Row
from heliobeam.formats.tables.numbers import Units, plain

_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_MAX_ROWS_ABOVE_HEADER = 100


@dataclass(frozen=True)
class Column:
    """`names` are its spellings, the preferred first. Case, spaces and punctuation do not count."""

    names: tuple[str, ...]
    units: Units = field(default_factory=dict)
    required: bool = False


@dataclass(frozen=True)
class Heading:
    """Where a column stands, and the unit or time zone that its heading states."""

    index: int
    text: str
    note: str


def find_header(grid: Grid, columns: Mapping[str, Column]) -> tuple[int, dict[str, Heading]]:
    """The row that names the most columns, the required ones counting first."""

    def score(number: int) -> tuple[int, int, int]:
        found = _candidates(grid.rows[number], columns)
        return sum(columns[name].required for name in found), len(found), -number

    best = max(range(min(len(grid.rows), _MAX_ROWS_ABOVE_HEADER)), key=score)
    headings = {}
    for name, (first, *others) in _candidates(grid.rows[best], columns).items():
        if others:
            raise InputError(
                f"{grid.path}, line {grid.rows[best].line}: both {first.text!r} and "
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
        written.append((index, cell, plain(name), note.strip()))
    found = {}
    for key, column in columns.items():
        for spelling in map(plain, column.names):
            endings = {spelling + lead + u: u for u in ("", *column.units) for lead in ("in", "")}
            matches = [
                Heading(index, cell, note or endings[name])
                for index, cell, name, note in written
                if name in endings
            ]
            if matches:
                found[key] = matches
                break
    return found
