"""What the control protocols share."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from heliobeam.control.controllers.base import PAPER_GRID
from heliobeam.errors import InputError
from heliobeam.reports.headings import heading

log = logging.getLogger(__name__)

# The papers have an ideal sensor. This is the one that a plant may hope for.
NOISY = {"noise": 0.02}
# The commercial paper's aim points, and none between them, as settings of guarded.
PAPER_AIM_POINTS = {"grid": asdict(PAPER_GRID), "trim_sigmas": 0.0}

Row = dict[str, Any]


def seed_range(first: int, count: int) -> range:
    """`count` seeds from `first` on. Fewer than one is an InputError."""
    if count < 1:
        raise InputError("a protocol needs at least one seed or passage")
    return range(first, first + count)


def logged(row: Row) -> Row:
    """Log a row of results and return it. These protocols take minutes, so each shows at once."""
    cells = (
        f"{key} {value:.5g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in row.items()
    )
    log.info("%s", ", ".join(cells))
    return row


def summarized(rows: Sequence[Mapping[str, Any]], by: Sequence[str]) -> dict[str, Row]:
    """The mean, the least and the largest of every number, over rows that agree in `by`."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(" ".join(str(row[key]) for key in by), []).append(row)
    return {
        name: {
            key: _spread([row[key] for row in group])
            for key in group[0]
            if key not in (*by, "seed")
        }
        for name, group in groups.items()
    }


def summary_table(summary: Mapping[str, Row]) -> list[Row]:
    """The result of `summarized` as a table, with a row for each case and figure."""
    return [
        {"case": name, "figure": heading(key), **spread}
        for name, figures in summary.items()
        for key, spread in figures.items()
    ]


def summary_text(summary: Mapping[str, Row], keys: Sequence[str]) -> str:
    """The means of the figures `keys` in the result of `summarized`, a paragraph for each case."""
    paragraphs = ["Simulated, as means over the runs."]
    for name, figures in summary.items():
        said = [
            f"the {heading(key)} is {figures[key]['mean']:.4g}" for key in keys if key in figures
        ]
        if said:
            paragraphs.append(f"In the case {name}, {', and '.join(said)}.")
    return "\n\n".join(paragraphs)


def _spread(values: Sequence[float]) -> dict[str, float]:
    return {"mean": float(np.mean(values)), "min": float(min(values)), "max": float(max(values))}
