"""How wrong each heliostat's predicted spots will be, measured on images left out of a fit."""

import torch
from torch import Tensor

from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models import SpotModel

# A heliostat's second image is held out, and every fifth after it. So its first is always fitted.
_HOLD_OUT_EVERY = 5
# The field's error at the same number of images counts as this many of a heliostat's own.
_FIELD_WEIGHT = 1.5


def held_out_errors(model: SpotModel, measured: CalibrationSpots) -> tuple[Tensor, Tensor]:
    """Fit each heliostat without some of its images, and predict those.

    Returns the sum [H] of their spot errors, and their number [H].
    """
    if model.uses_images:
        held_out = measured.image_number % _HOLD_OUT_EVERY == 1
        codes = model.encode_roughly(measured.select(~held_out))
    else:
        held_out = torch.ones_like(measured.heliostat_index, dtype=torch.bool)
        codes = model.encode(measured)
    test = measured.select(held_out)
    errors = test.errors(model.predict(codes, test))
    return test.sum_per_heliostat(errors), test.image_counts.float()


def expected_errors(
    image_counts: Tensor, error_sums: Tensor, test_counts: Tensor, error_without_images: float
) -> Tensor:
    """Each heliostat's own held-out error [N], drawn towards the field's at its number of images.

    `error_sums` and `test_counts` [N] come from `held_out_errors`. The field's error falls as a
    power law, from `error_without_images` to what was measured at the median number of images.
    """
    field_error = torch.full_like(error_sums, error_without_images)
    if test_counts.any():
        measured = error_sums.sum() / test_counts.sum()
        median_count = image_counts[test_counts > 0].float().median()
        exponent = (image_counts.log1p() / median_count.log1p()).clamp_max(1)
        field_error = error_without_images * (measured / error_without_images) ** exponent
    return (error_sums + _FIELD_WEIGHT * field_error) / (test_counts + _FIELD_WEIGHT)
