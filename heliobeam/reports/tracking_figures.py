"""The figures of a tracking calibration's report."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from heliobeam.reports.figures import field_map
from heliobeam.reports.page import png_bytes
from heliobeam.tracking.field_fit import Calibration
from heliobeam.tracking.history import SECONDS_PER_DAY
from heliobeam.tracking.tracking import Tracking

# A page of panels. Each panel takes about 40 ms to draw, which bounds their number.
_COLUMNS = 4
_ROWS = 5
_MOST_PANELS = 120
_PANEL_IN = (3.0, 1.7)
# A panel spans at least this much to either side, so that a good heliostat looks quiet.
_LEAST_SPAN_MRAD = 1.0
# The colours end at this quantile, so that a few large errors do not hide the others' differences.
_TOP_QUANTILE = 0.95


def error_map(tracking: Tracking) -> Figure:
    """The field from above, coloured by expected error, with jumps and missing records marked."""
    positions_m = tracking.mechanics.pivots_m
    recorded = tracking.record_counts > 0
    errors_mrad = np.where(recorded, tracking.expected_error_mrad.numpy(), np.nan)
    figure = field_map(positions_m, errors_mrad, "expected tracking error (mrad)")
    axes = figure.axes[0]
    if recorded.any():
        axes.collections[0].set_clim(0, np.quantile(errors_mrad[recorded], _TOP_QUANTILE))
    jumped = np.isin(tracking.ids, [jump.heliostat for jump in tracking.jumps])
    for marked, style, label in ((jumped, "ro", "has jumped"), (~recorded, "kx", "no record")):
        if marked.any():
            east_m, north_m, _ = positions_m[marked].T
            axes.plot(east_m, north_m, style, fillstyle="none", markersize=8, mew=0.7, label=label)
    axes.legend(loc="lower right")
    return figure


def residual_pages(calibration: Calibration, names: Sequence[str]) -> tuple[list[bytes], int]:
    """PNGs with a panel for each of the first heliostats in `names`, and how many those are."""
    shown = names[:_MOST_PANELS]
    pages = []
    for start in range(0, len(shown), _COLUMNS * _ROWS):
        on_page = shown[start : start + _COLUMNS * _ROWS]
        rows = -(-len(on_page) // _COLUMNS)
        width_in, height_in = _PANEL_IN
        figure = Figure(figsize=(_COLUMNS * width_in, rows * height_in))
        grid = figure.add_gridspec(
            rows,
            _COLUMNS,
            left=0.04,
            right=0.97,
            bottom=0.15 / rows,
            top=1 - 0.15 / rows,
            hspace=0.5,
            wspace=0.3,
        )
        for place, name in enumerate(on_page):
            _draw_residuals(figure.add_subplot(grid[place]), calibration, name)
        pages.append(png_bytes(figure))
    return pages, len(shown)


def _draw_residuals(axes: Any, calibration: Calibration, name: str) -> None:
    """One heliostat's records over time, or over their order if any has no time."""
    records = calibration.records
    rows = calibration.rows[calibration.tracking.ids.index(name)]
    # Matplotlib counts dates in days since 1970.
    along = records.times_s[rows] / SECONDS_PER_DAY
    if np.isnan(along).any():
        along = np.arange(1, len(rows) + 1)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    else:
        axes.set_xlim(
            along.min() - 1 - 0.03 * np.ptp(along), along.max() + 1 + 0.03 * np.ptp(along)
        )
        axes.xaxis.set_major_locator(
            AutoDateLocator(minticks=1, maxticks=4, interval_multiples=False)
        )
        axes.xaxis.set_major_formatter(DateFormatter("%Y-%m-%d"))
    wrong = calibration.wrong[rows]
    misses_mrad = calibration.joint_misses_mrad[rows]
    span_mrad = np.abs(misses_mrad[~wrong]).max(initial=_LEAST_SPAN_MRAD)
    for joint, colour in enumerate(("C0", "C1")):
        zeros_mrad = calibration.zeros_mrad[rows, joint]
        axes.step(along, zeros_mrad, where="post", color=colour, linewidth=0.8)
        axes.plot(along[~wrong], misses_mrad[~wrong, joint], ".", color=colour, markersize=4)
        at_edge_mrad = misses_mrad[wrong, joint].clip(-span_mrad, span_mrad)
        axes.plot(along[wrong], at_edge_mrad, "x", color=colour, markersize=5)
    after_jumps = {jump.record_after for jump in calibration.tracking.jumps}
    for place, row in enumerate(rows):
        if records.ids[row] in after_jumps:
            axes.axvline(along[place], color="red", linestyle="--", linewidth=0.8)
    axes.set_ylim(-1.1 * span_mrad, 1.1 * span_mrad)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.tick_params(labelsize=7)
    axes.set_title(name, size=9, y=1.0, pad=3, parse_math=False)
