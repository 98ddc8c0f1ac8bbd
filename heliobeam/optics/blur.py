"""The blur of spots by the sun and by a mirror's roughness, as factors on their spectra."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.threads import as_array, in_parallel, kernel
from heliobeam.plant.sun_shape import FREQUENCY_STEP_PER_MRAD, SunShape


def frequencies(pixels: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Cycles per pixel across and down [pixels, pixels // 2 + 1], in the order of `rfft2`."""
    across = torch.fft.rfftfreq(pixels, device=device)
    down = torch.fft.fftfreq(pixels, device=device)
    x, y = torch.meshgrid(across, down, indexing="xy")
    return x, y


def cycles_squared(px_per_unit: Tensor, pixels: int) -> Tensor:
    """Each frequency squared [n, pixels, pixels // 2 + 1], per unit of what moves a point.

    `px_per_unit` [n, 2, 2] says how far that cause, such as a slope, moves it across and down.
    """
    x, y = frequencies(pixels, px_per_unit.device)
    squares = torch.stack([x * x, x * y, x * y, y * y]).flatten(1)
    return ((px_per_unit @ px_per_unit.mT).flatten(1) @ squares).view(-1, *x.shape)


def sun_spectrum(shape: SunShape, px_per_mrad: Tensor, pixels: int) -> Tensor:
    """The sun's blur [n, pixels, pixels // 2 + 1], in windows with `px_per_mrad` [n, 2, 2].

    A blur by Fourier transform wraps around, so the aureole ends where the window does. The factor
    at frequency 0 is the share of the light that this leaves.
    """
    within_mrad = pixels / 2 / px_per_mrad.norm(dim=-1).amax(-1)
    table = shape.transfer_table.to(px_per_mrad.device)
    steps_squared = cycles_squared(px_per_mrad / FREQUENCY_STEP_PER_MRAD, pixels)
    look_up = look_up_compiled if table.device.type == "cpu" else look_up_torch
    return look_up(table, shape.table_rows(within_mrad), steps_squared)


def look_up_torch(table: Tensor, rows: Tensor, steps_squared: Tensor) -> Tensor:
    """The table's `rows` [n], interpolated at the roots of `steps_squared` [n, H, W]."""
    where = steps_squared.clamp_min(0).sqrt().clamp_max(table.shape[1] - 2)
    below = where.long()
    rows = rows[:, None, None]
    return torch.lerp(table[rows, below], table[rows, below + 1], where - below)


def look_up_compiled(table: Tensor, rows: Tensor, steps_squared: Tensor) -> Tensor:
    """As `look_up_torch`, on the CPU."""
    values = torch.empty(steps_squared.shape, dtype=torch.float32)
    arrays = map(as_array, (values.flatten(1), table, rows, steps_squared.flatten(1)))
    in_parallel(_look_up, len(values), *arrays)
    return values


def blurred(images: Tensor, blur: Tensor) -> Tensor:
    """Images [n, H, W] with their spectra multiplied by `blur`; differentiable in both."""
    if images.requires_grad:
        return _Blur.apply(images, blur)
    return torch.fft.irfft2(torch.fft.rfft2(images).mul_(blur), images.shape[-2:])


@kernel
def _look_up(
    first: int, step: int, values: np.ndarray, table: np.ndarray, rows: np.ndarray,
    steps_squared: np.ndarray,
) -> None:  # fmt: skip
    """Interpolate between the two entries around each root."""
    zero, last, one = np.float32(0), np.float32(table.shape[1] - 2), np.uint32(1)
    for n in range(first, len(values), step):
        entries, found, squares = table[rows[n]], values[n], steps_squared[n]
        for index in range(len(found)):
            found[index] = min(np.sqrt(max(squares[index], zero)), last)
        for index in range(len(found)):
            # Bounded again as an integer, so that not even a NaN reads outside the table.
            below = np.uint32(min(max(int(found[index]), 0), len(entries) - 2))
            rest = found[index] - np.float32(below)
            found[index] = entries[below] + rest * (entries[below + one] - entries[below])


class _Blur(torch.autograd.Function):
    """A symmetric blur is its own adjoint; autograd's general rule takes twice as long."""

    @staticmethod
    def forward(ctx: Any, image: Tensor, blur: Tensor) -> Tensor:
        spectrum = torch.view_as_real(torch.fft.rfft2(image))
        ctx.save_for_backward(spectrum, blur)
        return torch.fft.irfft2(torch.view_as_complex(spectrum) * blur, image.shape[-2:])

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, Tensor]:
        spectrum, blur = ctx.saved_tensors
        pixels = upstream.shape[-1]
        incoming = torch.fft.rfft2(upstream)
        # The half spectrum stands for both halves, except in its first and last column.
        column = torch.arange(blur.shape[-1], device=blur.device)
        twice = (2 - (2 * column % pixels == 0).to(blur.dtype)) / pixels**2
        by_blur = (spectrum[..., 0] * incoming.real + spectrum[..., 1] * incoming.imag) * twice
        return torch.fft.irfft2(incoming * blur, upstream.shape[-2:]), by_blur
