"""Nested, balanced subsets of a heliostat's images (Kuhl 2025, section 5.1.3)."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

# Aim points this far apart differ as much as sun vectors one unit apart.
AIM_SCALE_M = 20.0

_VALIDATE_EVERY = 5
# A heliostat with this many images gives one to validation, and still has two to learn from.
_FEWEST_TO_VALIDATE = 3


def conditions(sun: ArrayLike, aim_points_m: ArrayLike) -> np.ndarray:
    """The sun vectors and the scaled aim points [n, 6], by which images are near or far."""
    return np.hstack([np.asarray(sun), np.asarray(aim_points_m) / AIM_SCALE_M])


def max_distance_order(features: ArrayLike, start: int = 0) -> list[int]:
    """Every row of [n, d], each next one the farthest from all before it.

    So the first k rows are well spread for any k, and smaller subsets lie within larger ones.
    """
    points = np.asarray(features, np.float64)
    order = []
    distance = np.full(len(points), np.inf)
    row = int(start)
    for _ in range(len(points)):
        order.append(row)
        distance = np.minimum(distance, np.square(points - points[row]).sum(1))
        distance[row] = -1
        row = int(distance.argmax())
    return order


def balanced_splits(
    features: np.ndarray, targets: Sequence[str], per_target: int | None
) -> dict[int, str]:
    """Each row's split, in an order that takes the targets in turn, each by maximum distance.

    A target's first `per_target` rows are `train` or, one in five, `validation`; the rest `spare`.
    """
    orders = []
    for name in sorted(set(targets)):
        rows = np.flatnonzero(np.array(targets) == name)
        start = np.square(features[rows] - features[rows].mean(0)).sum(1).argmin()
        orders.append(rows[max_distance_order(features[rows], int(start))].tolist())
    splits = {}
    for place, turn in enumerate(zip_longest(*orders)):
        held_out = place % _VALIDATE_EVERY == _VALIDATE_EVERY - 1
        split = "validation" if held_out else "train"
        for row in (row for row in turn if row is not None):
            splits[row] = split if per_target is None or place < per_target else "spare"
    used = [row for row, split in splits.items() if split != "spare"]
    if len(used) >= _FEWEST_TO_VALIDATE and "validation" not in splits.values():
        splits[used[-1]] = "validation"
    return splits
