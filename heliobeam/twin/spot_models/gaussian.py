"""Gaussian spots: from a plant's stated errors, or fitted to images."""

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection, beam_covariance_m2, inverse
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows, pixel_grid
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models.base import SpotModel

# The floor keeps the far tail out of the denormal range, where arithmetic is very slow.
_LEAST_EXPONENT = -40
# Until the field tells its own, a beam widens as the sun's disc makes it: 2.3 mm for each metre.
_SUN_SPREAD_RAD = 2.3e-3
_LEAST_SIGMA_M = 0.01
# To tell k from σ0 takes this many heliostats, whose ranges differ by this share of their mean.
_FEWEST_HELIOSTATS = 8
_LEAST_RANGE_SPREAD = 0.1
# The search first tries σ times and over this factor, then its root, and so on down to 0.3%.
_FIRST_FACTOR = 1.5
_SEARCH_ROUNDS = 8


def gaussian_spots(beam_m2: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
    """Spots [n, P, P] with the covariance `beam_m2` [n, 2, 2] across the beam."""
    stretch = windows.from_beam(reflection) / windows.size_m[:, None, None]
    precision = inverse(stretch @ beam_m2 @ stretch.mT)
    grid = pixel_grid(windows.pixels, beam_m2.device).flatten(0, 1)
    exponent = -0.5 * precision.flatten(1) @ (grid[:, :, None] * grid[:, None]).flatten(1).T
    exponent = (exponent - exponent.amax(-1, keepdim=True)).clamp_min(_LEAST_EXPONENT)
    return normalized(exponent.exp().view(-1, windows.pixels, windows.pixels))


class AnalyticSpots(SpotModel):
    """The Gaussian that has the true spot's covariance: sun, mirror error and astigmatism."""

    name = "analytic"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Spots [n, P, P] from the plant's stated errors alone."""
        return gaussian_spots(beam_covariance_m2(reflection), reflection, windows)


class GaussianSpots(SpotModel):
    """A round beam of σ = σ0 + k · range: σ0 for each heliostat, k for the field (Kuhl, A.1)."""

    name = "gaussian"
    code_size = 1
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("spread", torch.tensor(_SUN_SPREAD_RAD))

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Spots [n, P, P] from codes [n, 1], which are σ0 in metres."""
        sigma_m = (codes[:, 0] + self.spread * reflection.range_m).clamp_min(_LEAST_SIGMA_M)
        round_m2 = sigma_m[:, None, None] ** 2 * torch.eye(2, device=codes.device)
        return gaussian_spots(round_m2, reflection, windows)

    def fit_shared_parameters(self, sample: CalibrationSpots) -> None:
        """Set k to the slope of a straight line through the sample's widths over their ranges."""
        range_m = sample.mean_per_heliostat(sample.reflection.range_m)
        too_few = sample.heliostat_count < _FEWEST_HELIOSTATS
        if too_few or range_m.std() < _LEAST_RANGE_SPREAD * range_m.mean():
            return
        sigma_m = self.encode(sample)[:, 0] + self.spread * range_m
        moments = torch.stack([range_m, sigma_m]).cov()
        self.spread = (moments[0, 1] / moments[0, 0]).clamp_min(0)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """The σ0 [H, 1] of least spot error, by narrowing in on it from the analytic width."""
        variance_m2 = beam_covariance_m2(measured.reflection).diagonal(0, -2, -1).mean(-1)
        sigma_m = measured.mean_per_heliostat(variance_m2.sqrt())
        from_range_m = self.spread * measured.mean_per_heliostat(measured.reflection.range_m)

        def error_with(sigma_m: Tensor) -> Tensor:
            spots = self.predict((sigma_m - from_range_m)[:, None], measured)
            return measured.sum_per_heliostat(measured.errors(spots))

        least_error = error_with(sigma_m)
        for halving in range(_SEARCH_ROUNDS):
            for sign in (1, -1):
                tried_m = sigma_m * _FIRST_FACTOR ** (sign / 2**halving)
                error = error_with(tried_m)
                better = error < least_error
                sigma_m = tried_m.where(better, sigma_m)
                least_error = error.where(better, least_error)
        return (sigma_m - from_range_m)[:, None]
