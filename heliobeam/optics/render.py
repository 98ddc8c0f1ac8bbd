"""Noise-free, differentiable spots: mirror points are splatted, and the sun is a Fourier blur."""

from dataclasses import dataclass, fields
from typing import Any, Self

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.splat import splat
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows, zoomed
from heliobeam.plant.heliostat import design_slopes, mirror_grid


@dataclass(frozen=True)
class Renderer:
    """Renders n spots from the slope errors at P points of each mirror.

    It holds all that does not depend on those errors, so that a fit can call it many times.

    `design_px` [n, 2, P] is where the flawless mirror sends each point, as column and row, and
    `px_per_mrad` [n, 2, 2] how a slope error moves it. `sun_spectrum` is the sun's blur, and
    `roughness_spectrum` the logarithm of the blur by slopes of 1 mrad finer than the grid.
    """

    design_px: Tensor
    px_per_mrad: Tensor
    sun_spectrum: Tensor
    roughness_spectrum: Tensor

    @classmethod
    def of(cls, reflection: Reflection, windows: Windows, grid: tuple[int, int]) -> Self:
        """The renderer into `windows`, for mirrors sampled on a `grid` of rows and columns."""
        to_px = reflection.sun.new_tensor([[1], [-1]]) / windows.pitch_m[:, None, None]
        beam_to_px = to_px * windows.from_beam(reflection)
        px_per_mrad = beam_to_px @ reflection.slope_to_beam_m * 1e-3
        down = torch.fft.fftfreq(windows.pixels, device=to_px.device)
        across = torch.fft.rfftfreq(windows.pixels, device=to_px.device)
        x, y = torch.meshgrid(across, down, indexing="xy")
        squares = torch.stack([x * x, x * y, x * y, y * y]).flatten(1)

        def cycles_squared(px_per_unit: Tensor) -> Tensor:
            return ((px_per_unit @ px_per_unit.mT).flatten(1) @ squares).view(-1, *x.shape)

        sun_px = beam_to_px * reflection.range_m[:, None, None] * 1e-3
        sun = reflection.sun_shape.transfer(cycles_squared(sun_px).clamp_min(0).sqrt())
        return cls(
            design_px=_landings_px(reflection, windows, to_px, grid),
            px_per_mrad=px_per_mrad,
            # A splat is a pixel's box taken twice; a camera's pixel takes it once.
            sun_spectrum=sun / (x.sinc() * y.sinc()),
            roughness_spectrum=-2 * torch.pi**2 * cycles_squared(px_per_mrad),
        )

    def select(self, index: Tensor | slice) -> Self:
        """The renderer of the spots in the given rows."""
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))

    def __call__(
        self,
        slope_errors_mrad: Tensor,
        roughness_mrad: Tensor,
        lit: Tensor | None = None,
        shift_px: Tensor | None = None,
    ) -> Tensor:
        """Centered spots [n, G, G] for slope errors [n, 2, P] and a roughness [n].

        `lit` [n, P] is the light on each point. The spots sum to 1 if they fit their window, and
        may dip a little below zero.
        """
        pixels = self.sun_spectrum.shape[1]
        points_px = torch.baddbmm(self.design_px, self.px_per_mrad, slope_errors_mrad)
        lit = torch.ones_like(points_px[:, 0]) if lit is None else lit
        weights = lit / lit.sum(-1, keepdim=True)
        offset_px = (pixels - 1) / 2 - (points_px * weights[:, None]).sum(-1)
        if shift_px is not None:
            offset_px = offset_px + shift_px
        image = splat(points_px + offset_px[..., None], weights, pixels)
        # The floor keeps the product out of the denormal range, where arithmetic is very slow.
        rough = (self.roughness_spectrum * roughness_mrad[:, None, None] ** 2).clamp_min(-30).exp()
        blur = self.sun_spectrum * rough
        return _Blur.apply(image, blur) if image.requires_grad else _blurred(image, blur)


def roomy(reflection: Reflection, windows: Windows) -> Windows:
    """The windows, widened where a spot would spill over and the blur would wrap around."""
    needed_m = 0.85 * Windows.around(reflection, windows.normals).size_m
    return Windows(windows.normals, windows.size_m.maximum(needed_m), windows.pixels)


def render(
    reflection: Reflection,
    windows: Windows,
    slope_errors_mrad: Tensor,
    roughness_mrad: Tensor,
    lit: Tensor | None = None,
) -> Tensor:
    """Spots [n, G, G] that sum to 1 in any window, for slope errors [n, 2, rows, columns]."""
    wide = roomy(reflection, windows)
    rows, columns = slope_errors_mrad.shape[-2:]
    renderer = Renderer.of(reflection, wide, (rows, columns))
    spots = renderer(slope_errors_mrad.flatten(2), roughness_mrad, lit)
    if spots.device.type != "cpu" or not torch.equal(wide.size_m, windows.size_m):
        spots = zoomed(spots, windows.size_m / wide.size_m, windows.pixels)
    return normalized(spots.clamp_min(0))


def _landings_px(
    reflection: Reflection, windows: Windows, to_px: Tensor, grid: tuple[int, int]
) -> Tensor:
    """The column and row [n, 2, P] at which each point of a flawless mirror sends its light.

    The reflection is exact, since a near spot on an oblique plane shows perspective.
    """
    field = reflection.field
    to_mirror = reflection.mirror_axes.mT
    points = mirror_grid(*grid, device=to_px.device)
    slope_x, slope_y = design_slopes(field, points).mT.contiguous().unbind(1)
    sun = (reflection.sun[:, None] @ to_mirror).mT
    gain = 2 * (sun[:, 2] - slope_x * sun[:, 0] - slope_y * sun[:, 1])
    gain = gain / (1 + slope_x**2 + slope_y**2)
    to_window = torch.cat([to_px * windows.axes, windows.normals[:, None]], 1) @ to_mirror
    heading = to_window @ (torch.stack([-gain * slope_x, -gain * slope_y, gain], 1) - sun)
    back_m = (field.positions_m - reflection.aim_points_m)[:, None] @ to_mirror
    start = to_window[..., :2] * field.size_m[:, None] @ points.T + to_window @ back_m.mT
    facing = heading[:, 2:]
    return start[:, :2] - heading[:, :2] * (
        start[:, 2:] / facing.abs().clamp_min(1e-3).copysign(facing)
    )


def _blurred(image: Tensor, blur: Tensor) -> Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(image) * blur, image.shape[-2:])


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
