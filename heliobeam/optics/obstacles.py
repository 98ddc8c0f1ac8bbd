"""The rectangles that stand in a mirror's sunlight or in its beam, as that mirror sees them."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.mirror_rays import MIRROR_GRID
from heliobeam.optics.surroundings import Surroundings
from heliobeam.plant.field import Field
from heliobeam.plant.frames import dot, plane_axes, unit
from heliobeam.plant.heliostat import mirror_axes

# No field is this wide, so nothing casts a longer shadow.
_LONGEST_SHADOW_M = 1e5
# A rectangle that a ray meets at a smaller cosine is seen edge on, and hides nothing.
_EDGE_ON_COSINE = 1e-3
# An even ramp is this many of its standard deviations wide.
_RAMP_SIGMAS = 12**0.5
# So many steps stand in for the round tip of a tower's shadow on one mirror.
_TOWER_SLICES = 4
_SMALLEST_SIDE_M = 1e-3


@dataclass(frozen=True)
class Rectangles:
    """For each of n mirrors, K rectangles towards the sun and K along the beam: [n, 2, K, ...].

    `axes` are the width, the height and the normal, as the rows of [..., 3, 3]. Only those
    rectangles that are `present` count.
    """

    middles_m: Tensor
    axes: Tensor
    size_m: Tensor
    present: Tensor

    def joined(self, other: Self) -> Self:
        """These rectangles and the other ones."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(torch.cat(pair, 2) for pair in pairs))


@dataclass(frozen=True)
class Obstacles:
    """Rectangles [n, 2, K, ...] in the frames of the mirrors whose light they may take.

    `frames` [..., 3, 4] turn a point (x, y, z, 1) of the mirror into its place on the rectangle,
    in -0.5..0.5 of the width and of the height, and its distance from the rectangle's plane in m.
    `edges` [..., 2] is how wide the shadow's edge is, as a share of the width and of the height.
    Those that are not `in_the_way` hide no point.
    """

    frames: Tensor
    edges: Tensor
    in_the_way: Tensor


def find_obstacles(
    field: Field, axes: Tensor, sun: Tensor, aim_points_m: Tensor, around: Surroundings,
    sun_sigma_mrad: float,
) -> Obstacles:  # fmt: skip
    """What shades and what blocks the n mirrors of `field`, which are turned as `axes` say.

    Each has a sun [n, 3] and an aim point [n, 3] of its own. Nothing shades at night.
    """
    to_aim_m = aim_points_m - field.positions_m
    rays = torch.stack([sun, unit(to_aim_m)], 1)
    lengths_m = torch.stack([_LONGEST_SHADOW_M * (sun[:, 2] > 0), to_aim_m.norm(dim=-1)], 1)
    rectangles = _mirrors(field, rays, lengths_m, around)
    if len(around.towers_m):
        rectangles = rectangles.joined(_towers(field, rays, lengths_m, aim_points_m, around))
    return _seen_from_mirrors(rectangles, field, axes, rays, sun_sigma_mrad)


def _mirrors(field: Field, rays: Tensor, lengths_m: Tensor, around: Surroundings) -> Rectangles:
    """The heliostats near each mirror's two rays [n, 2, 3], as they track that mirror's sun."""
    starts_m = field.positions_m.repeat_interleave(2, 0)
    radii_m = (field.size_m.norm(dim=-1) / 2).repeat_interleave(2)
    others = around.along(starts_m, rays.flatten(0, 1), lengths_m.flatten(), radii_m)
    others = others.unflatten(0, (len(field), 2))
    axes = mirror_axes(rays[:, :1, None], around.directions[others], field.mount)
    size_m = around.size_m[others]
    # A curved mirror's outline is its rim, which stands this far before its middle on average.
    rim_m = size_m.square().sum(-1) / (24 * around.focal_length_m[others])
    middles_m = around.positions_m[others] + rim_m[..., None] * axes[..., 2, :]
    return Rectangles(middles_m, axes, size_m, (others >= 0) & (lengths_m[..., None] > 0))


def _towers(
    field: Field, rays: Tensor, lengths_m: Tensor, aim_points_m: Tensor, around: Surroundings
) -> Rectangles:
    """Each tower as upright slices across a ray, which follow its wall where the mirror sees it."""
    foot_m, diameter_m, height_m = around.towers_m.split([3, 1, 1], -1)
    radius_m = diameter_m / 2
    level = rays.new_tensor([1, 1, 0])
    normal = unit(-rays * level)[:, :, None]
    right, up = plane_axes(normal)
    to_foot_m = foot_m - field.positions_m[:, None, None]

    # The mirror is cut into strips, and each slice stands where its strip's rays would enter.
    steps = torch.linspace(1, -1, _TOWER_SLICES + 1, device=rays.device)
    strips_m = (field.size_m.amax(-1) / 2)[:, None, None, None] * steps
    bounds_m = (dot(to_foot_m, right).abs()[..., None] + strips_m).clamp_min(0).minimum(radius_m)
    aside_m = (bounds_m[..., :-1] + bounds_m[..., 1:]) / 2
    wall_m = (radius_m**2 - aside_m**2).clamp_min(0).sqrt()
    widths_m = 2 * bounds_m[..., :-1].maximum(radius_m * (steps[:-1] == 1))
    # A slice reaches as far below the foot as above, so that no ray from a hollow passes under it.
    size_m = torch.stack([widths_m, 2 * height_m.expand_as(widths_m)], -1)
    middles_m = foot_m[:, None] + wall_m[..., None] * normal[..., None, :]

    ahead_m = -dot(to_foot_m, normal)[..., None] - wall_m
    level_lengths_m = lengths_m * rays[..., :2].norm(dim=-1)
    reached = (ahead_m > 0) & (ahead_m < level_lengths_m[..., None, None])
    # The tower that carries the receiver ends the beam rather than blocks it.
    elsewhere = ((aim_points_m[:, None] - foot_m) * level).norm(dim=-1, keepdim=True) > diameter_m
    present = reached & torch.stack([torch.ones_like(elsewhere), elsewhere], 1) & (widths_m > 0)
    present = present.flatten(2)
    return Rectangles(
        middles_m=middles_m.flatten(2, 3),
        axes=torch.stack([right, up, normal], -2).expand(*present.shape, 3, 3),
        size_m=size_m.flatten(2, 3).clamp_min(_SMALLEST_SIDE_M),
        present=present,
    )


def _seen_from_mirrors(
    rectangles: Rectangles, field: Field, axes: Tensor, rays: Tensor, sun_sigma_mrad: float
) -> Obstacles:
    """Put the rectangles in each mirror's frame, and see which of their shadows can reach it."""
    scale = torch.cat([rectangles.size_m, torch.ones_like(rectangles.size_m[..., :1])], -1)
    per_m = rectangles.axes / scale[..., None]
    back_m = field.positions_m[:, None, None] - rectangles.middles_m
    turned = (per_m.flatten(1, 3) @ axes.mT).view_as(per_m)
    origin = (per_m * back_m[..., None, :]) @ rays.new_ones(3)
    heading = (per_m.flatten(2, 3) @ rays[..., None]).view_as(origin)

    # Where the ray from the mirror's middle crosses, and how that moves with the ray's start.
    facing = heading[..., 2:]
    drift = heading[..., :2] / facing.abs().clamp_min(_EDGE_ON_COSINE).copysign(facing)
    crossing = origin[..., :2] - drift * origin[..., 2:]
    gradient = turned[..., :2, :] - drift[..., None] * turned[..., 2:, :]
    across_mirror = gradient[..., :2] * field.size_m[:, None, None, None]
    steepest = gradient.norm(dim=-1)

    # An edge is blurred by the sun's disc, and by the cell that each point stands for.
    distance_m = back_m.norm(dim=-1, keepdim=True)
    penumbra = _RAMP_SIGMAS * 1e-3 * sun_sigma_mrad * distance_m * steepest
    rows, columns = MIRROR_GRID
    edges = (across_mirror / rays.new_tensor([columns, rows])).norm(dim=-1).hypot(penumbra)

    # The mirror's sag, and the turn of a focused ray, carry a shadow's edge at most this far.
    radius_m = field.size_m.norm(dim=-1) / 2
    turn_rad = (radius_m / field.focal_length_m)[:, None, None, None]
    along_beam = rays.new_tensor([0, 1]).view(2, 1, 1)
    leeway = turn_rad * (radius_m[:, None, None, None] + along_beam * distance_m)
    reach = 0.5 + 0.5 * across_mirror.abs().sum(-1) + edges + leeway * steepest
    in_the_way = (crossing.abs() < reach).all(-1) & (facing[..., 0].abs() > _EDGE_ON_COSINE)
    frames = torch.cat([turned, origin[..., None]], -1)
    return Obstacles(frames, edges.clamp_min(1e-6), in_the_way & rectangles.present)
