"""Protocol `tracking_simulated`: badly aligned mounts of both kinds, with and without jumps."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.plant.file import read_plant
from heliobeam.plant.field import MOUNTS
from heliobeam.plant.plant import Plant
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.photographs.campaign import spread_subset
from heliobeam.simulation.photographs.spot_positions import random_moments, simulate_records
from heliobeam.simulation.plant.mounts import TrueMounts, with_drives
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.mechanics import angle_mrad
from heliobeam.tracking.tracking import Tracking

_TESTS_EACH = 10
_JUMPING_SHARE = 0.25
# Every jump has this many records after it, which is the fewest that can show one.
_RECORDS_AFTER = 2


def run(
    out: Path,
    plant: str,
    heliostats: int,
    nearest_m: float,
    records: int,
    alignment_error_mrad: float,
    centroid_noise_m: float,
    jump_mrad: float,
    seed: int = 0,
) -> Evaluation:
    """Calibrate `heliostats` of the plant's that are `nearest_m` or more from the receiver.

    Each has that many `records`. In a second field, the zeros of a quarter of them jump by
    `jump_mrad`, in any mix of the two joints, just before their last two records.
    """
    far = _far_heliostats(read_plant(plant), heliostats, nearest_m, seed)
    summary: dict[str, Any] = {"data": "simulated", "heliostats": len(far.field)}
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="miss (mrad)", ylabel="share of beams", xscale="log")
    for mount in MOUNTS:
        rng = np.random.default_rng(seed)
        built = far.with_field(replace(far.field, mount=mount))
        mounts = TrueMounts.draw(built.field, alignment_error_mrad, seed)
        steady = calibrate(built, simulate_records(built, mounts, records, centroid_noise_m, rng))
        misses_mrad, figures = _aiming_figures(built, mounts, steady.tracking, rng)
        axes.ecdf(misses_mrad, label=mount)

        zeros_mrad = _jumping_zeros(len(built.field), records, jump_mrad, rng)
        jumpy = simulate_records(built, mounts, records, centroid_noise_m, rng, zeros_mrad)
        tracking = calibrate(built, jumpy).tracking
        jumped = zeros_mrad.any((1, 2))
        first_after = np.array(jumpy.ids).reshape(-1, records)[jumped, -_RECORDS_AFTER]
        true_jumps = set(first_after.tolist())
        false_alarms = {j.heliostat for j in tracking.jumps if j.record_after not in true_jumps}
        found = true_jumps & {jump.record_after for jump in tracking.jumps}
        summary[mount] = figures | {
            "jumps": len(true_jumps),
            "jumps_found_pct": 100 * len(found) / len(true_jumps),
            "false_alarms_pct": 100 * len(false_alarms) / len(built.field),
        }
    axes.legend()
    about = (
        f"Simulated: {len(far.field)} heliostats at {nearest_m:g} m and more, with six errors of "
        f"{alignment_error_mrad:g} mrad each, from {records} records with {centroid_noise_m:g} m "
        "of noise. The miss is that of the true beam under new suns. A jump counts as found if it "
        "is placed between the right two records, and as a false alarm anywhere else."
    )
    rows = [{"mount": mount, **summary[mount]} for mount in MOUNTS]
    result = " ".join(
        f"On simulated {row['mount']} mounts, the median miss is {row['median_mrad']:.2f} mrad, "
        f"and {row['jumps_found_pct']:.0f}% of the jumps are found."
        for row in rows
    )
    return Evaluation(summary, [Section("Simulated mounts", about, [rows], [figure])], result)


def _far_heliostats(plant: Plant, count: int, nearest_m: float, seed: int) -> Plant:
    positions_m = plant.field.positions_m
    far = (plant.receiver.middle_m(positions_m) - positions_m).norm(dim=-1) >= nearest_m
    if not far.any():
        raise InputError(f"the plant has no heliostat at nearest_m={nearest_m:g} or more")
    plant = plant.with_field(plant.field.select(torch.nonzero(far)[:, 0]))
    return with_drives(spread_subset(plant, count, seed))


def _aiming_figures(
    plant: Plant, mounts: TrueMounts, tracking: Tracking, rng: np.random.Generator
) -> tuple[NDArray, dict[str, Any]]:
    """How far the true beams miss the receiver's middle when the tracking sends them there."""
    own = mounts.select(np.arange(len(plant.field)).repeat(_TESTS_EACH))
    ids = own.field.ids
    sun, _ = random_moments(plant.site, len(ids), rng)
    aims_m = plant.receiver.middle_m(own.field.positions_m).double().numpy()
    steps = tracking.motor_positions(ids, sun, aims_m).numpy()
    origins_m, directions = own.beams(sun, steps)
    # A beam for which the tracking has no motor positions counts as a miss.
    misses_mrad = np.nan_to_num(angle_mrad(directions, aims_m - origins_m), nan=np.inf)
    origins, back = tracking.beams(ids, sun, steps)
    bounds_mrad = tracking.error_bound_mrad(ids, sun, aims_m).numpy()
    return misses_mrad, {
        "median_mrad": np.median(misses_mrad),
        "p90_mrad": np.quantile(misses_mrad, 0.9, method="higher"),
        "within_bound_pct": 100 * np.mean(misses_mrad <= bounds_mrad),
        "round_trip_mrad": np.nanmax(angle_mrad(back.numpy(), aims_m - origins.numpy())),
        "out_of_reach": int(np.isnan(steps).any(1).sum()),
    }


def _jumping_zeros(count: int, records: int, jump_mrad: float, rng: np.random.Generator) -> NDArray:
    """How far the zeros have jumped by each record [count, records, 2]."""
    jumping = rng.permutation(count)[: max(1, int(_JUMPING_SHARE * count))]
    mix = rng.uniform(0, 2 * np.pi, (len(jumping), 1))
    zeros_mrad = np.zeros((count, records, 2))
    zeros_mrad[jumping, -_RECORDS_AFTER:] = jump_mrad * np.stack([np.cos(mix), np.sin(mix)], -1)
    return zeros_mrad
