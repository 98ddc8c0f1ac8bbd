"""Rules for the direction of the ray through each pixel of a spot (Kuhl 2025, 4.3.3).

Each takes spots [n, G, G] in windows normal to the beam, and gives `Beams.slopes`.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection, inverse, source_covariance_m2
from heliobeam.optics.windows import covariances, pixel_grid

Projector = Callable[[Tensor, Tensor, Reflection], Tensor]


def parallel(spots: Tensor, size_m: Tensor, reflection: Reflection) -> Tensor:
    """Every ray runs along the beam."""
    return spots.new_zeros(len(spots), 2, *spots.shape[1:])


def angled(spots: Tensor, size_m: Tensor, reflection: Reflection) -> Tensor:
    """Every ray comes from the middle of the heliostat."""
    grid = pixel_grid(spots.shape[-1], spots.device).permute(2, 0, 1)
    return grid * (size_m / reflection.range_m).view(-1, 1, 1, 1)


def linear(spots: Tensor, size_m: Tensor, reflection: Reflection) -> Tensor:
    """Every ray comes from the likeliest part of the mirror, were mirror and spot Gaussian."""
    identity = torch.eye(2, device=spots.device)
    spot_m2 = (covariances(spots) + 1e-6 * identity) * size_m[:, None, None] ** 2
    drift = identity - source_covariance_m2(reflection) @ inverse(spot_m2)
    grid = pixel_grid(spots.shape[-1], spots.device).flatten(0, 1).T
    slopes = drift * (size_m / reflection.range_m)[:, None, None] @ grid
    return slopes.view(len(spots), 2, *spots.shape[1:])


RULES: dict[str, Projector] = {"parallel": parallel, "angled": angled, "linear": linear}
