"""The Monte Carlo ray tracer: simulated truth, against which every model is scored.

Each cell of a mirror's slope map reflects the same number of rays, drawn from the sun's disc in
a sunflower pattern with a random turn and offset. That is unbiased, and less noisy than
independent draws. A cell that is shaded or blocked sends none.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.mesh_hits import first_faces
from heliobeam.optics.receiver_counts import can_count_on, count_on_receiver
from heliobeam.optics.threads import as_array, in_parallel, kernel
from heliobeam.optics.traced_shadows import traced_light
from heliobeam.optics.windows import Windows
from heliobeam.plant.frames import dot, plane_axes, unit
from heliobeam.plant.heliostat import design_slopes, mirror_grid
from heliobeam.plant.receivers import GridReceiver, MeshReceiver, Receiver
from heliobeam.plant.sun_shape import SunShape

_PATTERNS = 2039  # prime, so that no column of cells keeps one pattern
_RAYS_AT_ONCE = 2**17
# The steps of Roberts' R2 sequence, which spreads the patterns' offsets and turns evenly.
_R2_STEPS = (0.7548776662, 0.5698402910)
# The turn from one ray of a sunflower pattern to the next, as a share of a circle.
_GOLDEN_TURN = 0.6180339887
# Some light always passes, so that a wholly shaded mirror's shares can still sum to 1.
_LEAST_LIGHT = 1e-6


@dataclass(frozen=True)
class ImagePlanes:
    """Rectangles, one for each of n beams, on which traced rays are counted into images.

    `center_m` [n, 3] is each one's middle, and `sides_m` [n, 2, 3] its right and up, as long as its
    sides. An image has `pixels` rows and columns.
    """

    center_m: Tensor
    sides_m: Tensor
    pixels: int

    @classmethod
    def of(cls, center_m: Tensor, windows: Windows) -> "ImagePlanes":
        """The planes that cover `windows`, with their middles at `center_m` [n, 3]."""
        return cls(center_m, windows.axes * windows.size_m[:, None, None], windows.pixels)


@dataclass(frozen=True)
class Cells:
    """The cells of n mirrors [n, P, ...], in the world frame.

    A cell sends the sun's ray that is `offset` [2] radians off its middle along
    `directions[0] + offset @ directions[1:]`. `shares` of the power in each beam sum to 1.
    `clear_share` [n] is the share of a mirror's light that is neither shaded nor blocked.
    """

    points_m: Tensor
    directions: Tensor
    shares: Tensor
    clear_share: Tensor

    @classmethod
    def of(cls, reflection: Reflection, slope_errors_mrad: Tensor) -> "Cells":
        """The cells of tracking mirrors with slope errors dz/dx and dz/dy [n, rows, columns, 2].

        Row 0 has the lowest y.
        """
        field = reflection.field
        axes = reflection.mirror_axes
        rows, columns = slope_errors_mrad.shape[1:3]
        grid = mirror_grid(rows, columns, device=axes.device)
        across_m = grid * field.size_m[:, None]
        sag_m = (across_m**2).sum(-1, keepdim=True) / (4 * field.focal_length_m[:, None, None])
        points_m = field.positions_m[:, None] + torch.cat([across_m, sag_m], -1) @ axes
        slopes = design_slopes(field, grid) + 1e-3 * slope_errors_mrad.flatten(1, 2).float()
        normals = unit(axes[:, 2:] - slopes @ axes[:, :2])
        sun = torch.stack([reflection.sun, *plane_axes(reflection.sun)], 1)
        incidence = normals @ sun.mT
        directions = 2 * incidence[..., None] * normals[:, :, None] - sun[:, None]
        # A tilted cell is larger than its outline on the mirror's plane, and takes more light.
        light = (incidence[..., 0] / dot(normals, axes[:, 2:])).clamp_min(0)
        clear = traced_light(reflection, points_m, directions, (rows, columns))
        sent = (light * clear).clamp_min(_LEAST_LIGHT)
        clear_share = (light * clear).sum(-1) / light.sum(-1).clamp_min(_LEAST_LIGHT)
        return cls(points_m, directions, sent / sent.sum(-1, keepdim=True), clear_share)

    def centroids_m(self, center_m: Tensor, normals: Tensor) -> Tensor:
        """Where each beam's middle [n, 3] meets the plane through `center_m`."""
        heading, normals = self.directions[:, :, 0], normals[:, None]
        distance_m = dot(center_m[:, None] - self.points_m, normals) / dot(heading, normals)
        offsets_m = self.points_m - center_m[:, None] + distance_m[..., None] * heading
        return center_m + (offsets_m * self.shares[..., None]).sum(1)


def sun_offsets(shape: SunShape, per_cell: int, generator: torch.Generator) -> Tensor:
    """Patterns [_PATTERNS, 2, per_cell] of angles off the sun's middle, in radians."""
    spread = torch.arange(_PATTERNS)[:, None] * torch.tensor(_R2_STEPS)
    shift, turn = ((spread + torch.rand(2, generator=generator)) % 1).T[..., None]
    step = torch.arange(per_cell)
    radii_mrad = shape.radii_mrad
    rings = ((step + shift) / per_cell * len(radii_mrad)).long().clamp_max(len(radii_mrad) - 1)
    angle = 2 * torch.pi * ((step * _GOLDEN_TURN + turn) % 1)
    return 1e-3 * radii_mrad[rings][:, None] * torch.stack([angle.cos(), angle.sin()], 1)


def trace_images(
    cells: Cells, sun_shape: SunShape, planes: ImagePlanes, rays: int, generator: torch.Generator
) -> Tensor:
    """The share of each beam [n, pixels, pixels] that falls on each pixel of its plane."""
    offsets = sun_offsets(sun_shape, max(1, rays // cells.shares.shape[1]), generator)
    normals = unit(torch.linalg.cross(planes.sides_m[:, 0], planes.sides_m[:, 1]))
    per_m = planes.sides_m / (planes.sides_m**2).sum(-1, keepdim=True) * planes.pixels
    to_pixels = torch.stack([per_m[:, 0], -per_m[:, 1], normals], -1)
    starts = (cells.points_m - planes.center_m[:, None]) @ to_pixels
    directions = cells.directions @ to_pixels[:, None]
    count = count_on_planes if starts.device.type == "cpu" else count_on_planes_torch
    return count(starts, directions, cells.shares, offsets.to(starts.device), planes.pixels)


def count_on_planes_torch(
    starts: Tensor, directions: Tensor, shares: Tensor, offsets: Tensor, pixels: int
) -> Tensor:
    """As `count_on_planes`, in plain torch, for any device."""
    images = shares.new_zeros(len(shares), pixels * pixels, dtype=torch.float64)
    for row, image in enumerate(images):
        for start, heading, share in _rays(starts[row], directions[row], shares[row], offsets):
            hit = start[..., :2] - heading[..., :2] * (start[..., 2:] / heading[..., 2:])
            column, line = (hit + pixels / 2).floor().long().unbind(-1)
            inside = (column >= 0) & (column < pixels) & (line >= 0) & (line < pixels)
            slots = ((line * pixels + column) * inside).flatten()
            image.index_add_(0, slots, (share * inside).flatten().double())
    return images.view(-1, pixels, pixels).float()


def count_on_planes(
    starts: Tensor, directions: Tensor, shares: Tensor, offsets: Tensor, pixels: int
) -> Tensor:
    """The share of each beam [n, pixels, pixels] on each pixel, counted on the CPU.

    Rays are given in their plane's own frame: column, row, and metres in front of it.
    """
    images = np.zeros((len(shares), pixels * pixels + 1))  # the last pixel takes the misses
    inputs = (as_array(value) for value in (starts, directions, shares, offsets))
    in_parallel(_count, len(images), images, *inputs, pixels)
    return torch.from_numpy(images[:, :-1]).float().view(-1, pixels, pixels)


def trace_receiver(
    cells: Cells, sun_shape: SunShape, receiver: Receiver, rays: int, generator: torch.Generator
) -> Tensor:
    """The share of each beam [n, R, C] that falls on each bin of the receiver."""
    offsets = sun_offsets(sun_shape, max(1, rays // cells.shares.shape[1]), generator)
    if cells.shares.device.type == "cpu" and can_count_on(receiver):
        return count_on_receiver(cells.points_m, cells.directions, cells.shares, offsets, receiver)
    offsets, (rows, columns) = offsets.to(cells.shares.device), receiver.shape
    maps = cells.shares.new_zeros(len(cells.shares), rows * columns, dtype=torch.float64)
    for row, binned in enumerate(maps):
        mirror = (cells.points_m[row], cells.directions[row], cells.shares[row])
        for start_m, heading, share in _rays(*mirror, offsets):
            slots, landed = _bins_hit(receiver, start_m.expand_as(heading), heading)
            binned.index_add_(0, (slots * landed).flatten(), (share * landed).flatten().double())
    return maps.view(-1, rows, columns).float()


def _bins_hit(receiver: Receiver, start_m: Tensor, heading: Tensor) -> tuple[Tensor, Tensor]:
    """The number of the bin that each ray meets, and whether it lands on the receiver at all."""
    if isinstance(receiver, MeshReceiver):
        faces = first_faces(receiver, start_m, heading)
        return faces, faces >= 0
    assert isinstance(receiver, GridReceiver)
    rows, columns = receiver.shape
    hits = receiver.intersect(start_m, heading, start_m.new_tensor(1e-4))
    row = hits.row.floor().long()
    column = hits.column.floor().long()
    column = column % columns if receiver.wraps else column
    inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    return row * columns + column, inside & (hits.share > 0.5)


def _rays(
    points: Tensor, directions: Tensor, shares: Tensor, offsets: Tensor
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """One mirror's rays in chunks: starts [p, 1, 3], directions [p, m, 3] and shares [p, 1]."""
    per_cell = offsets.shape[-1]
    for part in torch.arange(len(points), device=points.device).split(
        _RAYS_AT_ONCE // per_cell + 1
    ):
        heading = directions[part, :1] + offsets[part % len(offsets)].mT @ directions[part, 1:]
        yield points[part, None], heading, shares[part, None] / per_cell


@kernel
def _count(
    first: int, step: int, images: np.ndarray, starts: np.ndarray, directions: np.ndarray,
    shares: np.ndarray, offsets: np.ndarray, pixels: int,
) -> None:  # fmt: skip
    """Add each ray's share to the pixel that it meets."""
    per_cell = offsets.shape[2]
    size = np.float32(pixels)
    slots = np.empty(per_cell, np.uint32)
    half = np.float32(pixels / 2)
    for row in range(first, len(images), step):
        image = images[row]
        for cell in range(starts.shape[1]):
            x, y, z = starts[row, cell]
            pattern = offsets[cell % len(offsets)]
            dx, dy, dz = directions[row, cell, 0]
            ax, ay, az = directions[row, cell, 1]
            bx, by, bz = directions[row, cell, 2]
            for ray in range(per_cell):
                a = pattern[0, ray]
                b = pattern[1, ray]
                distance = z / (dz + a * az + b * bz)
                column = x + half - (dx + a * ax + b * bx) * distance
                line = y + half - (dy + a * ay + b * by) * distance
                inside = (min(column, line) >= 0) & (max(column, line) < size)
                slot = np.floor(line) * size + np.floor(column) if inside else size * size
                slots[ray] = np.int32(slot)
            share = shares[row, cell] / per_cell
            for ray in range(per_cell):
                image[slots[ray]] += share
