"""Every heliostat's light for one sun position: costly to make, cheap to move to new aim points."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import WINDOW_SIGMAS, covariances, pixel_grid, zoomed
from heliobeam.plant.frames import plane_axes, unit

# Rays under this share of a spot's peak cost time and change nothing.
_FAINT_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Beams:
    """The beams of N heliostats under one sun, each as a spot with a ray through every pixel.

    `spots` [N, G, G] each sum to 1, in a window `size_m` wide that is normal to the beam and
    centered on the aim point. `slopes` [N, 2, G, G] say how far each pixel's ray drifts right and
    up for each metre along the beam. `collecting_m2` is power over DNI, after every loss but
    spillage, and `range_m` is the distance at which the spots hold.
    """

    positions_m: Tensor
    range_m: Tensor
    size_m: Tensor
    collecting_m2: Tensor
    spots: Tensor
    slopes: Tensor

    def __len__(self) -> int:
        return len(self.spots)

    @property
    def pixels(self) -> int:
        """G, the number of pixels along each side of a spot."""
        return self.spots.shape[-1]

    @property
    def covariance_m2(self) -> Tensor:
        """Each spot's covariance [N, 2, 2] in right and up.

        Counting light into pixels adds 1/12 pixel² to it, which is taken off.
        """
        counted = covariances(self.spots)
        narrowest = counted.diagonal(0, -2, -1).amin(-1)[:, None, None]
        added = (narrowest / 2).clamp_max(1 / (12 * self.pixels**2))
        identity = torch.eye(2, device=self.spots.device)
        return (counted - added * identity) * self.size_m[:, None, None] ** 2

    def power_kw(self, dni_w_m2: Tensor | float) -> Tensor:
        """The power [N] in each beam before spillage, for one DNI or one per heliostat."""
        return self.collecting_m2 * dni_w_m2 / 1000

    def select(self, index: Tensor | Sequence[int] | slice) -> Self:
        """The beams in the given rows. Rows may repeat."""
        return type(self)(*(getattr(self, column.name)[index] for column in fields(self)))

    def to(self, device: torch.device | str) -> Self:
        """The same beams on `device`."""
        return type(self)(*(getattr(self, column.name).to(device) for column in fields(self)))

    def coarsened(self, pixels: int) -> Self:
        """The beams with at most `pixels` rays along each side.

        Where resampling widens a spot, its window shrinks to match.
        """
        if pixels >= self.pixels:
            return self
        coarse = self._with_pixels(pixels, "area" if self.pixels % pixels == 0 else "bilinear")
        fine_m2, coarse_m2 = (b.covariance_m2.diagonal(0, -2, -1).sum(-1) for b in (self, coarse))
        return replace(coarse, size_m=self.size_m * (fine_m2 / coarse_m2).sqrt().nan_to_num(1, 1))

    def trimmed(self) -> Self:
        """The beams without their faintest rays, with each spot scaled to sum 1 again."""
        faint = self.spots < _FAINT_SHARE * self.spots.amax((1, 2), keepdim=True)
        return replace(self, spots=normalized(self.spots.masked_fill(faint, 0)))

    def refined(self, factor: int) -> Self:
        """The beams with `factor` times as many rays along each side."""
        return self if factor == 1 else self._with_pixels(self.pixels * factor, "bicubic")

    def blurred(self, sigma_mrad: Tensor | float) -> Self:
        """The expected spots when each beam's direction is off by `sigma_mrad` about each axis."""
        sigma_m = self.range_m * sigma_mrad * 1e-3
        size_m = (self.size_m**2 + (WINDOW_SIGMAS * sigma_m) ** 2).sqrt()
        growth = size_m / self.size_m
        spectrum = torch.fft.rfft2(zoomed(self.spots, growth, self.pixels))
        down = torch.fft.fftfreq(self.pixels, 1 / self.pixels, device=size_m.device)
        cycles_squared = down[:, None] ** 2 + down[: self.pixels // 2 + 1] ** 2
        damping = (-2 * (torch.pi * sigma_m / size_m)[:, None, None] ** 2 * cycles_squared).exp()
        spots = torch.fft.irfft2(spectrum * damping, self.spots.shape[-2:]).clamp_min(0)
        # The blur is a spread of directions, so what it adds to the spot diverges from the mirror.
        added = (1 - growth**-2) * size_m / self.range_m
        angled = pixel_grid(self.pixels, size_m.device).permute(2, 0, 1)
        slopes = self.slopes / growth.view(-1, 1, 1, 1) + added.view(-1, 1, 1, 1) * angled
        return replace(self, size_m=size_m, spots=normalized(spots), slopes=slopes)

    def _with_pixels(self, pixels: int, mode: str) -> Self:
        def resized(images: Tensor) -> Tensor:
            return functional.interpolate(images, pixels, mode=mode, antialias=mode == "bilinear")

        spots = normalized(resized(self.spots[:, None])[:, 0].clamp_min(0))
        return replace(self, spots=spots, slopes=resized(self.slopes))


def beam_frames(positions_m: Tensor, aim_points_m: Tensor) -> Tensor:
    """The aim point, right, up and the beam's direction as the rows of [N, 4, 3]."""
    direction = unit(aim_points_m - positions_m)
    return torch.stack([aim_points_m, *plane_axes(-direction), direction], -2)


def pixel_rays(beams: Beams, frames: Tensor) -> tuple[Tensor, Tensor]:
    """Origins and directions [N, G * G, 3] of one ray through the middle of each pixel."""
    across_m = pixel_grid(beams.pixels, frames.device).flatten(0, 1) * beams.size_m[:, None, None]
    origins_m = frames[:, :1] + across_m @ frames[:, 1:3]
    return origins_m, frames[:, 3:] + beams.slopes.flatten(2).mT @ frames[:, 1:3]


def mistracked(
    positions_m: Tensor, aim_points_m: Tensor, sigma_mrad: float, generator: torch.Generator
) -> Tensor:
    """One draw of where the beams really point; the miss is Rayleigh distributed (Kuhl, B.2)."""
    miss = torch.randn(len(positions_m), 1, 2, generator=generator).to(aim_points_m.device)
    across = (miss @ beam_frames(positions_m, aim_points_m)[:, 1:3])[:, 0]
    range_m = (aim_points_m - positions_m).norm(dim=-1, keepdim=True)
    return aim_points_m + across * range_m * sigma_mrad * 1e-3
