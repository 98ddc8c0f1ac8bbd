"""A quick first model of the field, whose errors show which images are outliers (Kuhl, 6.2.2)."""

from functools import cache

import torch
from torch import Tensor

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.plant.plant import Plant
from heliobeam.twin.rendered import fitted_mirror_error
from heliobeam.twin.sightings import Sightings
from heliobeam.twin.spot_models.transformer import TransformerSpots
from heliobeam.twin.twin import default_device

_CONTEXT = 50


@torch.no_grad()
def first_model_errors(plant: Plant, spots: SpotSet) -> Tensor:
    """Each spot's error [n] as the shipped Transformer predicts it from the heliostat's others.

    Alternate images predict each other, so that none can explain itself. A heliostat's only
    image is predicted from itself.
    """
    if not len(spots):
        return torch.zeros(0)
    model = _model().to(default_device())
    seen = Sightings.of(plant, spots).to(default_device())
    seen = seen.with_mirror_error(fitted_mirror_error(seen))
    rank, alone = seen.rank, seen.images[seen.owner] == 1
    errors = seen.flux.new_zeros(len(seen))
    for half in (rank % 2 == 0, rank % 2 == 1):
        codes = model.encode(seen.select((~half | alone) & (rank < _CONTEXT)))
        test = seen.select(half)
        errors[half] = test.errors(model.predict(codes, test))
    return errors.cpu()


@cache
def _model() -> TransformerSpots:
    return TransformerSpots.load()
