"""The points of flawless, tracking mirrors, and the ray that each of them reflects."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.threads import kernel
from heliobeam.plant.field import Field
from heliobeam.plant.heliostat import design_slopes, mirror_grid

# Rows and columns at which mirrors are rendered and shaded. Most layouts of facets divide them.
MIRROR_GRID = (36, 48)


@dataclass(frozen=True)
class MirrorRays:
    """n mirrors on a grid of P points, each in its own frame: x, y and the normal.

    A mirror's shape is the sum of a part along its width and a part along its height. `across`
    [n, 3, columns] and `up` [n, 3, rows] hold each part's place in m, its sag in m and its slope.
    `sun` [n, 3] points at the sun.
    """

    across: Tensor
    up: Tensor
    sun: Tensor

    @classmethod
    def of(cls, field: Field, axes: Tensor, sun: Tensor, grid: tuple[int, int]) -> Self:
        """The mirrors of `field`, turned as `axes` [n, 3, 3] say, under a sun [n, 3]."""
        rows, columns = grid

        def along(axis: int, points: Tensor) -> Tensor:
            place_m = points[:, axis] * field.size_m[:, axis, None]
            sag_m = place_m**2 / (4 * field.focal_length_m[:, None])
            return torch.stack([place_m, sag_m, design_slopes(field, points)[..., axis]], 1)

        return cls(
            across=along(0, mirror_grid(1, columns, axes.device)),
            up=along(1, mirror_grid(rows, 1, axes.device)),
            sun=(axes @ sun[..., None])[..., 0],
        )

    @property
    def incidence(self) -> Tensor:
        """The sunlight [n, P] on each point, over that on as much of a plane that faces the sun."""
        sun_x, sun_y, sun_z = self.sun[..., None].unbind(1)
        by_column = sun_z - sun_x * self.across[:, 2]
        by_row = -sun_y * self.up[:, 2]
        return (by_column[:, None] + by_row[..., None]).flatten(1).clamp_min(0)

    def rays(self) -> tuple[Tensor, Tensor]:
        """The points [n, 3, P], and the directions [n, 3, P] in which they reflect the sun."""
        across, up = torch.broadcast_tensors(self.across[:, :, None], self.up[..., None])
        x_m, sag_x_m, slope_x = across.flatten(2).unbind(1)
        y_m, sag_y_m, slope_y = up.flatten(2).unbind(1)
        normals = torch.stack([-slope_x, -slope_y, torch.ones_like(slope_x)], 1)
        sun = self.sun[..., None]
        gain = 2 * (normals * sun).sum(1, keepdim=True) / normals.square().sum(1, keepdim=True)
        return torch.stack([x_m, y_m, sag_x_m + sag_y_m], 1), gain * normals - sun


@kernel
def fill_rays(
    points: np.ndarray, directions: np.ndarray, across: np.ndarray, up: np.ndarray, sun: np.ndarray
) -> None:
    """As `MirrorRays.rays` for one mirror, into `points` and `directions` [3, P]."""
    columns = across.shape[1]
    for row in range(up.shape[1]):
        y, sag_y, slope_y = up[0, row], up[1, row], up[2, row]
        for column in range(columns):
            slot = np.uint32(row * columns + column)
            points[0, slot] = across[0, column]
            points[1, slot] = y
            points[2, slot] = across[1, column] + sag_y
            directions[0, slot] = across[2, column]
            directions[1, slot] = slope_y
    sun_x, sun_y, sun_z = sun[0], sun[1], sun[2]
    one, two = np.float32(1), np.float32(2)
    to_x, to_y, to_z = directions[0], directions[1], directions[2]
    for point in range(len(to_x)):
        slope_x, slope_y = to_x[point], to_y[point]
        gain = two * (sun_z - slope_x * sun_x - slope_y * sun_y)
        gain /= one + slope_x * slope_x + slope_y * slope_y
        to_x[point] = -gain * slope_x - sun_x
        to_y[point] = -gain * slope_y - sun_y
        to_z[point] = gain - sun_z
