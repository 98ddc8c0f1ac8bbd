"""Learns a field's tracking from its records: first what the heliostats share, then each one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from heliobeam.plant.plant import Plant
from heliobeam.progress import track
from heliobeam.tracking.heliostat_fit import HeliostatFit, HeliostatResult
from heliobeam.tracking.history import History, Jump, as_time
from heliobeam.tracking.mechanics import ERROR_COUNT, Mechanics
from heliobeam.tracking.prior import DRIFT, FieldPrior
from heliobeam.tracking.records import TrackingRecords
from heliobeam.tracking.series import FieldSeries
from heliobeam.tracking.tracking import ROWS_AT_ONCE, Tracking
from heliobeam.tracking.uncertainty import (
    BOUND_SHARE,
    BOUND_SIGMAS,
    Uncertainty,
    mean_over_poses,
    working_poses,
)

# The first steps start far off, where a linear model errs by about this much.
_SLACKS_MRAD = (10.0, 2.0)
# The prior is learned from at most this many heliostats, which fix a spread to about 6%.
_MOST_FOR_PRIOR = 150
_PRIOR_STEPS = 12
# Each of the other heliostats takes this many steps under the learned prior to find its scales.
_OWN_STEPS = 2
# Until as many records have checked the stated error, half of it rests on a cautious factor.
_UNCHECKED_FACTOR = 1.5
_CHECKS_FOR_HALF = 10
# The bound leaves room for wrong records and jumps up to this share. No width would hold them all.
_MOST_UNFORESEEN_SHARE = 0.05
# The records that check the stated error have also shaped the prior, so forecasts miss by more.
_HINDSIGHT = 1.1


@dataclass(frozen=True, eq=False)
class Calibration:
    """A tracking, and what became of the n `records` that it was learned from.

    `rows` gives each heliostat's records in their order, by its row in the field. `wrong` [n] marks
    those that the fit set aside. `residuals_mrad` [n] is the angle between each beam and the
    model's at that time. `joint_misses_mrad` [n, 2] is how much further the joints stood than the
    latest model has them, and `zeros_mrad` [n, 2] the part of that which is drift and jumps.
    """

    tracking: Tracking
    prior: FieldPrior
    records: TrackingRecords
    rows: Mapping[int, NDArray]
    wrong: NDArray
    residuals_mrad: NDArray
    joint_misses_mrad: NDArray
    zeros_mrad: NDArray

    @property
    def unexplained(self) -> list[str]:
        """The heliostats most of whose records were set aside, so that their model is in doubt."""
        ids = self.tracking.ids
        return [ids[row] for row, own in self.rows.items() if self.wrong[own].mean() > 1 / 2]


def calibrate(plant: Plant, records: TrackingRecords) -> Calibration:
    """Learn the tracking of every heliostat of the plant. Raises InputError if no record serves."""
    field = FieldSeries.of(plant, records)
    # The matrices are small, so more threads would only wait for each other.
    with threadpool_limits(1):
        prior, results = _fit(field)
        tracking = _tracking(plant, field, prior, results)
    back = np.argsort(np.concatenate(list(field.rows.values())))
    by_record = {
        name: np.concatenate([getattr(result, name) for result in results.values()])[back]
        for name in ("wrong", "residuals_mrad", "joint_misses_mrad", "zeros_mrad")
    }
    return Calibration(tracking, prior, field.records, field.rows, **by_record)


def _fit(field: FieldSeries) -> tuple[FieldPrior, dict[int, HeliostatResult]]:
    """The field's prior, and the result of each heliostat that has records, by its row."""
    start = FieldPrior.starting(len(field.mechanics.targets.shifts_mm))
    fits = {}
    for row in track(field.rows, "Aligning heliostats"):
        fits[row] = HeliostatFit(field.mechanics.select([row]), field.series(row))
        for slack_mrad in _SLACKS_MRAD:
            fits[row].step(start, slack_mrad)

    drawn = np.random.default_rng(0).permutation(list(fits)).tolist()
    # Those with the most records teach the most, but up to a dozen or so all teach alike.
    teachers = sorted(drawn, key=lambda row: -min(fits[row].count, 12))[:_MOST_FOR_PRIOR]
    prior = start
    for _ in track(range(_PRIOR_STEPS), "Learning what the field shares"):
        prior = prior.updated([fits[row].weigh(prior, fits[row].step(prior)) for row in teachers])

    results = {}
    for row, fit in track(fits.items(), "Calibrating heliostats"):
        if row not in teachers:
            fit.expect_errors_like_its_own(prior)
            for _ in range(_OWN_STEPS):
                fit.weigh(prior, fit.step(prior))
        results[row] = fit.result(prior, fit.step(prior))
    return prior, results


def _tracking(
    plant: Plant, field: FieldSeries, prior: FieldPrior, results: Mapping[int, HeliostatResult]
) -> Tracking:
    """The whole field's tracking. A heliostat without a sound record keeps the nominal model."""
    count = len(plant.field)
    errors = np.zeros((count, ERROR_COUNT))
    record_counts = np.zeros(count, dtype=np.int64)
    unseen = np.diag(prior.variances) + np.outer(prior.mean, prior.mean) + prior.mean_covariance
    uncertainty = Uncertainty(np.tile(unseen, (count, 1, 1)), np.tile(prior.noise, (count, 1)))
    for row, result in results.items():
        if result.wrong.all():
            continue
        errors[row] = result.errors
        record_counts[row] = (~result.wrong).sum()
        uncertainty.covariances[row] = result.covariance
        uncertainty.noise[row] = result.noise
    mechanics = field.mechanics.with_shifts(prior.shifts_mm)
    variance_mrad2, growth_mrad2 = _working_variances(plant, mechanics, errors, uncertainty)
    history = _history(field, results)
    return Tracking(
        ids=plant.field.ids,
        mechanics=mechanics,
        errors=errors,
        uncertainty=uncertainty,
        record_counts=record_counts,
        variance_mrad2=variance_mrad2,
        yearly_growth_mrad2=growth_mrad2,
        error_factor=_error_factor(np.concatenate([r.checked_misses for r in results.values()])),
        history=history,
        jumps=tuple(j for row, result in results.items() for j in _jumps(field, row, result)),
        time_s=float(history.times_s.max()) if len(history.times_s) else np.nan,
        has_motor_positions=field.has_motor_positions,
    )


def _working_variances(
    plant: Plant, mechanics: Mechanics, errors: NDArray, uncertainty: Uncertainty
) -> tuple[NDArray, NDArray]:
    """The variance [N] of each beam's miss over a year's suns, and what a year's drift adds."""
    aims_m = plant.receiver.middle_m(plant.field.positions_m).double().numpy()
    variance_mrad2, growth_mrad2 = np.empty((2, len(errors)))
    for start in range(0, len(errors), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        own = uncertainty.select(rows)
        drift_mrad2 = own.noise[:, None, DRIFT] * np.eye(2)
        latitude_deg = plant.site.latitude_deg
        poses = working_poses(mechanics.select(rows), errors[rows], latitude_deg, aims_m[rows])
        variance_mrad2[rows] = mean_over_poses([own.beam_variances_mrad2(pose) for pose in poses])
        growth_mrad2[rows] = mean_over_poses([p.beam_variance_mrad2(drift_mrad2) for p in poses])
    return variance_mrad2, growth_mrad2


def _error_factor(checked_misses: NDArray) -> float:
    """By how much the stated errors must grow, for their bound to hold on the field's own records.

    `checked_misses` are forecasts' misses over their stated standard deviations, and infinite for
    wrong records and after jumps. The stated errors never shrink.
    """
    ordinary = checked_misses[np.isfinite(checked_misses)]
    if not len(ordinary):
        return _UNCHECKED_FACTOR
    unforeseen = min(1 - len(ordinary) / len(checked_misses), _MOST_UNFORESEEN_SHARE)
    bound = float(np.quantile(ordinary, BOUND_SHARE / (1 - unforeseen)))
    found = max(_HINDSIGHT * bound / BOUND_SIGMAS, 1.0)
    trust = len(ordinary) / (len(ordinary) + _CHECKS_FOR_HALF)
    return trust * found + (1 - trust) * max(found, _UNCHECKED_FACTOR)


def _history(field: FieldSeries, results: Mapping[int, HeliostatResult]) -> History:
    """The zeros at the records of the dated heliostats."""
    dated = [row for row, own in field.rows.items() if np.isfinite(field.times_s[own[0]])]
    if not dated:
        return History.empty()
    return History(
        rows=np.concatenate([np.full(len(field.rows[row]), row) for row in dated]),
        times_s=np.concatenate([field.times_s[field.rows[row]] for row in dated]),
        zeros_mrad=np.concatenate([results[row].zeros_mrad for row in dated]),
    )


def _jumps(field: FieldSeries, row: int, result: HeliostatResult) -> list[Jump]:
    """One heliostat's jumps, each between the sound records on either side of it."""
    records = field.records
    jumps = []
    for place in result.jumps:
        last_sound = max(np.flatnonzero(~result.wrong[:place]).tolist(), default=place - 1)
        before, after = field.rows[row][[last_sound, place]]
        first_mrad, second_mrad = (result.zeros_mrad[place] - result.zeros_mrad[place - 1]).tolist()
        jumps.append(
            Jump(
                heliostat=records.heliostats[after],
                record_before=records.ids[before],
                record_after=records.ids[after],
                earliest=as_time(records.times_s[before]),
                latest=as_time(records.times_s[after]),
                size_mrad=(first_mrad, second_mrad),
            )
        )
    return jumps
