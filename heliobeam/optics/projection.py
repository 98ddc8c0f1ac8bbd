"""Rules for the direction of the ray through each pixel of a spot (Kuhl 2025, 4.3.3).

Each takes spots [n, G, G] in windows normal to the beam, and gives `Beams.slopes`.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from heliobeam.optics.footprints import deposit
from heliobeam.optics.geometry import Reflection, beam_covariance_m2, inverse, source_covariance_m2
from heliobeam.optics.windows import covariances, pixel_grid
from heliobeam.plant.receivers import GridHits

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
    if reflection.surroundings is not None:
        # A shadow cuts a spot but does not turn its rays, which follow the whole mirror's spot.
        shaded = 1 - reflection.shadows.openness
        spot_m2 = spot_m2.lerp(beam_covariance_m2(reflection), shaded[:, None, None])
    drift = identity - source_covariance_m2(reflection) @ inverse(spot_m2)
    grid = pixel_grid(spots.shape[-1], spots.device).flatten(0, 1).T
    slopes = drift * (size_m / reflection.range_m)[:, None, None] @ grid
    return slopes.view(len(spots), 2, *spots.shape[1:])


def carried(spots: Tensor, slopes: Tensor, depth: Tensor) -> Tensor:
    """The spots on planes `depth` [n] window sides further along the beam: [n, G / 2, G / 2].

    Bins are two pixels wide, since sharing a ray among bins of its own size would blur it more
    than a few metres of depth do.
    """
    count = len(spots)
    pixels = spots.shape[-1]
    bins = spots.shape[-1] // 2
    grid = pixel_grid(pixels, spots.device).flatten(0, 1).T
    right, up = (grid + slopes.flatten(2) * depth[:, None, None]).unbind(1)
    whole = torch.ones_like(up)
    hits = GridHits((0.5 - up) * bins, (0.5 + right) * bins, whole, whole / 2, whole / 2)
    maps = torch.arange(count, device=spots.device)
    return deposit(hits, spots.flatten(1), maps, (count, bins, bins), wraps=False)


RULES: dict[str, Projector] = {"parallel": parallel, "angled": angled, "linear": linear}
