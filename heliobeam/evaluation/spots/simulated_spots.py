"""Spots of a simulated field: as the camera and the segmenter give them, and as they truly are."""

from itertools import islice

import numpy as np
import torch

from heliobeam.calibration.centering import centered
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.formats.records import Record
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import Windows, target_window_m
from heliobeam.plant.frames import unit, vector
from heliobeam.simulation.photographs.campaign import PhotographPlan, photographs
from heliobeam.simulation.plant.truth import TrueField


def photographed_spots(
    truth: TrueField, plan: PhotographPlan, segmenter: Segmenter, seed: int
) -> SpotSet:
    """A photograph in which the segmenter finds no spot is left out, as `prepare` would."""
    plant, spots = truth.plant, []
    images = (image.astype(np.float32) / 255 for image, _ in photographs(truth, plan, seed))
    batches = iter(lambda: list(islice(images, 32)), [])
    for row, spot in enumerate(spot for batch in batches for spot in segmenter.segment(batch)):
        if not spot.flags.no_spot:
            name, target = plant.field.ids[plan.heliostats[row]], plant.targets[plan.targets[row]]
            record = Record(str(row + 1), name, target.name, vector(plan.sun[row]), None, {})
            spots.append(centered(plant, record, spot, target))
    return SpotSet.join(spots)


def true_spots(truth: TrueField, plan: PhotographPlan, rays: int, seed: int) -> SpotSet:
    """Ray traced in the plane of each target, as if the target had no edge."""
    plant, index = truth.plant, plan.heliostats
    targets = [plant.targets[number] for number in plan.targets]
    normals = unit(torch.tensor([target.normal for target in targets]).float())
    window_m = target_window_m(plant, index, plan.aim_points_m, normals)
    reflection = Reflection.of(plant, plan.sun, plan.aim_points_m, index)
    flux = truth.spots(index, reflection, Windows(normals, window_m), rays, seed)
    none = torch.zeros_like(flux, dtype=torch.bool)
    return SpotSet(
        ids=tuple(str(row + 1) for row in range(len(flux))),
        heliostats=reflection.field.ids,
        targets=tuple(target.name for target in targets),
        sun=plan.sun,
        aim_points_m=plan.aim_points_m,
        normals=normals,
        window_m=window_m,
        flux=flux,
        overexposed=none,
        unseen=none,
    )


def sampling_noise(first: torch.Tensor, second: torch.Tensor) -> float:
    """The mean spot error of one ray trace, from two that are independent."""
    return float(spot_error(first, second).mean()) / 2**0.5
