"""Layouts without a header, as SAM, SolarPILOT and its Python interface CoPylot write them."""

from dataclasses import replace

from heliobeam.formats.tables.numbers import looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet

_POSITION = ("x", "y", "z")
_OPTIONAL = ("x_focus", "y_focus", "cant_i", "cant_j", "cant_k", "aim_x", "aim_y", "aim_z")
# CoPylot's rows end after the position, the focal lengths, the canting or the aim point.
_COPYLOT_WIDTHS = (4, 6, 9, 12)
_EXPORT_HEADER = ("template", "in_layout", "enabled", *_POSITION, *_OPTIONAL)
# A plant has a few kinds of heliostat, which are numbered from 0.
_TEMPLATE_NUMBERS = frozenset(range(10))


def with_header(sheet: Sheet) -> Sheet:
    """The sheet with the header that its columns imply. One that implies none stays as it is."""
    rows = [row for row in sheet.rows if not row.cells[0].startswith("#")]
    if not rows or not all(looks_numeric(cell) or cell == "NULL" for cell in rows[0].cells):
        return sheet
    above = [row for row in sheet.rows if row.line < rows[0].line]
    if any(len(row.cells) == len(rows[0].cells) for row in above):  # numpy's header: `# x y z`
        return sheet
    names = _implied_names(rows)
    return replace(sheet, rows=[Row(0, list(names)), *rows]) if names else sheet


def _implied_names(rows: list[Row]) -> tuple[str, ...]:
    """The columns' names. Of four or more, the first has to look like templates or like ids."""
    width = len(rows[0].cells)
    if width in (2, 3):
        return _POSITION[:width]
    try:
        first = [float(row.cells[0].replace(",", ".")) for row in rows]
    except ValueError:
        return ()
    has_templates = _TEMPLATE_NUMBERS.issuperset(first)
    if width == len(_EXPORT_HEADER) and has_templates:
        return _EXPORT_HEADER
    if width not in _COPYLOT_WIDTHS:
        return ()
    if width == 4 and first == list(range(1, len(rows) + 1)):
        return ("id", *_POSITION)
    return ("template", *_POSITION, *_OPTIONAL)[:width] if has_templates else ()
