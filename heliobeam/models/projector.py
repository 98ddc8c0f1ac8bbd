"""The four-layer CNN that gives each pixel of a spot its ray direction (Kuhl 2025, 4.3.3)."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.optics.geometry import Reflection, source_covariance_m2
from heliobeam.optics.projection import linear
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import pixel_grid

# Two 2 × 2 matrices, the window's size over the mirror's, and the range over the focal length.
_CONDITIONS = 10


class RayProjector(nn.Module):
    """Predicts from which part of the mirror a pixel's light comes, as a correction to `linear`.

    Lengths are in mirror sizes and window sizes, so one network serves every plant.
    """

    def __init__(self, channels: int = 16, pixels: int = 16) -> None:
        super().__init__()
        self.settings = {"channels": channels, "pixels": pixels}
        self.pixels = pixels
        # The first layer sees the spot at twice the resolution of the others.
        self.first = nn.Conv2d(8, channels, 3, padding=1)
        self.conditions = nn.Linear(_CONDITIONS, 2 * channels)
        self.second = nn.Conv2d(channels, channels, 3, padding=1)
        self.third = nn.Conv2d(channels, channels, 3, padding=2, dilation=2)
        self.last = nn.Conv2d(channels, 8, 3, padding=1)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.get_parameter("bias"))

    def forward(self, spots: Tensor, size_m: Tensor, reflection: Reflection) -> Tensor:
        """`Beams.slopes` [n, 2, G, G] for spots [n, G, G] in windows normal to the beam."""
        count = len(spots)
        fine = 2 * self.pixels
        mirror_m = reflection.field.area_m2.sqrt()
        to_slope = (mirror_m / reflection.range_m).view(-1, 1, 1, 1)
        small = normalized(functional.adaptive_avg_pool2d(spots, fine))
        grid = pixel_grid(self.pixels, spots.device).permute(2, 0, 1).expand(count, -1, -1, -1)
        zoom = (size_m / mirror_m).view(-1, 1, 1, 1)
        slopes = linear(small, size_m, reflection)
        source = grid * zoom - functional.avg_pool2d(slopes, 2) / to_slope
        brightness = functional.pixel_unshuffle((small[:, None] * fine**2 / 10 + 1e-4).sqrt(), 2)
        features = torch.cat([brightness, 4 * grid, 2 * source], 1)

        coupling = source_covariance_m2(reflection) / (mirror_m * size_m)[:, None, None]
        focus = (reflection.range_m / reflection.field.focal_length_m).log().clamp(-2, 2)
        scalars = torch.stack([zoom.flatten().log(), focus], -1)
        conditions = torch.cat(
            [20 * coupling.flatten(1), reflection.mirror_to_beam.flatten(1), scalars], -1
        )
        gain, bias = self.conditions(conditions)[..., None, None].chunk(2, 1)

        hidden = self.first(features.contiguous(memory_format=torch.channels_last))
        hidden = functional.silu(hidden * (1 + gain) + bias)
        hidden = functional.silu(self.second(hidden))
        hidden = functional.silu(self.third(hidden)) + hidden
        slopes = slopes - functional.pixel_shuffle(self.last(hidden), 2).contiguous() * to_slope
        # As two matrix products, which is several times as fast as `interpolate` itself.
        identity = torch.eye(fine, device=spots.device)[None]
        stretch = functional.interpolate(identity, spots.shape[-1], mode="linear")[0]
        return stretch.T @ (slopes @ stretch)
