"""The cells of a CSV or xlsx file, before anything is known about their meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_TABLE_BYTES, MAX_TABLE_ROWS
from heliobeam.formats.text import decode, read_bytes

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SAMPLE_LINES = 200
_MAX_XML_BYTES = 4 * MAX_TABLE_BYTES


class Exact(str):
    """A cell that a workbook holds as a number, so that its point is surely a decimal point."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """Rows without the empty ones, cells without spaces around them or empty ones at the end."""

    path: Path
    rows: list[Row]
    separator: str = ""
    guessed_encoding: bool = False


def read_grids(path: Path | str) -> Iterator[Grid]:
    """The one grid of a text file, or each visible sheet of a workbook."""
    path = Path(path)
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as .xlsx or .csv")
    if content.startswith(b"PK\x03\x04"):
        yield from _sheets(path, content)
        return
    text = decode(path, content)
    if "\0" in text.content:
        raise InputError(f"{path}: not a table; it holds binary data (a NUL byte)")
    lines = re.sub(r"\r\n?", "\n", text.content)
    if lines.count("\n") > MAX_TABLE_ROWS + _SAMPLE_LINES:
        raise _too_long(path)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', lines, re.IGNORECASE):
        separator, lines = declared[1], lines[declared.end() - 1 :]
    else:
        separator = _separator(lines)
    yield Grid(path, _tidy(path, _split(path, lines, separator)), separator, text.guessed)


def _separator(text: str) -> str:
    """A comma may be a decimal mark, so any other separator that most lines hold goes first."""
    sample = [line for line in islice(io.StringIO(text), _SAMPLE_LINES) if line.strip()]
    sample = [re.sub(r'"[^"]*"', "", line.strip(" \n")) for line in sample if line[0] != "#"]
    counts = {mark: sum(mark in line for line in sample) for mark in ";\t|,"}
    most = max(counts.values())
    if most * 3 <= len(sample):
        return " "
    return next(mark for mark, count in counts.items() if count * 3 >= most * 2)


def _split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if separator == " " and cells[:1] == ["#"]:  # numpy's header: `# x y z`
                cells = [" ".join(cells[:2]), *cells[2:]]
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote left open?") from None


def _tidy(path: Path, numbered: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows = []
    for line, raw in numbered:
        cells = [cell if isinstance(cell, Exact) else cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
        if len(rows) > MAX_TABLE_ROWS:
            raise _too_long(path)
    return rows


def _sheets(path: Path, content: bytes) -> Iterator[Grid]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > _MAX_XML_BYTES:
            raise InputError(f"{path}: unpacks to over the limit of {_MAX_XML_BYTES // 2**20} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs state them wrongly
                values = enumerate(sheet.iter_rows(values_only=True), start=1)
                yield Grid(path, _tidy(path, ((n, list(map(_cell, row))) for n, row in values)))
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cut off, or not an xlsx workbook ({error})") from error


def _cell(value: Any) -> str:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: over the limit of {MAX_TABLE_ROWS:,} rows")
