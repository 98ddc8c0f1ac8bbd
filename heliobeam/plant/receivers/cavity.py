"""A cylindrical cavity behind a round aperture."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.plant.frames import Vector
from heliobeam.plant.receivers.base import (
    GRAZING_COSINE,
    GridHits,
    GridReceiver,
    facing_axes,
    footprint_span,
)
from heliobeam.plant.receivers.sweep import Band, Sweep

# A ray that misses the aperture is moved to this share of the radius, so that it meets a wall too.
_WITHIN_WALL = 0.999
# These keep divisions, roots and their gradients finite for a ray along the axis or the wall.
_LEAST_SQUARE = 1e-10
_LEAST_DIVISOR_M = 1e-6
_LEAST_FOOTPRINT_M = 1e-9
_OFF_ORIGIN = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class CavityReceiver(GridReceiver):
    """A hollow cylinder that is lit from inside, through a round aperture in its front.

    `center_m` is the middle of the aperture, and `normal` points out of it.

    Rows run along the side wall from the aperture to the back, then over the back wall to its
    middle. Columns run clockwise around the axis as seen from the field, from the bottom.
    """

    type = "cavity"
    wraps = True

    normal: Vector
    aperture_diameter_m: float
    diameter_m: float
    depth_m: float
    bins: tuple[int, int] = (20, 32)

    def __post_init__(self) -> None:
        if self.aperture_diameter_m > self.diameter_m:
            raise InputError("a cavity's aperture_diameter_m cannot exceed its diameter_m")
        if self.bins[0] < 2:
            raise InputError("a cavity needs at least 2 rows of bins: side wall and back wall")

    @cached_property
    def axes(self) -> Tensor:
        """The aperture's right, up and unit normal as the rows of [3, 3]."""
        return facing_axes(self.normal)

    @cached_property
    def wall_rows(self) -> int:
        """How many rows lie on the side wall, so that those on the back are about as long."""
        rows = round(self.bins[0] * self.depth_m / (self.depth_m + self.diameter_m / 2))
        return min(max(rows, 1), self.bins[0] - 1)

    @cached_property
    def sweep(self) -> Sweep:
        """The side wall and the back wall, turned about the axis that leads into the cavity."""
        right, up, normal = self.axes
        corner_m = (self.diameter_m / 2, self.depth_m)
        wall = Band(self.wall_rows, (self.diameter_m / 2, 0.0), corner_m, lit_inside=True)
        back = Band(self.bins[0] - self.wall_rows, corner_m, (0.0, self.depth_m), lit_inside=True)
        return Sweep(
            origin_m=torch.tensor(self.center_m, dtype=torch.float32),
            axes=torch.stack([right, up, -normal]),
            bands=(wall, back),
            columns=self.bins[1],
            width=2 * math.pi,
            is_round=True,
            aperture_radius_m=self.aperture_diameter_m / 2,
        )

    def _profile_m(self, row: Tensor) -> tuple[Tensor, Tensor]:
        """Distance from the axis and depth behind the aperture at a row coordinate."""
        on_back = ((row - self.wall_rows) / (self.bins[0] - self.wall_rows)).clamp_min(0)
        depth_m = (row / self.wall_rows).clamp_max(1) * self.depth_m
        return self.diameter_m / 2 * (1 - on_back), depth_m

    def _outward(self) -> Tensor:
        """Unit vectors [R, C, 3] from the axis to each bin."""
        angle = ((self._bin_fractions()[0] - 0.5) * 2 * math.pi)[..., None]
        return angle.sin() * self.axes[0] + angle.cos() * self.axes[1]

    @cached_property
    def centers_m(self) -> Tensor:
        """The middle of each bin [R, C, 3]."""
        radius_m, depth_m = self._profile_m(torch.arange(self.bins[0])[:, None, None] + 0.5)
        return torch.tensor(self.center_m) + radius_m * self._outward() - depth_m * self.axes[2]

    @cached_property
    def normals(self) -> Tensor:
        """The inward unit normal of each bin [R, C, 3]."""
        on_wall = torch.arange(self.bins[0])[:, None, None] < self.wall_rows
        return torch.where(on_wall, -self._outward(), self.axes[2])

    @cached_property
    def areas_m2(self) -> Tensor:
        """The area of each bin [R, C]. On the back wall they shrink towards the middle."""
        radius_m, depth_m = self._profile_m(torch.arange(self.bins[0] + 1.0))
        rings_m2 = math.pi * (self.diameter_m * depth_m.diff() - (radius_m**2).diff())
        return (rings_m2[:, None] / self.bins[1]).expand(self.bins).clone()

    def aim_surface(self, across: Tensor, down: Tensor) -> Tensor:
        """Points [..., 3] at these fractions of the square around the aperture."""
        right, up, _ = self.axes.to(across.device) * self.aperture_diameter_m
        offset_m = (across - 0.5)[..., None] * right + (0.5 - down)[..., None] * up
        return right.new_tensor(self.center_m) + offset_m

    def intersect(self, origins_m: Tensor, directions: Tensor, pitch_m: Tensor) -> GridHits:
        """Where rays land inside, in bins, and which share of each passes the aperture."""
        axes = self.axes.to(origins_m)
        start = (origins_m - origins_m.new_tensor(self.center_m)) @ axes.T
        heading = directions @ axes.T
        inward = -heading[..., 2].clamp_max(-GRAZING_COSINE)
        drift = heading[..., :2] / inward[..., None]
        entry_m = start[..., :2] + start[..., 2:] * drift
        share = self._through_aperture(entry_m, heading, pitch_m)

        radius_m = self.diameter_m / 2
        entry_m = entry_m * (_WITHIN_WALL * radius_m / _length(entry_m)).clamp_max(1)[..., None]
        # The depth d at which the ray meets the side wall solves a·d² + 2·b·d = room.
        a = (drift**2).sum(-1).clamp_min(_LEAST_SQUARE)
        b = (entry_m * drift).sum(-1)
        room = radius_m**2 - (entry_m**2).sum(-1)
        to_wall_m = room / (b + (b**2 + a * room).sqrt()).clamp_min(_LEAST_DIVISOR_M)
        on_wall = to_wall_m < self.depth_m
        depth_m = to_wall_m.clamp_max(self.depth_m)
        hit_m = entry_m + depth_m[..., None] * drift

        off_axis_m = _length(hit_m)
        x, y = (hit_m / off_axis_m[..., None]).unbind(-1)
        outward = torch.stack([x, y, 0 * x], -1)
        around = torch.stack([y, -x, 0 * x], -1)
        out = heading.new_tensor([0, 0, 1])
        wall_per_m = self.wall_rows / self.depth_m
        back_per_m = (self.bins[0] - self.wall_rows) / radius_m
        columns_per_rad = self.bins[1] / (2 * math.pi)
        normal = torch.where(on_wall[..., None], -outward, out)
        row_gradient = torch.where(on_wall[..., None], out * wall_per_m, outward * back_per_m)
        row = torch.where(on_wall, depth_m * wall_per_m, self.bins[0] - off_axis_m * back_per_m)
        # What is inside stays inside: no footprint reaches past the first or the last row.
        row_span = footprint_span(row_gradient, normal, heading, pitch_m).clamp_max(
            self.bins[0] / 2
        )
        return GridHits(
            row=torch.minimum(torch.maximum(row, row_span / 2), self.bins[0] - row_span / 2),
            column=self.bins[1] / 2 + x.atan2(y + _OFF_ORIGIN) * columns_per_rad,
            share=share,
            row_span=row_span,
            column_span=footprint_span(
                around, normal, heading, pitch_m * columns_per_rad / off_axis_m
            ),
        )

    def _through_aperture(self, entry_m: Tensor, heading: Tensor, pitch_m: Tensor) -> Tensor:
        """The share [...] of each ray's beam that the aperture's rim lets in."""
        off_axis_m = _length(entry_m)
        outward = torch.nn.functional.pad(entry_m / off_axis_m[..., None], (0, 1))
        width_m = footprint_span(outward, heading.new_tensor([0, 0, 1]), heading, pitch_m)
        width_m = width_m.clamp_min(_LEAST_FOOTPRINT_M)
        inside = (self.aperture_diameter_m / 2 - off_axis_m) / width_m + 0.5
        return inside.clamp(0, 1) * (heading[..., 2] < -GRAZING_COSINE)


def _length(vectors: Tensor) -> Tensor:
    """A norm whose gradient is finite at zero."""
    return ((vectors**2).sum(-1) + _LEAST_SQUARE).sqrt()
