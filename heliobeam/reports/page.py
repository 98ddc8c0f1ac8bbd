"""One self-contained HTML page, made of sections with text, tables and figures."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from heliobeam import __version__
from heliobeam.formats.storage.atomic import write_text
from heliobeam.reports.headings import heading

# Two figures of up to this width fit side by side on the page.
_MAX_PAIRED_WIDTH_PX = 700
# Where a PNG's header holds the image's width.
_PNG_WIDTH_BYTES = slice(16, 20)


@dataclass(frozen=True)
class Section:
    """A titled part of a report, with text, tables and figures.

    `text` is plain text, with an empty line between paragraphs. A table is a DataFrame or a list of
    dictionaries, and a figure is a matplotlib Figure or PNG bytes. Give either as a list, or as a
    dictionary from captions. A column that is named as in the code, such as `power_mw`, gets its
    heading in words.
    """

    title: str
    text: str = ""
    tables: Sequence[Any] | Mapping[str, Any] = ()
    figures: Sequence[Any] | Mapping[str, Any] = ()


@dataclass(frozen=True)
class Evaluation:
    """What a protocol found: the figures for summary.json, and the sections of its report.

    `result` says it in a few sentences, with which the report opens.
    """

    summary: dict[str, Any]
    sections: list[Section]
    result: str = ""


def write_report(
    path: Path | str, title: str, sections: Sequence[Section], result: str = ""
) -> Path:
    """Write the sections as one HTML file that holds its own figures, and return its path.

    The page opens with the text `result`, if there is one.
    """
    if result:
        sections = [Section("Result", result), *sections]
    pages = Environment(loader=PackageLoader("heliobeam.reports"), autoescape=True)
    shown = [
        {
            "title": section.title,
            "paragraphs": [text for text in section.text.split("\n\n") if text.strip()],
            "tables": [(name, *_cells(table)) for name, table in _captioned(section.tables)],
            "figures": [(name, *_inline(figure)) for name, figure in _captioned(section.figures)],
        }
        for section in sections
    ]
    template = pages.get_template("report.html")
    write_text(path, template.render(title=title, sections=shown, version=__version__))
    return Path(path)


def png_bytes(figure: Any) -> bytes:
    """A matplotlib Figure as the bytes of a PNG. Bytes are returned as they are."""
    if isinstance(figure, bytes):
        return figure
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def _inline(figure: Any) -> tuple[str, bool]:
    """The figure in base64, and whether two of its width fit side by side."""
    png = png_bytes(figure)
    width_px = int.from_bytes(png[_PNG_WIDTH_BYTES], "big")
    return base64.b64encode(png).decode(), width_px <= _MAX_PAIRED_WIDTH_PX


def _captioned(items: Sequence[Any] | Mapping[str, Any]) -> list[tuple[str, Any]]:
    return list(items.items()) if isinstance(items, Mapping) else [("", item) for item in items]


def _cells(table: Any) -> tuple[list[str], list[list[tuple[str, bool]]]]:
    """The header, and each cell's text with whether it is a number."""
    rows = table.to_dict("records") if hasattr(table, "to_dict") else list(table)
    header = list(dict.fromkeys(name for row in rows for name in row))
    values = [[row.get(name) for name in header] for row in rows]
    cells = [[(_text(value), isinstance(value, Real)) for value in row] for row in values]
    return [heading(str(name)) for name in header], cells


def _text(value: Any) -> str:
    """A table cell's text: four significant digits, or whole numbers from 1000 on."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Real) and not isinstance(value, Integral):
        number = float(value)
        if math.isnan(number):
            return "–"
        return f"{number:.0f}" if abs(number) >= 1000 else f"{number:.4g}"
    return "–" if value is None else str(value)
