"""A mirror as the surface model knows it, and how it looks under one sun and aim."""

from dataclasses import dataclass, fields
from typing import Self

import torch
from torch import Tensor

from heliobeam.models.slope_prior import GRID
from heliobeam.optics.geometry import Reflection
from heliobeam.plant.frames import dot
from heliobeam.plant.heliostat import facet_centers, mirror_grid

POSE = 6
BENDS = 6
SHADOWS = 3
SHADOW_EDGE = 0.015


@dataclass(frozen=True)
class MirrorState:
    """One row per heliostat.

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
        parts = codes.split([torch.Size(shape).numel() for shape in _SHAPES], -1)
        return cls(*(p.reshape(len(codes), *s) for p, s in zip(parts, _SHAPES, strict=True)))

    @classmethod
    def rigid(cls, roughness_mrad: Tensor, slopes_mrad: Tensor) -> Self:
        """Mirrors that neither bend nor stand in a shadow."""
        rest = (slopes_mrad.new_zeros(len(slopes_mrad), *shape) for shape in _SHAPES[2:])
        return cls(roughness_mrad, slopes_mrad, *rest)

    @property
    def codes(self) -> Tensor:
        count = len(self.slopes_mrad)
        return torch.cat([getattr(self, part.name).reshape(count, -1) for part in fields(self)], -1)

    def select(self, index: Tensor) -> Self:
        return type(self)(
            *(getattr(self, part.name).index_select(0, index) for part in fields(self))
        )


_SHAPES = ((), (2, GRID[0] * GRID[1]), (POSE,), (POSE, BENDS), (SHADOWS, 3), (SHADOWS,))
CODE_SIZE = sum(torch.Size(shape).numel() for shape in _SHAPES)


@dataclass(frozen=True)
class MirrorPose:
    """How n mirrors stand, as far as their bending and their shadows depend on it.

    `pose` is the mirror's normal, which sets the pull of its weight, and the sun vector, which
    stands in for the season. `across` and `up` [n, 3, points] are what bends the mirror along
    each axis: a facet's middle, the place within a facet, and the place on the whole mirror.
    """

    pose: Tensor
    across: Tensor
    up: Tensor
    sun: Tensor
    normal: Tensor
    per_side_m: Tensor

    @classmethod
    def of(cls, reflection: Reflection) -> Self:
        field, axes, (rows, columns) = reflection.field, reflection.mirror_axes, GRID
        lines = []
        for axis, grid in enumerate(((1, columns), (rows, 1))):
            points = mirror_grid(*grid, device=axes.device)
            middle = facet_centers(field, points)[..., axis]
            within = (points[:, axis] - middle) * field.facets[:, 1 - axis, None]
            lines.append(
                12**0.5 * torch.stack([middle, within, points[:, axis].expand_as(middle)], 1)
            )
        pose = torch.cat([axes[:, 2], reflection.sun], -1)
        per_side_m = axes[:, :2] / field.size_m[..., None]
        return cls(pose, lines[0], lines[1], reflection.sun, axes[:, 2], per_side_m)

    def select(self, index: Tensor) -> Self:
        return type(self)(*(getattr(self, part.name)[index] for part in fields(self)))

    def slopes_mrad(self, state: MirrorState, extra_mrad: Tensor | float = 0.0) -> Tensor:
        """Slope errors [n, 2, P], bent further by `extra_mrad` [n, BENDS]."""
        bend = ((self.pose - state.usual_pose)[:, None] @ state.bending_mrad)[:, 0] + extra_mrad
        cant_x, cant_y, bow_x, bow_y, bow, twist = bend[..., None].unbind(1)
        x_across = cant_x * self.across[:, 0] + (0.5 * bow_x + bow) * self.across[:, 1]
        y_up = cant_y * self.up[:, 0] + (0.5 * bow_y + bow) * self.up[:, 1]
        by_column = torch.stack([x_across, twist * self.across[:, 2]], 1)[:, :, None]
        by_row = torch.stack([twist * self.up[:, 2], y_up], 1)[..., None]
        return (state.slopes_mrad.unflatten(-1, GRID) + by_column + by_row).flatten(2)

    def sunlit_share(self, state: MirrorState, edge: float = SHADOW_EDGE) -> Tensor:
        """The share [n, P] of the sun that reaches each point.

        A neighbour stands parallel, so its shadow is the mirror's own outline, shifted. The
        shadow's `edge` is a share of the mirror's side.
        """
        sun, normal = self.sun[:, None], self.normal[:, None]
        ahead_m = dot(state.neighbours_m, normal) / dot(sun, normal).clamp_min(0.05)
        shift = (state.neighbours_m - ahead_m[..., None] * sun) @ self.per_side_m.mT
        in_x, in_y = (
            ((0.5 - (line[:, 2:] / 12**0.5 - shift[..., axis, None]).abs()) / edge)
            .clamp_min(-20)
            .sigmoid()
            for axis, line in enumerate((self.across, self.up))
        )
        depth = (state.opacity * (ahead_m > 0))[..., None]
        return (1 - (in_y * depth).mT @ in_x).clamp_min(1e-3).flatten(1)
