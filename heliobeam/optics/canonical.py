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
from heliobeam.optics.windows import Windows, centroids, resample

CANONICAL_PIXELS = 32
# The length of `CanonicalFrame.conditions`: 11 single numbers and four 2 × 2 matrices.
CONDITIONS = 27
# The window's side, in standard deviations of the spot. Trained weights depend on it.
_WIDTH_SIGMAS = 6.4
# Beyond the window a spot fades by 1/e in so many pixels, as ray-traced spots do on average.
_TAIL_PX = 2.0
_MARGIN_PX = 10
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
        outline = from_beam @ reflection.mirror_to_beam * field.size_m[:, None] / 3
        per_slope = from_beam @ reflection.slope_to_beam_m
        focusing = per_slope * (field.size_m / (6 * field.focal_length_m[:, None]))[:, None]
        sun = from_beam * (reflection.range_m * reflection.sun_shape.disc_sigma_mrad)[:, None, None]
        # The divisors and factors bring each condition near 1. Trained weights depend on them.
        scalars = [
            self.mirror_error_mrad.log(),
            (reflection.range_m / field.area_m2.sqrt() / 40).log(),
            torch.full_like(field.width_m, field.facet_shape == "flat"),
        ]
        matrices = [outline, outline + focusing, per_slope * 3e-3, sun @ sun.mT * 2e-6]
        vectors = [reflection.sun, reflection.direction, 1 / field.facets, torch.stack(scalars, -1)]
        return torch.cat([*vectors, *(matrix.flatten(1) for matrix in matrices)], -1).clamp(-8, 8)

    def gather(self, images: Tensor, windows: Windows, mode: str = "bicubic") -> Tensor:
        """Images [n, P, P] from their windows, as seen in this one."""
        return resample(images, self._to_window(windows), CANONICAL_PIXELS, mode=mode)

    def scatter(self, images: Tensor, windows: Windows) -> Tensor:
        """Spots from this window, as seen in `windows`, each centered and summing to 1."""
        images = _with_tails(images)
        to_canonical = inverse(self._to_window(windows)) * CANONICAL_PIXELS / images.shape[-1]
        return normalized(resample(images, to_canonical, windows.pixels, centroids(images)))

    def _to_window(self, windows: Windows) -> Tensor:
        return windows.from_beam(self.reflection) @ self.to_beam_m / windows.size_m[:, None, None]


def _with_tails(images: Tensor) -> Tensor:
    """Spots with a margin into which their border fades. Without it, spillage would be too low."""
    padded = functional.pad(images[:, None], (_MARGIN_PX,) * 4, mode="replicate")[:, 0]
    steps = torch.arange(padded.shape[-1], device=images.device) - (padded.shape[-1] - 1) / 2
    beyond_px = (steps.abs() - (CANONICAL_PIXELS - 1) / 2).clamp_min(0)
    return padded * (-(beyond_px[:, None] + beyond_px) / _TAIL_PX).exp()
