"""A normal distribution over the corrections to a twin, and a robust Kalman update of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array


@dataclass(frozen=True)
class Belief:
    """`mean` [n] and `covariance` [n, n]."""

    mean: NDArray
    covariance: NDArray

    def faded(self, kept: NDArray, prior: NDArray) -> "Belief":
        """With each entry correlated by `kept` [n] to what it was, and else new from `prior`."""
        new = np.sqrt((1 - kept**2).clip(0))
        covariance = kept[:, None] * self.covariance
        covariance *= kept
        fresh = new[:, None] * prior
        fresh *= new
        covariance += fresh
        return Belief(kept * self.mean, covariance)

    def given(self, index: int, value: float) -> "Belief":
        """The belief if one entry were known to have this value."""
        slopes = self.covariance[index] / self.covariance[index, index]
        mean = self.mean + slopes * (value - self.mean[index])
        return Belief(mean, self.covariance - np.outer(slopes, self.covariance[index]))

    def widened(self, variance: NDArray) -> "Belief":
        """With `variance` [n] added to each entry on its own."""
        covariance = self.covariance.copy()
        covariance[np.diag_indices(len(variance))] += variance
        return Belief(self.mean, covariance)


@dataclass(frozen=True)
class Design:
    """A matrix [m, n] whose first columns are `dense`, and whose others are `sparse`."""

    dense: NDArray
    sparse: csr_array

    def times(self, matrix: NDArray) -> NDArray:
        """The product with a matrix [n, k]."""
        first = self.dense.shape[1]
        product = self.sparse @ np.ascontiguousarray(matrix[first:])
        product += self.dense @ matrix[:first]
        return product


class Update:
    """What readings [m] say, if they are `design` [m, n] times the state, plus noise.

    `surprise` [m] is the readings less what the belief's mean predicts, and `noise` [m, m] their
    covariance. A reading that lies more than `outlier_sigmas` from what all the others predict
    for it is left out; `outlier_share` says how many were. `misfit` is the mean square of the
    rest in standard deviations, and so about 1 if the model holds.
    """

    def __init__(
        self,
        belief: Belief,
        design: Design,
        surprise: NDArray,
        noise: NDArray,
        outlier_sigmas: float,
    ) -> None:
        self._belief = belief
        shared = design.times(belief.covariance)
        covariance = design.times(shared.T)
        covariance += noise
        whitening = _inverse_factor(covariance)
        alone = whitening.T @ (whitening @ surprise) / np.sqrt((whitening**2).sum(0))
        kept = np.abs(alone) <= outlier_sigmas
        self.outlier_share = 1 - float(kept.mean())
        if not kept.any():
            kept[:] = True
        if not kept.all():
            whitening = _inverse_factor(covariance[np.ix_(kept, kept)])
        self._whitening = whitening
        self._dense = design.dense[kept]
        self._shared = shared if kept.all() else shared[kept]
        self._white = whitening @ surprise[kept]
        self.misfit = float(np.mean(self._white**2))
        self.mean = belief.mean + self._shared.T @ (whitening.T @ self._white)

    def posterior(self) -> Belief:
        """The belief after the readings."""
        explained = blas.dtrmm(
            1.0, self._whitening, self._shared.T, side=1, lower=True, trans_a=True
        )
        return Belief(self.mean, self._belief.covariance - explained @ explained.T)

    def log_odds_of(self, variance: NDArray) -> float:
        """How much likelier the readings would be, had dense entries jumped by `variance` [n]."""
        jumps = np.flatnonzero(variance)
        effects = self._whitening @ (self._dense[:, jumps] * np.sqrt(variance[jumps]))
        information = np.eye(len(jumps)) + effects.T @ effects
        pull = effects.T @ self._white
        explained = pull @ np.linalg.solve(information, pull)
        return float(explained - np.linalg.slogdet(information)[1]) / 2


def _inverse_factor(covariance: NDArray) -> NDArray:
    """The lower triangle W for which W @ covariance @ W.T is the identity."""
    factor, failed = lapack.dpotrf(covariance.T, lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("the readings' covariance is not positive definite")
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
