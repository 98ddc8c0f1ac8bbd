"""What the ray projector is told of a spot and its mirror, in the beam's frame or the mirror's."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.geometry import Reflection, beam_covariance_m2, source_covariance_m2
from heliobeam.optics.projection import linear
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import pixel_grid

# A beam's spread is given against this angle, which keeps the number near 1.
_USUAL_SPREAD_RAD = 0.01


@dataclass(frozen=True)
class Clues:
    """The network's inputs for n spots. Lengths are in mirror sizes and window sizes.

    `spots` [n, F, F] are coarse, and `slopes` [n, 2, F, F] are the `linear` rule's, by which each
    pixel's light comes from `sources` [n, 2, F, F] on the mirror. `to_slope` [n] is the mirror's
    size over its range. `coupling` is the covariance between a ray's source and its place in the
    spot, and `spread` that of the stated mirror's spot; like `mirror_to_beam` they are [n, 2, 2].
    `scalars` [n, 8] describe the window, the focus, the facets and the shadows.
    """

    spots: Tensor
    slopes: Tensor
    sources: Tensor
    to_slope: Tensor
    coupling: Tensor
    mirror_to_beam: Tensor
    spread: Tensor
    scalars: Tensor

    @classmethod
    def of(cls, spots: Tensor, size_m: Tensor, reflection: Reflection, pixels: int) -> Self:
        """The clues, with F = `pixels`, for spots [n, G, G] in windows normal to the beam."""
        field = reflection.field
        mirror_m = field.area_m2.sqrt()
        to_slope = mirror_m / reflection.range_m
        zoom = size_m / mirror_m
        small = normalized(pooled(spots, pixels))
        slopes = linear(small, size_m, reflection)
        places = pixel_grid(pixels, spots.device).permute(2, 0, 1) * zoom.view(-1, 1, 1, 1)
        shaded = torch.zeros_like(zoom)
        if reflection.surroundings is not None:
            shaded = 1 - reflection.shadows.openness
        scalars = [
            zoom.log(),
            (reflection.range_m / field.focal_length_m).log().clamp(-2, 2),
            (_USUAL_SPREAD_RAD * reflection.range_m / size_m).log(),
            *field.facets.reciprocal().unbind(-1),
            torch.full_like(zoom, field.facet_shape == "focused"),
            shaded,
            (field.width_m / field.height_m).log(),
        ]
        return cls(
            spots=small,
            slopes=slopes,
            sources=places - slopes / to_slope.view(-1, 1, 1, 1),
            to_slope=to_slope,
            coupling=source_covariance_m2(reflection) / (mirror_m * size_m)[:, None, None],
            mirror_to_beam=reflection.mirror_to_beam,
            spread=beam_covariance_m2(reflection) / size_m[:, None, None] ** 2,
            scalars=torch.stack(scalars, -1),
        )

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts."""
        return cls(*(torch.cat([getattr(part, f.name) for part in parts]) for f in fields(cls)))

    def select(self, rows: Tensor) -> Self:
        """The clues in the given rows."""
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def to(self, device: torch.device | str) -> Self:
        """The same clues on `device`."""
        return type(self)(*(getattr(self, column.name).to(device) for column in fields(self)))

    def upright(self, signs: Tensor) -> tuple[Self, Tensor]:
        """The clues turned so that the mirror's edges run along the window's, and that turn.

        `signs` [n, 2] of -1 mirror the two axes. The turn [n, 2, 2] maps the new frame to the
        beam's. `slopes` stay in the beam's frame.
        """
        # The orthogonal factor of a 2 × 2 matrix is its sum with its cofactors, scaled.
        a, b, c, d = self.mirror_to_beam.flatten(1).unbind(-1)
        cofactors = torch.stack([d, -c, -b, a], -1) * (a * d - b * c).sign()[:, None]
        turn = self.mirror_to_beam + cofactors.view(-1, 2, 2)
        turn = turn / turn[:, :, :1].norm(dim=1, keepdim=True) * signs[:, None]
        seen = _resampled(torch.cat([self.spots[:, None], self.sources], 1), turn)
        clues = replace(
            self,
            spots=seen[:, 0],
            sources=mapped(turn.mT, seen[:, 1:]),
            coupling=turn.mT @ self.coupling @ turn,
            mirror_to_beam=turn.mT @ self.mirror_to_beam * signs[:, None],
            spread=turn.mT @ self.spread @ turn,
        )
        return clues, turn


def turned_vectors(vectors: Tensor, turn: Tensor) -> Tensor:
    """A field of vectors [n, 2, F, F] as seen in the frame whose axes are the columns of `turn`."""
    return mapped(turn.mT, _resampled(vectors, turn))


def mapped(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Matrices [n, 2, 2] times fields of vectors [n or 1, 2, F, F]. It is faster than `@`."""
    first, second = matrices[..., None, None].unbind(2)
    return torch.addcmul(first * vectors[:, :1], second, vectors[:, 1:])


def pooled(images: Tensor, pixels: int) -> Tensor:
    """Square images averaged down to `pixels` a side, by the faster routine where that fits."""
    if images.shape[-1] % pixels:
        return functional.adaptive_avg_pool2d(images, pixels)
    return functional.avg_pool2d(images, images.shape[-1] // pixels)


def _resampled(images: Tensor, turn: Tensor) -> Tensor:
    places = pixel_grid(images.shape[-1], images.device).permute(2, 0, 1)[None]
    # grid_sample counts from -1 to 1, and downwards.
    grid = mapped(turn * turn.new_tensor([[2], [-2]]), places).permute(0, 2, 3, 1).contiguous()
    return functional.grid_sample(images, grid, padding_mode="border", align_corners=False)
