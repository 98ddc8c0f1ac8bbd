"""Shading and blocking: which part of each mirror the sun reaches, and which part can deliver."""

import torch
from scipy.spatial import KDTree
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.plant.field import Field
from heliobeam.plant.frames import dot
from heliobeam.plant.plant import Tower

# Of its nearest neighbours, a mirror is tested against the few that stand closest to the ray.
NEIGHBOURS = 64
_CANDIDATES = 6
_POINTS, _STRIDE = 144, 89  # a Fibonacci lattice: every point has its own x and its own y
_CHUNK = 256  # heliostats at a time, which bounds the memory


def nearest_neighbours(field: Field) -> Tensor:
    """For each heliostat the rows [N, K] of the others that may stand in its light."""
    positions_m = field.positions_m.cpu().numpy()
    ranks = list(range(1, min(NEIGHBOURS + 1, len(field)) + 1))
    return torch.from_numpy(KDTree(positions_m).query(positions_m, ranks)[1][:, 1:]).long()


def shading_and_blocking(
    reflection: Reflection, neighbours: Tensor, towers: tuple[Tower, ...]
) -> tuple[Tensor, Tensor]:
    """The share [N] of each mirror that is lit, and the share of that part which is not blocked.

    `reflection` is the whole field, since each heliostat's neighbours track the sun too.
    """
    field = reflection.field
    device = reflection.sun.device
    step = torch.arange(_POINTS, device=device)
    lattice = (torch.stack([step, step * _STRIDE % _POINTS]) + 0.5) / _POINTS - 0.5
    lattice = torch.cat([lattice, torch.ones_like(lattice[:1])])
    sides_m = reflection.mirror_axes[:, :2] * field.size_m[..., None]
    lit_parts = []
    clear_parts = []
    for start in range(0, len(field), _CHUNK):
        rows = slice(start, start + _CHUNK)
        sun = reflection.sun[rows]
        beam = reflection.direction[rows]
        focus_per_m = 1 / field.focal_length_m[rows]
        scene = (reflection, rows, neighbours[rows], sides_m, lattice)
        shaded = _behind_mirrors(*scene, sun, torch.zeros_like(focus_per_m))
        blocked = _behind_mirrors(*scene, beam, focus_per_m)
        points_m = field.positions_m[rows, None] + lattice[:2].T @ sides_m[rows]
        for tower in towers:
            shaded = shaded | _behind_tower(tower, points_m, sun, torch.inf)
            # The tower that carries the receiver ends the beam rather than blocks it.
            to_aim_m = reflection.aim_points_m[rows] - beam.new_tensor(tower.foot_m)
            elsewhere = to_aim_m[:, :2].norm(dim=-1, keepdim=True) > tower.diameter_m
            range_m = reflection.range_m[rows, None]
            blocked = blocked | (_behind_tower(tower, points_m, beam, range_m) & elsewhere)
        lit_parts.append((~shaded).float().mean(-1))
        clear_parts.append((~(shaded | blocked)).float().mean(-1))
    lit = torch.cat(lit_parts)
    clear = torch.cat(clear_parts)
    return lit, torch.where(lit > 0, clear / lit.clamp_min(1e-9), 1.0)


def _behind_mirrors(
    reflection: Reflection,
    rows: slice,
    neighbours: Tensor,
    sides_m: Tensor,
    lattice: Tensor,
    direction: Tensor,
    convergence_per_m: Tensor,
) -> Tensor:
    """Whether the ray from each lattice point meets another mirror: [n, P].

    The rays run along `direction` and meet after 1 / `convergence_per_m`. A focused beam narrows,
    and so clears more of the row in front than parallel rays would.
    """
    positions_m, direction = reflection.field.positions_m, direction[:, None]
    offset_m = positions_m[neighbours] - positions_m[rows, None]
    ahead_m = dot(offset_m, direction)
    aside_m2 = torch.where(ahead_m > 0, dot(offset_m, offset_m) - ahead_m**2, torch.inf)
    closest = aside_m2.topk(min(_CANDIDATES, neighbours.shape[1]), largest=False).indices
    others = neighbours.gather(1, closest)

    # Where a ray crosses the other mirror's plane is a ratio of linear terms in where it starts.
    own_m = sides_m[rows, None].expand(-1, others.shape[1], -1, -1)
    back_m = positions_m[rows, None] - positions_m[others]
    start_m = torch.cat([own_m, back_m[:, :, None]], 2)
    heading = direction + convergence_per_m[:, None, None] * back_m
    normal = reflection.mirror_axes[others, 2]
    facing = dot(heading, normal)[..., None]
    distance_m = -dot(start_m, normal[:, :, None]) / facing.abs().clamp_min(1e-6).copysign(facing)
    crossing_m = start_m + distance_m[..., None] * heading[:, :, None]
    across = sides_m[others] / dot(sides_m[others], sides_m[others])[..., None] @ crossing_m.mT
    distance_m = distance_m @ lattice
    half = 0.5 + 0.5 * convergence_per_m[:, None, None] * distance_m
    return (((across @ lattice).abs().amax(2) < half) & (distance_m > 0)).any(1)


def _behind_tower(
    tower: Tower, points_m: Tensor, direction: Tensor, range_m: Tensor | float
) -> Tensor:
    """Whether the ray from each point [n, P, 3] meets the tower within `range_m`: [n, P]."""
    east, north, up = (points_m - points_m.new_tensor(tower.foot_m)).unbind(-1)
    to_east, to_north, to_up = direction[:, None].unbind(-1)
    level = (to_east**2 + to_north**2).clamp_min(1e-12)
    nearest_m = -(east * to_east + north * to_north) / level
    half_chord_m2 = (tower.diameter_m**2 / 4 - east**2 - north**2) / level + nearest_m**2
    entry_m = nearest_m - half_chord_m2.clamp_min(0).sqrt()
    in_the_way = (half_chord_m2 > 0) & (entry_m > 0) & (entry_m < range_m)
    return in_the_way & (up + entry_m * to_up < tower.height_m)
