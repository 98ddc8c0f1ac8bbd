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

# The first bytes of an .xls or encrypted workbook, and of a zip archive such as an .xlsx workbook.
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP_ARCHIVE = b"PK\x03\x04"
# The separator is found from this many lines, which is enough to outweigh any title.
_SAMPLE_LINES = 200
# A workbook's XML takes several times the room of the same table as CSV.
_MAX_XML_BYTES = 4 * MAX_TABLE_BYTES


class WorkbookNumber(str):
    """A cell that a workbook holds as a number, so that its point is surely a decimal point."""


@dataclass(frozen=True)
class Row:
    """The cells of one row as text, and its line in the file, counted from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """The text in a column, counted from 0. It is empty beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file, or of one sheet of a workbook.

    Empty rows, spaces around a cell and empty cells at a row's end are left out. `separator` is
    empty for a workbook. `guessed_encoding` says that the file was not Unicode.
    """

    path: Path
    rows: list[Row]
    separator: str = ""
    guessed_encoding: bool = False


def read_sheets(path: Path | str) -> Iterator[Sheet]:
    """Read a text file as one sheet, or each visible sheet of an xlsx workbook.

    The file's content decides which it is, whatever its suffix.
    """
    path = Path(path)
    content = read_bytes(path, MAX_TABLE_BYTES)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path}: an old or encrypted Excel file; save it as .xlsx or .csv")
    if content.startswith(_ZIP_ARCHIVE):
        yield from _workbook_sheets(path, content)
        return
    text = decode(path, content)
    if "\0" in text.content:
        raise InputError(f"{path}: not a table; it holds binary data (a NUL byte)")
    lines = re.sub(r"\r\n?", "\n", text.content)
    if lines.count("\n") > MAX_TABLE_ROWS + _SAMPLE_LINES:
        raise _too_long(path)
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', lines, re.IGNORECASE)  # Excel's `sep=;`
    if declared:
        separator = declared[1]
        lines = lines[declared.end() - 1 :]  # its line end stays, to keep the line numbers
    else:
        separator = _separator(lines)
    rows = _trimmed_rows(path, _split(path, lines, separator))
    yield Sheet(path, rows, separator, text.guessed)


def _separator(text: str) -> str:
    """The character between the cells, or a space if no other is in over a third of the lines.

    A comma may be a decimal mark. So another separator goes first if it is in at least two thirds
    as many lines as the commonest.
    """
    sample = [line for line in islice(io.StringIO(text), _SAMPLE_LINES) if line.strip()]
    sample = [re.sub(r'"[^"]*"', "", line.strip(" \n")) for line in sample if line[0] != "#"]
    counts = {mark: sum(mark in line for line in sample) for mark in ";\t|,"}
    most = max(counts.values())
    if most * 3 <= len(sample):
        return " "
    return next(mark for mark, count in counts.items() if count * 3 >= most * 2)


def _split(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. A quoted cell may span several lines."""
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


def _trimmed_rows(path: Path, numbered: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows = []
    for line, raw in numbered:
        cells = [cell if isinstance(cell, WorkbookNumber) else cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
        if len(rows) > MAX_TABLE_ROWS:
            raise _too_long(path)
    return rows


def _workbook_sheets(path: Path, content: bytes) -> Iterator[Sheet]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > _MAX_XML_BYTES:
            raise InputError(f"{path}: unpacks to over the limit of {_MAX_XML_BYTES // 2**20} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for worksheet in book.worksheets:
            if worksheet.sheet_state == "visible":
                worksheet.reset_dimensions()  # some programs state them wrongly
                values = enumerate(worksheet.iter_rows(values_only=True), start=1)
                numbered = ((line, list(map(_cell, row))) for line, row in values)
                yield Sheet(path, _trimmed_rows(path, numbered))
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cut off, or not an xlsx workbook ({error})") from error


def _cell(value: Any) -> str:
    """A workbook's cell as text."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return WorkbookNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path}: over the limit of {MAX_TABLE_ROWS:,} rows")
