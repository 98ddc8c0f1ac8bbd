"""Fits one heliostat's errors to its records, under the field's prior.

Around the present estimate the model is linear, and all that is unknown is Gaussian: the errors,
the drift of the zeros, the weather, the noise, and the size of each event. So each step is one
Gaussian process regression. Heavy tails come from scales that are estimated along the way.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.tracking.events import Event, find_events, inverse, with_events
from heliobeam.tracking.history import DAYS_PER_YEAR
from heliobeam.tracking.linearization import Linearization
from heliobeam.tracking.mechanics import BENDING, ERROR_COUNT, PIVOT, ZEROS, Mechanics, unit
from heliobeam.tracking.prior import (
    CENTROID,
    DRIFT,
    NOISE_COUNT,
    PLAY,
    WEATHER,
    Evidence,
    FieldPrior,
)

# Wind and warmth bend a heliostat alike for about this long.
_WEATHER_DAYS = 2.0
# The bending changes with wear and the seasons, in a year by this many times its own variance.
_BENDING_CHANGE_PER_YEAR = 5.0
# The degrees of freedom of Student's t, for a heliostat's errors and for a record's noise.
_ERROR_FREEDOM = 8.0
_RECORD_FREEDOM = 3.0
# The field's noise and drift count as much as this many measurements of a heliostat's own.
_NOISE_FREEDOM = 4.0
# Which of a heliostat's disturbances share a scale: a loose joint has both more play and weather.
_SCALE_GROUPS = np.array([0, 1, 2, 1, 2, 3, 4])
# The last records of this share are predicted from the others, to check the stated error.
_CHECKED_SHARE = 0.25
# A wrong last record is the first sign of a jump about this often. It counts up to this size: a
# beam that is spread any wider would hide flux from the twin, should the record just be wrong.
_UNCONFIRMED_JUMP_CHANCE = 0.1
_MOST_UNCONFIRMED_MRAD = 5.0


@dataclass(frozen=True, eq=False)
class Series:
    """One heliostat's n records in their order: `days` [n] from the first, and [n, 2 or 3] each."""

    days: NDArray
    steps: NDArray
    sun: NDArray
    spots_m: NDArray


@dataclass(frozen=True, eq=False)
class Solution:
    """One step's regression. Vectors [2n] hold all of the first joint's angles, then the second's.

    `covariance` is the records' without the events, and `precision` its inverse with them.
    `weights` is the precision times `misses_mrad`, which are measured from the prior's mean.
    """

    linear: Linearization
    jacobian: NDArray
    error_variances: NDArray
    misses_mrad: NDArray
    covariance: NDArray
    precision: NDArray
    weights: NDArray


@dataclass(frozen=True, eq=False)
class HeliostatResult:
    """A heliostat's `errors` [P] at its latest record, their `covariance`, and its own `noise`.

    `jumps` are the places of the records that follow one. `checked_misses` are forecasts' misses
    over their stated errors. The rest has a row for each record, as in `Calibration`.
    """

    errors: NDArray
    covariance: NDArray
    noise: NDArray
    jumps: list[int]
    checked_misses: NDArray
    wrong: NDArray
    residuals_mrad: NDArray
    joint_misses_mrad: NDArray
    zeros_mrad: NDArray


class HeliostatFit:
    """The estimate of one heliostat, which each `step` improves.

    `errors` [P] hold at the first record, and `drift_mrad` [n, 2] is how far the zeros had drifted
    and jumped by each record. The scales multiply the field's variances for this heliostat.
    """

    def __init__(self, mechanics: Mechanics, series: Series) -> None:
        self.mechanics = mechanics
        self.series = series
        self.count = len(series.days)
        self.errors = np.zeros(ERROR_COUNT)
        self.drift_mrad = np.zeros((self.count, 2))
        self.events: list[Event] = []
        self.error_scales = np.ones(ERROR_COUNT)
        self.record_scales = np.ones(self.count)
        self.noise_scales = np.ones(NOISE_COUNT)

    def step(self, prior: FieldPrior, slack_mrad: float = 0.0) -> Solution:
        """Linearize, look for events, and estimate the errors and the drift anew.

        `slack_mrad` is added to the noise while the estimate is too far off for a linear model.
        """
        series = self.series
        linear = Linearization.at(
            self.mechanics.with_shifts(prior.shifts_mm),
            self.errors[None],
            series.steps,
            series.sun,
            series.spots_m,
            self.drift_mrad,
        )
        jacobian = linear.jacobian.transpose(1, 0, 2).reshape(-1, ERROR_COUNT)
        misses_mrad = (linear.misses_mrad + self.drift_mrad).T.ravel()
        misses_mrad += jacobian @ (self.errors - prior.mean)
        variances = prior.variances * self.error_scales
        covariance = (jacobian * variances) @ jacobian.T + self._disturbances(prior, linear)
        covariance += self._past_bending(prior, jacobian)
        covariance[np.diag_indices(2 * self.count)] += slack_mrad**2
        self.events, precision = find_events(covariance, misses_mrad, self.events)
        weights = precision @ misses_mrad
        self.errors = prior.mean + variances * (weights @ jacobian)
        self.drift_mrad = (self._zero_covariances(prior) @ weights.reshape(2, -1, 1))[..., 0].T
        return Solution(linear, jacobian, variances, misses_mrad, covariance, precision, weights)

    def weigh(self, prior: FieldPrior, solution: Solution) -> Evidence:
        """Estimate the scales anew, and return what the records say about the field's prior."""
        jacobian = np.hstack([solution.jacobian, self._shift_jacobian(solution)])
        information = jacobian.T @ solution.precision @ jacobian
        pull = solution.weights @ jacobian
        error_squares = solution.error_variances * pull[:ERROR_COUNT] ** 2
        error_counts = solution.error_variances * information.diagonal()[:ERROR_COUNT]
        weights = solution.weights.reshape(2, self.count)
        precision = solution.precision.reshape(2, self.count, 2, self.count)
        squares, counts = (
            self._shares_by_record(prior, solution.linear, matrix)
            for matrix in (weights[:, :, None, None] * weights, precision)
        )

        own = slice(PLAY.stop)
        self.record_scales = (_RECORD_FREEDOM + self.record_scales * squares[own].sum(0)) / (
            _RECORD_FREEDOM + counts[own].sum(0)
        )
        squares, counts = squares.sum(1), counts.sum(1)
        found, weight = (
            np.bincount(_SCALE_GROUPS, sums)[_SCALE_GROUPS] for sums in (squares, counts)
        )
        scales = (_NOISE_FREEDOM + self.noise_scales * found) / (_NOISE_FREEDOM + weight)
        # The records' scales answer to the same misfit, so a whole step would overshoot.
        self.noise_scales = np.sqrt(self.noise_scales * scales)
        self.error_scales = (_ERROR_FREEDOM + self.error_scales * error_squares) / (
            _ERROR_FREEDOM + error_counts
        )
        return Evidence(
            information,
            pull,
            np.concatenate([error_squares, squares]),
            np.concatenate([error_counts, counts]),
        )

    def expect_errors_like_its_own(self, prior: FieldPrior) -> None:
        """Widen a new prior where the estimate lies far outside it, lest it be pulled back in."""
        squares = (self.errors - prior.mean) ** 2 / prior.variances
        self.error_scales = (_ERROR_FREEDOM + squares) / (_ERROR_FREEDOM + 1)

    def result(self, prior: FieldPrior, solution: Solution) -> HeliostatResult:
        """What the latest step has found."""
        wrong = np.zeros(self.count, dtype=bool)
        wrong[[event.record for event in self.events if not event.is_jump]] = True
        errors = self.errors.copy()
        errors[ZEROS] += self.drift_mrad[-1]
        zeros_mrad = self.drift_mrad - self.drift_mrad[-1]
        explained_mrad = solution.jacobian @ (self.errors - prior.mean)
        misses_mrad = (solution.misses_mrad - explained_mrad).reshape(2, -1).T - self.drift_mrad
        beam_mrad = solution.linear.to_beam @ misses_mrad[..., None]
        covariance = self._latest_covariance(prior, solution)
        if wrong[-1]:
            doubt_mrad = np.minimum(np.abs(misses_mrad[-1]), _MOST_UNCONFIRMED_MRAD)
            covariance[ZEROS, ZEROS] += _UNCONFIRMED_JUMP_CHANCE * np.diag(doubt_mrad**2)
        return HeliostatResult(
            errors=errors,
            covariance=covariance,
            noise=self.noise(prior),
            jumps=sorted(event.record for event in self.events if event.is_jump),
            checked_misses=self._checked_misses(prior, solution),
            wrong=wrong,
            residuals_mrad=np.linalg.norm(beam_mrad, axis=(1, 2)),
            joint_misses_mrad=misses_mrad + zeros_mrad,
            zeros_mrad=zeros_mrad,
        )

    def _latest_covariance(self, prior: FieldPrior, solution: Solution) -> NDArray:
        """The covariance [P, P] of the errors at the latest record."""
        zeros = self._zero_covariances(prior)[:, -1]
        before = np.diag(solution.error_variances)
        with_records = before @ solution.jacobian.T
        for joint in range(2):
            before[joint, joint] += zeros[joint, -1]
            with_records[joint, joint * self.count : (joint + 1) * self.count] += zeros[joint]
        gain = with_records @ solution.precision
        from_mean = np.eye(ERROR_COUNT) - gain @ solution.jacobian
        return before - gain @ with_records.T + from_mean @ prior.mean_covariance @ from_mean.T

    def noise(self, prior: FieldPrior) -> NDArray:
        """The variances [NOISE_COUNT] of this heliostat's disturbances."""
        return prior.noise * self.noise_scales

    def _checked_misses(self, prior: FieldPrior, solution: Solution) -> NDArray:
        """How far the last records lie from what the others predict, over the stated error.

        It is infinite for a wrong record, and after a jump that the others do not show.
        """
        first = self.count - int(_CHECKED_SHARE * self.count)
        if first == self.count:
            return np.zeros(0)
        seen = np.tile(np.arange(self.count) < first, 2)
        covariance = with_events(solution.covariance, [e for e in self.events if e.record < first])
        gain = covariance[~seen][:, seen] @ inverse(covariance[seen][:, seen])
        misses_mrad = solution.misses_mrad[~seen] - gain @ solution.misses_mrad[seen]
        left = covariance[~seen][:, ~seen] - gain @ covariance[seen][:, ~seen]
        later = slice(first, None)
        left = np.einsum("aibi->iab", left.reshape(2, self.count - first, 2, -1))
        # A forecast cannot know which records will be noisier than the others.
        own = self._own_covariances(prior, solution.linear)[later]
        left = left + (1 - self.record_scales[later, None, None]) * own
        beam_mrad = solution.linear.to_beam[later] @ misses_mrad.reshape(2, -1).T[..., None]
        stated_mrad = np.sqrt(solution.linear.beam_variance_mrad2(left, later))
        ordinary = np.ones(self.count, dtype=bool)
        for event in self.events:
            ordinary[event.records] &= event.record < first
        ratios = np.linalg.norm(beam_mrad, axis=(1, 2)) / stated_mrad
        return np.where(ordinary[later], ratios, np.inf)

    def _shift_jacobian(self, solution: Solution) -> NDArray:
        """What the targets' shifts would explain [2n, 3T]. They act as a move of the pivot does."""
        pivots_m = self.mechanics.pivots_m
        weights = self.mechanics.targets.weights(pivots_m, unit(self.series.spots_m - pivots_m))
        by_target = np.tile(weights, (2, 1))[:, :, None] * solution.jacobian[:, None, PIVOT]
        return by_target.reshape(2 * self.count, -1)

    def _own_covariances(self, prior: FieldPrior, linear: Linearization) -> NDArray:
        """The noise [n, 2, 2] that a typical record shares with no other."""
        noise = self.noise(prior)
        return noise[CENTROID] * linear.spot_covariance + np.diag(noise[PLAY])

    def _weather_kernel(self) -> NDArray:
        days = self.series.days
        return np.exp(-np.abs(days[:, None] - days) / _WEATHER_DAYS)

    def _drift_kernel(self) -> NDArray:
        return np.minimum.outer(self.series.days, self.series.days) / DAYS_PER_YEAR

    def _disturbances(self, prior: FieldPrior, linear: Linearization) -> NDArray:
        """The covariance [2n, 2n] of the noise, the weather and the drift."""
        noise = self.noise(prior)
        weather, drift = self._weather_kernel(), self._drift_kernel()
        blocks = np.zeros((2, self.count, 2, self.count))
        for joint in range(2):
            blocks[joint, :, joint] = noise[WEATHER][joint] * weather + noise[DRIFT][joint] * drift
        each = np.arange(self.count)
        own = self._own_covariances(prior, linear)
        blocks[:, each, :, each] += self.record_scales[:, None, None] * own
        return blocks.reshape(2 * self.count, -1)

    def _past_bending(self, prior: FieldPrior, jacobian: NDArray) -> NDArray:
        """The covariance [2n, 2n] of how the bending at each record differs from the latest."""
        ages = np.tile(self.series.days[-1] - self.series.days, 2) / DAYS_PER_YEAR
        terms = jacobian[:, BENDING]
        changes = (terms * prior.variances[BENDING]) @ terms.T
        return _BENDING_CHANGE_PER_YEAR * np.minimum.outer(ages, ages) * changes

    def _zero_covariances(self, prior: FieldPrior) -> NDArray:
        """The covariance [2, n, n] of each zero's drift and jumps."""
        covariances = self.noise(prior)[DRIFT, None, None] * self._drift_kernel()
        for event in self.events:
            if event.is_jump:
                covariances[:, event.records, event.records] += event.variance_mrad2
        return covariances

    def _shares_by_record(
        self, prior: FieldPrior, linear: Linearization, matrix: NDArray
    ) -> NDArray:
        """The trace of `matrix` [2, n, 2, n] times each disturbance's covariance, by record."""
        own = np.einsum("aibi->iab", matrix) * self.record_scales[:, None, None]
        by_joint = np.einsum("aiaj->aij", matrix)
        shares = np.empty((NOISE_COUNT, self.count))
        shares[CENTROID] = (own * linear.spot_covariance).sum((1, 2))
        shares[PLAY] = own.diagonal(0, 1, 2).T
        shares[WEATHER] = (by_joint * self._weather_kernel()).sum(2)
        shares[DRIFT] = (by_joint * self._drift_kernel()).sum(2)
        return self.noise(prior)[:, None] * shares
