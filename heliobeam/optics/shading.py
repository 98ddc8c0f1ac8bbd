"""Shading and blocking: which part of each mirror the sun reaches, and which part can deliver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.mirror_rays import MIRROR_GRID, MirrorRays, fill_rays
from heliobeam.optics.obstacles import Obstacles
from heliobeam.optics.threads import as_array, in_parallel, kernel

# Stands in for no light at all, where a share is divided by it.
_NO_LIGHT = 1e-9
# Keeps a ray that runs along an obstacle's plane from a division by zero.
_LEAST_FACING_SQUARED = 1e-12
# Obstacles that the torch version takes at a time, which bounds the memory.
_OBSTACLES_AT_ONCE = 8
# A shadow over this share of a mirror changes its spot by more than a learned one errs.
_TELLING_SHADOW = 0.1


@dataclass(frozen=True, eq=False)
class Shadows:
    """The light on n mirrors, at each of the P points of `MIRROR_GRID`.

    `incidence` [n, P] is the sunlight that a point would get in the open. `lit` is the share of it
    that arrives, and `clear` the share that arrives and also leaves unblocked.
    """

    incidence: Tensor
    lit: Tensor
    clear: Tensor

    @cached_property
    def lit_share(self) -> Tensor:
        """The share [n] of each mirror's light that is not shaded."""
        return self._share(self.lit)

    @cached_property
    def clear_share(self) -> Tensor:
        """The share [n] of each mirror's light that is neither shaded nor blocked."""
        return self._share(self.clear)

    @property
    def unblocked_share(self) -> Tensor:
        """The share [n] of the light on each mirror's lit part that is not blocked."""
        share = self.clear_share / self.lit_share.clamp_min(_NO_LIGHT)
        return share.clamp_max(1).where(self.lit_share > _NO_LIGHT, 1.0)

    @property
    def openness(self) -> Tensor:
        """How far [n] each spot is that of a whole mirror: 1 in the open, 0 from a tenth lost."""
        return (1 - (1 - self.clear_share) / _TELLING_SHADOW).clamp(0, 1)

    def clear_on(self, grid: tuple[int, int]) -> Tensor:
        """`clear` on another grid of rows and columns: [n, rows * columns]."""
        if grid == MIRROR_GRID:
            return self.clear
        maps = self.clear.unflatten(-1, (1, *MIRROR_GRID))
        return functional.interpolate(maps, grid, mode="bilinear").flatten(1)

    def _share(self, passing: Tensor) -> Tensor:
        whole = self.incidence.sum(-1)
        share = (self.incidence * passing).sum(-1) / whole.clamp_min(_NO_LIGHT)
        return share.where(whole > _NO_LIGHT, 1.0)


def cast_shadows(mirrors: MirrorRays, obstacles: Obstacles | None) -> Shadows:
    """Follow each point's ray to the sun, and its reflected ray, past the obstacles.

    Where shadows overlap, the deepest counts: their soft edges all hide the same side of the sun.
    """
    incidence = mirrors.incidence
    if obstacles is None:
        return Shadows(incidence, torch.ones_like(incidence), torch.ones_like(incidence))
    passing = passing_compiled if incidence.device.type == "cpu" else passing_torch
    return Shadows(incidence, *passing(mirrors, obstacles))


def passing_torch(mirrors: MirrorRays, obstacles: Obstacles) -> tuple[Tensor, Tensor]:
    """`Shadows.lit` and `Shadows.clear`, in plain torch, for any device."""
    points_m, reflected = mirrors.rays()
    directions = torch.stack([mirrors.sun[..., None].expand_as(reflected), reflected], 1)
    hidden = torch.zeros_like(directions[:, :, 0])
    for start in range(0, obstacles.frames.shape[2], _OBSTACLES_AT_ONCE):
        some = slice(start, start + _OBSTACLES_AT_ONCE)
        frames, edges = obstacles.frames[:, :, some], obstacles.edges[:, :, some, :, None]
        origin = frames[..., :3] @ points_m[:, None, None] + frames[..., 3:]
        heading = frames[..., :3] @ directions[:, :, None]
        facing = heading[..., 2:, :]
        distance_m = -origin[..., 2:, :] * facing / (facing**2 + _LEAST_FACING_SQUARED)
        crossing = origin[..., :2, :] + distance_m * heading[..., :2, :]
        inside = ((0.5 - crossing.abs()) / edges + 0.5).clamp(0, 1).minimum(1 / edges)
        counts = (distance_m[..., 0, :] > 0) & obstacles.in_the_way[:, :, some, None]
        hidden = hidden.maximum((inside.prod(-2) * counts).amax(2))
    return 1 - hidden[:, 0], 1 - hidden.amax(1)


def passing_compiled(mirrors: MirrorRays, obstacles: Obstacles) -> tuple[Tensor, Tensor]:
    """As `passing_torch`, on the CPU."""
    count, points = len(mirrors.sun), mirrors.across.shape[-1] * mirrors.up.shape[-1]
    lit, clear = torch.empty(2, count, points, dtype=torch.float32)
    inputs = (*vars(mirrors).values(), *vars(obstacles).values())
    in_parallel(_pass_light, count, lit.numpy(), clear.numpy(), *map(as_array, inputs))
    return lit, clear


@kernel
def _pass_light(
    first: int, step: int, lit: np.ndarray, clear: np.ndarray, across: np.ndarray, up: np.ndarray,
    sun: np.ndarray, frames: np.ndarray, edges: np.ndarray, in_the_way: np.ndarray,
) -> None:  # fmt: skip
    """Darken each mirror by what stands towards the sun, and then by what stands in its beam."""
    points = np.empty((3, lit.shape[1]), np.float32)
    reflected = np.empty_like(points)
    to_sun = np.empty_like(points)
    for row in range(first, len(lit), step):
        lit[row] = 1
        if in_the_way[row].any():
            fill_rays(points, reflected, across[row], up[row], sun[row])
            for axis in range(3):
                to_sun[axis] = sun[row, axis]
        for other in range(frames.shape[2]):
            if in_the_way[row, 0, other]:
                _darken(lit[row], points, to_sun, frames[row, 0, other], edges[row, 0, other])
        for point in range(lit.shape[1]):
            clear[row, point] = lit[row, point]
        for other in range(frames.shape[2]):
            if in_the_way[row, 1, other]:
                _darken(clear[row], points, reflected, frames[row, 1, other], edges[row, 1, other])


@kernel
def _darken(
    light: np.ndarray, points: np.ndarray, rays: np.ndarray, frame: np.ndarray, edge: np.ndarray
) -> None:
    """Lower the light [P] of the points whose rays meet one obstacle."""
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    least = np.float32(_LEAST_FACING_SQUARED)
    ax, ay, az, a0 = frame[0, 0], frame[0, 1], frame[0, 2], frame[0, 3]
    bx, by, bz, b0 = frame[1, 0], frame[1, 1], frame[1, 2], frame[1, 3]
    nx, ny, nz, n0 = frame[2, 0], frame[2, 1], frame[2, 2], frame[2, 3]
    per_edge_a, per_edge_b = one / edge[0], one / edge[1]
    deepest_a, deepest_b = min(one, per_edge_a), min(one, per_edge_b)
    for point in range(len(light)):
        x, y, z = points[0, point], points[1, point], points[2, point]
        to_x, to_y, to_z = rays[0, point], rays[1, point], rays[2, point]
        facing = nx * to_x + ny * to_y + nz * to_z
        distance = -(nx * x + ny * y + nz * z + n0) * facing / (facing * facing + least)
        x, y, z = x + distance * to_x, y + distance * to_y, z + distance * to_z
        in_a = (half - abs(ax * x + ay * y + az * z + a0)) * per_edge_a + half
        in_b = (half - abs(bx * x + by * y + bz * z + b0)) * per_edge_b + half
        hidden = min(max(in_a, zero), deepest_a) * min(max(in_b, zero), deepest_b)
        light[point] = min(light[point], one - (hidden if distance > zero else zero))
