"""The square windows in which spots live, and how large they have to be."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.geometry import Reflection, beam_covariance_m2, inverse
from heliobeam.optics.spot_error import normalized
from heliobeam.plant.frames import dot, plane_axes, unit
from heliobeam.plant.plant import Plant

PIXELS = 64
# A window is this many standard deviations of its spot wide.
WINDOW_SIGMAS = 8
# A beam that grazes a plane is taken to meet it at this cosine, so that its spot stays finite.
_MIN_INCIDENCE_COSINE = 0.05
# Stands in for the sum of an empty image.
_NO_LIGHT = 1e-20
# Stands in for the variance of a spot that is a single pixel, in window sides squared.
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True)
class Windows:
    """Planes through the aim points, seen from the side of `normals` [n, 3], `size_m` [n] wide.

    A `centered` window follows its spot's centroid, as one that is cut from a photograph does.
    Any other stays on the aim point, so that a half-shaded mirror's spot lies off its middle, and
    has to be large enough for its beam.
    """

    normals: Tensor
    size_m: Tensor
    pixels: int = PIXELS
    centered: bool = True

    @classmethod
    def around(
        cls, reflection: Reflection, normals: Tensor | None = None, pixels: int = PIXELS
    ) -> Self:
        """Windows that hold each spot to 4 σ each way; by default normal to the beam."""
        normals = -reflection.direction if normals is None else normals
        stretch = cls(normals, reflection.range_m).from_beam(reflection)
        # Even a flawless mirror gets some room, so that a learned spot can be wider than stated.
        error_mrad = reflection.field.mirror_error_mrad.clamp_min(1.0)
        covariance_m2 = stretch @ beam_covariance_m2(reflection, error_mrad) @ stretch.mT
        return cls(
            normals, WINDOW_SIGMAS * covariance_m2.diagonal(0, -2, -1).amax(-1).sqrt(), pixels
        )

    @property
    def axes(self) -> Tensor:
        """Right and up as the rows of [n, 2, 3]."""
        return torch.stack(plane_axes(self.normals), -2)

    @property
    def pitch_m(self) -> Tensor:
        """The side [n] of one pixel."""
        return self.size_m / self.pixels

    def select(self, index: Tensor | slice) -> Self:
        """The windows in the given rows."""
        return replace(self, normals=self.normals[index], size_m=self.size_m[index])

    def to(self, device: torch.device | str) -> Self:
        """The same windows on `device`."""
        return replace(self, normals=self.normals.to(device), size_m=self.size_m.to(device))

    def from_beam(self, reflection: Reflection) -> Tensor:
        """The map [n, 2, 2] from metres across the beam to metres right and up in the window."""
        beam = reflection.beam_axes
        normals = unit(self.normals)[:, None]
        direction = reflection.direction[:, None]
        incidence = dot(direction, normals)
        incidence = incidence.abs().clamp_min(_MIN_INCIDENCE_COSINE).copysign(incidence)
        landed = beam - direction * (dot(beam, normals) / incidence)[..., None]
        return self.axes @ landed.mT


def pixel_grid(pixels: int, device: torch.device | str = "cpu") -> Tensor:
    """Right and up [pixels, pixels, 2] of each pixel's middle, in -0.5..0.5 of the window."""
    steps = (torch.arange(pixels, device=device) + 0.5) / pixels - 0.5
    return torch.stack([steps.expand(pixels, pixels), -steps[:, None].expand(pixels, pixels)], -1)


def centroids(images: Tensor) -> Tensor:
    """Right and up [n, 2] of each image's centre of intensity, as a share of the window."""
    right = pixel_grid(images.shape[-1], images.device)[0, :, 0]
    sums = torch.stack([images.sum(-2), -images.sum(-1)], 1)
    return sums @ right / sums[:, :1].sum(-1).clamp_min(_NO_LIGHT)


def resample(
    images: Tensor,
    source_from_output: Tensor,
    pixels: int,
    shift: Tensor | None = None,
    mode: str = "bicubic",
) -> Tensor:
    """Images [n, H, W] seen through a linear map [n, 2, 2] between `pixel_grid` coordinates.

    What lies outside them is zero, and nothing is below zero.
    """
    layers = resample_layers(images[:, None], source_from_output, pixels, shift, mode)
    return layers[:, 0].clamp_min(0)


def resample_layers(
    images: Tensor,
    source_from_output: Tensor,
    pixels: int,
    shift: Tensor | None = None,
    mode: str = "bicubic",
) -> Tensor:
    """As `resample`, for images [n, layers, H, W] of either sign."""
    # `grid_sample` counts right and down from -1 to 1. A place is a part that follows the column
    # plus one that follows the row, which is far quicker than a matrix product for each pixel.
    to_grid = source_from_output.new_tensor([[2], [-2]])
    per_right, per_up = (to_grid * source_from_output)[..., None].unbind(2)
    right = pixel_grid(pixels, images.device)[0, :, 0]
    by_column, by_row = per_right * right, per_up * -right
    if shift is not None:
        by_row = by_row + to_grid * shift[..., None]
    grid = (by_column[:, :, None] + by_row[..., None]).permute(0, 2, 3, 1)
    return functional.grid_sample(images, grid, mode=mode, align_corners=False)


def covariances(images: Tensor) -> Tensor:
    """Second moments [n, 2, 2] of each image about its centroid, in window sides squared."""
    right = pixel_grid(images.shape[-1], images.device)[0, :, 0]
    powers = torch.stack([torch.ones_like(right), right, right**2], -1)
    # Entry [i, j] is the mean of down to the power of i, times right to the power of j.
    moments = powers.T @ (images @ powers)
    moments = moments / moments[:, :1, :1].clamp_min(_NO_LIGHT)
    mean = torch.stack([moments[:, 0, 1], -moments[:, 1, 0]], -1)
    mixed = -moments[:, 1, 1]
    about_middle = torch.stack([moments[:, 0, 2], mixed, mixed, moments[:, 2, 0]], -1)
    return about_middle.view(-1, 2, 2) - mean[..., None] * mean[:, None]


def tilted_to(spots: Tensor, wanted: Tensor) -> Tensor:
    """Spots [n, P, P] whose centroids are a little off `wanted` [n, 2], made brighter on that side.

    For a fraction of a pixel that is as good as moving them, and blurs nothing. They sum to 1.
    """
    found = centroids(spots)
    spread = covariances(spots) + torch.eye(2, device=spots.device) * _LEAST_VARIANCE
    per_right, per_up = (inverse(spread) @ (wanted - found)[..., None]).unbind(1)
    right = pixel_grid(spots.shape[-1], spots.device)[0, :, 0]
    across = per_right * (right - found[:, :1])
    down = per_up * (-right - found[:, 1:])
    return normalized(spots * (1 + across[:, None] + down[..., None]).clamp_min(0))


def target_window_m(plant: Plant, index: Tensor, aim_points_m: Tensor, normals: Tensor) -> Tensor:
    """The side [n] of the window in which a spot of heliostat `index` is cut from its target.

    It is the plant's `window_m`, or else sized to the beam under a sun 30° off the mirror's axis.
    """
    if plant.window_m is not None:
        return torch.full((len(index),), float(plant.window_m))
    direction = unit(aim_points_m - plant.field.positions_m[index])
    sun = 0.5 * direction + 0.866 * plane_axes(direction)[1]
    return Windows.around(Reflection.of(plant, sun, aim_points_m, index), normals).size_m


def zoomed(images: Tensor, factor: Tensor, pixels: int, mode: str = "bicubic") -> Tensor:
    """Images [n, H, W] in windows `factor` [n] times as wide, around the same middle."""
    scale = factor[:, None, None] * torch.eye(2, device=factor.device)
    return resample(images, scale, pixels, mode=mode)
