"""Gaussian spots: from a plant's stated errors, or fitted to images."""

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection, beam_covariance_m2, inverse
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows, pixel_grid
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models.base import SpotModel


def gaussian_spots(beam_m2: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
    """Spots [n, P, P] with the covariance `beam_m2` [n, 2, 2] across the beam."""
    stretch = windows.from_beam(reflection) / windows.size_m[:, None, None]
    precision = inverse(stretch @ beam_m2 @ stretch.mT)
    grid = pixel_grid(windows.pixels, beam_m2.device).flatten(0, 1)
    exponent = -0.5 * precision.flatten(1) @ (grid[:, :, None] * grid[:, None]).flatten(1).T
    # The floor keeps the far tail out of the denormal range, where arithmetic is very slow.
    exponent = (exponent - exponent.amax(-1, keepdim=True)).clamp_min(-40)
    return normalized(exponent.exp().view(-1, windows.pixels, windows.pixels))


class AnalyticSpots(SpotModel):
    """The Gaussian that has the true spot's covariance: sun, mirror error and astigmatism."""

    name = "analytic"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        return gaussian_spots(beam_covariance_m2(reflection), reflection, windows)


class GaussianSpots(SpotModel):
    """A round beam of σ = σ0 + k · range: σ0 for each heliostat, k for the field (Kuhl, A.1)."""

    name = "gaussian"
    code_size = 1
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("spread", torch.tensor(2.3e-3))

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        sigma_m = (codes[:, 0] + self.spread * reflection.range_m).clamp_min(0.01)
        round_m2 = sigma_m[:, None, None] ** 2 * torch.eye(2, device=codes.device)
        return gaussian_spots(round_m2, reflection, windows)

    def adapt(self, sample: CalibrationSpots) -> None:
        range_m = sample.mean_per_heliostat(sample.reflection.range_m)
        if sample.heliostat_count < 8 or range_m.std() < 0.1 * range_m.mean():
            return  # too few ranges to tell k from σ0
        sigma_m = self.encode(sample)[:, 0] + self.spread * range_m
        moments = torch.stack([range_m, sigma_m]).cov()
        self.spread = (moments[0, 1] / moments[0, 0]).clamp_min(0)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """The σ0 of least spot error, by narrowing in on it from the analytic width."""
        width_m2 = beam_covariance_m2(measured.reflection).diagonal(0, -2, -1).mean(-1)
        sigma_m = measured.mean_per_heliostat(width_m2.sqrt())
        ranged_m = self.spread * measured.mean_per_heliostat(measured.reflection.range_m)

        def error(sigma_m: Tensor) -> Tensor:
            spots = self.predict((sigma_m - ranged_m)[:, None], measured)
            return measured.sum_per_heliostat(measured.errors(spots))

        least = error(sigma_m)
        for halving in range(8):
            for sign in (1, -1):
                tried_m = sigma_m * 1.5 ** (sign / 2**halving)
                better = (found := error(tried_m)) < least
                sigma_m, least = tried_m.where(better, sigma_m), found.where(better, least)
        return (sigma_m - ranged_m)[:, None]
