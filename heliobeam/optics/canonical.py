"""The window in which the neural generators see a spot.

It is normal to the beam, turns with the mirror, and is stretched by the covariance that the spot
should have. So spots of any heliostat, range and sun fill it alike, and a network is left to
learn only how a real mirror differs from its design.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.geometry import Reflection, beam_covariance_m2, inverse
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows, centroids, resample, resample_layers

CANONICAL_PIXELS = 32
# The length of `CanonicalFrame.conditions`: 11 single numbers and four 2 × 2 matrices.
SCALAR_CONDITIONS = 11
CONDITIONS = 27
# The window's side, in standard deviations of the spot. Trained weights depend on it.
_WIDTH_SIGMAS = 6.4
# Beyond the window a spot fades by 1/e in so many of those pixels, as traced spots do on average.
_TAIL_PX = 2.0
_MARGIN_PX = 10
# These bring the conditions near 1. Trained weights depend on them.
_PLACE_FACTOR = 1 / 3
_SLOPE_FACTOR = 3e-3
_SUN_FACTOR = 2e-6
# Resampling smears the masks. A pixel counts as unknown once more than this share of it is masked.
MOST_MASKED_SHARE = 0.1
# Padding has conditions of zero, which must not be divided by.
_LEAST_FACET_SHARE = 0.01
# What the conditions are multiplied by when east and west, and so a spot's columns, are swapped.
MIRRORED_SIGNS = (-1, 1, 1) * 2 + (1,) * 5 + (1, -1, -1, 1) * 4


@dataclass(frozen=True)
class CanonicalFrame:
    """The canonical windows of n spots.

    `to_beam_m` [n, 2, 2] carries the window's unit square to metres across the beam.
    """

    reflection: Reflection
    mirror_error_mrad: Tensor
    to_beam_m: Tensor

    @classmethod
    def of(cls, reflection: Reflection, mirror_error_mrad: Tensor) -> Self:
        """The windows for the spots that mirrors with these errors [n] should give."""
        covariance_m2 = beam_covariance_m2(reflection, mirror_error_mrad)
        (a, b), (c, d) = (row.unbind(-1) for row in covariance_m2.unbind(-2))
        area = (a * d - b * c).clamp_min(1e-12).sqrt()[:, None, None]
        identity = torch.eye(2, device=area.device)
        root_m = (covariance_m2 + area * identity) / ((a + d)[:, None, None] + 2 * area).sqrt()
        # The beam sees the mirror from behind, so the nearest rigid map is a reflection.
        (a, b), (c, d) = (row.unbind(-1) for row in (root_m @ reflection.mirror_to_beam).unbind(-2))
        turn = torch.stack([a - d, b + c, b + c, d - a], -1).view(-1, 2, 2)
        turn = turn / (a - d).hypot(b + c).clamp_min(1e-9)[:, None, None]
        return cls(reflection, mirror_error_mrad, _WIDTH_SIGMAS * root_m @ turn)

    @property
    def conditions(self) -> Tensor:
        """[n, CONDITIONS]: the sun vector, the aim direction, and their effect on this mirror."""
        reflection = self.reflection
        field = self.reflection.field
        from_beam = _WIDTH_SIGMAS * inverse(self.to_beam_m)
        outline = from_beam @ reflection.mirror_to_beam * field.size_m[:, None] * _PLACE_FACTOR
        per_slope = from_beam @ reflection.slope_to_beam_m
        focusing = (
            per_slope
            * (_PLACE_FACTOR * field.size_m / (2 * field.focal_length_m[:, None]))[:, None]
        )
        sun = from_beam * (reflection.range_m * reflection.sun_shape.disc_sigma_mrad)[:, None, None]
        # The divisors and factors bring each condition near 1. Trained weights depend on them.
        scalars = [
            self.mirror_error_mrad.log(),
            (reflection.range_m / field.area_m2.sqrt() / 40).log(),
            torch.full_like(field.width_m, field.facet_shape == "flat"),
        ]
        matrices = [
            outline,
            outline + focusing,
            per_slope * _SLOPE_FACTOR,
            sun @ sun.mT * _SUN_FACTOR,
        ]
        vectors = [reflection.sun, reflection.direction, 1 / field.facets, torch.stack(scalars, -1)]
        return torch.cat([*vectors, *(matrix.flatten(1) for matrix in matrices)], -1).clamp(-8, 8)

    def gather(
        self,
        images: Tensor,
        windows: Windows,
        mode: str = "bicubic",
        pixels: int = CANONICAL_PIXELS,
        shift: Tensor | None = None,
    ) -> Tensor:
        """Images from their `windows`, as seen in this one when it is moved by `shift` [n, 2]."""
        return resample(images, self.to_window(windows), pixels, shift, mode)

    def scatter(self, images: Tensor, windows: Windows) -> Tensor:
        """Spots from this window, as seen in `windows`, each centered and summing to 1."""
        wide = _with_tails(images)
        to_canonical = inverse(self.to_window(windows)) * images.shape[-1] / wide.shape[-1]
        return normalized(resample(wide, to_canonical, windows.pixels, centroids(wide)))

    def spread(self, images: Tensor, windows: Windows) -> Tensor:
        """Images of either sign from this window, as seen in `windows`, with their sums kept."""
        to_canonical = inverse(self.to_window(windows))
        a, b, c, d = to_canonical.flatten(1).unbind(-1)
        areas = (a * d - b * c).abs() * (images.shape[-1] / windows.pixels) ** 2
        layers = (images * areas[:, None, None])[:, None]
        return resample_layers(layers, to_canonical, windows.pixels, mode="bilinear")[:, 0]

    def coverage(self, windows: Windows) -> Tensor:
        """The share [n, P, P] of each pixel of `windows` that lies within this window."""
        ones = self.to_beam_m.new_ones(len(self.to_beam_m), CANONICAL_PIXELS, CANONICAL_PIXELS)
        return resample(ones, inverse(self.to_window(windows)), windows.pixels, mode="bilinear")

    def to_window(self, windows: Windows) -> Tensor:
        """The map [n, 2, 2] from this window's unit square to that of `windows`."""
        return windows.from_beam(self.reflection) @ self.to_beam_m / windows.size_m[:, None, None]


@dataclass(frozen=True)
class Conditions:
    """The optics that `CanonicalFrame.conditions` [..., CONDITIONS] hold.

    Each matrix [..., 2, 2] gives columns and rows in a canonical window of `pixels` a side.
    """

    values: Tensor
    pixels: int = CANONICAL_PIXELS

    @property
    def facet_share(self) -> Tensor:
        """A facet's width and height [..., 2], as shares of the mirror's."""
        return self.values[..., 6:8].flip(-1).clamp_min(_LEAST_FACET_SHARE)

    @property
    def flat(self) -> Tensor:
        """1 for flat facets and 0 for focused ones."""
        return self.values[..., 10]

    @property
    def outline_px(self) -> Tensor:
        """Where a plane mirror sends a point, which is given in shares of its sides."""
        return self._to_px(self._matrix(0) / _PLACE_FACTOR)

    @property
    def focusing_px(self) -> Tensor:
        """What the mirror's design slope at that point adds."""
        return self._to_px((self._matrix(1) - self._matrix(0)) / _PLACE_FACTOR)

    @property
    def px_per_slope(self) -> Tensor:
        """What a slope adds that is as large as the mirror error."""
        error_rad = 1e-3 * self.values[..., 8, None, None].exp()
        return self._to_px(self._matrix(2) * error_rad / _SLOPE_FACTOR)

    @property
    def sun_px2(self) -> Tensor:
        """The covariance of the sun's disc."""
        return self._to_px(self._to_px(self._matrix(3) * 1e-6 / _SUN_FACTOR).mT)

    def _matrix(self, number: int) -> Tensor:
        return self.values[..., SCALAR_CONDITIONS:].unflatten(-1, (-1, 2, 2))[..., number, :, :]

    def _to_px(self, sigmas: Tensor) -> Tensor:
        right, up = sigmas.unbind(-2)
        return torch.stack([right, -up], -2) * (self.pixels / _WIDTH_SIGMAS)


def _with_tails(images: Tensor) -> Tensor:
    """Spots with a margin into which their border fades. Without it, spillage would be too low."""
    pixels = images.shape[-1]
    fineness = pixels // CANONICAL_PIXELS
    padded = functional.pad(images[:, None], (fineness * _MARGIN_PX,) * 4, mode="replicate")[:, 0]
    steps = torch.arange(padded.shape[-1], device=images.device) - (padded.shape[-1] - 1) / 2
    beyond_px = (steps.abs() - (pixels - 1) / 2).clamp_min(0)
    return padded * (-(beyond_px[:, None] + beyond_px) / (fineness * _TAIL_PX)).exp()
