"""Binning on a triangle mesh, in torch.

The mesh is drawn as the beam sees it, on a lattice of points, to find what shades what. A triangle
then shares its exact area among the points that it covers, moved together so that their mean is its
centroid. So its flux does not depend on how the lattice happens to fall on it. A triangle that
covers no point takes the light at its centroid, unless another one shades that.
"""

import math
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from heliobeam.optics.beams import Beams
from heliobeam.optics.binning.light import Light, local_frames, sharpening_for
from heliobeam.optics.mesh_hits import first_faces_torch
from heliobeam.plant.receivers import MeshReceiver

# The lattice has at least this many points along a side, and this many for each triangle.
_LEAST_SIDE = 80
_POINTS_PER_TRIANGLE = 4
# Each row of the lattice is moved by this much more of a step, and each column by `SHEAR`. Steps of
# the golden ratio spread evenly, so no straight edge lines up with the points.
STAGGER = 0.618034
SHEAR = 0.0787
# The distance between the lattice's points on a typical mesh, in pixels and squared.
SHARPENING = float(sharpening_for(torch.tensor(0.5)))
# A ray to the heliostat starts this far off its triangle, so that it does not meet that one.
CLEARANCE_M = 2e-3
# Moving the points changes their sum by some 0.03%. A beam of which the lattice finds more than
# this share on the mesh is scaled back to the lattice's sum, so that it keeps its power.
WHOLE_SHARE = 0.998
_PAIRS_AT_ONCE = 2**22


def lattice_side(mesh: MeshReceiver) -> int:
    """The number of the lattice's points across the part of a spot that the mesh can cover."""
    return max(_LEAST_SIDE, math.isqrt(_POINTS_PER_TRIANGLE * len(mesh.faces)))


def shares(beams: Beams, mesh: MeshReceiver, frames: Tensor) -> Tensor:
    """The share of each beam [n, T, 1] on each triangle, for `beam_frames` [n, 4, 3].

    Which triangle a point falls on has no gradient. But moving a spot is the same as moving its
    light from ray to ray, so the gradient is the spot's own slope, and sees rims and shadows too.
    """
    device = frames.device
    pitch_m = beams.size_m / beams.pixels
    light = Light.of(beams, torch.full_like(pitch_m, SHARPENING))
    local = local_frames(frames, frames.new_zeros(3), torch.eye(3, device=device), pitch_m)
    fixed = local.detach()
    with torch.no_grad():
        corners_m = mesh.triangles_m.to(device)
        points = corners_m.view(1, -1, 3) / pitch_m[:, None, None] - fixed[:, :1]
        rays = light.rays(points @ fixed[:, 1:].mT)
        # Unlike the depth itself, this is linear across a triangle that is seen in perspective.
        nearness = rays.depth / rays.spread.sqrt()
        corners = torch.cat([rays.pixel, nearness[..., None]], -1).view(len(beams), -1, 3, 3)
        slopes = rays.slope.view(len(beams), -1, 3, 2).mean(2)
        backwards = -(fixed[:, 3:] + slopes @ fixed[:, 1:3])
        starts_m = corners_m.mean(1) + CLEARANCE_M * backwards
        in_view = first_faces_torch(mesh, starts_m, backwards) < 0
        found = [
            _samples(*seen, light.half_window, lattice_side(mesh))
            for seen in zip(corners, in_view, strict=True)
        ]
    places, areas, faces, lattice, lattice_areas = (
        torch.stack([getattr(one, column.name) for one in found]) for column in fields(_Samples)
    )
    moved = (local[:, :1] - fixed[:, :1]) @ fixed[:, 1:3].mT
    lit = areas * light.density(places[..., :2] - moved, places[..., 2])
    with torch.no_grad():
        landed = (lattice_areas * light.density(lattice[..., :2], lattice[..., 2])).sum(1, True)
        scale = (landed / lit.sum(1, True)).where(landed > WHOLE_SHARE, 1)
    lit = lit * scale
    return lit.new_zeros(len(beams), len(mesh.faces)).scatter_add(1, faces, lit)[..., None]


@dataclass(frozen=True)
class _Samples:
    """Points in a spot: `places` [P, 3] (pixel and depth), their `areas` [P] and `faces` [P].

    `lattice` and `lattice_areas` are the lattice's own points, before they were moved.
    """

    places: Tensor
    areas: Tensor
    faces: Tensor
    lattice: Tensor
    lattice_areas: Tensor


def _samples(corners: Tensor, in_view: Tensor, half_window: float, side: int) -> _Samples:
    """Where triangles with `corners` [T, 3, 3] take their light from one beam.

    `in_view` [T] says whether the beam reaches each one's centroid.
    """
    pixels = corners[..., :2]
    low = pixels.amin((0, 1)).clamp(-half_window, half_window)
    step = (pixels.amax((0, 1)).clamp(-half_window, half_window) - low).clamp_min(1e-3) / side
    rows = torch.arange(side + math.ceil(SHEAR * side), device=corners.device)[:, None]
    across = torch.arange(side, device=corners.device) + rows * STAGGER % 1
    lattice = low + step * torch.stack([across, rows + 0.5 - SHEAR * across], -1).flatten(0, 1)

    nearest = torch.full_like(lattice[:, 0], torch.inf)
    faces = torch.zeros_like(nearest, dtype=torch.long)
    counts, sums = [], []
    at_once = max(1, _PAIRS_AT_ONCE // len(lattice))
    for first in range(0, len(corners), at_once):
        part = corners[first : first + at_once]
        to_corners = part[:, :, None, :2] - lattice
        weights = _cross(to_corners.roll(-1, 1), to_corners.roll(-2, 1))
        weights = weights / weights.sum(1, keepdim=True)
        inside = (weights >= 0).all(1)
        front = (weights * part[..., 2:]).sum(1).where(inside, torch.inf).min(0)
        faces = torch.where(front.values < nearest, front.indices + first, faces)
        nearest = nearest.minimum(front.values)
        counts.append(inside.sum(1))
        sums.append(inside.to(lattice.dtype) @ lattice)

    count = torch.cat(counts)
    centroids = corners.mean(1)
    area = _cross(pixels[:, 1] - pixels[:, 0], pixels[:, 2] - pixels[:, 0]).abs() / 2
    whole = pixels.abs().amax((1, 2)) <= half_window
    shift = (centroids[:, :2] - torch.cat(sums) / count.clamp_min(1)[:, None]) * whole[:, None]
    area_per_point = (area / count.clamp_min(1)).where(whole, step[0] * step[1])
    landed = nearest.isfinite()
    places = torch.cat([lattice + shift[faces], nearest.where(landed, 0)[:, None]], -1)
    return _Samples(
        torch.cat([places, centroids]),
        torch.cat([area_per_point[faces] * landed, area * (whole & in_view & (count == 0))]),
        torch.cat([faces, torch.arange(len(corners), device=corners.device)]),
        torch.cat([lattice, places[:, 2:]], -1),
        step[0] * step[1] * landed,
    )


def _cross(a: Tensor, b: Tensor) -> Tensor:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
