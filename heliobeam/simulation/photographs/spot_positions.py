"""Simulated records for tracking alone: where the spots of misaligned mounts lie, with no image."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import Site, random_suns
from heliobeam.simulation.plant.mounts import TrueMounts
from heliobeam.tracking.records import TrackingRecords

# A simulated campaign takes this year.
_YEAR_START_S = datetime(2024, 1, 1, tzinfo=UTC).timestamp()
_SECONDS_PER_DAY = 86_400
# Aim points scatter by this standard deviation around the receiver's middle.
_AIM_SCATTER_M = 1.0


def times_of_suns_s(site: Site, sun: NDArray, rng: np.random.Generator) -> NDArray:
    """Times [n] since 1970, within one year, at which the sun stands about at `sun` [n, 3]."""
    from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

    latitude = np.radians(site.latitude_deg)
    east, north, up = sun.T
    declination = np.arcsin(north * np.cos(latitude) + up * np.sin(latitude))
    hour_angle = np.arctan2(-east, up * np.cos(latitude) - north * np.sin(latitude))
    # The sun passes each declination twice a year: once as it climbs, and once as it sinks.
    days = np.arange(1, 366)
    yearly = declination_spencer71(days)
    climbing = np.gradient(yearly) > 0
    halves = [
        np.interp(declination, np.sort(yearly[half]), days[half][np.argsort(yearly[half])]).round()
        for half in (climbing, ~climbing)
    ]
    day = np.where(rng.random(len(sun)) < 0.5, *halves)
    noon_days = day - 0.5 - site.longitude_deg / 360 - equation_of_time_spencer71(day) / 1440
    return (_YEAR_START_S + _SECONDS_PER_DAY * (noon_days + hour_angle / (2 * np.pi))).round()


def random_moments(site: Site, count: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Sun vectors [count, 3] from the daylight hours of a year, and their times [count]."""
    generator = torch.Generator().manual_seed(int(rng.integers(2**31)))
    sun = random_suns(site.latitude_deg, count, generator).double().numpy()
    sun /= np.linalg.norm(sun, axis=-1, keepdims=True)
    return sun, times_of_suns_s(site, sun, rng)


def simulate_records(
    plant: Plant,
    mounts: TrueMounts,
    each: int,
    centroid_noise_m: float,
    rng: np.random.Generator,
    zeros_mrad: NDArray | None = None,
) -> TrackingRecords:
    """`each` records of every heliostat, one heliostat after another, in the order of time.

    The beams are sent near the receiver's middle. `zeros_mrad` [N, each, 2] is how far the zeros
    have moved by each record. The noise is that of a spot's position along each axis.
    """
    count = len(plant.field)
    rows = np.arange(count).repeat(each)
    sun, times_s = random_moments(plant.site, len(rows), rng)
    order = np.lexsort((times_s, rows))
    sun, times_s = sun[order], times_s[order]
    own = mounts.select(rows)
    if zeros_mrad is not None:
        own = own.with_zeros_moved(zeros_mrad.reshape(-1, 2))
    aims_m = plant.receiver.middle_m(own.field.positions_m).double().numpy()
    aims_m += rng.normal(0, _AIM_SCATTER_M, aims_m.shape)
    steps = own.steps_to(sun, aims_m).round()
    spots_m = own.landing_points_m(sun, steps, aims_m)
    unknown_m = np.full_like(spots_m, np.nan)
    exact = TrackingRecords(
        ids=tuple(str(number + 1) for number in range(len(rows))),
        heliostats=own.field.ids,
        sun=sun,
        times_s=times_s,
        steps=steps,
        aim_points_m=unknown_m,
        spots_m=spots_m,
        own_spots_m=unknown_m,
        left_out={},
    )
    return replace(exact, spots_m=spots_m + rng.normal(0, centroid_noise_m, spots_m.shape))
