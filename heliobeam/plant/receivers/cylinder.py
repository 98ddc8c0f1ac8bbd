"""Receivers that are a cylinder, or a segment of one."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from heliobeam.plant.frames import Vector, unit
from heliobeam.plant.receivers.base import GridHits, GridReceiver, facing_axes, footprint_span
from heliobeam.plant.receivers.sweep import Band, Sweep

# Square roots stop here, since their gradient is infinite at zero.
_LEAST_SQUARE = 1e-8
# A hit stays within this share of the radius, where its footprint on the wall is still finite.
_WITHIN_SILHOUETTE = 0.9999


@dataclass(frozen=True)
class Arc:
    """A cylinder's wall, `opening` radians wide around the normal of `axes` (right, up, normal)."""

    axis_point_m: Tensor
    axes: Tensor
    radius_m: float
    opening: float
    height_m: float


@dataclass(frozen=True, eq=False, kw_only=True)
class ArcReceiver(GridReceiver):
    """All or part of a cylinder's wall, lit from outside.

    Light that meets an end cap, or the wall beside the arc, is lost.
    """

    height_m: float

    @property
    @abstractmethod
    def arc(self) -> Arc:
        """The wall that the bins cover."""

    @cached_property
    def centers_m(self) -> Tensor:
        """The middle of each bin [R, C, 3]."""
        return self.aim_surface(*self._bin_fractions())

    @cached_property
    def normals(self) -> Tensor:
        """The outward unit normal of each bin [R, C, 3]."""
        return self._outward(self._bin_fractions()[0])

    @cached_property
    def areas_m2(self) -> Tensor:
        """The area of each bin [R, C], which is the same for all."""
        area_m2 = self.arc.radius_m * self.arc.opening * self.height_m
        return torch.full(self.bins, area_m2 / (self.bins[0] * self.bins[1]))

    @cached_property
    def sweep(self) -> Sweep:
        """A line from the top to the bottom, turned about the cylinder's axis."""
        arc = self.arc
        right, up, normal = arc.axes
        top_m, bottom_m = (arc.radius_m, -self.height_m / 2), (arc.radius_m, self.height_m / 2)
        return Sweep(
            origin_m=arc.axis_point_m,
            axes=torch.stack([right, normal, -up]),
            bands=(Band(self.bins[0], top_m, bottom_m),),
            columns=self.bins[1],
            width=arc.opening,
            is_round=True,
        )

    def aim_surface(self, across: Tensor, down: Tensor) -> Tensor:
        """Points [..., 3] on the wall, at these fractions of its arc and its height."""
        arc = self.arc
        along_m = ((0.5 - down) * self.height_m)[..., None] * arc.axes[1].to(down.device)
        return arc.axis_point_m.to(down.device) + arc.radius_m * self._outward(across) + along_m

    def _outward(self, across: Tensor) -> Tensor:
        right, _, normal = self.arc.axes.to(across.device)
        angle = ((across - 0.5) * self.arc.opening)[..., None]
        return angle.sin() * right + angle.cos() * normal

    def intersect(self, origins_m: Tensor, directions: Tensor, pitch_m: Tensor) -> GridHits:
        """Where rays first meet the whole cylinder, in bins, also beyond the arc's edges."""
        arc = self.arc
        radius_m = arc.radius_m
        axes = arc.axes.to(origins_m)
        x, y, z = ((origins_m - arc.axis_point_m.to(origins_m)) @ axes.T).unbind(-1)
        heading = directions @ axes.T
        # Seen along the axis, the wall is a circle, and a ray is a line along (dx, dz).
        level = (heading[..., 0] ** 2 + heading[..., 2] ** 2).clamp_min(_LEAST_SQUARE).sqrt()
        dx = heading[..., 0] / level
        dz = heading[..., 2] / level

        # A beam that grazes the silhouette counts in part, at the middle of the part that hits.
        miss_m = z * dx - x * dz
        share = ((radius_m - miss_m.abs()) / pitch_m + 0.5).clamp(0, 1)
        reach_m = (miss_m.abs() - pitch_m / 2 + radius_m) / 2
        reach_m = reach_m.clamp_max(radius_m * _WITHIN_SILHOUETTE)
        miss_m = torch.minimum(torch.maximum(miss_m, -reach_m.abs()), reach_m.abs())
        depth_m = (radius_m**2 - miss_m**2).clamp_min(_LEAST_SQUARE).sqrt()
        hit_x = -miss_m * dz - depth_m * dx
        hit_z = miss_m * dx - depth_m * dz
        hit_y = y - (x * dx + z * dz + depth_m) * heading[..., 1] / level

        rows_per_m = self.bins[0] / self.height_m
        columns_per_rad = self.bins[1] / arc.opening
        zero = torch.zeros_like(hit_x)
        normal = torch.stack([hit_x, zero, hit_z], -1) / radius_m
        return GridHits(
            row=self.bins[0] / 2 - hit_y * rows_per_m,
            column=self.bins[1] / 2 + hit_x.atan2(hit_z) * columns_per_rad,
            share=share,
            row_span=footprint_span(
                heading.new_tensor([0, rows_per_m, 0]), normal, heading, pitch_m
            ),
            column_span=(pitch_m * columns_per_rad / depth_m).detach(),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class CylinderReceiver(ArcReceiver):
    """An upright cylinder around `center_m`, for a field that surrounds the tower.

    Its map is unrolled as seen from outside and cut at the south: columns run east, north, west.
    """

    type = "cylinder"
    wraps = True
    aim_wraps = True

    diameter_m: float

    @cached_property
    def arc(self) -> Arc:
        """The whole wall, with its middle column facing north."""
        center_m = torch.tensor(self.center_m, dtype=torch.float32)
        axes = facing_axes((0.0, 1.0, 0.0))
        return Arc(center_m, axes, self.diameter_m / 2, 2 * math.pi, self.height_m)

    def middle_m(self, positions_m: Tensor) -> Tensor:
        """The point [N, 3] at half the wall's height that faces each heliostat."""
        center_m = positions_m.new_tensor(self.center_m)
        outward = unit((positions_m - center_m) * positions_m.new_tensor([1, 1, 0]))
        return center_m + outward * self.diameter_m / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedReceiver(ArcReceiver):
    """A segment that bulges towards `normal`. `center_m` is the mean of its four corners."""

    type = "curved"

    normal: Vector
    radius_m: float
    opening_deg: float = field(metadata={"gt": 0, "le": 180})

    @cached_property
    def arc(self) -> Arc:
        """The segment, whose axis lies behind `center_m`."""
        axes = facing_axes(self.normal)
        opening = math.radians(self.opening_deg)
        behind_m = axes[2] * self.radius_m * math.cos(opening / 2)
        axis_point_m = torch.tensor(self.center_m, dtype=torch.float32) - behind_m
        return Arc(axis_point_m, axes, self.radius_m, opening, self.height_m)
