"""A quick first model of the field, whose errors show which images are outliers (Kuhl, 6.2.2)."""

from functools import cache

import torch
from torch import Tensor

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.plant.plant import Plant
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_error import fitted_mirror_error
from heliobeam.twin.spot_models.transformer import TransformerSpots
from heliobeam.twin.twin import default_device

_CONTEXT = 75
_PARTS = 3


@torch.no_grad()
def first_model_errors(plant: Plant, spots: SpotSet) -> Tensor:
    """Each spot's error [n] as the shipped Transformer predicts it from the heliostat's others.

    Each third of the images predicts the rest, and the better of an image's two predictions
    counts. So none explains itself, and a bad one does not make its neighbours look bad. A
    heliostat's only image is predicted from itself.
    """
    if not len(spots):
        return torch.zeros(0)
    model = _model().to(default_device())
    seen = CalibrationSpots.of(plant, spots).to(default_device())
    seen = seen.with_mirror_error(fitted_mirror_error(seen))
    rank, parts = seen.image_number, seen.image_counts[seen.heliostat_index].clamp_max(_PARTS)
    errors = seen.flux.new_full((len(seen),), torch.inf)
    for part in range(_PARTS):
        shown = (rank - part) % parts == 0
        codes = model.encode(seen.select(shown & (rank < _CONTEXT)))
        test = seen.select(asked := ~shown | (parts == 1))
        errors[asked] = errors[asked].minimum(test.errors(model.predict(codes, test)))
    return errors.cpu()


@cache
def _model() -> TransformerSpots:
    return TransformerSpots.load()
