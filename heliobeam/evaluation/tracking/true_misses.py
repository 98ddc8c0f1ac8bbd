"""How far a simulated field's true beams miss, before and after its calibration."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from heliobeam.plant.plant import Plant
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.photographs.spot_positions import random_moments
from heliobeam.simulation.plant.mounts import TrueMounts
from heliobeam.tracking.mechanics import MILLI, unit
from heliobeam.tracking.tracking import Tracking

_SUNS_EACH = 10
# The figure's axes reach to this quantile of the misses before calibration.
_SHOWN_QUANTILE = 0.99


def true_misses_mrad(
    plant: Plant, mounts: TrueMounts, tracking: Tracking | None, seed: int
) -> NDArray:
    """How far right and up [n, 2] of the receiver's middle the beams land, under random suns.

    Without a tracking, the plant drives as if its mounts had no error. A beam for which there are
    no motor positions is left out.
    """
    own = mounts.select(np.arange(len(plant.field)).repeat(_SUNS_EACH))
    sun, _ = random_moments(plant.site, len(own.field), np.random.default_rng(seed))
    aims_m = plant.receiver.middle_m(own.field.positions_m).double().numpy()
    if tracking is None:
        steps = own.flawless().steps_to(sun, aims_m)
    else:
        steps = tracking.motor_positions(own.field.ids, sun, aims_m).numpy()
    origins_m, directions = own.beams(sun, np.nan_to_num(steps).round())
    ahead = unit(aims_m - origins_m)
    right = unit(np.cross(ahead, [0, 0, 1]))
    misses = [(directions * axis).sum(-1) for axis in (right, np.cross(right, ahead))]
    return np.stack(misses, -1)[np.isfinite(steps).all(1)] / MILLI


def before_and_after(plant: Plant, mounts: TrueMounts, tracking: Tracking, seed: int) -> Evaluation:
    """The true beams' misses without the tracking and with it, as figures and as a picture."""
    misses_mrad = {
        "before": true_misses_mrad(plant, mounts, None, seed),
        "after": true_misses_mrad(plant, mounts, tracking, seed),
    }
    medians_mrad = {k: float(np.median(np.hypot(*own.T))) for k, own in misses_mrad.items()}
    figure = Figure(figsize=(5.4, 5), layout="constrained")
    axes = figure.add_subplot(xlabel="miss to the right (mrad)", ylabel="miss upwards (mrad)")
    for name, own in misses_mrad.items():
        axes.plot(*own.T, ".", markersize=3, label=f"{name} calibration")
    reach_mrad = np.quantile(np.abs(misses_mrad["before"]), _SHOWN_QUANTILE) + 1
    axes.set(xlim=(-reach_mrad, reach_mrad), ylim=(-reach_mrad, reach_mrad), aspect="equal")
    axes.legend(markerscale=3)
    text = (
        "Each mount is misaligned, so its beam misses the point that it is sent to. The tracking "
        "was learned from where the spots lay. Each dot is a true beam, under a sun that the "
        "tracking has not seen."
    )
    result = (
        f"Calibration takes the beams' median miss from {medians_mrad['before']:.2f} to "
        f"{medians_mrad['after']:.2f} mrad."
    )
    summary = {f"tracking_miss_{name}_mrad": median for name, median in medians_mrad.items()}
    return Evaluation(
        summary, [Section("Tracking errors, calibrated away", text, figures=[figure])], result
    )
