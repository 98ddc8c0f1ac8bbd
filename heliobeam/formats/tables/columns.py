"""Finding a table's header, whatever stands above it and however its names are spelled."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from heliobeam.errors import InputError
from heliobeam.formats.tables.numbers import Units, bare_name
from heliobeam.formats.tables.sheet import Row, Sheet

_BRACKETS = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
# The name may have brackets of its own, as in `Direct (stdev) [W/m^2]`.
_SECOND_BRACKETS = re.compile(r"(.*[)\]][^(\[]*)[(\[](.*)[)\]]")
_MAX_ROWS_ABOVE_HEADER = 100
# A longer cell is a sentence, and no column's name.
_MAX_HEADING_LENGTH = 200
# Up to this many letters in brackets tell columns apart, as LST and GMT do.
_MAX_SHORT_NOTE = 3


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
    written: dict[str, list[Heading]] = {}
    for index, cell in enumerate(row.cells):
        for name, note in _readings(cell).items():
            written.setdefault(name, []).append(Heading(index, cell, note))
    found = {}
    for key, column in columns.items():
        for spelling in map(bare_name, column.names):
            # The unit may end the name, as in `x_mm` or `x in mm`.
            unit_of = {
                spelling + link + unit: unit for unit in ("", *column.units) for link in ("in", "")
            }
            matches = {
                heading.index: replace(heading, note=heading.note or unit)
                for name, unit in unit_of.items()
                for heading in written.get(name, ())
            }
            if matches:
                found[key] = [matches[index] for index in sorted(matches)]
                break
    return found


def _readings(cell: str) -> dict[str, str]:
    """The bare names that a heading may stand for, each with the note that is then left over.

    Brackets hold a note, as in `x [mm]`. A short one may be part of the name, as in `Gb(n)`.
    """
    if len(cell) > _MAX_HEADING_LENGTH:
        return {}
    text = unicodedata.normalize("NFKC", cell)
    bracketed = _SECOND_BRACKETS.fullmatch(text) or _BRACKETS.fullmatch(text)
    if not bracketed:
        return {bare_name(text): ""}
    name, note = bracketed[1], bracketed[2].strip()
    return ({bare_name(text): ""} if len(note) <= _MAX_SHORT_NOTE else {}) | {bare_name(name): note}
