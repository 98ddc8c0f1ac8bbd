"""A tree of bounding boxes, with which a ray is tested against few of a mesh's triangles."""

from typing import NamedTuple

import numpy as np

LEAF_TRIANGLES = 4
# Boxes are this much too large, so that rounding lets no ray pass a flat one.
_MARGIN_M = 1e-4


class BoxTree(NamedTuple):
    """A balanced binary tree in heap order: node i has the children 2i + 1 and 2i + 2.

    `boxes_m` [nodes, 2, 3] are lowest and highest corners. `triangles_m` [T, 3, 3] are a corner and
    two edges each, in the order of the leaves, and `faces` [T] are their numbers in the mesh.
    """

    boxes_m: np.ndarray
    triangles_m: np.ndarray
    faces: np.ndarray


def build_box_tree(corners: np.ndarray) -> BoxTree:
    """Halve triangles [T, 3, 3], in metres, again and again along their longest extent."""
    depth = max(0, int(np.ceil(np.log2(len(corners) / LEAF_TRIANGLES))))
    order = np.resize(np.arange(len(corners)), LEAF_TRIANGLES * 2**depth)  # padded with repeats
    middles = corners.mean(1)
    boxes = []
    for level in range(depth + 1):
        nodes = order.reshape(2**level, -1)
        points = corners[nodes].reshape(len(nodes), -1, 3)
        boxes.append(np.stack([points.min(1) - _MARGIN_M, points.max(1) + _MARGIN_M], 1))
        longest = np.ptp(middles[nodes], axis=1).argmax(-1)
        order = np.take_along_axis(nodes, middles[nodes, longest[:, None]].argsort(1), 1).ravel()
    triangles = corners[order]
    triangles[:, 1:] -= triangles[:, :1]
    return BoxTree(np.concatenate(boxes), triangles, order)
