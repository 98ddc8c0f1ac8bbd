"""Binning on a triangle mesh, compiled; equal to `meshes.shares`.

On the lattice, the point in row j and column i lies at (i + stagger[j], j + 0.5). A `lattice` holds
the pixel (right, down) of its corner, and its steps in pixels along both.
"""

import numpy as np
from numpy import float32 as f32

from heliobeam.optics.binning.light_kernels import (
    NO_FIT,
    Fit,
    Frame,
    Triple,
    density_at,
    frame_of,
    half_window,
    heading_of,
    in_beam,
    light_buffers,
    nearest_pixel,
    prepare_light,
    ray_through,
    slope_at,
)
from heliobeam.optics.binning.meshes import CLEARANCE_M, SHEAR, STAGGER, WHOLE_SHARE
from heliobeam.optics.mesh_hits import TREE_DEPTH, first_face
from heliobeam.optics.threads import inlined, kernel

Array = np.ndarray
Lattice = tuple[f32, f32, f32, f32]
_FAR = 1e30


@kernel
def _project(
    frame: Frame, fit: Fit, half: f32, per_m: f32, side: int, vertices_m: Array, seen: Array
) -> Lattice:
    """Fill `seen` [4, V]: each vertex's lattice place, nearness and distance off the beam."""
    left = top = half
    right = bottom = -half
    for v in range(vertices_m.shape[1]):
        point = (vertices_m[0, v] * per_m, vertices_m[1, v] * per_m, vertices_m[2, v] * per_m)
        x, y, depth, thinning = ray_through(fit, in_beam(frame, point))
        seen[0, v], seen[1, v], seen[2, v] = x, y, depth * np.sqrt(thinning)
        seen[3, v] = max(abs(x), abs(y))
        left, right, top, bottom = min(left, x), max(right, x), min(top, y), max(bottom, y)
    left, top = max(left, -half), max(top, -half)
    step_x = max(min(right, half) - left, f32(1e-3)) / f32(side)
    step_y = max(min(bottom, half) - top, f32(1e-3)) / f32(side)
    for v in range(vertices_m.shape[1]):
        seen[0, v] = (seen[0, v] - left) / step_x
        seen[1, v] = (seen[1, v] - top) / step_y + f32(SHEAR) * seen[0, v]
    return left, top, step_x, step_y


@inlined
def _pixel(lattice: Lattice, across: f32, down: f32) -> tuple[f32, f32]:
    return lattice[0] + across * lattice[2], lattice[1] + (down - f32(SHEAR) * across) * lattice[3]


@inlined
def _next_index(place: f32, count: int) -> int:
    """The first whole number at or after `place`, within 0..count."""
    return min(max(int(np.ceil(min(max(place, f32(0)), f32(count)))), 0), count)


@inlined
def _draw(
    a: Triple, b: Triple, c: Triple, face: int, stagger: Array, nearest: Array, faces: Array
) -> tuple[int, f32, f32]:
    """Draw a triangle where it is the nearest so far; return the points that it covers, summed."""
    a, b = (a, b) if a[1] <= b[1] else (b, a)
    b, c = (b, c) if b[1] <= c[1] else (c, b)
    a, b = (a, b) if a[1] <= b[1] else (b, a)
    rows, columns = nearest.shape
    twice_area = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])
    count, sum_across, sum_down = 0, f32(0), f32(0)
    if abs(twice_area) < f32(1e-9):
        return count, sum_across, sum_down
    per_across = ((b[2] - a[2]) * (c[1] - a[1]) - (c[2] - a[2]) * (b[1] - a[1])) / twice_area
    per_down = ((c[2] - a[2]) * (b[0] - a[0]) - (b[2] - a[2]) * (c[0] - a[0])) / twice_area
    long_edge = (c[0] - a[0]) / max(c[1] - a[1], f32(1e-9))
    upper_edge = (b[0] - a[0]) / max(b[1] - a[1], f32(1e-9))
    lower_edge = (c[0] - b[0]) / max(c[1] - b[1], f32(1e-9))
    for row in range(_next_index(a[1] - f32(0.5), rows), _next_index(c[1] - f32(0.5), rows)):
        j = np.uint64(row)
        down = f32(row) + f32(0.5)
        one = a[0] + (down - a[1]) * long_edge
        other = a[0] + (down - a[1]) * upper_edge
        other = other if down < b[1] else b[0] + (down - b[1]) * lower_edge
        start = _next_index(min(one, other) - stagger[j], columns)
        stop = _next_index(max(one, other) - stagger[j], columns)
        count += stop - start
        sum_across += f32(stop - start) * (f32(0.5) * f32(start + stop - 1) + stagger[j])
        sum_down += f32(stop - start) * down
        depth = a[2] + (down - a[1]) * per_down + (f32(start) + stagger[j] - a[0]) * per_across
        for column in range(start, stop):
            i = np.uint64(column)
            if depth < nearest[j, i]:
                nearest[j, i], faces[j, i] = depth, face
            depth += per_across
    return count, sum_across, sum_down


@inlined
def _take_light(
    side: int, images: Array, place: Triple, area: f32, face: int, taken: Array
) -> Triple:
    """Add a point's light and its slopes to its triangle's row of `taken`; return them per area."""
    pixel, right, down = nearest_pixel(side, place[0], place[1])
    light = density_at(images, side, pixel, right, down, place[2])
    taken[face, 0] += area * light[0]
    taken[face, 1] += area * light[1]
    taken[face, 2] += area * light[2]
    return light


@kernel
def _draw_mesh(
    seen: Array, corners: Array, half: f32, step_area: f32, stagger: Array, nearest: Array,
    faces: Array, points: Array, unseen: Array,
) -> int:  # fmt: skip
    """Draw every triangle, and fill `points` [T, 3] with its points' shift and each one's area.

    Triangles that cover no point get their centroid and their whole area. They are listed in
    `unseen`, and their number is returned.
    """
    nearest[:] = _FAR
    rows, columns = nearest.shape
    unseen_count = 0
    for face in range(len(corners)):
        i, j, k = corners[face, 0], corners[face, 1], corners[face, 2]
        a = (seen[0, i], seen[1, i], seen[2, i])
        b = (seen[0, j], seen[1, j], seen[2, j])
        c = (seen[0, k], seen[1, k], seen[2, k])
        if max(a[0], b[0], c[0]) < 0 or min(a[0], b[0], c[0]) > columns:
            continue
        if max(a[1], b[1], c[1]) < 0 or min(a[1], b[1], c[1]) > rows:
            continue
        count, sum_across, sum_down = _draw(a, b, c, face, stagger, nearest, faces)
        if max(seen[3, i], seen[3, j], seen[3, k]) > half:
            points[face, 0], points[face, 1], points[face, 2] = 0, 0, step_area
            continue
        each = f32(1) / f32(max(count, 1))
        twice_area = abs((b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]))
        points[face, 0] = (a[0] + b[0] + c[0]) / f32(3) - sum_across * each
        points[face, 1] = (a[1] + b[1] + c[1]) / f32(3) - sum_down * each
        points[face, 2] = f32(0.5) * twice_area * step_area * each
        unseen[unseen_count] = face
        unseen_count += count == 0
    return unseen_count


@kernel
def _light_on_lattice(
    lattice: Lattice, side: int, images: Array, stagger: Array, nearest: Array, faces: Array,
    points: Array, taken: Array,
) -> float:  # fmt: skip
    """Give each point's light to its triangle. Return the sum that unmoved points would give."""
    landed = 0.0
    for row in range(nearest.shape[0]):
        for column in range(nearest.shape[1]):
            if nearest[row, column] < f32(_FAR):
                face = faces[row, column]
                across, down = f32(column) + stagger[row], f32(row) + f32(0.5)
                own_x, own_y = _pixel(lattice, across, down)
                x, y = _pixel(lattice, across + points[face, 0], down + points[face, 1])
                place = (x, y, nearest[row, column])
                light = _take_light(side, images, place, points[face, 2], face, taken)
                landed += float(light[0] + light[1] * (own_x - x) + light[2] * (own_y - y))
    return landed * float(lattice[2]) * float(lattice[3])


@kernel
def bin_on_mesh(
    first: int, step: int, starts: Array, order: Array, maps: Array, slots: Array, frames: Array,
    power_kw: Array, gradients: Array, index: Array, spots: Array, slopes: Array, grid: Array,
    pitch_m: Array, sharpening: Array, lattice_side: int, vertices_m: Array, corners: Array,
    centroids_m: Array, tree: tuple[Array, Array, Array],
) -> None:  # fmt: skip
    """Add each entry's power to its map or, given `gradients` to fill, read the map as weights.

    `vertices_m` is [3, V], and `corners` [T, 3] numbers them. `centroids_m` [T, 3] and the box
    `tree` are in the world frame. `compiled.bin_power` describes the other arguments.
    """
    side, images, work = light_buffers(round(np.sqrt(spots.shape[1])))
    half, count = half_window(side), len(corners)
    shape = (lattice_side + int(np.ceil(SHEAR * lattice_side)), lattice_side)
    stagger = np.empty(shape[0], f32)
    for row in range(shape[0]):
        stagger[row] = row * STAGGER % 1
    nearest, faces = np.empty(shape, f32), np.empty(shape, np.uint32)
    seen, unseen = np.empty((4, vertices_m.shape[1]), f32), np.empty(count, np.int64)
    points, taken = np.empty((count, 3), f32), np.empty((count, 3))
    stack = np.empty(TREE_DEPTH, np.int64)
    prepared, fit = -1, NO_FIT
    for task in range(first, len(starts) - 1, step):
        for entry in order[starts[task] : starts[task + 1]]:
            beam, frame = index[entry], frame_of(frames[entry])
            if power_kw[entry] == 0 and not len(gradients):
                continue
            if beam != prepared:
                prepared = beam
                fit = prepare_light(
                    spots[beam], slopes[beam], grid, sharpening[entry], side, images, work
                )
            per_m = f32(1) / pitch_m[entry]
            lattice = _project(frame, fit, half, per_m, lattice_side, vertices_m, seen)
            unseen_count = _draw_mesh(
                seen, corners, half, lattice[2] * lattice[3], stagger, nearest, faces, points,
                unseen,
            )  # fmt: skip
            taken[:] = 0
            landed = _light_on_lattice(
                lattice, side, images, stagger, nearest, faces, points, taken
            )
            for face in unseen[:unseen_count]:
                x, y = _pixel(lattice, points[face, 0], points[face, 1])
                heading = heading_of(frame, slope_at(fit, x, y))
                back = (-heading[0], -heading[1], -heading[2])
                start_m = (
                    centroids_m[face, 0] + f32(CLEARANCE_M) * back[0],
                    centroids_m[face, 1] + f32(CLEARANCE_M) * back[1],
                    centroids_m[face, 2] + f32(CLEARANCE_M) * back[2],
                )
                if first_face(tree, start_m, back, stack) < 0:
                    place = (x, y, seen[2, corners[face, 0]])
                    _take_light(side, images, place, points[face, 2], face, taken)
            scale = landed / taken[:, 0].sum() if landed > WHOLE_SHARE else 1.0
            target = maps[slots[entry]]
            if not len(gradients):
                for face in range(count):
                    target[face, 0] += taken[face, 0] * scale * power_kw[entry]
                continue
            value = by_x = by_y = 0.0
            for face in range(count):
                value += target[face, 0] * taken[face, 0]
                by_x += target[face, 0] * taken[face, 1]
                by_y += target[face, 0] * taken[face, 2]
            gradients[entry, 12] = scale * value
            for axis in range(3):
                gradients[entry, axis] = -scale * (by_x * frame[1][axis] + by_y * frame[2][axis])
