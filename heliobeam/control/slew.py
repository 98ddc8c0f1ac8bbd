"""How far heliostats turn. Angles are those of the beam, seen from the heliostat."""

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import Candidates

# A turn stops this far short of its limit, since float32 resolves about 0.02 mm on a tall tower.
_ROUNDING_M = 5e-5


def turn_deg(positions_m: NDArray, old_m: NDArray, new_m: NDArray) -> NDArray:
    """The angle [N] that each beam turns from aim point `old_m` to `new_m`, both [N, 3]."""
    old = old_m.astype(np.float64) - positions_m
    new = new_m.astype(np.float64) - positions_m
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(old, new), axis=-1), (old * new).sum(-1)))


def slewed(positions_m: NDArray, old_m: NDArray, new_m: NDArray, limit_deg: float) -> NDArray:
    """The aim points [N, 3] reached on the straight way to `new_m`, within `limit_deg`."""
    angle = np.radians(turn_deg(positions_m, old_m, new_m))
    too_far = angle > np.radians(limit_deg)
    if not too_far.any():
        return new_m
    old_range_m = np.linalg.norm(old_m - positions_m, axis=-1)[too_far]
    new_range_m = np.linalg.norm(new_m - positions_m, axis=-1)[too_far]
    limit = (np.radians(limit_deg) - _ROUNDING_M / old_range_m).clip(0)
    done = old_range_m * np.sin(limit)
    left = new_range_m * np.sin(angle[too_far] - limit)
    reached_m = new_m.copy()
    reached_m[too_far] = old_m[too_far] + (done / (done + left))[:, None] * (new_m - old_m)[too_far]
    return reached_m


def candidate_turns_deg(candidates: Candidates, positions_m: NDArray, aims_m: NDArray) -> NDArray:
    """The angle [N, S] from each heliostat's aim point [N, 3] to each of its candidates."""
    return _candidate_turns_deg(candidates.points_m, candidates.group, positions_m, aims_m)


def spacing_deg(candidates: Candidates, positions_m: NDArray) -> NDArray:
    """The larger [N] of the angles from the middle candidate to the next row and column."""
    row = np.array([candidates.rows // 2])
    column = np.array([candidates.columns // 2])
    middle_m, below_m, beside_m = (
        candidates.points_m[candidates.group, candidates.choice_at(row + down, column - left)[0]]
        for down, left in ((0, 0), (1, 0), (0, 1))
    )
    return np.maximum(
        turn_deg(positions_m, middle_m, below_m), turn_deg(positions_m, middle_m, beside_m)
    )


@numba.njit(cache=True, fastmath=True)
def _candidate_turns_deg(
    points_m: NDArray, group: NDArray, positions_m: NDArray, aims_m: NDArray
) -> NDArray:
    turns = np.empty((len(group), points_m.shape[1]), np.float32)
    for heliostat in range(len(group)):
        east, north, up = positions_m[heliostat].astype(np.float64)
        a = aims_m[heliostat, 0] - east
        b = aims_m[heliostat, 1] - north
        c = aims_m[heliostat, 2] - up
        for choice, point in enumerate(points_m[group[heliostat]]):
            x = point[0] - east
            y = point[1] - north
            z = point[2] - up
            sine = np.sqrt((b * z - c * y) ** 2 + (c * x - a * z) ** 2 + (a * y - b * x) ** 2)
            # The tangent stands in for the angle: it is quicker, and errs on the large side.
            turns[heliostat, choice] = np.degrees(sine / max(a * x + b * y + c * z, 1e-9))
    return turns
