"""Bilinear splatting of points, differentiable in where they fall and in how bright they are."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.threads import as_array, in_parallel, kernel

Array = np.ndarray


def splat(points: Tensor, weights: Tensor, pixels: int) -> Tensor:
    """Images [n, pixels, pixels] of points [n, 2, P], as column and row from the first pixel.

    Each point adds its weight [n, P], unless it lies beyond the outer pixels' middles.
    """
    if points.device.type == "cpu" and points.dtype == torch.float32:
        return _Splat.apply(points, weights, pixels)
    return splat_torch(points, weights, pixels)


def splat_torch(points: Tensor, weights: Tensor, pixels: int) -> Tensor:
    """As `splat`, in plain torch, for any device and precision."""
    weights = weights * ((points >= 0) & (points < pixels - 1)).all(1)
    cells = points.detach().floor().clamp(0, pixels - 2)
    right, down = (points - cells).unbind(1)
    first = (cells[:, 1] * pixels + cells[:, 0]).long()
    slots = torch.cat([first, first + 1, first + pixels, first + pixels + 1], 1)
    top, bottom = (1 - down) * weights, down * weights
    parts = torch.cat([top * (1 - right), top * right, bottom * (1 - right), bottom * right], 1)
    images = points.new_zeros(len(points), pixels * pixels).scatter_add(1, slots, parts)
    return images.view(-1, pixels, pixels)


class _Splat(torch.autograd.Function):
    """Joins the forward and backward kernels to torch's autograd."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, weights: Tensor, pixels: int) -> Tensor:
        ctx.save_for_backward(points, weights)
        images = torch.zeros(len(points), pixels * pixels)
        in_parallel(_scatter, len(points), *map(as_array, (images, points, weights)), pixels)
        return images.view(-1, pixels, pixels)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor, None]:
        points, weights = ctx.saved_tensors
        by_point, by_weight = torch.zeros(points.shape), torch.zeros(weights.shape)
        arrays = map(as_array, (by_point, by_weight, upstream.flatten(1), points, weights))
        in_parallel(_gather, len(points), *arrays, upstream.shape[-1])
        return by_point, by_weight, None


@kernel
def _scatter(
    first: int, step: int, images: Array, points: Array, weights: Array, pixels: int
) -> None:
    """Share each point's weight among the four pixels around it."""
    one, below, edge = np.uint32(1), np.uint32(pixels), np.float32(pixels - 1)
    for n in range(first, len(points), step):
        image = images[n]
        for p in range(points.shape[2]):
            x, y, weight = points[n, 0, p], points[n, 1, p], weights[n, p]
            if 0 <= x < edge and 0 <= y < edge:
                column, row = np.int32(x), np.int32(y)
                right, down = x - np.float32(column), (y - np.float32(row)) * weight
                slot, top = np.uint32(row * pixels + column), weight - down
                image[slot] += top - top * right
                image[slot + one] += top * right
                image[slot + below] += down - down * right
                image[slot + below + one] += down * right


@kernel
def _gather(
    first: int, step: int, by_point: Array, by_weight: Array, upstream: Array, points: Array,
    weights: Array, pixels: int,
) -> None:  # fmt: skip
    """The backward pass of `_scatter`: each point's gradient in its place and its weight."""
    one, below, edge = np.uint32(1), np.uint32(pixels), np.float32(pixels - 1)
    for n in range(first, len(points), step):
        image = upstream[n]
        for p in range(points.shape[2]):
            x, y = points[n, 0, p], points[n, 1, p]
            if 0 <= x < edge and 0 <= y < edge:
                column, row = np.int32(x), np.int32(y)
                slot = np.uint32(row * pixels + column)
                right, down = x - np.float32(column), y - np.float32(row)
                per_x, per_y = image[slot + one] - image[slot], image[slot + below] - image[slot]
                twist = image[slot + below + one] - image[slot + below] - per_x
                by_point[n, 0, p] = (per_x + twist * down) * weights[n, p]
                by_point[n, 1, p] = (per_y + twist * right) * weights[n, p]
                by_weight[n, p] = image[slot] + per_x * right + (per_y + twist * right) * down
