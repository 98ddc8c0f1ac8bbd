"""The light on one row of a swept surface's cells, and its gradient, compiled.

`columns` [3, K] holds each column's sine and cosine, or on a plane its distance across. The
geometry has loops of its own, free of branches, so that they run on vectors.
"""

import numpy as np
from numpy import float32 as f32

from heliobeam.optics.binning.light_kernels import (
    Fit,
    Frame,
    Triple,
    density_at,
    dot,
    half_window,
    heading_of,
    in_beam,
    nearest_pixel,
    ray_through,
    slope_at,
)
from heliobeam.optics.threads import inlined, kernel
from heliobeam.plant.receivers.base import GRAZING_COSINE

Array = np.ndarray
# A row's cells are padded to a multiple of this, so that none is left over from a vector loop.
VECTOR = 8
_ZERO = (f32(0), f32(0), f32(0))
# One row of cells, in pixels: its radius, its place along the axis, how much both change over a
# cell, a cell's width, the aperture's radius, and the normal (away from the axis, and along it).
Row = tuple[f32, f32, f32, f32, f32, f32, f32, f32]


@inlined
def point_at(columns: Array, cell: int, radius: f32, along: f32) -> Triple:
    """The point of a column at this radius and place along the axis."""
    return radius * columns[0, cell] + columns[2, cell], radius * columns[1, cell], along


@inlined
def _padded(count: int) -> int:
    return (count + VECTOR - 1) // VECTOR * VECTOR


@inlined
def _through_aperture(row: Row, sine: f32, cosine: f32, heading: Triple) -> tuple[f32, f32, f32]:
    """The share of a cell that the rim leaves lit, and its slopes in where the ray enters."""
    radius, along, radius_step, along_step, cell_width, aperture, _, _ = row
    inward = f32(1) / max(heading[2], f32(GRAZING_COSINE))
    drift_x, drift_y = heading[0] * inward, heading[1] * inward
    x, y = radius * sine - along * drift_x, radius * cosine - along * drift_y
    off_axis = np.sqrt(x * x + y * y + f32(1e-6))
    by_row = x * (radius_step * sine - along_step * drift_x)
    by_row += y * (radius_step * cosine - along_step * drift_y)
    by_column = (x * cosine - y * sine) * cell_width
    per_width = f32(1) / np.sqrt(by_row * by_row + by_column * by_column + f32(1e-12))
    inside = (aperture - off_axis) * off_axis * per_width + f32(0.5)
    share = min(max(inside, f32(0)), f32(1)) if heading[2] > f32(GRAZING_COSINE) else f32(0)
    fading = -per_width if (share > 0) & (share < 1) else f32(0)
    return share, fading * x, fading * y


@inlined
def find_cells(
    frame: Frame, fit: Fit, side: int, row: Row, columns: Array, count: int, cells: Array,
    pixels: Array,
) -> None:  # fmt: skip
    """Fill `pixels` [K] and `cells` [4, K]: each `nearest_pixel`, depth, and share shown to it."""
    half = half_window(side)
    for cell in range(_padded(count)):
        point = point_at(columns, cell, row[0], row[1])
        x, y, depth, thinning = ray_through(fit, in_beam(frame, point))
        normal = (row[6] * columns[0, cell], row[6] * columns[1, cell], row[7])
        shown = -dot(normal, heading_of(frame, slope_at(fit, x, y))) * thinning
        cells[0, cell], cells[1, cell], cells[2, cell] = x, y, depth
        cells[3, cell] = shown if max(abs(x), abs(y)) < half else f32(0)
    for cell in range(_padded(count) if row[5] else 0):
        heading = heading_of(frame, slope_at(fit, cells[0, cell], cells[1, cell]))
        cells[3, cell] *= _through_aperture(row, columns[0, cell], columns[1, cell], heading)[0]
    for cell in range(_padded(count)):
        nearest = nearest_pixel(side, cells[0, cell], cells[1, cell])
        pixels[cell], cells[0, cell], cells[1, cell] = nearest


@inlined
def add_light(
    side: int, images: Array, area: f32, count: int, cells: Array, pixels: Array, sums: Array
) -> None:
    """Add the light on each of the cells that `find_cells` found to `sums` [K]."""
    for cell in range(count):
        if cells[3, cell] > 0:
            right, down, depth = cells[0, cell], cells[1, cell], cells[2, cell]
            density, _, _ = density_at(images, side, pixels[cell], right, down, depth)
            sums[cell] += area * cells[3, cell] * density


@inlined
def weigh_light(
    side: int, images: Array, area: f32, count: int, cells: Array, pixels: Array, weights: Array,
    bin_of: Array,
) -> None:  # fmt: skip
    """Overwrite `cells` with the density and its three slopes, each times its bin's weight."""
    for cell in range(_padded(count)):
        if cell < count and cells[3, cell] > 0:
            right, down, depth = cells[0, cell], cells[1, cell], cells[2, cell]
            light = density_at(images, side, pixels[cell], right, down, depth)
            weight = area * weights[bin_of[cell]]
            cells[0, cell], cells[1, cell] = weight * light[0], weight * light[1]
            cells[2, cell], cells[3, cell] = weight * light[2], weight * images[1, pixels[cell]]
        else:
            cells[0, cell] = cells[1, cell] = cells[2, cell] = cells[3, cell] = 0


@inlined
def _plus(total: Triple, a: f32, first: Triple, b: f32, second: Triple) -> Triple:
    return (
        total[0] + a * first[0] + b * second[0],
        total[1] + a * first[1] + b * second[1],
        total[2] + a * first[2] + b * second[2],
    )


@kernel
def add_gradient(
    frame: Frame, fit: Fit, row: Row, columns: Array, count: int, cells: Array, out: Array
) -> None:
    """Add the light of `weigh_light` to `out[12]`, and its gradient in the frame to the rest."""
    aim, right, down, direction = frame
    total = sum_right = sum_down = sum_depth = f32(0)
    on_right = on_down = on_direction = _ZERO
    for cell in range(_padded(count)):
        point = point_at(columns, cell, row[0], row[1])
        x, y, depth, thinning = ray_through(fit, in_beam(frame, point))
        slope = slope_at(fit, x, y)
        heading = heading_of(frame, slope)
        normal = (row[6] * columns[0, cell], row[6] * columns[1, cell], row[7])
        share, per_entry_x, per_entry_y = f32(1), f32(0), f32(0)
        if row[5]:
            rim = _through_aperture(row, columns[0, cell], columns[1, cell], heading)
            share, per_entry_x, per_entry_y = rim
        density, shown = cells[0, cell] * thinning, -dot(normal, heading)
        lit = shown * share * thinning
        value = lit * cells[0, cell]

        # Each `by_` is the gradient of the value in what it names.
        inward = f32(1) / max(heading[2], f32(GRAZING_COSINE))
        by_shown, by_drift = density * share, -density * shown * row[1] * inward
        steeper = -inward * (per_entry_x * heading[0] + per_entry_y * heading[1])
        by_heading = _plus(_ZERO, by_drift, (per_entry_x, per_entry_y, steeper), -by_shown, normal)
        by_slope_x, by_slope_y = dot(by_heading, right), dot(by_heading, down)
        by_x = lit * cells[1, cell] + fit[0] * by_slope_x + fit[2] * by_slope_y
        by_y = lit * cells[2, cell] + fit[1] * by_slope_x + fit[3] * by_slope_y
        by_right = ((f32(1) + depth * fit[3]) * by_x - depth * fit[2] * by_y) * thinning
        by_down = ((f32(1) + depth * fit[0]) * by_y - depth * fit[1] * by_x) * thinning
        spreading = fit[0] + fit[3] + f32(2) * depth * (fit[0] * fit[3] - fit[1] * fit[2])
        by_depth = lit * cells[3, cell] - value * thinning * spreading
        by_depth -= by_right * slope[0] + by_down * slope[1]

        offset = (point[0] - aim[0], point[1] - aim[1], point[2] - aim[2])
        total += value
        sum_right, sum_down = sum_right + by_right, sum_down + by_down
        sum_depth += by_depth
        on_right = _plus(on_right, by_right, offset, slope[0], by_heading)
        on_down = _plus(on_down, by_down, offset, slope[1], by_heading)
        on_direction = _plus(on_direction, by_depth, offset, f32(1), by_heading)
    out[12] += total
    for axis in range(3):
        out[axis] -= sum_right * right[axis] + sum_down * down[axis] + sum_depth * direction[axis]
        out[3 + axis] += on_right[axis]
        out[6 + axis] += on_down[axis]
        out[9 + axis] += on_direction[axis]
