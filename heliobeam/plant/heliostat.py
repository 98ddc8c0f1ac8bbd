"""How a heliostat turns, and the shape that its mirror is built to."""

import torch
from torch import Tensor

from heliobeam.plant.field import Field
from heliobeam.plant.frames import cross, plane_axes, unit


def mirror_axes(sun: Tensor, aim_direction: Tensor, mount: str) -> Tensor:
    """The mirror's x (width), y (height) and normal as the rows of [..., 3, 3].

    Lying flat, x points east and y north (for `azimuth_elevation`: on the way down from facing
    south). `azimuth_elevation` keeps x level. `tilt_roll` tilts about an east-west axis and
    then rolls about y, which therefore stays in the north-south plane.
    """
    normal = unit(sun + aim_direction)
    if mount == "tilt_roll":
        _, north, up = normal.unbind(-1)
        y = unit(torch.stack([torch.zeros_like(up), up, -north], -1))
        x = cross(y, normal)
    else:
        x, y = plane_axes(normal)
    return torch.stack([x, y, normal], -2)


def mirror_grid(rows: int, columns: int, device: torch.device | str = "cpu") -> Tensor:
    """Cell centres [rows * columns, 2] as x and y in -0.5..0.5; row 0 has the lowest y."""
    y = (torch.arange(rows, device=device) + 0.5) / rows - 0.5
    x = (torch.arange(columns, device=device) + 0.5) / columns - 0.5
    return torch.stack([x.repeat(rows), y.repeat_interleave(columns)], -1)


def facet_centers(field: Field, grid: Tensor) -> Tensor:
    """The centre [N, P, 2] of the facet on which each point of `grid` [P, 2] lies."""
    counts = field.facets.flip(-1)[:, None]
    return (((grid + 0.5) * counts).floor().minimum(counts - 1) + 0.5) / counts - 0.5


def design_slopes(field: Field, grid: Tensor) -> Tensor:
    """dz/dx and dz/dy [N, P, 2] of the flawless mirror at `grid` [P, 2]."""
    where = facet_centers(field, grid) if field.facet_shape == "flat" else grid
    return where * (field.size_m / (2 * field.focal_length_m[:, None]))[:, None]
