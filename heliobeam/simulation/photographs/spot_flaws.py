"""What the day, the camera and the segmenter do to a spot, for the generators to see through."""

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import pixel_grid

# The shares of photographs with each flaw.
_OVEREXPOSED_SHARE = 0.6
_CUT_OFF_SHARE = 0.3
_PASSING_SHADOW_SHARE = 0.12
# How badly a photograph is spoilt varies by a log-normal factor of this spread: a few are far off.
_SEVERITY_SPREAD = 0.6
# The standard deviations of the exponent of the camera's response, of the stretch that a slightly
# wrong sun or rectification gives, and of the centroid as a share of the window.
_GAMMA_SPREAD = 0.06
_STRETCH_SPREAD = 0.01
_SHIFT_SPREAD = 0.003
# The usual share of the light that haze and the lens scatter into a halo.
_HALO_SHARE = 0.04
# The halo is the spot on a grid of this side.
_HALO_GRID = 6


def as_photographed(spots: Tensor, generator: torch.Generator, flaws: float = 1.0) -> Tensor:
    """Give spots [..., P, P] the flaws of real ones: overexposed, cut off, hazy and uneven.

    The result [..., 3, P, P] holds the flux, and each pixel's overexposed and unseen share. `flaws`
    scales how often a spot is overexposed or cut off, and 0 leaves every spot as it is.
    """
    spots = spots.float()
    if not flaws:
        return torch.stack([normalized(spots), *[torch.zeros_like(spots)] * 2], -3)
    draw = _Draws(spots, generator)
    spots = _uneven(_distorted(spots, draw), draw)
    peak = spots.amax((-2, -1), keepdim=True)
    ceiling = peak * torch.where(
        draw.uniform() < _OVEREXPOSED_SHARE * flaws, 1 - 0.55 * draw.uniform() ** 1.3, 2.0
    )
    overexposed = ((spots - ceiling) / (0.04 * peak) + 0.5).clamp(0, 1)
    edge = torch.where(draw.uniform() < _CUT_OFF_SHARE * flaws, 0.2 + 0.35 * draw.uniform(), 2.0)
    unseen = ((draw.ramp() - edge) * spots.shape[-1] + 0.5).clamp(0, 1)
    return torch.stack([normalized(spots.minimum(ceiling) * (1 - unseen)), overexposed, unseen], -3)


class _Draws:
    """Random numbers [..., 1, 1], one for each spot."""

    def __init__(self, spots: Tensor, generator: torch.Generator) -> None:
        self.shape = (*spots.shape[:-2], 1, 1)
        self.generator = generator
        grid = pixel_grid(spots.shape[-1])
        self.right, self.up = grid[:1, :, 0], grid[:, :1, 1]
        self.severity = (_SEVERITY_SPREAD * self.normal()).exp().clamp_max(4)

    def uniform(self) -> Tensor:
        return torch.rand(self.shape, generator=self.generator)

    def normal(self) -> Tensor:
        return torch.randn(self.shape, generator=self.generator)

    def ramp(self) -> Tensor:
        """Each pixel's place [..., P, P] along a random direction, as a share of the window."""
        angle = 2 * torch.pi * self.uniform()
        return angle.cos() * self.right + angle.sin() * self.up


def _distorted(spots: Tensor, draw: _Draws) -> Tensor:
    """The spots a little moved and stretched, to first order, and with a halo."""
    pixels = spots.shape[-1]
    zoom = draw.normal()
    for axis, place in ((-1, draw.right), (-2, -draw.up)):
        stretch = _STRETCH_SPREAD * (zoom + draw.normal())
        moved_px = pixels * draw.severity * (stretch * place + _SHIFT_SPREAD * draw.normal())
        spots = spots + moved_px / 2 * (spots.roll(1, axis) - spots.roll(-1, axis))
    coarse = functional.adaptive_avg_pool2d(spots.reshape(1, -1, pixels, pixels), _HALO_GRID)
    halo = functional.interpolate(coarse, pixels, mode="bilinear").view_as(spots)
    return spots.lerp(halo, 2 * _HALO_SHARE * draw.severity * draw.uniform()).clamp_min(0)


def _uneven(spots: Tensor, draw: _Draws) -> Tensor:
    """The spots under a passing shadow, a camera's response, and the segmenter's errors."""
    radius = 0.05 + 0.1 * draw.uniform()
    across, along = (
        (-(((place - 0.13 * draw.normal()) / radius) ** 2).clamp_max(20)).exp()
        for place in (draw.right, draw.up)
    )
    depth = (draw.uniform() < _PASSING_SHADOW_SHARE) * (0.2 + 0.7 * draw.uniform())
    spots = spots * (1 - depth * across * along)
    spots = (spots + 1e-6) ** (1 + _GAMMA_SPREAD * draw.severity * draw.normal()).clamp_min(0.5)
    # A segmenter leaves a slope in the spot, and takes too much or too little of its foot.
    peak = spots.amax((-2, -1), keepdim=True)
    floor = peak * 0.04 * (draw.uniform() - 0.3).clamp_min(0) * draw.uniform()
    return (spots * (1 + 0.3 * draw.uniform() * draw.uniform() * draw.ramp()) - floor).clamp_min(0)
