"""When to photograph each heliostat next, and how much that would lower its error."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import sun_at
from heliobeam.tracking.linearization import Linearization
from heliobeam.tracking.mechanics import unit
from heliobeam.tracking.tracking import ROWS_AT_ONCE, Tracking
from heliobeam.tracking.uncertainty import (
    LOWEST_SUN_DEG,
    linearized_aims,
    mean_over_poses,
    working_poses,
)

# The day that is planned for where no record is dated.
_EQUINOX = datetime(2025, 3, 20, tzinfo=UTC)
_HOURS_FROM_NOON = range(-7, 8)
_DEGREES_PER_HOUR = 15.0
_NOON_H = 12


@dataclass(frozen=True, eq=False)
class NextPhotographs:
    """For each of N heliostats, the best full hour in UTC, and its `error_after_mrad` [N] then.

    `sun` [N, 3] is where the sun stands at those `times`.
    """

    times: list[datetime]
    sun: NDArray
    error_after_mrad: NDArray


def next_photographs(plant: Plant, tracking: Tracking) -> NextPhotographs:
    """Plan one more photograph of each heliostat, on the day of `tracking.time`.

    The best hour is the one whose record would most lower the beam's variance over a year's suns.
    That does not depend on what the photograph will show, so it is known beforehand.
    """
    times, suns = _daylight_hours(plant, tracking.time or _EQUINOX)
    receiver_m = plant.receiver.middle_m(plant.field.positions_m).double().numpy()
    targets_m = _facing_targets_m(plant) if plant.targets else receiver_m
    years = tracking.years_unseen
    gains_mrad2 = np.empty((len(times), len(tracking.ids)))
    for start in range(0, len(tracking.ids), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        mechanics, errors = tracking.mechanics.select(rows), tracking.errors[rows]
        unknown = tracking.uncertainty.select(rows).aged(years[rows])
        poses = working_poses(mechanics, errors, plant.site.latitude_deg, receiver_m[rows])
        # The beams' covariance with the errors, at each of the year's poses.
        links = [pose.to_beam @ pose.jacobian @ unknown.covariances for pose in poses]
        for hour, sun in enumerate(suns):
            aims_m = targets_m[rows]
            shot = linearized_aims(mechanics, errors, np.broadcast_to(sun, aims_m.shape), aims_m)
            precision = np.linalg.inv(unknown.joint_covariances_mrad2(shot))
            gains = [_explained_mrad2(link, shot, precision) for link in links]
            gains_mrad2[hour, rows] = mean_over_poses(gains)
    gains_mrad2 = np.nan_to_num(gains_mrad2)
    best = gains_mrad2.argmax(0)
    after = replace(tracking, variance_mrad2=tracking.variance_mrad2 - gains_mrad2.max(0))
    return NextPhotographs(
        [times[hour] for hour in best], suns[best], after.expected_error_mrad.numpy()
    )


def _explained_mrad2(link: NDArray, shot: Linearization, precision: NDArray) -> NDArray:
    """The variance [n] per axis that a record at the pose `shot` takes from a beam."""
    with_record = link @ shot.jacobian.mT
    return ((with_record @ precision) * with_record).sum((1, 2)) / 2


def _daylight_hours(plant: Plant, day: datetime) -> tuple[list[datetime], NDArray]:
    """The full hours of a day with a sun high enough to work, or else its noon; and their suns."""
    noon_h = round(_NOON_H - plant.site.longitude_deg / _DEGREES_PER_HOUR)
    midnight = day.replace(hour=0, minute=0, second=0, microsecond=0)
    times = [midnight + timedelta(hours=noon_h + hours) for hours in _HOURS_FROM_NOON]
    suns = unit(np.array([sun_at(plant.site, time).tolist() for time in times]))
    high = suns[:, 2] >= min(np.sin(np.radians(LOWEST_SUN_DEG)), suns[:, 2].max())
    return [times[hour] for hour in np.flatnonzero(high)], suns[high]


def _facing_targets_m(plant: Plant) -> NDArray:
    """The middle [N, 3] of the calibration target that faces each heliostat most squarely."""
    centers_m = np.array([target.center_m for target in plant.targets])
    normals = np.array([target.normal for target in plant.targets])
    facing = (unit(plant.field.positions_m.numpy()[:, None] - centers_m) * normals).sum(-1)
    return centers_m[facing.argmax(1)]
