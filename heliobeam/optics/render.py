"""Noise-free, differentiable spots: mirror points are splatted, and the sun is a Fourier blur."""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.blur import blurred, cycles_squared, frequencies, sun_spectrum
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.landings import landings_px
from heliobeam.optics.mirror_rays import MIRROR_GRID, MirrorRays
from heliobeam.optics.splat import splat
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows, pixel_grid, zoomed

# Some light always passes, so that a wholly shaded mirror's spot can still be scaled to sum 1.
_LEAST_LIGHT = 1e-6
# Keeps the blur out of the denormal range, where arithmetic is very slow.
_LEAST_EXPONENT = -30
# A window this much smaller than the usual one still holds its spot.
_TIGHTEST_WINDOW = 0.85


@dataclass(frozen=True)
class Renderer:
    """Renders n spots from the slope errors at P points of each mirror.

    It holds all that does not depend on those errors, so that a fit can call it many times.

    `design_px` [n, 2, P] is where the flawless mirror sends each point, as column and row from the
    window's middle, and `px_per_mrad` [n, 2, 2] how a slope error moves it. `incidence` [n, P] is
    the sunlight on each point, and `clear` the share of it that the plant neither shades nor
    blocks. `sun_spectrum` is the sun's blur, and `roughness_spectrum` the logarithm of the blur by
    slopes of 1 mrad finer than the grid.
    """

    design_px: Tensor
    px_per_mrad: Tensor
    incidence: Tensor
    clear: Tensor
    sun_spectrum: Tensor
    roughness_spectrum: Tensor

    @classmethod
    def of(
        cls,
        reflection: Reflection,
        windows: Windows,
        grid: tuple[int, int],
        warp: Tensor | None = None,
    ) -> Self:
        """The renderer into `windows`, for mirrors sampled on a `grid` of rows and columns.

        `warp` [n, 2, 2] turns and stretches the spots about their windows' middle.
        """
        to_px = reflection.sun.new_tensor([[1, 0], [0, -1]]) / windows.pitch_m[:, None, None]
        if warp is not None:
            to_px = to_px @ warp
        beam_to_px = to_px @ windows.from_beam(reflection)
        px_per_mrad = beam_to_px @ reflection.slope_to_beam_m * 1e-3
        sun_px_per_mrad = beam_to_px * reflection.range_m[:, None, None] * 1e-3
        sun = sun_spectrum(reflection.sun_shape, sun_px_per_mrad, windows.pixels)
        x, y = frequencies(windows.pixels, to_px.device)

        to_window = torch.cat([to_px @ windows.axes, windows.normals[:, None]], 1)
        back_m = reflection.field.positions_m - reflection.aim_points_m
        to_world = torch.cat([reflection.mirror_axes, back_m[:, None]], 1).mT
        mirrors, shadows = reflection.mirror_rays, reflection.shadows
        if grid != MIRROR_GRID:
            mirrors = MirrorRays.of(reflection.field, reflection.mirror_axes, reflection.sun, grid)
        return cls(
            design_px=landings_px(mirrors, to_window @ to_world),
            px_per_mrad=px_per_mrad,
            incidence=shadows.incidence if grid == MIRROR_GRID else mirrors.incidence,
            clear=shadows.clear_on(grid),
            # A splat is a pixel's box taken twice; a camera's pixel takes it once.
            sun_spectrum=sun / (x.sinc() * y.sinc()),
            roughness_spectrum=cycles_squared(px_per_mrad, windows.pixels) * (-2 * torch.pi**2),
        )

    def select(self, index: Tensor | slice) -> Self:
        """The renderer of the spots in the given rows."""
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))

    def __call__(
        self,
        slope_errors_mrad: Tensor | None,
        roughness_mrad: Tensor,
        lit: Tensor | None = None,
        shift_px: Tensor | None = None,
        centered: bool = True,
    ) -> Tensor:
        """Spots [n, G, G] for slope errors [n, 2, P], or none, and a roughness [n].

        `lit` [n, P] is the light that other shadows than the plant's leave on each point. Where
        both fall, the deeper counts. `centered` is as in `Windows`. The spots sum to 1 if they fit
        their window, and may dip a little below zero.
        """
        pixels = self.sun_spectrum.shape[1]
        passing = self.clear if lit is None else lit.minimum(self.clear)
        weights = (self.incidence * passing).clamp_min(_LEAST_LIGHT)
        weights = weights / weights.sum(-1, keepdim=True)
        points_px = self.design_px
        offset_px = points_px.new_full((len(weights), 2, 1), (pixels - 1) / 2)
        if slope_errors_mrad is not None:
            points_px = torch.baddbmm(points_px, self.px_per_mrad, slope_errors_mrad)
        if centered:
            offset_px = offset_px - (points_px * weights[:, None]).sum(-1, keepdim=True)
        elif slope_errors_mrad is not None:
            # The drives' calibration takes out the mean slope of the whole mirror.
            offset_px = offset_px - self.px_per_mrad @ slope_errors_mrad.mean(-1, keepdim=True)
        if shift_px is not None:
            offset_px = offset_px + shift_px[..., None]
        image = splat(points_px + offset_px, weights, pixels)
        exponent = self.roughness_spectrum * roughness_mrad[:, None, None] ** 2
        return blurred(image, self.sun_spectrum * exponent.clamp_min(_LEAST_EXPONENT).exp())


def roomy(reflection: Reflection, windows: Windows) -> Windows:
    """The windows, widened where a spot would spill over and the blur would wrap around."""
    needed_m = _TIGHTEST_WINDOW * Windows.around(reflection, windows.normals).size_m
    return replace(windows, size_m=windows.size_m.maximum(needed_m))


def render(
    reflection: Reflection,
    windows: Windows,
    slope_errors_mrad: Tensor | None,
    roughness_mrad: Tensor,
    lit: Tensor | None = None,
) -> Tensor:
    """Spots [n, G, G] that sum to 1 in any window, for slope errors [n, 2, rows, columns] or none.

    The shaded and blocked parts of a mirror send no light.
    """
    wide = roomy(reflection, windows) if windows.centered else windows
    grid = MIRROR_GRID
    if slope_errors_mrad is not None:
        grid = (slope_errors_mrad.shape[-2], slope_errors_mrad.shape[-1])
        slope_errors_mrad = slope_errors_mrad.flatten(2)
    renderer = Renderer.of(reflection, wide, grid)
    spots = renderer(slope_errors_mrad, roughness_mrad, lit, centered=windows.centered)
    if not windows.centered:
        if reflection.sun_shape.has_aureole:
            spots = spots + _in_corners(1 - renderer.sun_spectrum[:, 0, 0], windows.pixels)
    elif spots.device.type != "cpu" or not torch.equal(wide.size_m, windows.size_m):
        spots = zoomed(spots, windows.size_m / wide.size_m, windows.pixels)
    return normalized(spots.clamp_min(0))


def _in_corners(shares: Tensor, pixels: int) -> Tensor:
    """Images [n, pixels, pixels] that spread `shares` [n] evenly over their corners.

    That is where a beam keeps the aureole from beyond its window: it is counted, and is the first
    light to miss the receiver.
    """
    corners = (pixel_grid(pixels, shares.device).norm(dim=-1) > 0.5).float()
    return shares[:, None, None] * (corners / corners.sum().clamp_min(1))
