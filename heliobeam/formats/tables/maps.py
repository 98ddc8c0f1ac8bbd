"""Flux maps: a bare matrix of kW/m², as seen from the field, with row 0 on top."""

import logging
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_RECEIVER_BINS
from heliobeam.formats.storage.atomic import write_text
from heliobeam.formats.tables.map_axes import without_axes
from heliobeam.formats.tables.numbers import KW_M2, NumberStyle, looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet, read_sheets

log = logging.getLogger(__name__)

# A comment starts with #, but so does a spreadsheet's error such as #DIV/0!, which is refused.
_COMMENT = re.compile(r"#(?![A-Z]{3}|N/A)")
# A unit of flux in a title. Behind a number, as in `at most 1 MW/m2`, it is that number's own.
_UNIT = re.compile(r"(?<![\w.])(?<!\d )([kM]?W) ?/ ?m(?:\^|\*\*)?2", re.IGNORECASE)
_OTHER_QUANTITY = re.compile(r"dni|direct|insolation", re.IGNORECASE)
# Well within what float32 holds, so that no value turns into infinity.
_MAX_FLUX_KW_M2 = 1e30


def read_flux_map(path: Path | str, shape: tuple[int, int] | None = None) -> Tensor:
    """Read a flux map [rows, columns] in kW/m², and refuse it unless it has `shape`, if given.

    Titles, and labels of rows and columns, are left out, but for a unit that a title states.
    """
    for sheet in read_sheets(path):
        rows = _numeric_rows(sheet, shape)
        if rows:
            break
    else:
        raise InputError(f"{path}: no rows of numbers; a flux map is a matrix of kW/m²")
    width = len(rows[0].cells)
    if width * len(rows) > MAX_RECEIVER_BINS:
        raise InputError(f"{path}: over the limit of {MAX_RECEIVER_BINS:,} bins")
    style = NumberStyle.from_cells((cell for row in rows for cell in row.cells), sheet.separator)
    scale = _stated_scale(sheet, rows[0].line)
    values = np.array([_numbers(sheet, row, style, width, scale) for row in rows], dtype=np.float32)
    if shape is not None and values.shape != tuple(shape):
        raise InputError(
            f"{path}: the map has {len(values)} × {values.shape[1]} values, "
            f"but the receiver has {shape[0]} × {shape[1]} bins (rows × columns)"
        )
    return torch.from_numpy(values)


def write_flux_map(path: Path | str, flux_kw_m2: Any) -> None:
    """Write a flux map [rows, columns] in kW/m² as CSV without a header."""
    rows = torch.as_tensor(flux_kw_m2).detach().cpu().tolist()
    write_text(path, "".join(",".join(f"{value:.7g}" for value in row) + "\n" for row in rows))


def _numeric_rows(sheet: Sheet, shape: tuple[int, int] | None) -> list[Row]:
    """The matrix alone, without comments, titles and labels."""
    rows = [row for row in sheet.rows if not _COMMENT.match(row.cells[0])]
    widest = max((len(row.cells) for row in rows), default=0)
    start = next((n for n, row in enumerate(rows) if _starts_matrix(row, widest)), len(rows))
    rows = rows[start:]
    # An empty margin, or a column of labels.
    while rows and not any(looks_numeric(row.cell(0)) for row in rows):
        rows = [Row(row.line, row.cells[1:]) for row in rows if row.cells[1:]]
    return without_axes(sheet, rows, shape)


def _starts_matrix(row: Row, widest: int) -> bool:
    """Whether a row is the matrix's first, in a sheet whose longest row has `widest` cells.

    Half of its cells being numbers is enough, so that a first row with a slip in it is refused, and
    not taken for a title.
    """
    numbers = sum(map(looks_numeric, row.cells))
    if len(row.cells) * 2 <= widest and numbers < len(row.cells):
        return False
    return numbers > 0 and numbers * 2 >= sum(map(bool, row.cells))


def _stated_scale(sheet: Sheet, first_line: int) -> float:
    """The factor to kW/m² of the unit that the rows above the matrix state, or 1."""
    titles = (" ".join(row.cells) for row in sheet.rows if row.line < first_line)
    units = {
        prefix.lower()
        for title in titles
        if not _OTHER_QUANTITY.search(title)
        for prefix in _UNIT.findall(unicodedata.normalize("NFKC", title))
    }
    if not units or "kw" in units:
        return 1.0
    if len(units) > 1:
        raise InputError(f"{sheet.path}: its titles name both W/m² and MW/m²; leave the map's own")
    scale = KW_M2[f"{units.pop()}m2"]
    log.info("%s: a title states the unit, so the values count %g kW/m² each", sheet.path, scale)
    return scale


def _numbers(sheet: Sheet, row: Row, style: NumberStyle, width: int, scale: float) -> list[float]:
    where = f"{sheet.path}, line {row.line}"
    if len(row.cells) != width:
        raise InputError(f"{where}: {len(row.cells)} values, but the first row has {width}")
    values = []
    for column, cell in enumerate(row.cells, start=1):
        try:
            values.append(style.parse(cell, KW_M2, scale))
        except ValueError as error:
            raise InputError(f"{where}, value {column}: {error}") from None
        if not 0 <= values[-1] < _MAX_FLUX_KW_M2:
            raise InputError(f"{where}, value {column}: a flux cannot be {cell}")
    return values
