"""The numbers that label a flux map's rows and columns: indices, metres or degrees."""

import logging
import re

import numpy as np

from heliobeam.formats.tables.numbers import DEGREES, METRES, NumberStyle, looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet

log = logging.getLogger(__name__)

# A shorter row of 0, 1, 2 may well be flux.
_MIN_INDEX_COLUMNS = 4
# Labels are rounded, so their steps differ by up to this share.
_STEP_TOLERANCE = 0.25
# A spreadsheet's error, or a number with a slip in it, is no name of an axis.
_FAULTY_NUMBER = re.compile(r"#|[+-]?\d")


def without_axes(sheet: Sheet, rows: list[Row], shape: tuple[int, int] | None) -> list[Row]:
    """A matrix without the numbered axes above it and to its left.

    Two axes show by a corner that holds no number. Otherwise, numbers count as an axis only if they
    cannot pass for flux, and the map has the expected `shape` without them.
    """
    if len(rows) < 2:
        return rows
    style = NumberStyle.from_cells((cell for row in rows for cell in row.cells), sheet.separator)
    top, *body = rows
    width = len(body[0].cells)
    cells = ["", *top.cells] if len(top.cells) == width - 1 else top.cells
    across = _axis(cells[1:], style)
    down = _axis([row.cells[0] for row in body], style)
    if across and down and len(cells) == width:
        is_corner = not looks_numeric(cells[0]) and not _FAULTY_NUMBER.match(cells[0])
        # A first row that lacks a value is a fault, unless the shape shows that it is an axis.
        is_sure = shape == (len(body), width - 1)
        if (is_corner and (is_sure or cells is top.cells)) or (is_sure and cells[0] == "0"):
            _warn_if_rising(sheet, down)
            return [Row(row.line, row.cells[1:]) for row in body]
    if shape == (len(body), width) and _is_no_flux(_axis(top.cells, style)):
        return body
    left = _axis([row.cells[0] for row in rows], style)
    if shape == (len(rows), width - 1) and _is_no_flux(left):
        _warn_if_rising(sheet, left)
        return [Row(row.line, row.cells[1:]) for row in rows]
    counting = [str(number) for number in range(width)]
    if len(body) > 1 and width >= _MIN_INDEX_COLUMNS and top.cells == counting:
        return body
    return rows


def _axis(cells: list[str], style: NumberStyle) -> list[float]:
    """The cells' numbers if they only rise or only fall, as an axis does, and else none."""
    try:
        values = [style.parse(cell, {**METRES, **DEGREES}) for cell in cells]
    except ValueError:
        return []
    return values if values in (sorted(set(values)), sorted(set(values), reverse=True)) else []


def _is_index(values: list[float]) -> bool:
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _is_no_flux(values: list[float]) -> bool:
    """Whether numbers count 1, 2, 3, ..., or run in even steps through negative values."""
    if len(values) < 2:
        return values == [0]
    steps = np.abs(np.diff(values))
    is_even = steps.max() - steps.min() <= _STEP_TOLERANCE * steps.max()
    return _is_index(values) or bool(is_even and min(values) < 0)


def _warn_if_rising(sheet: Sheet, labels: list[float]) -> None:
    if labels[0] < labels[-1] and not _is_index(labels):
        log.warning(
            "%s: the rows' labels rise from %g to %g, but the first row is taken as the receiver's "
            "top; if they are heights, reverse the rows",
            *(sheet.path, labels[0], labels[-1]),
        )
