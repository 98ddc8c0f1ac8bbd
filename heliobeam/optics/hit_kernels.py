"""Where one beam's rays meet a plane or a cylinder, compiled; equal to the receivers' `intersect`.

All is in the receiver's frame (right, up, normal), in float32, and free of branches so that it
runs on vectors. `surface` holds rows, columns, rows per metre, columns per metre (per radian on
a cylinder) and the radius, which is 0 for a plane.
"""

import numpy as np
from numpy import float32 as f32

from heliobeam.optics.threads import inlined, kernel

Array = np.ndarray
Triple = tuple[f32, f32, f32]


@inlined
def _along(frame: Array, base: int, right: f32, up: f32) -> Triple:
    return (
        frame[base, 0] + right * frame[1, 0] + up * frame[2, 0],
        frame[base, 1] + right * frame[1, 1] + up * frame[2, 1],
        frame[base, 2] + right * frame[1, 2] + up * frame[2, 2],
    )


@inlined
def _atan2(x: f32, z: f32) -> f32:
    """Within 2e-6 rad. The library's routine would keep the loop off vectors."""
    ratio = min(abs(x), abs(z)) / max(abs(x), abs(z))
    s = ratio * ratio
    angle = (f32(-0.01172120) * s + f32(0.05265332)) * s - f32(0.11643287)
    angle = (((angle * s + f32(0.19354346)) * s - f32(0.33262347)) * s + f32(0.99997726)) * ratio
    angle = f32(np.pi / 2) - angle if abs(x) > abs(z) else angle
    angle = f32(np.pi) - angle if z < 0 else angle
    return -angle if x < 0 else angle


@inlined
def _level(dx: f32, dy: f32, dz: f32) -> tuple[f32, f32, f32, f32]:
    """A direction scaled so that its level part has length 1, and that scale."""
    scale = f32(1) / np.sqrt(max(dx * dx + dz * dz, f32(1e-8)))
    return dx * scale, dy * scale, dz * scale, scale


@inlined
def _graze(miss: f32, radius: f32, pitch: f32) -> Triple:
    """The share of a ray that hits a cylinder, that part's miss distance, and its depth."""
    share = min(max((radius - abs(miss)) / pitch + f32(0.5), f32(0)), f32(1))
    reach = abs(min(f32(0.5) * (abs(miss) - f32(0.5) * pitch + radius), radius * f32(0.9999)))
    held = min(max(miss, -reach), reach)
    return share, held, np.sqrt(max(radius * radius - held * held, f32(1e-8)))


@kernel
def hits_of(
    frame: Array, size: f32, grid: Array, slopes: Array, surface: Array, out: Array
) -> None:
    """Fill `out` [5, P] with row, column, share, row span and column span."""
    frame = frame.copy()  # a copy cannot overlap `out`, so it may stay in registers
    half_rows, half_columns = f32(0.5) * surface[0], f32(0.5) * surface[1]
    per_m, per_unit, radius = surface[2], surface[3], surface[4]
    pitch = size / f32(np.sqrt(grid.shape[1]))
    if radius == 0:
        for p in range(grid.shape[1]):
            x, y, z = _along(frame, 0, grid[0, p] * size, grid[1, p] * size)
            dx, dy, dz = _along(frame, 3, slopes[0, p], slopes[1, p])
            inward = f32(-1) / min(dz, f32(-1e-3))
            dx, dy = dx * inward, dy * inward
            out[0, p] = half_rows - (y + z * dy) * per_m
            out[1, p] = half_columns + (x + z * dx) * per_unit
            out[2, p] = f32(1) if dz < f32(-1e-3) else f32(0)
            out[3, p] = pitch * per_m * np.sqrt(f32(1) + dy * dy)
            out[4, p] = pitch * per_unit * np.sqrt(f32(1) + dx * dx)
        return
    for p in range(grid.shape[1]):
        x, y, z = _along(frame, 0, grid[0, p] * size, grid[1, p] * size)
        dx, dy, dz = _along(frame, 3, slopes[0, p], slopes[1, p])
        dx, dy, dz, _ = _level(dx, dy, dz)
        share, miss, depth = _graze(z * dx - x * dz, radius, pitch)
        angle = _atan2(-miss * dz - depth * dx, miss * dx - depth * dz)
        steep = dy * radius / depth
        out[0, p] = half_rows - (y - (x * dx + z * dz + depth) * dy) * per_m
        out[1, p] = half_columns + angle * per_unit
        out[2, p] = share
        out[3, p] = pitch * per_m * np.sqrt(f32(1) + steep * steep)
        out[4, p] = pitch * per_unit / depth


@kernel
def hit_gradients(
    frame: Array, size: f32, grid: Array, slopes: Array, surface: Array, by_hit: Array, out: Array
) -> None:
    """Carry gradients in row, column and share, `by_hit` [3, P], to the frame's: `out` [4, 3]."""
    frame = frame.copy()
    count = grid.shape[1]
    per_m, per_unit, radius = surface[2], surface[3], surface[4]
    pitch = size / f32(np.sqrt(count))
    by_origin = np.empty((4, count), f32)  # and, last, the distance to the hit
    for p in range(count if radius == 0 else 0):
        _, _, z = _along(frame, 0, grid[0, p] * size, grid[1, p] * size)
        dx, dy, dz = _along(frame, 3, slopes[0, p], slopes[1, p])
        inward = f32(-1) / min(dz, f32(-1e-3))
        by_x, by_y = by_hit[1, p] * per_unit, -by_hit[0, p] * per_m
        by_origin[0, p], by_origin[1, p] = by_x, by_y
        by_origin[2, p], by_origin[3, p] = (by_x * dx + by_y * dy) * inward, z * inward
    for p in range(0 if radius == 0 else count):
        x, _, z = _along(frame, 0, grid[0, p] * size, grid[1, p] * size)
        dx, dy, dz = _along(frame, 3, slopes[0, p], slopes[1, p])
        dx, dy, dz, scale = _level(dx, dy, dz)
        raw = z * dx - x * dz
        share, miss, depth = _graze(raw, radius, pitch)
        by_y = -by_hit[0, p] * per_m
        by_miss = (by_hit[1, p] * per_unit + by_y * dy * miss) / depth
        fading = by_hit[2, p] / (pitch if raw < 0 else -pitch)
        by_miss = f32(0.5) * by_miss + fading if share < 1 else by_miss
        by_origin[0, p], by_origin[1, p] = -by_miss * dz - by_y * dy * dx, by_y
        by_origin[2, p] = by_miss * dx - by_y * dy * dz
        by_origin[3, p] = -(x * dx + z * dz + depth) * scale
    for axis in range(3):
        aim, right, up, direction = f32(0), f32(0), f32(0), f32(0)
        for p in range(count):
            value, distance = by_origin[axis, p], by_origin[3, p]
            aim += value
            right += value * (grid[0, p] * size + distance * slopes[0, p])
            up += value * (grid[1, p] * size + distance * slopes[1, p])
            direction += value * distance
        out[0, axis], out[1, axis], out[2, axis], out[3, axis] = aim, right, up, direction
