"""A beam's light at any point near its aim point, compiled; equal to `light.Light`.

Lengths are in pixels of the spot. A `fit` holds the drift's four entries, the offset's two, and the
greatest depth to which rays are followed.
"""

import numpy as np
from numpy import float32 as f32

from heliobeam.optics.binning.light import BORDER, LEAST_VARIANCE_PX2, MOST_GROWTH
from heliobeam.optics.threads import inlined, kernel

Array = np.ndarray
Triple = tuple[f32, f32, f32]
Fit = tuple[f32, f32, f32, f32, f32, f32, f32]
# The aim point, right, down and the beam's direction.
Frame = tuple[Triple, Triple, Triple, Triple]
NO_FIT = (f32(0),) * 7


@inlined
def dot(a: Triple, b: Triple) -> f32:
    """The dot product of two vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def frame_of(rows: Array) -> Frame:
    """A frame [4, 3] as plain numbers, which stay in registers."""
    return (
        (rows[0, 0], rows[0, 1], rows[0, 2]),
        (rows[1, 0], rows[1, 1], rows[1, 2]),
        (rows[2, 0], rows[2, 1], rows[2, 2]),
        (rows[3, 0], rows[3, 1], rows[3, 2]),
    )


@inlined
def in_beam(frame: Frame, point: Triple) -> Triple:
    """How far right, down and along the beam a point lies from the aim point."""
    aim, right, down, direction = frame
    offset = (point[0] - aim[0], point[1] - aim[1], point[2] - aim[2])
    return dot(offset, right), dot(offset, down), dot(offset, direction)


@inlined
def ray_through(fit: Fit, point: Triple) -> tuple[f32, f32, f32, f32]:
    """The pixel (right, down) of the ray through a point of `in_beam`, its depth and 1 / spread."""
    depth = min(max(point[2], -fit[6]), fit[6])
    a, b, c, d = f32(1) + depth * fit[0], depth * fit[1], depth * fit[2], f32(1) + depth * fit[3]
    x, y = point[0] - depth * fit[4], point[1] - depth * fit[5]
    thinning = f32(1) / (a * d - b * c)
    return (d * x - b * y) * thinning, (a * y - c * x) * thinning, depth, thinning


@inlined
def slope_at(fit: Fit, x: f32, y: f32) -> tuple[f32, f32]:
    """How far the ray through a pixel drifts right and down for each pixel of depth."""
    return fit[4] + fit[0] * x + fit[1] * y, fit[5] + fit[2] * x + fit[3] * y


@inlined
def heading_of(frame: Frame, slope: tuple[f32, f32]) -> Triple:
    """The direction of a ray with this slope, in the surface's axes."""
    _, right, down, direction = frame
    return (
        direction[0] + slope[0] * right[0] + slope[1] * down[0],
        direction[1] + slope[0] * right[1] + slope[1] * down[1],
        direction[2] + slope[0] * right[2] + slope[1] * down[2],
    )


@inlined
def half_window(side: int) -> f32:
    """How far from the middle of an image of this side there is light."""
    return f32(side / 2 - BORDER + 1)


@inlined
def nearest_pixel(side: int, x: f32, y: f32) -> tuple[np.uint32, f32, f32]:
    """The number of the pixel nearest to a place, and how far right and down of it that lies."""
    half, middle = half_window(side), f32(side / 2)
    x, y = min(max(x, -half), half) + middle, min(max(y, -half), half) + middle
    # The whole numbers are bounded too, so that not even a NaN reads outside the image.
    column = min(max(np.int32(x), np.int32(1)), np.int32(side - 2))
    row = min(max(np.int32(y), np.int32(1)), np.int32(side - 2))
    return np.uint32(row * side + column), x - f32(column) - f32(0.5), y - f32(row) - f32(0.5)


@inlined
def _spline(before: f32, middle: f32, after: f32, past: f32) -> tuple[f32, f32]:
    """The quadratic spline's value and slope, `past` the middle one of three values."""
    slope, bend = f32(0.5) * (after - before), f32(0.5) * (after + before) - middle
    return middle + past * slope + (past * past + f32(0.25)) * bend, slope + f32(2) * past * bend


@inlined
def density_at(
    images: Array, side: int, pixel: np.uint32, right: f32, down: f32, depth: f32
) -> Triple:
    """The share of the beam per pixel² at a `nearest_pixel`, and its slopes to the right and down.

    `images` [2, side²] are the image and its change with depth.
    """
    one, line = np.uint64(1), np.uint64(side)
    at = np.uint64(pixel)
    above, below = at - line, at + line
    top = _spline(images[0, above - one], images[0, above], images[0, above + one], right)
    middle = _spline(images[0, at - one], images[0, at], images[0, at + one], right)
    bottom = _spline(images[0, below - one], images[0, below], images[0, below + one], right)
    value, per_down = _spline(top[0], middle[0], bottom[0], down)
    per_right, _ = _spline(top[1], middle[1], bottom[1], down)
    return max(value + depth * images[1, at], f32(0)), per_right, per_down


@kernel
def _fitted(spot: Array, slopes: Array, grid: Array) -> tuple[Fit, f32]:
    """The straight-line fit to slopes [2, G²], weighted by the spot, and the spot's sum."""
    total = x = y = xx = xy = yy = f32(0)
    right = right_x = right_y = down = down_x = down_y = f32(0)
    for p in range(len(spot)):
        at_x, at_y = spot[p] * grid[0, p], spot[p] * grid[1, p]
        total, x, y = total + spot[p], x + at_x, y + at_y
        xx, xy, yy = xx + at_x * grid[0, p], xy + at_x * grid[1, p], yy + at_y * grid[1, p]
        right, down = right + spot[p] * slopes[0, p], down - spot[p] * slopes[1, p]
        right_x, right_y = right_x + at_x * slopes[0, p], right_y + at_y * slopes[0, p]
        down_x, down_y = down_x - at_x * slopes[1, p], down_y - at_y * slopes[1, p]
    scale, least = f32(1) / max(total, f32(1e-20)), f32(LEAST_VARIANCE_PX2)
    x, y, right, down = x * scale, y * scale, right * scale, down * scale
    xx, xy, yy = xx * scale - x * x + least, xy * scale - x * y, yy * scale - y * y + least
    right_x, right_y = right_x * scale - right * x, right_y * scale - right * y
    down_x, down_y = down_x * scale - down * x, down_y * scale - down * y
    inverse = f32(1) / (xx * yy - xy * xy)
    a, b = (right_x * yy - right_y * xy) * inverse, (right_y * xx - right_x * xy) * inverse
    c, d = (down_x * yy - down_y * xy) * inverse, (down_y * xx - down_x * xy) * inverse
    deepest = f32(MOST_GROWTH) / max(abs(a) + abs(b), abs(c) + abs(d), f32(1e-9))
    return (a, b, c, d, right - a * x - b * y, down - c * x - d * y, deepest), total


@inlined
def light_buffers(pixels: int) -> tuple[int, Array, Array]:
    """The side of a bordered image, and the `images` and `work` that `prepare_light` fills."""
    side = pixels + 2 * BORDER
    work = np.zeros((4, side * side), f32)
    for row in range(BORDER, side - BORDER):
        for column in range(BORDER, side - BORDER):
            work[3, row * side + column] = 1
    return side, np.zeros((2, side * side), f32), work


@kernel
def prepare_light(
    spot: Array, slopes: Array, grid: Array, sharpening: f32, side: int, images: Array, work: Array
) -> Fit:
    """Fill `images` for one beam, and return its fit. `grid` [2, G²] is each pixel's place."""
    fit, total = _fitted(spot, slopes, grid)
    pixels = np.uint64(side - 2 * BORDER)
    plain, right, down, inside = work[0], work[1], work[2], work[3]
    for row in range(pixels):
        source, target = np.uint64(row * pixels), np.uint64((row + BORDER) * side + BORDER)
        for column in range(pixels):
            p, at = source + np.uint64(column), target + np.uint64(column)
            fitted = slope_at(fit, grid[0, p], grid[1, p])
            plain[at] = spot[p]
            right[at] = spot[p] * (slopes[0, p] - fitted[0])
            down[at] = spot[p] * (-slopes[1, p] - fitted[1])
    image, change = images[0], images[1]
    one, line, sharp_total = np.uint64(1), np.uint64(side), f32(0)
    for number in range(side * side - 2 * side):
        at = np.uint64(number) + line
        around = plain[at - one] + plain[at + one] + plain[at - line] + plain[at + line]
        sharp = max(plain[at] - sharpening * (around - f32(4) * plain[at]), f32(0)) * inside[at]
        image[at] = sharp
        sharp_total += sharp
    scale = total / max(sharp_total, f32(1e-20))
    for number in range(side * side - 2 * side):
        at = np.uint64(number) + line
        image[at] *= scale
        change[at] = f32(0.5) * (
            right[at - one] - right[at + one] + down[at - line] - down[at + line]
        )
    return fit
