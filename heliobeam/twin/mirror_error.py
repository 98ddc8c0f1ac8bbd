"""One number for each mirror's quality, from the size of its spots."""

import torch
from torch import Tensor

from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_misfit import SpotMisfit

# From a near-perfect mirror to a very poor one, in steps of about a factor of 1.5.
_CANDIDATES_MRAD = (0.25, 0.5, 0.85, 1.3, 1.9, 2.8, 4.2, 6.5)
# One number needs neither a fine mirror nor many images.
_COARSE_GRID = (24, 24)
_IMAGES_USED = 4
# A candidate whose spot error is this share above the best one's weighs 1/e as much.
_SOFTNESS = 0.08
_LEAST_SPOT_ERROR = 1e-3
# The result sizes the spot's window, which must leave room for flaws that a few images hide.
_LEAST_MIRROR_ERROR_MRAD = 0.7


@torch.no_grad()
def fitted_mirror_error(measured: CalibrationSpots) -> Tensor:
    """The even roughness [H], in mrad, with which a flawless mirror best matches its images.

    It is a weighted mean of the candidates instead of the best one, since a near heliostat's spot
    error hardly depends on it.
    """
    few = measured.select(measured.image_number < _IMAGES_USED)
    misfit = SpotMisfit.of(few, _COARSE_GRID)
    flawless = torch.zeros_like(misfit.renderer.design_px)
    candidates_mrad = few.flux.new_tensor(_CANDIDATES_MRAD)
    per_spot = [
        misfit.errors(misfit.renderer(flawless, roughness_mrad.expand(len(few))))
        for roughness_mrad in candidates_mrad
    ]
    errors = few.mean_per_heliostat(torch.stack(per_spot, -1))
    least = errors.amin(-1, keepdim=True).clamp_min(_LEAST_SPOT_ERROR)
    weights = (-(errors / least).log() / _SOFTNESS).softmax(-1)
    return (weights @ candidates_mrad.log()).exp().clamp_min(_LEAST_MIRROR_ERROR_MRAD)
