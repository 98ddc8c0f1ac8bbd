"""Bilinear splatting of equally bright points, differentiable in where they fall."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.threads import as_array, in_parallel, kernel


def splat(points: Tensor, pixels: int) -> Tensor:
    """Images [n, pixels, pixels] of points [n, 2, P], as column and row from the first pixel.

    Each point adds 1, unless it lies beyond the outer pixels' middles.
    """
    if points.device.type == "cpu" and points.dtype == torch.float32:
        return _Splat.apply(points, pixels)
    return splat_torch(points, pixels)


def splat_torch(points: Tensor, pixels: int) -> Tensor:
    inside = ((points >= 0) & (points < pixels - 1)).all(1)
    cells = points.detach().floor().clamp(0, pixels - 2)
    right, down = (points - cells).unbind(1)
    first = (cells[:, 1] * pixels + cells[:, 0]).long()
    slots = torch.cat([first, first + 1, first + pixels, first + pixels + 1], 1)
    top, bottom = (1 - down) * inside, down * inside
    weights = torch.cat([top * (1 - right), top * right, bottom * (1 - right), bottom * right], 1)
    images = points.new_zeros(len(points), pixels * pixels).scatter_add(1, slots, weights)
    return images.view(-1, pixels, pixels)


class _Splat(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, points: Tensor, pixels: int) -> Tensor:
        ctx.save_for_backward(points)
        images = torch.zeros(len(points), pixels * pixels)
        in_parallel(_scatter, len(points), as_array(images), as_array(points), pixels)
        return images.view(-1, pixels, pixels)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None]:
        (points,) = ctx.saved_tensors
        by_point = torch.zeros(points.shape)
        arrays = (as_array(value) for value in (by_point, upstream.flatten(1), points))
        in_parallel(_gather, len(points), *arrays, upstream.shape[-1])
        return by_point, None


@kernel
def _scatter(first: int, step: int, images: np.ndarray, points: np.ndarray, pixels: int) -> None:
    one, below, edge = np.uint32(1), np.uint32(pixels), np.float32(pixels - 1)
    for n in range(first, len(points), step):
        image = images[n]
        for p in range(points.shape[2]):
            x, y = points[n, 0, p], points[n, 1, p]
            if 0 <= x < edge and 0 <= y < edge:
                column, row = np.int32(x), np.int32(y)
                right, down = x - np.float32(column), y - np.float32(row)
                slot, both = np.uint32(row * pixels + column), right * down
                image[slot] += np.float32(1) - right - down + both
                image[slot + one] += right - both
                image[slot + below] += down - both
                image[slot + below + one] += both


@kernel
def _gather(
    first: int, step: int, out: np.ndarray, upstream: np.ndarray, points: np.ndarray, pixels: int
) -> None:
    one, below, edge = np.uint32(1), np.uint32(pixels), np.float32(pixels - 1)
    for n in range(first, len(points), step):
        image = upstream[n]
        for p in range(points.shape[2]):
            x, y = points[n, 0, p], points[n, 1, p]
            if 0 <= x < edge and 0 <= y < edge:
                column, row = np.int32(x), np.int32(y)
                slot = np.uint32(row * pixels + column)
                across, down = image[slot + one] - image[slot], image[slot + below] - image[slot]
                twist = image[slot + below + one] - image[slot + below] - across
                out[n, 0, p] = across + twist * (y - np.float32(row))
                out[n, 1, p] = down + twist * (x - np.float32(column))
