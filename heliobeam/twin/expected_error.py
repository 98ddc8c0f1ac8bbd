"""How wrong each heliostat's predicted spots will be, measured on images left out of a fit."""

import torch
from torch import Tensor

from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models import SpotModel

_HOLD_OUT_EVERY = 5
# The field's error at the same number of images counts as this many of a heliostat's own.
_FIELD_WEIGHT = 1.5


def held_out_errors(model: SpotModel, measured: CalibrationSpots) -> tuple[Tensor, Tensor]:
    """The sum and the number [count] of spot errors on images that were kept out of a fit."""
    held = measured.image_number % _HOLD_OUT_EVERY == 1
    if not model.uses_images:
        held, codes = torch.ones_like(held), model.encode(measured)
    else:
        codes = model.encode_roughly(measured.select(~held))
    test = measured.select(held)
    return test.sum_per_heliostat(test.errors(model.predict(codes, test))), test.images.float()


def expected_errors(counts: Tensor, error_sums: Tensor, tested: Tensor, blind: float) -> Tensor:
    """Each heliostat's own held-out error, drawn towards the field's at its number of images.

    The field's error falls as a power law from `blind`, that of a heliostat without images, to
    what was measured at the field's usual number of images.
    """
    usual = torch.full_like(error_sums, blind)
    if tested.any():
        measured = error_sums.sum() / tested.sum()
        progress = counts.log1p() / counts[tested > 0].float().median().log1p()
        usual = blind * (measured / blind) ** progress.clamp_max(1)
    return (error_sums + _FIELD_WEIGHT * usual) / (tested + _FIELD_WEIGHT)
