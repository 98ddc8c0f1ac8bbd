"""A beam's light at any point near its aim point, in torch.

Lengths are in pixels of the beam's spot, from the aim point: right, down, and depth along the beam.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.beams import Beams
from heliobeam.optics.spot_error import normalized

# Dark pixels on each side of a spot, so that a point outside it needs no test.
BORDER = 3
# In pixels², the blur of a pixel's own width (1/12) and of the quadratic spline (1/4).
BLUR_PX2 = 1 / 12 + 1 / 4
# Added to a spot's variance in pixels², so that a spot of one pixel still has a straight-line fit.
LEAST_VARIANCE_PX2 = 1e-2
# Rays are followed until they have changed a spot's size by this share, which is far beyond a
# receiver's depth. Further on they could cross, and a point would have no single ray.
MOST_GROWTH = 0.6


@dataclass(frozen=True)
class Rays:
    """The rays through points [n, P].

    `pixel` [n, P, 2] is where each crosses the spot, and `slope` [n, P, 2] its drift per depth.
    `spread` [n, P] is the area to which a pixel has grown at the point's `depth` [n, P].
    """

    pixel: Tensor
    slope: Tensor
    depth: Tensor
    spread: Tensor


@dataclass(frozen=True)
class Light:
    """The light of n beams, as a smooth function of place.

    A ray's slope is `offset` [n, 2] plus `drift` [n, 2, 2] times its pixel: the straight-line fit
    to the beam's slopes. What that fit leaves out moves light from pixel to pixel, by `change` for
    each pixel of depth. `image` and `change` are [n, G + 2 BORDER, G + 2 BORDER].
    """

    image: Tensor
    change: Tensor
    drift: Tensor
    offset: Tensor

    @classmethod
    def of(cls, beams: Beams, sharpening: Tensor) -> Self:
        """The light of the beams, each less `sharpening` [n] times its spot's Laplacian."""
        spots = beams.spots
        steps = torch.arange(beams.pixels, device=spots.device) - (beams.pixels - 1) / 2
        pixel = torch.stack(torch.meshgrid(steps, steps, indexing="xy")).flatten(1)
        slopes = beams.slopes.flatten(2) * spots.new_tensor([[1], [-1]])
        weights = normalized(spots).flatten(1)[:, None]
        middle = (weights * pixel).sum(-1, keepdim=True)
        weighted = (weights * (pixel - middle)).mT
        least = LEAST_VARIANCE_PX2 * torch.eye(2, device=spots.device)
        drift = slopes @ weighted @ _inverse((pixel - middle) @ weighted + least)[0]
        offset = (weights * slopes).sum(-1, keepdim=True) - drift @ middle

        moved = (slopes - offset - drift @ pixel).view_as(beams.slopes) * spots[:, None]
        right, down = functional.pad(moved, (BORDER + 1,) * 4).unbind(1)
        change = right[:, 1:-1, :-2] - right[:, 1:-1, 2:] + down[:, :-2, 1:-1] - down[:, 2:, 1:-1]

        wide = functional.pad(spots, (1,) * 4)
        around = wide[:, 1:-1, :-2] + wide[:, 1:-1, 2:] + wide[:, :-2, 1:-1] + wide[:, 2:, 1:-1]
        sharp = (spots - sharpening[:, None, None] * (around - 4 * spots)).clamp_min(0)
        image = normalized(sharp) * spots.sum((1, 2), keepdim=True)
        return cls(functional.pad(image, (BORDER,) * 4), change / 2, drift, offset[..., 0])

    @property
    def half_window(self) -> float:
        """How far from the spot's middle there is light, in pixels."""
        return self.image.shape[-1] / 2 - BORDER + 1

    def rays(self, points: Tensor) -> Rays:
        """The rays through `points` [n, P, 3]."""
        deepest = MOST_GROWTH / self.drift.detach().abs().sum(-1).amax(-1, True).clamp_min(1e-9)
        depth = points[..., 2].clamp(-deepest, deepest)
        growth = torch.eye(2, device=depth.device) + depth[..., None, None] * self.drift[:, None]
        shrinking, spread = _inverse(growth)
        across = points[..., :2] - depth[..., None] * self.offset[:, None]
        pixel = (shrinking * across[..., None, :]).sum(-1)
        return Rays(pixel, self.offset[:, None] + pixel @ self.drift.mT, depth, spread)

    def density(self, pixel: Tensor, depth: Tensor) -> Tensor:
        """The share of the beam per pixel² [n, P] at `pixel` [n, P, 2], by a quadratic spline."""
        side = self.image.shape[-1]
        place = pixel.clamp(-self.half_window, self.half_window) + (side - 1) / 2
        nearest = (place.detach() + 0.5).floor().clamp(1, side - 2)
        past = place - nearest
        weights = [(0.5 - past) ** 2 / 2, 0.75 - past**2, (0.5 + past) ** 2 / 2]
        middle = (nearest[..., 1] * side + nearest[..., 0]).long()
        density = depth * self.change.flatten(1).gather(1, middle)
        for row, by_row in enumerate(weights, -1):
            for column, by_column in enumerate(weights, -1):
                value = self.image.flatten(1).gather(1, middle + row * side + column)
                density = density + value * by_row[..., 1] * by_column[..., 0]
        return density.clamp_min(0)


def local_frames(frames: Tensor, origin_m: Tensor, axes: Tensor, pitch_m: Tensor) -> Tensor:
    """`beam_frames` [n, 4, 3] in a surface's axes: the aim in pixels, right, down and direction."""
    aims = (frames[:, :1] - origin_m.to(frames)) / pitch_m[:, None, None]
    directions = frames[:, 1:] * frames.new_tensor([[1], [-1], [1]])
    # A receiver may have made its axes in inference mode, and autograd cannot keep those.
    return torch.cat([aims, directions], 1) @ axes.to(frames, copy=True).T


def sharpening_for(spacing_px2: Tensor) -> Tensor:
    """The share of a spot's Laplacian to take away, so that binning does not blur the spot.

    Samples that are `spacing_px2` (a distance squared) apart sharpen it a little by themselves.
    """
    return (BLUR_PX2 - spacing_px2 / 12) / 2


def _inverse(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The inverses and the determinants of matrices [..., 2, 2]."""
    a, b, c, d = matrices.flatten(-2).unbind(-1)
    determinant = a * d - b * c
    return torch.stack([d, -b, -c, a], -1).view_as(matrices) / determinant[
        ..., None, None
    ], determinant
