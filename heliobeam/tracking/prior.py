"""What a field's heliostats have in common, and how that is learned from their records."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.tracking import mechanics
from heliobeam.tracking.mechanics import BUMP_COUNT, ERROR_COUNT

# The places in the vector of a record's disturbances. All but the first are one for each joint.
CENTROID = 0  # the spot's position on the target, in m
PLAY = slice(1, 3)  # new for each record, in mrad
WEATHER = slice(3, 5)  # shared by records that are a day or two apart, in mrad
DRIFT = slice(5, 7)  # a random walk of the zeros, in mrad over a year
NOISE_COUNT = 7

# A starting value counts as much as this many measurements of its variance. That is enough to hold
# a variance of which the records say nothing.
_WEIGHT_OF_START = 0.5
# Keeps a variance positive when simulated records have no noise at all.
_LEAST_SHARE_OF_START = 1e-4
# The standard deviation of a target's shift along each axis, before any record is seen.
_SHIFT_SPREAD_MM = 50.0


def _starting_spreads() -> NDArray:
    """Standard deviations of the errors before any record is seen: wide enough for any field."""
    spreads = np.empty(ERROR_COUNT)
    spreads[mechanics.ZEROS] = 50.0
    spreads[mechanics.ALIGNMENT] = (50.0, 50.0, 20.0, 20.0)
    spreads[mechanics.STROKES] = 10.0
    spreads[mechanics.GEARS] = 2.0
    spreads[mechanics.PIVOT] = 50.0
    spreads[mechanics.OFFSET] = 50.0
    spreads[mechanics.BENDING] = 0.2
    return spreads


def _starting_noise() -> NDArray:
    """Standard deviations of the disturbances before any record is seen: those of a good field."""
    noise = np.empty(NOISE_COUNT)
    noise[CENTROID] = 0.03
    noise[PLAY] = 0.1
    noise[WEATHER] = 0.1
    noise[DRIFT] = 0.5
    return noise


def _error_groups() -> NDArray:
    """A number for each error. The bumps of one joint share their spread."""
    rigid = np.arange(mechanics.RIGID_COUNT)
    return np.concatenate([rigid, len(rigid) + np.arange(2).repeat(BUMP_COUNT)])


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one heliostat's records say about the prior.

    `information` and `pull` are the curvature and the slope of their log likelihood in the P means
    and then the targets' shifts.

    For each variance, first those of the P errors and then those of the disturbances,
    `squares` is the size that was found, over that variance, and `counts` is how many
    measurements' worth the records hold of it. The variance is right if the two agree.
    """

    information: NDArray
    pull: NDArray
    squares: NDArray
    counts: NDArray


@dataclass(frozen=True, eq=False)
class FieldPrior:
    """The `mean` and `variances` [P] of the errors over a field, and its disturbances' `noise`.

    `noise` [NOISE_COUNT] holds variances too. `mean_covariance` [P, P] says how well the mean is
    known. `shifts_mm` [T, 3] are those of `TargetShifts`.
    """

    mean: NDArray
    variances: NDArray
    noise: NDArray
    mean_covariance: NDArray
    shifts_mm: NDArray

    @classmethod
    def starting(cls, target_count: int) -> Self:
        """The prior of a field of which nothing is known."""
        certain = np.zeros((ERROR_COUNT, ERROR_COUNT))
        variances, noise = _starting_spreads() ** 2, _starting_noise() ** 2
        return cls(np.zeros(ERROR_COUNT), variances, noise, certain, np.zeros((target_count, 3)))

    def updated(self, evidence: Sequence[Evidence]) -> Self:
        """One step towards the prior under which the records are most likely.

        The mean and the shifts are found by generalized least squares, and each variance by the
        rule of MacKay (Neural Computation 4, 1992), which needs far fewer steps than EM.
        """
        start = self.starting(len(self.shifts_mm))
        shared = np.append(self.mean, self.shifts_mm)
        allowed = np.append(start.variances, np.full(self.shifts_mm.size, _SHIFT_SPREAD_MM**2))
        information = np.sum([one.information for one in evidence], axis=0)
        covariance = np.linalg.inv(information + np.diag(1 / allowed))
        shared += covariance @ (np.sum([one.pull for one in evidence], axis=0) - shared / allowed)

        squares = np.sum([one.squares for one in evidence], axis=0)
        counts = np.sum([one.counts for one in evidence], axis=0)
        # The mean follows the heliostats, which hides some of their spread from a small field.
        hidden = sum(((e.information @ covariance) * e.information).sum(1) for e in evidence)
        squares[:ERROR_COUNT] += self.variances * np.asarray(hidden)[:ERROR_COUNT]
        groups = _error_groups()
        groups = np.concatenate([groups, groups.max() + 1 + np.arange(NOISE_COUNT)])
        squares, counts = (np.bincount(groups, sums)[groups] for sums in (squares, counts))

        starting = np.concatenate([start.variances, start.noise])
        found = np.concatenate([self.variances, self.noise]) * squares / np.maximum(counts, 1e-12)
        shares = np.maximum(found / starting, _LEAST_SHARE_OF_START)
        variances = starting * shares ** (counts / (counts + _WEIGHT_OF_START))
        # Each heliostat's scales answer to the same misfit, so a whole step would overshoot.
        noise = np.sqrt(self.noise * variances[ERROR_COUNT:])
        return type(self)(
            mean=shared[:ERROR_COUNT],
            variances=variances[:ERROR_COUNT],
            noise=noise,
            mean_covariance=covariance[:ERROR_COUNT, :ERROR_COUNT],
            shifts_mm=shared[ERROR_COUNT:].reshape(-1, 3),
        )
