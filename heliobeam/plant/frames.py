"""The world frame (east, north, up, in metres from the tower's foot) and conversions into it."""

from collections.abc import Sequence

import numpy as np
import pymap3d
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

Vector = tuple[float, float, float]


def vector(values: Sequence[float] | Tensor | NDArray) -> Vector:
    """Three numbers as a plain tuple of east, north and up."""
    east, north, up = (float(value) for value in values)
    return east, north, up


def dot(a: Tensor, b: Tensor) -> Tensor:
    """The dot products [...] of vectors [..., 3]."""
    return (a * b).sum(-1)


def cross(a: Tensor, b: Tensor) -> Tensor:
    """The cross products [..., 3] of vectors whose shapes broadcast."""
    return torch.linalg.cross(*torch.broadcast_tensors(a, b))


def unit(vectors: Tensor) -> Tensor:
    """Vectors [..., 3] scaled to length 1. A zero vector stays zero."""
    return vectors / vectors.norm(dim=-1, keepdim=True).clamp_min(1e-12)


def plane_axes(normal: Tensor) -> tuple[Tensor, Tensor]:
    """Right and up [..., 3] for someone who looks at a plane from the side of its normal.

    Right is level: on a north-facing plane it points west, so column 0 is east. A plane that
    faces straight up or down takes west as right.
    """
    normal = unit(normal)
    east, north, _ = normal.unbind(-1)
    level = (east.abs() + north.abs()) < 1e-6
    right = unit(torch.stack([-north - level.to(north.dtype), east, torch.zeros_like(east)], -1))
    return right, cross(normal, right)


def enu_from_wgs84(coordinates: ArrayLike, origin: Sequence[float]) -> NDArray[np.float64]:
    """[..., 3] latitude, longitude and altitude to the world frame around `origin`.

    In float64: float32 resolves a latitude to only 40 cm.
    """
    latitude, longitude, altitude = np.moveaxis(np.asarray(coordinates, dtype=np.float64), -1, 0)
    return np.stack(pymap3d.geodetic2enu(latitude, longitude, altitude, *origin), -1)


def wgs84_from_enu(points_m: ArrayLike, origin: Sequence[float]) -> NDArray[np.float64]:
    """Points [..., 3] in the world frame around `origin` to latitude, longitude and altitude."""
    east, north, up = np.moveaxis(np.asarray(points_m, dtype=np.float64), -1, 0)
    return np.stack(pymap3d.enu2geodetic(east, north, up, *origin), -1)
