"""Counts traced rays into a receiver's bins, compiled; equal to the receivers' `intersect`.

It shares nothing with the binning of beams, which it is there to check. Points and directions are
in the receiver's frame: right, up and its normal.
"""

import math

import numpy as np
import torch
from numpy import float32 as f32
from torch import Tensor

from heliobeam.optics.threads import as_array, in_parallel, inlined, kernel
from heliobeam.plant.receivers import (
    CavityReceiver,
    CurvedReceiver,
    CylinderReceiver,
    FlatReceiver,
    Receiver,
)
from heliobeam.plant.receivers.cylinder import ArcReceiver

Array = np.ndarray
Triple = tuple[f32, f32, f32]
# A ray's row and column as real numbers, and whether it can land at all.
Hit = tuple[f32, f32, bool]
_PLANE, _ARC, _CAVITY = range(3)
_TINY = 1e-12


def can_count_on(receiver: Receiver) -> bool:
    """Whether `count_on_receiver` knows this receiver. A subclass may have changed its shape."""
    return type(receiver) in (FlatReceiver, CylinderReceiver, CurvedReceiver, CavityReceiver)


def count_on_receiver(
    points_m: Tensor, directions: Tensor, shares: Tensor, offsets: Tensor, receiver: Receiver
) -> Tensor:
    """The share of each beam [n, R, C] on each bin, for the tracer's `Cells` and `sun_offsets`."""
    rows, columns = receiver.shape
    if isinstance(receiver, ArcReceiver):
        arc = receiver.arc
        kind, origin_m, axes = _ARC, arc.axis_point_m, arc.axes
        sizes = [rows / arc.height_m, columns / arc.opening, arc.radius_m]
    elif isinstance(receiver, FlatReceiver):
        kind, origin_m, axes = _PLANE, torch.tensor(receiver.center_m), receiver.axes
        sizes = [rows / receiver.height_m, columns / receiver.width_m]
    else:
        assert isinstance(receiver, CavityReceiver)
        kind, origin_m, axes = _CAVITY, torch.tensor(receiver.center_m), receiver.axes
        sizes = [receiver.wall_rows, columns / (2 * math.pi), receiver.diameter_m / 2]
        sizes += [receiver.depth_m, receiver.aperture_diameter_m / 2]
    surface = tuple(f32(size) for size in [rows, columns, *sizes, 0, 0, 0][:7])
    maps = np.zeros((len(shares), rows * columns + 1))  # the last bin takes the misses
    rays = ((points_m - origin_m) @ axes.T, directions @ axes.T, shares, offsets)
    in_parallel(_count, len(maps), maps, *map(as_array, rays), kind, surface)
    return torch.from_numpy(maps[:, :-1]).float().view(-1, rows, columns)


@inlined
def _atan2(x: f32, z: f32) -> f32:
    """Within 2e-6 rad. The library's routine would keep the loop off vectors."""
    ratio = min(abs(x), abs(z)) / max(abs(x), abs(z), f32(_TINY))
    s = ratio * ratio
    angle = (f32(-0.01172120) * s + f32(0.05265332)) * s - f32(0.11643287)
    angle = (((angle * s + f32(0.19354346)) * s - f32(0.33262347)) * s + f32(0.99997726)) * ratio
    angle = f32(np.pi / 2) - angle if abs(x) > abs(z) else angle
    angle = f32(np.pi) - angle if z < 0 else angle
    return -angle if x < 0 else angle


@inlined
def _heading(directions: tuple[Triple, Triple, Triple], a: f32, b: f32) -> Triple:
    middle, by_a, by_b = directions
    return (
        middle[0] + a * by_a[0] + b * by_b[0],
        middle[1] + a * by_a[1] + b * by_b[1],
        middle[2] + a * by_a[2] + b * by_b[2],
    )


@inlined
def _on_plane(start: Triple, heading: Triple, surface: tuple) -> Hit:
    rows, columns, rows_per_m, columns_per_m, _, _, _ = surface
    distance = start[2] / max(-heading[2], f32(_TINY))
    row = f32(0.5) * rows - (start[1] + distance * heading[1]) * rows_per_m
    column = f32(0.5) * columns + (start[0] + distance * heading[0]) * columns_per_m
    return row, column, bool(heading[2] < 0)


@inlined
def _on_arc(start: Triple, heading: Triple, surface: tuple) -> Hit:
    rows, columns, rows_per_m, columns_per_rad, radius, _, _ = surface
    scale = f32(1) / np.sqrt(heading[0] * heading[0] + heading[2] * heading[2] + f32(_TINY))
    dx, dy, dz = heading[0] * scale, heading[1] * scale, heading[2] * scale
    miss = start[2] * dx - start[0] * dz
    depth = np.sqrt(max(radius * radius - miss * miss, f32(0)))
    height = start[1] - (start[0] * dx + start[2] * dz + depth) * dy
    angle = _atan2(-miss * dz - depth * dx, miss * dx - depth * dz)
    row = f32(0.5) * rows - height * rows_per_m
    return row, f32(0.5) * columns + angle * columns_per_rad, abs(miss) < radius


@inlined
def _in_cavity(start: Triple, heading: Triple, surface: tuple) -> Hit:
    rows, columns, wall_rows, columns_per_rad, radius, deepest, aperture = surface
    inward = f32(1) / max(-heading[2], f32(1e-3))
    dx, dy = heading[0] * inward, heading[1] * inward
    x, y = start[0] + start[2] * dx, start[1] + start[2] * dy
    enters = (x * x + y * y < aperture * aperture) & (heading[2] < 0)
    room, outward = max(radius * radius - x * x - y * y, f32(0)), x * dx + y * dy
    root = np.sqrt(outward * outward + (dx * dx + dy * dy) * room)
    depth = min(room / max(outward + root, f32(_TINY)), deepest)
    x, y = x + depth * dx, y + depth * dy
    on_back = rows - max(np.sqrt(x * x + y * y) / radius, f32(1e-4)) * (rows - wall_rows)
    row = depth / deepest * wall_rows if depth < deepest else on_back
    return row, f32(0.5) * columns + _atan2(x, y) * columns_per_rad, enters


@inlined
def _slot(hit: Hit, surface: tuple) -> np.int32:
    """The number of the bin that is hit, or the one after the last for a miss."""
    row, column, can_land = hit
    rows, columns = surface[0], surface[1]
    inside = can_land & (min(row, column) >= 0) & (row < rows) & (column < columns)
    return np.int32(np.floor(row) * columns + np.floor(column) if inside else rows * columns)


@kernel
def _count(
    first: int, step: int, maps: Array, starts: Array, directions: Array, shares: Array,
    offsets: Array, kind: int, surface: tuple,
) -> None:  # fmt: skip
    """Add each ray's share to the bin that it meets."""
    per_cell, misses = offsets.shape[2], np.uint32(maps.shape[1] - 1)
    slots = np.empty(per_cell, np.uint32)
    for beam in range(first, len(maps), step):
        for cell in range(starts.shape[1]):
            start = (starts[beam, cell, 0], starts[beam, cell, 1], starts[beam, cell, 2])
            own = directions[beam, cell]
            turns = (
                (own[0, 0], own[0, 1], own[0, 2]),
                (own[1, 0], own[1, 1], own[1, 2]),
                (own[2, 0], own[2, 1], own[2, 2]),
            )
            pattern = offsets[cell % len(offsets)]
            # One loop for each kind, free of branches, so that it runs on vectors.
            for ray in range(per_cell if kind == _PLANE else 0):
                heading = _heading(turns, pattern[0, ray], pattern[1, ray])
                slots[ray] = _slot(_on_plane(start, heading, surface), surface)
            for ray in range(per_cell if kind == _ARC else 0):
                heading = _heading(turns, pattern[0, ray], pattern[1, ray])
                slots[ray] = _slot(_on_arc(start, heading, surface), surface)
            for ray in range(per_cell if kind == _CAVITY else 0):
                heading = _heading(turns, pattern[0, ray], pattern[1, ray])
                slots[ray] = _slot(_in_cavity(start, heading, surface), surface)
            share = shares[beam, cell] / per_cell
            for ray in range(per_cell):
                maps[beam, min(slots[ray], misses)] += share
