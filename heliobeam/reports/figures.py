"""The figures that several reports share. None of them touches pyplot's global state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

FLUX_COLOURS = "inferno"
# The side of an image, and the room for a label, in inches.
_CELL_IN = 1.25
_LABEL_IN = 0.4
_CURVES = (("val_error", "validation error", "C0"), ("train_loss", "training loss", "C1"))
# The area in points² that a field map's markers share, so that a large field's do not overlap.
_FIELD_MARKER_AREA = 15_000


def image_rows(rows: Mapping[str, Any], titles: Sequence[str] = ()) -> Figure:
    """A labelled row of images for each entry, each image scaled to its own peak.

    A row whose label holds "camera" is grey. An image that is None leaves a gap.
    """
    columns = max(1, *(len(images) for images in rows.values()))
    top_in = _LABEL_IN if titles else 0.0
    width_in = _LABEL_IN + columns * _CELL_IN
    height_in = top_in + len(rows) * _CELL_IN
    figure = Figure(figsize=(width_in, height_in))
    left = _LABEL_IN / width_in
    top = 1 - top_in / height_in
    step_x = _CELL_IN / width_in
    step_y = _CELL_IN / height_in
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": 8, "parse_math": False}
    for row, (label, images) in enumerate(rows.items()):
        bottom = top - (row + 1) * step_y
        figure.text(left / 2, bottom + step_y / 2, label, rotation=90, **style)
        colours = "gray" if "camera" in label.lower() else FLUX_COLOURS
        for column, image in enumerate(images):
            if image is not None:
                box = (left + column * step_x, bottom, 0.97 * step_x, 0.97 * step_y)
                axes = figure.add_axes(box)
                axes.imshow(np.atleast_2d(np.asarray(image).squeeze()), cmap=colours, vmin=0)
                axes.set_axis_off()
    for column, title in enumerate(titles):
        figure.text(left + (column + 0.5) * step_x, (1 + top) / 2, title, **style)
    return figure


def flux_map(flux_kw_m2: ArrayLike, receiver: Any, title: str = "") -> Figure:
    """The flux as seen from the field; for a mesh, each triangle's middle in space."""
    flux_kw_m2 = np.asarray(flux_kw_m2)
    figure = Figure(figsize=(7, 3.6) if receiver.wraps else (5.4, 4.6), layout="compressed")
    scale = {"cmap": FLUX_COLOURS, "vmin": 0, "vmax": max(float(flux_kw_m2.max()), 1e-3)}
    axes: Any
    if receiver.type == "mesh":
        axes = figure.add_subplot(projection="3d", xlabel="east (m)", ylabel="north (m)")
        centers_m = np.asarray(receiver.centers_m).reshape(-1, 3)
        shown = axes.scatter(*centers_m.T, c=flux_kw_m2.ravel(), depthshade=False, **scale)
        axes.view_init(elev=-10, azim=75)
    else:
        axes = figure.add_subplot(xlabel="column", ylabel="row")
        shown = axes.imshow(flux_kw_m2, aspect=_bin_aspect(receiver), **scale)
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        if receiver.type == "cylinder":
            ticks = np.linspace(-0.5, flux_kw_m2.shape[1] - 0.5, 5)
            axes.set_xticks(ticks, ["south", "east", "north", "west", "south"])
            axes.set_xlabel("")
    figure.suptitle(title, size=10, parse_math=False)
    figure.colorbar(shown, label="flux (kW/m²)")
    return figure


def _bin_aspect(receiver: Any) -> Any:
    """A bin's height over its width, so that the map has the receiver's proportions."""
    if receiver.type == "cavity":
        return "auto"
    height_m = receiver.height_m / receiver.shape[0]
    return height_m**2 / float(receiver.areas_m2.mean())


def field_map(positions_m: ArrayLike, values: ArrayLike, label: str) -> Figure:
    """The field from above, with each heliostat coloured by its value."""
    positions_m = np.asarray(positions_m)
    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.add_subplot(xlabel="east (m)", ylabel="north (m)")
    size = float(np.clip(_FIELD_MARKER_AREA / len(positions_m), 1, 50))
    east_m, north_m = positions_m[:, 0], positions_m[:, 1]
    shown = axes.scatter(east_m, north_m, c=np.asarray(values), s=size, linewidths=0)
    axes.plot(0, 0, "k^", label="tower")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="lower right")
    figure.colorbar(shown, label=label)
    return figure


def learning_curves(curves: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """A panel for each stage, from points that hold `step`, `val_error` and `train_loss`."""
    columns = min(3, len(curves))
    rows = math.ceil(len(curves) / columns)
    figure = Figure(figsize=(max(4.0, 3.6 * columns), 2.3 * rows + 0.4), layout="constrained")
    for number, (name, curve) in enumerate(curves.items(), start=1):
        axes = figure.add_subplot(rows, columns, number, title=name, xlabel="step")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        lines = []
        # A loss and an error are different quantities, so each has its own axis.
        for side, (key, label, colour) in zip((axes, axes.twinx()), _CURVES, strict=True):
            points = [(point["step"], point[key]) for point in curve if point.get(key) is not None]
            lines += side.plot(*zip(*points, strict=True), marker=".", label=label, color=colour)
            side.tick_params(axis="y", colors=colour, labelsize=8)
    figure.legend(handles=lines, loc="outside lower center", ncols=2)
    return figure


def rgb_pixels(figure: Figure) -> NDArray[np.uint8]:
    """Draw the figure, and return its pixels [height, width, 3]."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
