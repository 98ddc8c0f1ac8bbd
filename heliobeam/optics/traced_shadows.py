"""The ray tracer's shadows: single rays, tested against curved mirrors and round towers.

They share only the search for neighbours with the twins' shadows, which they are the truth for.
They are found on the CPU, wherever the rest of a trace runs.
"""

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.surroundings import Surroundings
from heliobeam.optics.threads import as_array, in_parallel, kernel
from heliobeam.plant.frames import plane_axes
from heliobeam.plant.heliostat import mirror_axes

# Rays that each cell tests, from its own places and its own parts of the sun.
_RAYS_A_CELL = 2
# Neighbours are sought for a mirror this much larger, since its flaws widen its beam.
_SEARCH_MARGIN = 1.1
# No field is this wide.
_FARTHEST_M = 1e5
# Keeps a ray that runs along a surface from a division by zero.
_TINY = 1e-12


def traced_light(
    reflection: Reflection, points_m: Tensor, directions: Tensor, grid: tuple[int, int]
) -> Tensor:
    """The share [n, P] of each cell's rays that are neither shaded nor blocked.

    `points_m` and `directions` are those of the `Cells` on a `grid` of rows and columns.
    """
    reflection = reflection.to("cpu")
    around, field = reflection.surroundings, reflection.field
    light = torch.ones(points_m.shape[:2])
    if around is None:
        return light.to(points_m.device)
    lengths_m = torch.stack([_FARTHEST_M * (reflection.sun[:, 2] > 0), reflection.range_m], 1)
    cell_m = field.size_m / torch.tensor(grid).flip(0)
    inputs = (
        points_m.cpu() - field.positions_m[:, None],
        reflection.mirror_axes[:, :2] * cell_m[..., None],
        torch.stack([reflection.sun, *plane_axes(reflection.sun)], 1),
        directions.cpu(),
        _samples(reflection, points_m.shape[1]),
        *_neighbours(reflection, around, lengths_m),
        _towers(reflection, around, lengths_m),
    )
    in_parallel(_test_rays, len(reflection), light.numpy(), *map(as_array, inputs))
    return light.to(points_m.device)


def _samples(reflection: Reflection, cells: int) -> Tensor:
    """For each ray [P, rays, 4] its place in its cell, and its angles off the sun's middle."""
    sobol = torch.quasirandom.SobolEngine(4).draw(cells * _RAYS_A_CELL)
    x, y, ring, turn = sobol.unbind(-1)
    radii_mrad = reflection.sun_shape.radii_mrad
    radius = 1e-3 * radii_mrad[(ring * len(radii_mrad)).long()]
    angle = 2 * torch.pi * turn
    samples = torch.stack([x - 0.5, y - 0.5, radius * angle.cos(), radius * angle.sin()], -1)
    return samples.view(cells, _RAYS_A_CELL, 4)


def _neighbours(
    reflection: Reflection, around: Surroundings, lengths_m: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The mirrors [n, 2, K, ...] towards the sun and along the beam, seen from each mirror.

    Returns their middles, their axes, and their half width, half height and 1 / 4f. Where a row
    has fewer than K, the half width is 0.
    """
    field = reflection.field
    ways = torch.stack([reflection.sun, reflection.direction], 1).flatten(0, 1)
    starts_m = field.positions_m.repeat_interleave(2, 0)
    radii_m = (_SEARCH_MARGIN * field.size_m.norm(dim=-1) / 2).repeat_interleave(2)
    others = around.along(starts_m, ways, lengths_m.flatten(), radii_m)
    others = others.unflatten(0, (len(field), 2))
    present = (others >= 0) & (lengths_m[..., None] > 0)
    halves_m = around.size_m[others] / 2 * present[..., None]
    return (
        around.positions_m[others] - field.positions_m[:, None, None],
        mirror_axes(reflection.sun[:, None, None], around.directions[others], field.mount),
        torch.cat([halves_m, 1 / (4 * around.focal_length_m[others, None])], -1),
    )


def _towers(reflection: Reflection, around: Surroundings, lengths_m: Tensor) -> Tensor:
    """Each tower's top [n, 2, T, 5] from each mirror, its radius, and how far a ray may meet it."""
    foot_m, diameter_m, height_m = around.towers_m.split([3, 1, 1], -1)
    top_m = foot_m + height_m * torch.tensor([0, 0, 1]) - reflection.field.positions_m[:, None]
    # The tower that carries the receiver ends the beam rather than blocks it.
    to_aim_m = (reflection.aim_points_m[:, None] - foot_m)[..., :2].norm(dim=-1, keepdim=True)
    counts = torch.stack([torch.ones_like(to_aim_m), (to_aim_m > diameter_m).float()], 1)
    parts = (top_m[:, None], diameter_m / 2, lengths_m[..., None, None] * counts)
    return torch.cat([part.expand(*counts.shape[:3], -1) for part in parts], -1)


@kernel
def _test_rays(
    first: int, step: int, light: np.ndarray, points: np.ndarray, cell_sides: np.ndarray,
    suns: np.ndarray, directions: np.ndarray, samples: np.ndarray, middles: np.ndarray,
    axes: np.ndarray, shapes: np.ndarray, towers: np.ndarray,
) -> None:  # fmt: skip
    """Send each cell's rays towards the sun and then along the beam, and count those that pass."""
    cells, per_cell = samples.shape[:2]
    starts = np.empty((3, cells * per_cell), np.float32)
    headings = np.empty((2, 3, cells * per_cell), np.float32)
    free = np.empty(cells * per_cell, np.float32)
    for row in range(first, len(points), step):
        sides, sun = cell_sides[row], suns[row]
        for axis in range(3):
            for cell in range(cells):
                middle = points[row, cell, axis]
                out = directions[row, cell, 0, axis]
                out_a, out_b = directions[row, cell, 1, axis], directions[row, cell, 2, axis]
                for ray in range(per_cell):
                    x, y = samples[cell, ray, 0], samples[cell, ray, 1]
                    a, b = samples[cell, ray, 2], samples[cell, ray, 3]
                    slot = ray * cells + cell
                    starts[axis, slot] = middle + x * sides[0, axis] + y * sides[1, axis]
                    headings[0, axis, slot] = sun[0, axis] + a * sun[1, axis] + b * sun[2, axis]
                    headings[1, axis, slot] = out + a * out_a + b * out_b
        free[:] = 1
        for way in range(2):
            for other in range(middles.shape[2]):
                if shapes[row, way, other, 0] > 0:
                    mirror = (
                        middles[row, way, other],
                        axes[row, way, other],
                        shapes[row, way, other],
                    )
                    _stop_at_mirror(free, starts, headings[way], *mirror)
            for tower in towers[row, way]:
                _stop_at_tower(free, starts, headings[way], tower)
        for cell in range(cells):
            passed = np.float32(0)
            for ray in range(per_cell):
                passed += free[ray * cells + cell]
            light[row, cell] = passed / per_cell


@kernel
def _stop_at_mirror(
    free: np.ndarray, starts: np.ndarray, headings: np.ndarray, middle: np.ndarray,
    axes: np.ndarray, shape: np.ndarray,
) -> None:  # fmt: skip
    """Set `free` to 0 for the rays that meet the paraboloid z = (x² + y²) / 4f within its sides."""
    zero, two, four, tiny = np.float32(0), np.float32(2), np.float32(4), np.float32(_TINY)
    half_width, half_height, bend = shape[0], shape[1], shape[2]
    xe, xn, xu = axes[0, 0], axes[0, 1], axes[0, 2]
    ye, yn, yu = axes[1, 0], axes[1, 1], axes[1, 2]
    ze, zn, zu = axes[2, 0], axes[2, 1], axes[2, 2]
    east, north, up = middle[0], middle[1], middle[2]
    for ray in range(len(free)):
        e, n, u = starts[0, ray] - east, starts[1, ray] - north, starts[2, ray] - up
        x, y, z = xe * e + xn * n + xu * u, ye * e + yn * n + yu * u, ze * e + zn * n + zu * u
        e, n, u = headings[0, ray], headings[1, ray], headings[2, ray]
        dx, dy, dz = xe * e + xn * n + xu * u, ye * e + yn * n + yu * u, ze * e + zn * n + zu * u
        # The ray is counted from where it passes the middle, so the near root is the mirror's.
        passing = -(x * dx + y * dy + z * dz)
        x, y, z = x + passing * dx, y + passing * dy, z + passing * dz
        linear = two * bend * (x * dx + y * dy) - dz
        constant = bend * (x * x + y * y) - z
        square = linear * linear - four * bend * (dx * dx + dy * dy) * constant
        root = np.sqrt(max(square, tiny))
        distance = -two * constant / (linear + root if linear > zero else linear - root)
        inside = (abs(x + distance * dx) < half_width) & (abs(y + distance * dy) < half_height)
        stopped = inside & (square > zero) & (passing + distance > zero)
        free[ray] = zero if stopped else free[ray]


@kernel
def _stop_at_tower(
    free: np.ndarray, starts: np.ndarray, headings: np.ndarray, tower: np.ndarray
) -> None:
    """Set `free` to 0 for the rays that enter an upright cylinder below its top."""
    zero, tiny = np.float32(0), np.float32(_TINY)
    east, north, top, radius, length = tower[0], tower[1], tower[2], tower[3], tower[4]
    for ray in range(len(free)):
        x, y = starts[0, ray] - east, starts[1, ray] - north
        dx, dy, dz = headings[0, ray], headings[1, ray], headings[2, ray]
        level = max(dx * dx + dy * dy, tiny)
        aside = x * dy - y * dx
        chord = radius * radius * level - aside * aside
        entry = (-(x * dx + y * dy) - np.sqrt(max(chord, zero))) / level
        below = starts[2, ray] + entry * dz < top
        stopped = (chord > zero) & (entry > zero) & (entry < length) & below
        free[ray] = zero if stopped else free[ray]
