"""Spots in the canonical window from its conditions alone: quick enough to run inside a network.

The optics are of first order, so they lack a near spot's perspective and the plant's shadows.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.blur import blurred, cycles_squared, frequencies
from heliobeam.optics.canonical import CANONICAL_PIXELS, Conditions
from heliobeam.optics.splat import splat
from heliobeam.plant.heliostat import mirror_grid

# Rows and columns of mirror points: half of the surface model's, which is as fine as this window.
COARSE_GRID = (18, 24)
# Shadows on a mirror are kept on this grid.
SHADE_GRID = (9, 12)
# A disc's spectrum falls faster than that of a Gaussian as wide, by this term of second order.
_DISC_TERM = 1 / 7
# Keeps the blur out of the denormal range, where arithmetic is very slow.
_LEAST_EXPONENT = -30


def full_precision(like: Tensor) -> torch.autocast:
    """A context for optics, whose places on a window need more digits than mixed precision has."""
    kind = like.device.type
    return torch.autocast(kind if torch.is_autocast_enabled(kind) else "cpu", enabled=False)


def places_in_facets(facet_share: Tensor) -> tuple[Tensor, Tensor]:
    """Where each point of `COARSE_GRID` lies, for facets that are `facet_share` [..., 2] large.

    Returns the middle of its facet on the mirror, and its place on that facet: both [..., 2, P],
    as x and y in -0.5..0.5.
    """
    share = facet_share[..., None]
    in_facets = (mirror_grid(*COARSE_GRID, device=share.device).T + 0.5) / share
    return (in_facets.floor() + 0.5) * share - 0.5, in_facets.frac() - 0.5


@dataclass(frozen=True)
class FirstOrderOptics:
    """K views of each of H mirrors, which are sampled at the P points of `COARSE_GRID`.

    Slopes and roughness are in units of the mirror error that sizes the window. `design_px`
    [H, K, 2, P] is where the flawless mirror sends each point, as column and row from the window's
    middle, and `px_per_slope` [H, K, 2, 2] how a slope moves it. `sun_exponent` and
    `roughness_exponent` are the logarithms of the blurs by the sun and by a roughness of 1.
    """

    design_px: Tensor
    px_per_slope: Tensor
    sun_exponent: Tensor
    roughness_exponent: Tensor

    @classmethod
    def of(cls, conditions: Tensor, pixels: int = CANONICAL_PIXELS) -> Self:
        """The optics of views with `conditions` [H, K, C], in windows of `pixels` a side."""
        optics = Conditions(conditions, pixels)
        points = mirror_grid(*COARSE_GRID, device=conditions.device).T
        canted_at = points.lerp(
            places_in_facets(optics.facet_share)[0], optics.flat[..., None, None]
        )
        x, y = frequencies(pixels, conditions.device)
        squares = torch.stack([x * x, x * y, x * y, y * y]).flatten(1)
        gaussian = 2 * torch.pi**2 * optics.sun_px2.flatten(-2) @ squares
        roughness = cycles_squared(optics.px_per_slope.flatten(0, 1), pixels)
        return cls(
            design_px=optics.outline_px @ points + optics.focusing_px @ canted_at,
            px_per_slope=optics.px_per_slope,
            sun_exponent=(-gaussian - _DISC_TERM * gaussian**2).unflatten(-1, x.shape),
            roughness_exponent=-2 * torch.pi**2 * roughness.unflatten(0, conditions.shape[:2]),
        )

    @property
    def pixels(self) -> int:
        """The side of the window."""
        return self.sun_exponent.shape[-2]

    def first(self, views: int) -> Self:
        """The first `views` of each mirror."""
        return type(self)(*(part[:, :views] for part in vars(self).values()))

    def landings_px(self, slopes: Tensor, light: Tensor, shift_px: Tensor | float = 0.0) -> Tensor:
        """Where [H, K, 2, P] the points of mirrors with `slopes` [H, 2, P] send their `light`.

        `light` [H, K, P] sums to 1. Its centroid lies `shift_px` [H, K, 2, 1] from the middle.
        """
        moved_px = (self.px_per_slope.flatten(1, 2) @ slopes).view_as(self.design_px)
        points_px = self.design_px + moved_px
        centroids_px = (points_px * light[:, :, None]).sum(-1, keepdim=True)
        return points_px + ((self.pixels - 1) / 2 + shift_px - centroids_px)

    @property
    def even_light(self) -> Tensor:
        """The light [H, K, P] of mirrors on which no shadow falls."""
        return torch.full_like(self.design_px[:, :, 0], 1 / self.design_px.shape[-1])

    def blur(self, roughness: Tensor) -> Tensor:
        """The factors on the spots' spectra, for the sun and the mirrors' `roughness` [H]."""
        variance = roughness.square()[:, None, None, None]
        exponent = torch.addcmul(self.sun_exponent, self.roughness_exponent, variance)
        return exponent.clamp_min(_LEAST_EXPONENT).exp()

    def spots(self, landings_px: Tensor, light: Tensor, blur: Tensor) -> Tensor:
        """Spots [H, K, pixels, pixels] that sum to 1, less what falls outside the window."""
        points = splat(landings_px.flatten(0, 1), light.flatten(0, 1), self.pixels)
        return blurred(points, blur.flatten(0, 1)).unflatten(0, blur.shape[:2])

    def traced_back(self, images: Tensor, landings_px: Tensor, blur: Tensor) -> Tensor:
        """What each mirror point sees [H, K, 3, P] of `images` [H, K, pixels, pixels].

        The channels are how fast the blurred image rises, per pixel, as each of the point's two
        slopes moves it, and its value. For the difference of two spots, that is the way to bend the
        mirror from one to the other, and where a shadow lies.
        """
        smooth = blurred(images.flatten(0, 1), blur.flatten(0, 1))
        across, down = (smooth.roll(-1, axis) - smooth.roll(1, axis) for axis in (-1, -2))
        where = (landings_px.flatten(0, 1).mT[:, None] + 0.5) * (2 / self.pixels) - 1
        maps = torch.stack([across, down, smooth], 1)
        seen = functional.grid_sample(maps, where, align_corners=False)[:, :, 0]
        seen = seen.unflatten(0, images.shape[:2])
        headings = functional.normalize(self.px_per_slope.flatten(2), dim=2)
        headings = headings.view_as(self.px_per_slope)
        return torch.cat([headings.mT / 2 @ seen[:, :, :2], seen[:, :, 2:]], 2)
