"""Measured spots laid out for comparison with rendered ones."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.render import Renderer, roomy
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import centroids, zoomed
from heliobeam.twin.calibration_spots import CalibrationSpots

_LADDER_MRAD = (0.25, 0.5, 0.85, 1.3, 1.9, 2.8, 4.2, 6.5)
_COARSE_GRID = (24, 24)
_IMAGES_FOR_ERROR = 4


@dataclass(frozen=True)
class Comparison:
    """`flux` sums to 1 over the pixels that are `known`; whatever the others held is gone."""

    renderer: Renderer
    flux: Tensor
    known: Tensor

    @classmethod
    def of(cls, measured: CalibrationSpots, grid: tuple[int, int]) -> Self:
        wide = roomy(measured.reflection, measured.windows)
        factor, known = wide.size_m / measured.windows.size_m, (~measured.unknown).float()
        flux = zoomed(measured.flux.where(known > 0, 0), factor, wide.pixels, "bilinear")
        known = (zoomed(known, factor, wide.pixels, "bilinear") > 0.999).float()
        return cls(Renderer.of(measured.reflection, wide, grid), normalized(flux * known), known)

    def select(self, index: Tensor) -> Self:
        return type(self)(self.renderer.select(index), self.flux[index], self.known[index])

    def errors(self, spots: Tensor) -> Tensor:
        """Spot errors [n] of rendered spots."""
        seen = spots * self.known
        return (seen / seen.sum((1, 2), keepdim=True).clamp_min(1e-3) - self.flux).abs().sum((1, 2))

    def first_shift_px(self, spots: Tensor) -> Tensor:
        """The shift [n, 2] that brings the known part of rendered spots onto the measured one."""
        offset = centroids(self.flux) - centroids(spots.clamp_min(0) * self.known)
        return offset * offset.new_tensor([1, -1]) * spots.shape[-1]


@torch.no_grad()
def fitted_mirror_error(measured: CalibrationSpots) -> Tensor:
    """The even roughness [count], in mrad, with which a flawless mirror best matches the images."""
    few = measured.select(measured.image_number < _IMAGES_FOR_ERROR)
    comparison = Comparison.of(few, _COARSE_GRID)
    flawless = torch.zeros_like(comparison.renderer.design_px)
    ladder = few.flux.new_tensor(_LADDER_MRAD)
    errors = [comparison.errors(comparison.renderer(flawless, r.expand(len(few)))) for r in ladder]
    error = few.mean_per_heliostat(torch.stack(errors, -1))
    # A soft minimum, since a near heliostat's error hardly depends on it.
    weights = (-(error / error.amin(-1, keepdim=True).clamp_min(1e-3)).log() / 0.08).softmax(-1)
    return (weights @ ladder.log()).exp().clamp_min(0.7)
