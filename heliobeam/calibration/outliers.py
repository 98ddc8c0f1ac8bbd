"""Spots that a first model cannot explain (Kuhl 2025, section 6.2.2)."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from heliobeam.calibration.sampling import conditions
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.plant import Plant

# The error [n] of each of one heliostat's spots, as predicted from its others.
FirstModel = Callable[[Plant, SpotSet], Tensor]

# With fewer images, none can lie two standard deviations above the median.
FEWEST_IMAGES = 5

# With several neighbours, a spot is not blamed for one faulty neighbour.
_NEIGHBOURS = 4
# An outlier's error is at least this many times the median.
_LEAST_EXCESS = 1.25


def outlier_limit(errors: np.ndarray) -> float:
    """The median plus two standard deviations of one heliostat's errors.

    It is at least a quarter above the median, or a set without a fault would lose its tail.
    """
    median = float(np.median(errors))
    return max(median + 2 * float(errors.std(ddof=1)), _LEAST_EXCESS * median)


def neighbour_errors(plant: Plant, spots: SpotSet) -> Tensor:
    """Each spot's least error [n] against the spots with the nearest sun and aim point.

    This is a first model without weights. Its name is part of a dataset's fingerprints.
    """
    features = torch.from_numpy(conditions(spots.sun, spots.aim_points_m))
    distance = torch.cdist(features, features).fill_diagonal_(torch.inf)
    nearest = distance.topk(min(_NEIGHBOURS, len(spots) - 1), largest=False).indices
    unknown = spots.unknown
    errors = [spot_error(spots.flux, spots.flux[row], unknown | unknown[row]) for row in nearest.T]
    return torch.stack(errors).amin(0)
