"""How far heliostats turn. Angles are those of the beam, seen from the heliostat."""

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import Candidates


def turn_deg(positions_m: NDArray, old_m: NDArray, new_m: NDArray) -> NDArray:
    """The angle [N] between two aim points."""
    old, new = old_m.astype(np.float64) - positions_m, new_m.astype(np.float64) - positions_m
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(old, new), axis=-1), (old * new).sum(-1)))


def slewed(positions_m: NDArray, old_m: NDArray, new_m: NDArray, limit_deg: float) -> NDArray:
    """The aim points [N, 3] reached on the straight way to `new_m`, within `limit_deg`."""
    angle = np.radians(turn_deg(positions_m, old_m, new_m))
    short = angle > np.radians(limit_deg)
    if not short.any():
        return new_m
    # Aim points are float32, which resolves about 0.02 mm on a tall tower.
    old_range_m = np.linalg.norm(old_m - positions_m, axis=-1)[short]
    new_range_m = np.linalg.norm(new_m - positions_m, axis=-1)[short]
    limit = (np.radians(limit_deg) - 5e-5 / old_range_m).clip(0)
    done, left = old_range_m * np.sin(limit), new_range_m * np.sin(angle[short] - limit)
    reached_m = new_m.copy()
    reached_m[short] = old_m[short] + (done / (done + left))[:, None] * (new_m - old_m)[short]
    return reached_m


def candidate_turns_deg(candidates: Candidates, positions_m: NDArray, aims_m: NDArray) -> NDArray:
    """The angle [N, S] from each heliostat's aim point to each of its choices."""
    return _candidate_turns_deg(candidates.points_m, candidates.group, positions_m, aims_m)


@numba.njit(cache=True, fastmath=True)
def _candidate_turns_deg(
    points_m: NDArray, group: NDArray, positions_m: NDArray, aims_m: NDArray
) -> NDArray:
    turns = np.empty((len(group), points_m.shape[1]), np.float32)
    for h in range(len(group)):
        east, north, up = positions_m[h].astype(np.float64)
        a, b, c = aims_m[h, 0] - east, aims_m[h, 1] - north, aims_m[h, 2] - up
        for choice, point in enumerate(points_m[group[h]]):
            x, y, z = point[0] - east, point[1] - north, point[2] - up
            sine = np.sqrt((b * z - c * y) ** 2 + (c * x - a * z) ** 2 + (a * y - b * x) ** 2)
            # The tangent stands in for the angle: it is quicker, and errs on the large side.
            turns[h, choice] = np.degrees(sine / max(a * x + b * y + c * z, 1e-9))
    return turns
