"""The model near given errors, as a linear one whose outputs are the angles of the two joints.

In those terms a drift or a jump of a zero is the same for every pose, which keeps the fit simple.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.tracking.mechanics import (
    BENDING,
    BUMP_COUNT,
    ERROR_COUNT,
    MILLI,
    RIGID_COUNT,
    ZEROS,
    Mechanics,
    unit,
)

# The step of the finite differences, in each error's own unit.
_STEP = 1e-3
# A mirror that faces along its fixed axis says nothing of that joint. This keeps it finite.
_RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Linearization:
    """The model at n poses. Each has a sun, motor positions, and a spot where the beam landed.

    `misses_mrad` [n, 2] is how much further the joints stood than the model has them, and
    `jacobian` [n, 2, ERROR_COUNT] how much of that each error would explain. `to_beam` [n, 3, 2]
    turns the joints' angles into the beam's. `spot_covariance` [n, 2, 2] is what a spot's position
    that is uncertain by 1 m along each axis leaves open of the joints, in mrad².
    """

    misses_mrad: NDArray
    jacobian: NDArray
    to_beam: NDArray
    spot_covariance: NDArray

    @classmethod
    def at(
        cls,
        mechanics: Mechanics,
        errors: NDArray,
        steps: NDArray,
        sun: NDArray,
        spots_m: NDArray,
        drift_mrad: NDArray | float = 0.0,
    ) -> Self:
        """Linearize at `errors` [1 or n, ERROR_COUNT], with `drift_mrad` [n, 2] on the zeros."""
        seen_normals = mechanics.aiming_normals(errors, sun, spots_m)
        added_mrad = mechanics.bending_mrad(errors, seen_normals) + drift_mrad
        # The errors as they are, and then with a step in each of the rigid ones.
        varied = errors + _STEP * np.eye(RIGID_COUNT + 1, ERROR_COUNT, -1)[:, None]
        normals = mechanics.bent_normals(varied, steps, added_mrad)
        paths_m = spots_m - mechanics.origins_m(varied, seen_normals, sun)
        gaps_mrad = (unit(sun + unit(paths_m)) - normals) / MILLI
        slopes = np.moveaxis(gaps_mrad[0] - gaps_mrad[1:], 0, -1) / _STEP
        to_normal = slopes[..., ZEROS]
        gram = to_normal.mT @ to_normal + _RIDGE * np.eye(2)
        to_joints = np.linalg.solve(gram, to_normal.mT)

        jacobian = np.zeros((len(steps), 2, ERROR_COUNT))
        jacobian[..., :RIGID_COUNT] = to_joints @ slopes
        terms = mechanics.bending_terms(seen_normals)
        jacobian[:, 0, BENDING.start : BENDING.start + BUMP_COUNT] = terms
        jacobian[:, 1, BENDING.start + BUMP_COUNT :] = terms

        cosines = (seen_normals * sun).sum(-1)[:, None, None]
        to_beam = 2 * (cosines * to_normal + seen_normals[..., None] * (sun[:, None] @ to_normal))
        range_m = np.linalg.norm(paths_m[0], axis=-1)[:, None, None]
        precision = (to_beam.mT @ to_beam + _RIDGE * np.eye(2)) * (MILLI * range_m) ** 2
        misses_mrad = (to_joints @ gaps_mrad[0][..., None])[..., 0]
        return cls(misses_mrad, jacobian, to_beam, np.linalg.inv(precision))

    def beam_variance_mrad2(self, covariance_mrad2: NDArray, rows: slice = slice(None)) -> NDArray:
        """The beam's variance [n] per axis, for a covariance [n, 2, 2] of the joints' angles."""
        to_beam = self.to_beam[rows]
        return ((to_beam @ covariance_mrad2) * to_beam).sum((1, 2)) / 2
