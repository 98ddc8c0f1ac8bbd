"""How far a calibrated beam may still miss: at one pose, and over a year's work."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.tracking.linearization import Linearization
from heliobeam.tracking.mechanics import ZEROS, Mechanics
from heliobeam.tracking.prior import CENTROID, DRIFT, PLAY, WEATHER

# Nine in ten of the misses of a round Gaussian lie within this many standard deviations.
BOUND_SHARE = 0.9
BOUND_SIGMAS = float(np.sqrt(-2 * np.log(1 - BOUND_SHARE)))
# A field does little work under a lower sun.
LOWEST_SUN_DEG = 10.0
# The sun of a working year: summer, spring or autumn, and winter, at these hours from noon.
_DECLINATIONS_DEG = (-20.0, 0.0, 20.0)
_HOURS_FROM_NOON = (-4.0, -2.0, 0.0, 2.0, 4.0)
_DEGREES_PER_HOUR = 15.0


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What is not known of n heliostats at their latest records.

    `covariances` [n, P, P] are those of their errors, and `noise` [n, NOISE_COUNT] holds the
    variances of their disturbances.
    """

    covariances: NDArray
    noise: NDArray

    def select(self, rows: Any) -> Self:
        """The heliostats in these rows, which may repeat."""
        return type(self)(self.covariances[rows], self.noise[rows])

    def aged(self, years: NDArray, moved_mrad: NDArray | float = 0.0) -> Self:
        """After `years` [n] of drift, in which the zeros may have moved by `moved_mrad` [n, 2]."""
        covariances = self.covariances.astype(float)
        added_mrad2 = self.noise[:, DRIFT] * years[:, None] + np.square(moved_mrad) / 2
        covariances[:, ZEROS, ZEROS] += added_mrad2[:, None] * np.eye(2)
        return type(self)(covariances, self.noise)

    def joint_covariances_mrad2(self, linear: Linearization) -> NDArray:
        """The covariance [n, 2, 2] of what one more record at each pose would show."""
        unknown_mrad2 = linear.jacobian @ self.covariances @ linear.jacobian.mT
        play_mrad2 = (self.noise[:, PLAY] + self.noise[:, WEATHER])[:, None] * np.eye(2)
        centroid_mrad2 = self.noise[:, CENTROID, None, None] * linear.spot_covariance
        return unknown_mrad2 + play_mrad2 + centroid_mrad2

    def beam_variances_mrad2(self, linear: Linearization) -> NDArray:
        """The variance [n] per axis of each beam's miss."""
        return linear.beam_variance_mrad2(self.joint_covariances_mrad2(linear))


def linearized_aims(
    mechanics: Mechanics, errors: NDArray, sun: NDArray, aim_points_m: NDArray
) -> Linearization:
    """The model at the poses that send the sun [n, 3] to the aim points. NaN if there is none."""
    steps = mechanics.steps(errors, mechanics.aiming_normals(errors, sun, aim_points_m))
    return Linearization.at(mechanics, errors, steps, sun, aim_points_m)


def working_suns(latitude_deg: float) -> NDArray:
    """A few sun vectors [S, 3] that stand for a year's work at this latitude."""
    grid_deg = np.meshgrid(_DECLINATIONS_DEG, _DEGREES_PER_HOUR * np.array(_HOURS_FROM_NOON))
    declination, hour_angle = np.radians(grid_deg).reshape(2, -1)
    latitude = np.radians(latitude_deg)
    meridian = np.cos(declination) * np.cos(hour_angle)
    east = -np.cos(declination) * np.sin(hour_angle)
    north = np.sin(declination) * np.cos(latitude) - meridian * np.sin(latitude)
    up = np.sin(declination) * np.sin(latitude) + meridian * np.cos(latitude)
    return np.stack([east, north, up], -1)[up > np.sin(np.radians(LOWEST_SUN_DEG))]


def working_poses(
    mechanics: Mechanics, errors: NDArray, latitude_deg: float, aim_points_m: NDArray
) -> list[Linearization]:
    """The model of n heliostats that aim at `aim_points_m` [n, 3], under each working sun."""
    return [
        linearized_aims(mechanics, errors, np.broadcast_to(sun, aim_points_m.shape), aim_points_m)
        for sun in working_suns(latitude_deg)
    ]


def mean_over_poses(values: list[NDArray]) -> NDArray:
    """The mean of an array for each pose, without the poses that a heliostat cannot take."""
    return np.ma.masked_invalid(values).mean(0).filled(np.nan)
