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

# Photographs are segmented so many at a time, so that a large field's never all lie in memory.
_PHOTOGRAPHS_AT_ONCE = 32


def photographed_spots(
    truth: TrueField, plan: PhotographPlan, segmenter: Segmenter, seed: int
) -> SpotSet:
    """The spots that the segmenter finds in simulated photographs, one for each row of `plan`.

    A photograph in which it finds no spot is left out, as `prepare` would. A spot's id is its row
    of `plan`, counted from 1.
    """
    plant = truth.plant
    spots = []
    images = (image.astype(np.float32) / 255 for image, _ in photographs(truth, plan, seed))
    batches = iter(lambda: list(islice(images, _PHOTOGRAPHS_AT_ONCE)), [])
    for row, spot in enumerate(spot for batch in batches for spot in segmenter.segment(batch)):
        if not spot.flags.no_spot:
            name = plant.field.ids[plan.heliostats[row]]
            target = plant.targets[plan.targets[row]]
            record = Record(str(row + 1), name, target.name, vector(plan.sun[row]), None, {})
            spots.append(centered(plant, record, spot, target))
    return SpotSet.join(spots)


def true_spots(truth: TrueField, plan: PhotographPlan, rays: int, seed: int) -> SpotSet:
    """The true spot for each row of `plan`, traced with `rays` rays and free of camera errors.

    It lies in the plane of its target, as if the target had no edge.
    """
    plant = truth.plant
    index = plan.heliostats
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
    """The mean spot error that one ray trace owes to chance, as a share.

    `first` and `second` are independent traces [n, P, P] of the same spots. Both are noisy, so they
    differ by √2 times the noise of one.
    """
    return float(spot_error(first, second).mean()) / 2**0.5
