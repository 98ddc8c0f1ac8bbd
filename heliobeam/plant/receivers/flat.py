"""A flat, rectangular receiver."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from heliobeam.plant.frames import Vector
from heliobeam.plant.receivers.base import (
    GRAZING_COSINE,
    GridHits,
    GridReceiver,
    facing_axes,
    footprint_span,
)
from heliobeam.plant.receivers.sweep import Band, Sweep


@dataclass(frozen=True, eq=False, kw_only=True)
class FlatReceiver(GridReceiver):
    """A rectangle around `center_m` that faces `normal`. Light from behind is lost."""

    type = "flat"

    normal: Vector
    width_m: float
    height_m: float

    @cached_property
    def axes(self) -> Tensor:
        """Right, up and the unit normal as the rows of [3, 3]."""
        return facing_axes(self.normal)

    @cached_property
    def centers_m(self) -> Tensor:
        """The middle of each bin [R, C, 3]."""
        return self.aim_surface(*self._bin_fractions())

    @cached_property
    def normals(self) -> Tensor:
        """The rectangle's unit normal, for each bin [R, C, 3]."""
        return self.axes[2].expand(*self.bins, 3).clone()

    @cached_property
    def areas_m2(self) -> Tensor:
        """The area of each bin [R, C], which is the same for all."""
        return torch.full(self.bins, self.width_m * self.height_m / (self.bins[0] * self.bins[1]))

    @cached_property
    def sweep(self) -> Sweep:
        """A line from the top to the bottom, swept from left to right."""
        right, up, normal = self.axes
        return Sweep(
            origin_m=torch.tensor(self.center_m, dtype=torch.float32),
            axes=torch.stack([right, normal, -up]),
            bands=(Band(self.bins[0], (0.0, -self.height_m / 2), (0.0, self.height_m / 2)),),
            columns=self.bins[1],
            width=self.width_m,
            is_round=False,
        )

    def aim_surface(self, across: Tensor, down: Tensor) -> Tensor:
        """Points [..., 3] at these fractions of the rectangle's width and height."""
        right, up, _ = self.axes.to(across.device)
        right_m = (across - 0.5) * self.width_m
        up_m = (0.5 - down) * self.height_m
        return right.new_tensor(self.center_m) + right_m[..., None] * right + up_m[..., None] * up

    def intersect(self, origins_m: Tensor, directions: Tensor, pitch_m: Tensor) -> GridHits:
        """Where rays meet the rectangle's plane, in bins, also beyond its edges."""
        axes = self.axes.to(origins_m)
        start = (origins_m - origins_m.new_tensor(self.center_m)) @ axes.T
        heading = directions @ axes.T
        distance_m = -start[..., 2] / heading[..., 2].clamp_max(-GRAZING_COSINE)
        hit = start + distance_m[..., None] * heading
        rows_per_m = self.bins[0] / self.height_m
        columns_per_m = self.bins[1] / self.width_m
        right, up, normal = torch.eye(3, dtype=hit.dtype, device=hit.device)
        return GridHits(
            row=self.bins[0] / 2 - hit[..., 1] * rows_per_m,
            column=self.bins[1] / 2 + hit[..., 0] * columns_per_m,
            share=(heading[..., 2] < -GRAZING_COSINE).to(hit.dtype),
            row_span=footprint_span(up * rows_per_m, normal, heading, pitch_m),
            column_span=footprint_span(right * columns_per_m, normal, heading, pitch_m),
        )
