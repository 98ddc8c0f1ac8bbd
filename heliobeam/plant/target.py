"""A calibration target: the white plane on which spots are photographed."""

from dataclasses import dataclass

import torch
from torch import Tensor

from heliobeam.plant.frames import Vector, dot, plane_axes


@dataclass(frozen=True)
class Target:
    """A flat, rectangular calibration target whose `normal` faces the field.

    Its image is seen from the field, row 0 on top, and covers the whole target.
    """

    name: str
    center_m: Vector
    normal: Vector
    width_m: float
    height_m: float

    def point_m(self, across: Tensor | float, down: Tensor | float) -> Tensor:
        """World points [..., 3] at fractions 0..1 of the image's width and height.

        The middle of pixel (row, column) is at ((column + 0.5) / W, (row + 0.5) / H).
        """
        right, up = plane_axes(torch.tensor(self.normal, dtype=torch.float32))
        right_m = (torch.as_tensor(across, dtype=torch.float32)[..., None] - 0.5) * self.width_m
        up_m = (0.5 - torch.as_tensor(down, dtype=torch.float32)[..., None]) * self.height_m
        return torch.tensor(self.center_m) + right_m * right + up_m * up

    def fractions(self, points_m: Tensor) -> tuple[Tensor, Tensor]:
        """The inverse of `point_m`: across and down for world points [..., 3]."""
        right, up = plane_axes(torch.tensor(self.normal, dtype=torch.float32))
        offset_m = points_m - torch.tensor(self.center_m)
        return 0.5 + dot(offset_m, right) / self.width_m, 0.5 - dot(offset_m, up) / self.height_m
