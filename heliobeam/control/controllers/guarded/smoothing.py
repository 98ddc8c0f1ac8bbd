"""Averaging over neighbouring bins, on a receiver of any shape."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from heliobeam.plant.receivers import Receiver

_NEIGHBOURS = 81


class Smoother:
    """A Gaussian mean, `scale_m` wide, over the nearest bins that face the same way."""

    def __init__(self, receiver: Receiver, scale_m: float) -> None:
        centers_m = receiver.centers_m.reshape(-1, 3).cpu().numpy()
        normals = receiver.normals.reshape(-1, 3).cpu().numpy()
        count = len(centers_m)
        ranks = list(range(1, min(_NEIGHBOURS, count) + 1))
        distance_m, index = KDTree(centers_m).query(centers_m, ranks)
        scale_m = max(min(scale_m, float(np.median(distance_m[:, -1])) / 2), 1e-6)
        alike = (normals[index] * normals[:, None]).sum(-1) > 0.3
        weights = np.exp(-0.5 * (distance_m / scale_m) ** 2) * alike
        starts = np.arange(count + 1) * len(ranks)
        self.kernel = sparse.csr_array((weights.ravel(), index.ravel(), starts), (count, count))
        self._squared = self.kernel.power(2)

    def mean(self, values: NDArray, weights: NDArray) -> NDArray:
        return self.kernel @ (values * weights) / (self.kernel @ weights + 1e-12)

    def noise_share(self, weights: NDArray) -> NDArray:
        """The share [B] of independent noise's variance that `mean` lets through."""
        return (self._squared @ weights**2 + 1e-24) / (self.kernel @ weights + 1e-12) ** 2
