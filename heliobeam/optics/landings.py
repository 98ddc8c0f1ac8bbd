"""Where the rays of flawless mirrors meet their windows."""

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.mirror_rays import MirrorRays, fill_rays
from heliobeam.optics.threads import as_array, in_parallel, kernel

# A ray that grazes a window is taken to meet it at this cosine, so that it lands somewhere.
_LEAST_COSINE = 1e-3


def landings_px(mirrors: MirrorRays, to_window: Tensor) -> Tensor:
    """The column and row [n, 2, P] of each ray, counted from the window's middle.

    `to_window` [n, 3, 4] turns a point (x, y, z, 1) of the mirror into its column, its row and its
    distance from the window. The reflection is exact, since a near spot shows perspective.
    """
    if to_window.device.type != "cpu":
        return landings_torch(mirrors, to_window)
    points = mirrors.across.shape[-1] * mirrors.up.shape[-1]
    landings = torch.empty(len(to_window), 2, points, dtype=torch.float32)
    inputs = map(as_array, (*vars(mirrors).values(), to_window))
    in_parallel(_land, len(landings), landings.numpy(), *inputs)
    return landings


def landings_torch(mirrors: MirrorRays, to_window: Tensor) -> Tensor:
    """As `landings_px`, in plain torch, for any device."""
    points_m, directions = mirrors.rays()
    start = torch.baddbmm(to_window[..., 3:], to_window[..., :3], points_m)
    heading = to_window[..., :3] @ directions
    facing = heading[:, 2:]
    distance_m = start[:, 2:] / facing.abs().clamp_min(_LEAST_COSINE).copysign(facing)
    return start[:, :2] - heading[:, :2] * distance_m


@kernel
def _land(
    first: int, step: int, landings: np.ndarray, across: np.ndarray, up: np.ndarray,
    sun: np.ndarray, to_window: np.ndarray,
) -> None:  # fmt: skip
    """Carry each ray to its window's plane."""
    points = np.empty((3, landings.shape[2]), np.float32)
    rays = np.empty_like(points)
    least = np.float32(_LEAST_COSINE)
    for row in range(first, len(landings), step):
        fill_rays(points, rays, across[row], up[row], sun[row])
        frame = to_window[row]
        nx, ny, nz, n0 = frame[2, 0], frame[2, 1], frame[2, 2], frame[2, 3]
        for axis in range(2):
            ax, ay, az, a0 = frame[axis, 0], frame[axis, 1], frame[axis, 2], frame[axis, 3]
            landed = landings[row, axis]
            for point in range(len(landed)):
                x, y, z = points[0, point], points[1, point], points[2, point]
                to_x, to_y, to_z = rays[0, point], rays[1, point], rays[2, point]
                facing = nx * to_x + ny * to_y + nz * to_z
                facing = max(facing, least) if facing > 0 else min(facing, -least)
                distance = (nx * x + ny * y + nz * z + n0) / facing
                heading = ax * to_x + ay * to_y + az * to_z
                landed[point] = ax * x + ay * y + az * z + a0 - heading * distance
