"""How far rendered spots are from measured ones: what the fits to a mirror minimize."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor

from heliobeam.optics.render import Renderer, roomy
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import centroids, zoomed
from heliobeam.twin.calibration_spots import CalibrationSpots

# A resampled pixel is known only if all that went into it was, up to rounding.
_WHOLLY_KNOWN = 0.999
# A spot that all but misses the known pixels is not scaled up, which would blow up its gradient.
_LEAST_KNOWN_SHARE = 1e-3


@dataclass(frozen=True)
class SpotMisfit:
    """Measured spots, and a renderer that draws into the same windows.

    `known` [n, P, P] is 1 where the camera recorded the true flux. `flux` [n, P, P] sums to 1 over
    those pixels, and is 0 in the others.
    """

    renderer: Renderer
    flux: Tensor
    known: Tensor

    @classmethod
    def of(cls, measured: CalibrationSpots, grid: tuple[int, int]) -> Self:
        """Resample spots into windows wide enough to render a mirror of `grid` points in."""
        windows = roomy(measured.reflection, measured.windows)
        widening = windows.size_m / measured.windows.size_m
        known = (~measured.unknown).float()
        flux = zoomed(measured.flux.where(known > 0, 0), widening, windows.pixels, "bilinear")
        known = (zoomed(known, widening, windows.pixels, "bilinear") > _WHOLLY_KNOWN).float()
        return cls(Renderer.of(measured.reflection, windows, grid), normalized(flux * known), known)

    def select(self, index: Tensor) -> Self:
        """Some of the spots."""
        return type(self)(self.renderer.select(index), self.flux[index], self.known[index])

    def errors(self, rendered: Tensor) -> Tensor:
        """The spot error [n] of rendered spots [n, P, P] on the known pixels (Kuhl 2025, 6.1)."""
        visible = rendered * self.known
        known_share = visible.sum((1, 2), keepdim=True).clamp_min(_LEAST_KNOWN_SHARE)
        return (visible / known_share - self.flux).abs().sum((1, 2))

    def centroid_shift_px(self, rendered: Tensor) -> Tensor:
        """The shift [n, 2] that brings the known part of rendered spots onto the measured one."""
        offset = centroids(self.flux) - centroids(rendered.clamp_min(0) * self.known)
        return offset * offset.new_tensor([1, -1]) * rendered.shape[-1]
