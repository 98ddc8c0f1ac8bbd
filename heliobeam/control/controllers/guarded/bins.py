"""Which bins of a receiver are neighbours, whatever its shape, and the patches that they form."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from heliobeam.plant.receivers import Receiver

# On a grid, the 9 nearest bins are a square of 3 by 3, and the 25 nearest one of 5 by 5.
_SQUARE = 9
_WIDE_SQUARE = 25
# Bins whose normals differ by more than about 70° see other heliostats, and are no neighbours.
_LEAST_ALIGNMENT = 0.3
# A bin's value is interpolated between this many patches.
_PATCHES_EACH = 6


class Neighbourhoods:
    """Each bin's nearest bins `nearest` [B, K], itself first, and `distance_m` [B, K] to them."""

    def __init__(self, receiver: Receiver) -> None:
        self.centers_m = receiver.centers_m.reshape(-1, 3).cpu().double().numpy()
        self.bin_m = float(receiver.areas_m2.median().sqrt())
        normals = receiver.normals.reshape(-1, 3).cpu().numpy()
        ranks = np.arange(1, min(_WIDE_SQUARE, len(normals)) + 1)
        self.distance_m, self.nearest = KDTree(self.centers_m).query(self.centers_m, ranks)
        self.aligned = (normals[self.nearest] * normals[:, None]).sum(-1) > _LEAST_ALIGNMENT
        self._square = self._matrix(self.aligned * (ranks <= _SQUARE))

    def local_mean(self, values: NDArray, valid: NDArray) -> tuple[NDArray, NDArray]:
        """The mean [B] of the `valid` values in each bin's square, and their count [B]."""
        count = self._square @ valid.astype(float)
        return self._square @ np.where(valid, values, 0.0) / count.clip(1), count

    def blur(self, sigma_bins: float) -> sparse.csr_array:
        """The matrix [B, B] of a Gaussian blur, which keeps an even map, and the total."""
        weights = np.exp(-0.5 * (self.distance_m / (sigma_bins * self.bin_m)) ** 2) * self.aligned
        weights /= weights.sum(1).max()
        weights[:, 0] += 1 - weights.sum(1)  # what would cross an edge stays where it is
        return self._matrix(weights)

    def _matrix(self, weights: NDArray) -> sparse.csr_array:
        return _sparse_rows(weights.astype(float), self.nearest, len(weights))


class Patches:
    """At most `most` patches of neighbouring bins. With few bins, each is a patch of its own.

    `members` [M, B] is 1 where a bin belongs to a patch, `to_bins` [B, M] interpolates between the
    patches, and `off_center_m` [B] is each bin's distance from its patch's middle.
    """

    def __init__(self, centers_m: NDArray, most: int) -> None:
        count = len(centers_m)
        self.centers_m = centers_m if count <= most else _spread_evenly(centers_m, most)
        ranks = np.arange(1, (1 if count <= most else min(_PATCHES_EACH, most)) + 1)
        distance_m, nearest = KDTree(self.centers_m).query(centers_m, ranks)
        self.off_center_m = distance_m[:, 0]
        reach_m = max(float(self.off_center_m.max()), 1e-6)
        weights = np.exp(-((distance_m / reach_m) ** 2))
        patches = len(self.centers_m)
        self.to_bins = _sparse_rows(weights / weights.sum(1, keepdims=True), nearest, patches)
        self.members = _sparse_rows(np.ones((count, 1)), nearest[:, :1], patches).T.tocsr()

    def averaging(self, valid: NDArray) -> sparse.csr_array:
        """The matrix [M, B] that gives each patch the mean of its `valid` bins, or else 0."""
        counts = self.members @ valid.astype(float)
        averaging = self.members.copy()
        averaging.data = valid[averaging.indices] / counts.clip(1).repeat(np.diff(averaging.indptr))
        return averaging

    def correlation(self, length_m: float) -> NDArray:
        """The correlation [M, M] of a field that is smooth over `length_m`."""
        distance_m2 = ((self.centers_m[:, None] - self.centers_m) ** 2).sum(-1)
        return np.exp(-0.5 * distance_m2 / length_m**2)


def _spread_evenly(points_m: NDArray, count: int) -> NDArray:
    """`count` of the points, each as far as can be from those before it."""
    chosen = [0]
    distance_m = np.full(len(points_m), np.inf)
    for _ in range(count - 1):
        distance_m = np.minimum(distance_m, np.linalg.norm(points_m - points_m[chosen[-1]], axis=1))
        chosen.append(int(distance_m.argmax()))
    return points_m[chosen]


def _sparse_rows(weights: NDArray, columns: NDArray, width: int) -> sparse.csr_array:
    starts = np.arange(len(weights) + 1) * weights.shape[1]
    matrix = (weights.ravel(), columns.ravel(), starts)
    return sparse.csr_array(matrix, (len(weights), width), copy=True)
