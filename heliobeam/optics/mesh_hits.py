"""Which triangle of a mesh each ray meets first."""

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.threads import as_array, in_parallel, inlined, kernel
from heliobeam.plant.box_tree import LEAF_TRIANGLES
from heliobeam.plant.frames import cross, dot
from heliobeam.plant.receivers import MeshReceiver

Array = np.ndarray
_PAIRS_AT_ONCE = 2**23
_RAYS_PER_TASK = 1024
# Triangles overlap by this share, so that no ray slips between two of them.
_OVERLAP = 1e-5
# Room for the boxes that wait while a ray walks down the tree; more than any mesh needs.
TREE_DEPTH = 64


def first_faces(mesh: MeshReceiver, origins_m: Tensor, directions: Tensor) -> Tensor:
    """The first triangle [...] on each ray [..., 3], or -1 for a miss."""
    if origins_m.device.type != "cpu":
        return first_faces_torch(mesh, origins_m, directions)
    out = np.empty(origins_m.shape[:-1].numel(), np.int64)
    rays = (as_array(value.reshape(-1, 3)) for value in (origins_m, directions))
    in_parallel(_traverse, len(out) // _RAYS_PER_TASK + 1, out, *rays, tuple(mesh.box_tree))
    return torch.from_numpy(out).view(origins_m.shape[:-1])


def first_faces_torch(mesh: MeshReceiver, origins_m: Tensor, directions: Tensor) -> Tensor:
    """As `first_faces`, on any device, by testing every ray against every triangle.

    In Plücker coordinates those tests are matrix products.
    """
    corners = mesh.triangles_m.to(origins_m.device).double()
    normal = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    start, end = corners.roll(-1, 1), corners.roll(-2, 1)
    edges = torch.cat([cross(start, end), end - start], -1).flatten(0, 1)
    rays = torch.cat([origins_m, directions], -1).reshape(-1, 6).double()
    faces = []
    for part in rays.split(max(1, _PAIRS_AT_ONCE // len(corners))):
        origin, direction = part[:, :3], part[:, 3:]
        facing = direction @ normal.T
        sides = torch.cat([direction, cross(origin, direction)], -1) @ edges.T
        inside = (sides.view(len(part), -1, 3) / facing[..., None] >= -_OVERLAP).all(-1)
        distance = (dot(corners[:, 0], normal) - origin @ normal.T) / facing
        nearest = torch.where(inside & (distance > 0), distance, torch.inf).min(-1)
        faces.append(torch.where(nearest.values.isfinite(), nearest.indices, -1))
    return torch.cat(faces).view(origins_m.shape[:-1])


@inlined
def _cross(a: tuple, b: tuple) -> tuple[float, float, float]:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _dot(a: tuple, b: tuple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _distance(triangle: Array, origin: tuple, direction: tuple) -> float:
    """Möller and Trumbore's test, for a corner and two edges. A miss gives -1."""
    first = (triangle[1, 0], triangle[1, 1], triangle[1, 2])
    second = (triangle[2, 0], triangle[2, 1], triangle[2, 2])
    offset = (origin[0] - triangle[0, 0], origin[1] - triangle[0, 1], origin[2] - triangle[0, 2])
    p, q = _cross(direction, second), _cross(offset, first)
    determinant = _dot(first, p)
    if abs(determinant) < 1e-18:
        return -1.0
    u, v = _dot(offset, p) / determinant, _dot(direction, q) / determinant
    inside = u >= -_OVERLAP and v >= -_OVERLAP and u + v <= 1 + _OVERLAP
    return _dot(second, q) / determinant if inside else -1.0


@inlined
def _inverse(value: float) -> float:
    return 1 / value if abs(value) > 1e-12 else 1e12


@kernel
def first_face(tree: tuple, origin: tuple, direction: tuple, stack: Array) -> int:
    """The nearest triangle of a `BoxTree` on one ray, or -1. `stack` [TREE_DEPTH] is scratch."""
    boxes, triangles, numbers = tree
    first_leaf = len(boxes) // 2
    scale = (_inverse(direction[0]), _inverse(direction[1]), _inverse(direction[2]))
    nearest, face, stack[0], waiting = 1e30, -1, 0, 1
    while waiting:
        waiting -= 1
        node, enter, leave = stack[waiting], 0.0, nearest
        for axis in range(3):
            low = (boxes[node, 0, axis] - origin[axis]) * scale[axis]
            high = (boxes[node, 1, axis] - origin[axis]) * scale[axis]
            enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
        if enter > leave:
            continue
        if node < first_leaf:
            stack[waiting], stack[waiting + 1] = 2 * node + 1, 2 * node + 2
            waiting += 2
            continue
        leaf = node - first_leaf
        for k in range(leaf * LEAF_TRIANGLES, (leaf + 1) * LEAF_TRIANGLES):
            distance = _distance(triangles[k], origin, direction)
            if 0 < distance < nearest:
                nearest, face = distance, numbers[k]
    return face


@kernel
def _traverse(
    first: int, step: int, out: Array, origins: Array, directions: Array, tree: tuple
) -> None:
    """Write the nearest triangle on each ray to `out`."""
    stack = np.empty(TREE_DEPTH, np.int64)
    for start in range(first * _RAYS_PER_TASK, len(out), step * _RAYS_PER_TASK):
        for ray in range(start, min(start + _RAYS_PER_TASK, len(out))):
            o, d = origins[ray], directions[ray]
            out[ray] = first_face(tree, (o[0], o[1], o[2]), (d[0], d[1], d[2]), stack)
