"""A quick first model of the field, whose errors show which images are outliers (Kuhl, 6.2.2)."""

import torch
from torch import Tensor

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.plant.plant import Plant
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_error import fitted_mirror_error
from heliobeam.twin.spot_models.transformer import TransformerSpots
from heliobeam.twin.twin import default_device

_FOLDS = 3
# Only a heliostat's first images serve as context, 25 in each fold, to bound the attention's cost.
_CONTEXT_IMAGES = 25 * _FOLDS


class TransformerFirstModel:
    """The shipped Transformer as a first model. It loads the weights once, for all calls."""

    def __init__(self) -> None:
        self.model = TransformerSpots.load().to(default_device())

    @torch.no_grad()
    def __call__(self, plant: Plant, spots: SpotSet) -> Tensor:
        """Each spot's error [n] when it is predicted from its heliostat's other spots.

        Each third of the images predicts the rest, and the better of an image's two predictions
        counts. So none explains itself, and a bad one does not make its neighbours look bad. A
        heliostat's only image is predicted from itself.
        """
        if not len(spots):
            return torch.zeros(0)
        measured = CalibrationSpots.of(plant, spots).to(default_device())
        measured = measured.with_mirror_error(fitted_mirror_error(measured))
        number = measured.image_number
        folds = measured.image_counts[measured.heliostat_index].clamp_max(_FOLDS)
        errors = measured.flux.new_full((len(measured),), torch.inf)
        for fold in range(_FOLDS):
            in_fold = (number - fold) % folds == 0
            codes = self.model.encode(measured.select(in_fold & (number < _CONTEXT_IMAGES)))
            tested = ~in_fold | (folds == 1)
            test = measured.select(tested)
            errors[tested] = errors[tested].minimum(test.errors(self.model.predict(codes, test)))
        return errors.cpu()
