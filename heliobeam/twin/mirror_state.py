"""A mirror as the surface model knows it, and how it bends and is shaded under one sun and aim."""

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from heliobeam.models.slope_prior import GRID
from heliobeam.optics.geometry import Reflection
from heliobeam.plant.frames import dot
from heliobeam.plant.heliostat import facet_centers, mirror_grid

# The numbers in a pose: the mirror's normal and the sun vector.
POSE = 6
# The ways in which a mirror bends: canting and bowing along each axis, bowing along both, twisting.
BENDS = 6
# The neighbours that may shade a mirror: one to each side, and one in front.
SHADOWS = 3
# The width of a shadow's edge, as a share of the mirror's side.
SHADOW_EDGE = 0.015

# The shape of each field of a `MirrorState`, in their order. Stored codes depend on it.
_SHAPES = ((), (2, GRID[0] * GRID[1]), (POSE,), (POSE, BENDS), (SHADOWS, 3), (SHADOWS,))
_SIZES = [torch.Size(shape).numel() for shape in _SHAPES]
CODE_SIZE = sum(_SIZES)

# Scales a coordinate that is spread evenly over -0.5..0.5 to a standard deviation of 1.
_TO_UNIT_SPREAD = 12**0.5
# A sun that grazes the mirror would throw a neighbour's shadow infinitely far.
_LEAST_INCIDENCE_COSINE = 0.05
# Keeps the sigmoid far outside a shadow from the denormal range, where arithmetic is very slow.
_LEAST_LOGIT = -20
# Some light always passes, so that a wholly shaded mirror's spot can still be scaled to sum 1.
_LEAST_SUNLIT_SHARE = 1e-3


@dataclass(frozen=True)
class MirrorState:
    """The flaws of mirrors with P grid points each. Every tensor has a row per heliostat.

    `slopes_mrad` [2, P] are its slope errors in `usual_pose`, and `roughness_mrad` those finer
    than the grid. Its weight and the day's warmth bend it by `bending_mrad` [POSE, BENDS] for each
    step away from that pose. Mirrors like itself stand at `neighbours_m` [SHADOWS, 3] from it, and
    cast shadows of the given `opacity` [SHADOWS].
    """

    roughness_mrad: Tensor
    slopes_mrad: Tensor
    usual_pose: Tensor
    bending_mrad: Tensor
    neighbours_m: Tensor
    opacity: Tensor

    @classmethod
    def of(cls, codes: Tensor) -> Self:
        """Unpack codes [n, CODE_SIZE]."""
        parts = zip(codes.split(_SIZES, -1), _SHAPES, strict=True)
        return cls(*(part.reshape(len(codes), *shape) for part, shape in parts))

    @classmethod
    def rigid(cls, roughness_mrad: Tensor, slopes_mrad: Tensor) -> Self:
        """Mirrors that neither bend nor stand in a shadow."""
        rest = (slopes_mrad.new_zeros(len(slopes_mrad), *shape) for shape in _SHAPES[2:])
        return cls(roughness_mrad, slopes_mrad, *rest)

    @property
    def codes(self) -> Tensor:
        """The mirrors packed into codes [n, CODE_SIZE], as a twin stores them."""
        count = len(self.slopes_mrad)
        return torch.cat([getattr(self, part.name).reshape(count, -1) for part in fields(self)], -1)

    def select(self, index: Tensor) -> Self:
        """Some of the mirrors."""
        return type(self)(
            *(getattr(self, part.name).index_select(0, index) for part in fields(self))
        )


@dataclass(frozen=True)
class MirrorPose:
    """How n mirrors stand, as far as their bending and their shadows depend on it.

    `pose` [n, POSE] is the mirror's `normal`, which sets the pull of its weight, and the `sun`
    vector, which stands in for the season. `across` and `up` [n, 3, points] place the grid along
    each of the mirror's axes: a facet's middle, the place within a facet, and the place on the
    whole mirror. `per_side_m` [n, 2, 3] turns an offset in metres into shares of the two sides.
    """

    pose: Tensor
    across: Tensor
    up: Tensor
    sun: Tensor
    normal: Tensor
    per_side_m: Tensor

    @classmethod
    def of(cls, reflection: Reflection) -> Self:
        """The pose in which each mirror reflects its sun to its aim point."""
        field, axes = reflection.field, reflection.mirror_axes
        rows, columns = GRID

        def places_along(axis: int, points: Tensor) -> Tensor:
            facet_middle = facet_centers(field, points)[..., axis]
            in_facet = (points[:, axis] - facet_middle) * field.facets[:, 1 - axis, None]
            on_mirror = points[:, axis].expand_as(facet_middle)
            return _TO_UNIT_SPREAD * torch.stack([facet_middle, in_facet, on_mirror], 1)

        return cls(
            pose=torch.cat([axes[:, 2], reflection.sun], -1),
            across=places_along(0, mirror_grid(1, columns, device=axes.device)),
            up=places_along(1, mirror_grid(rows, 1, device=axes.device)),
            sun=reflection.sun,
            normal=axes[:, 2],
            per_side_m=axes[:, :2] / field.size_m[..., None],
        )

    def select(self, index: Tensor) -> Self:
        """Some of the mirrors."""
        return type(self)(*(getattr(self, part.name)[index] for part in fields(self)))

    def slopes_mrad(self, state: MirrorState, extra_mrad: Tensor | float = 0.0) -> Tensor:
        """The slope errors [n, 2, P] in this pose, bent further by `extra_mrad` [n, BENDS]."""
        bend = ((self.pose - state.usual_pose)[:, None] @ state.bending_mrad)[:, 0] + extra_mrad
        cant_x, cant_y, bow_x, bow_y, bow, twist = bend[..., None].unbind(1)
        x_across = cant_x * self.across[:, 0] + (0.5 * bow_x + bow) * self.across[:, 1]
        y_up = cant_y * self.up[:, 0] + (0.5 * bow_y + bow) * self.up[:, 1]
        by_column = torch.stack([x_across, twist * self.across[:, 2]], 1)[:, :, None]
        by_row = torch.stack([twist * self.up[:, 2], y_up], 1)[..., None]
        return (state.slopes_mrad.unflatten(-1, GRID) + by_column + by_row).flatten(2)

    def sunlit_share(self, state: MirrorState, edge: float = SHADOW_EDGE) -> Tensor:
        """The share [n, P] of the sun that reaches each point of the mirror."""
        in_rows, in_columns = self.in_shadows(state.neighbours_m, edge)
        shade = (in_rows * state.opacity[..., None]).mT @ in_columns
        return (1 - shade).clamp_min(_LEAST_SUNLIT_SHARE).flatten(1)

    def in_shadows(self, neighbours_m: Tensor, edge: float = SHADOW_EDGE) -> tuple[Tensor, Tensor]:
        """How far each row [n, S, rows] and column lies in the shadows of `neighbours_m` [n, S, 3].

        A neighbour stands parallel, so its shadow is the mirror's own outline, shifted: the product
        of the two. The shadow's `edge` is a share of the mirror's side.
        """
        sun, normal = self.sun[:, None], self.normal[:, None]
        cosine = dot(sun, normal).clamp_min(_LEAST_INCIDENCE_COSINE)
        ahead_m = dot(neighbours_m, normal) / cosine
        shift = (neighbours_m - ahead_m[..., None] * sun) @ self.per_side_m.mT

        def in_shadow(axis: int, places: Tensor) -> Tensor:
            from_middle = (places[:, 2:] / _TO_UNIT_SPREAD - shift[..., axis, None]).abs()
            return ((0.5 - from_middle) / edge).clamp_min(_LEAST_LOGIT).sigmoid()

        return in_shadow(1, self.up) * (ahead_m > 0)[..., None], in_shadow(0, self.across)
