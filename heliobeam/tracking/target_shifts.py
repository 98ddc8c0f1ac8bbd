"""How far the calibration targets lie from where they were surveyed, relative to each other.

Spots on one target are often stated a few centimetres off those on the next, alike for the whole
field. A fit that did not know would bend every heliostat's model to match.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.plant.target import Target

# A target with fewer spots than this is taken as it was surveyed.
_FEWEST_SPOTS = 10
# Keeps the length of a beam finite where it runs along a target's plane.
_LEAST_COSINE = 1e-6


@dataclass(frozen=True, eq=False)
class TargetShifts:
    """T targets' `centers_m` and `normals` [T, 3], half their shorter sides [T], and `shifts_mm`.

    `shifts_mm` [T, 3] is how far a spot is stated from where it lies. Only their differences count:
    a shift of all targets alike cannot be told from one of all heliostats.
    """

    centers_m: NDArray
    normals: NDArray
    radii_m: NDArray
    shifts_mm: NDArray

    @classmethod
    def of(cls, targets: Sequence[Target] = ()) -> Self:
        """These targets, without any shift."""
        return cls(
            centers_m=np.array([target.center_m for target in targets], float).reshape(-1, 3),
            normals=np.array([target.normal for target in targets], float).reshape(-1, 3),
            radii_m=np.array([min(target.width_m, target.height_m) / 2 for target in targets]),
            shifts_mm=np.zeros((len(targets), 3)),
        )

    @classmethod
    def seen_in(cls, targets: Sequence[Target], pivots_m: NDArray, spots_m: NDArray) -> Self:
        """The targets on which enough of the spots [n, 3] lie, if there are two to compare."""
        paths_m = spots_m - pivots_m
        directions = paths_m / np.linalg.norm(paths_m, axis=-1, keepdims=True)
        counts = cls.of(targets)._nearness(pivots_m, directions).sum(0)
        seen = [one for one, count in zip(targets, counts, strict=True) if count >= _FEWEST_SPOTS]
        return cls.of(seen if len(seen) > 1 else ())

    def weights(self, pivots_m: NDArray, directions: NDArray) -> NDArray:
        """How much [n, T] of each shift holds for beams from `pivots_m` along `directions` [n, 3].

        A beam on a target has that target's shift less the mean of all. One clear of them has none.
        """
        nearness = self._nearness(pivots_m, directions)
        return nearness - nearness.sum(1, keepdims=True) / max(len(self.radii_m), 1)

    def _nearness(self, pivots_m: NDArray, directions: NDArray) -> NDArray:
        """1 [n, T] for a beam at a target's middle, falling smoothly to 0 just beyond its edge."""
        depths_m = pivots_m @ self.normals.T - (self.centers_m * self.normals).sum(-1)
        lengths_m = depths_m / np.maximum(-directions @ self.normals.T, _LEAST_COSINE)
        # The distance in the target's plane follows from the law of cosines.
        pivot_squares_m2 = np.einsum("ni,ni->n", pivots_m, pivots_m)[:, None]
        ranges_m2 = pivot_squares_m2 - 2 * pivots_m @ self.centers_m.T + (self.centers_m**2).sum(-1)
        along_m = (
            directions @ self.centers_m.T - np.einsum("ni,ni->n", directions, pivots_m)[:, None]
        )
        distances_m2 = ranges_m2 + lengths_m * (lengths_m - 2 * along_m)
        return np.exp(-np.square(distances_m2 / self.radii_m**2)) * (depths_m > 0)
