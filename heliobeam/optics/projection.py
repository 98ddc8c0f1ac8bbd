"""Rules for the direction of the ray through each pixel of a spot (Kuhl 2025, 4.3.3).

Each takes spots [n, G, G] in windows normal to the beam, and gives `Beams.slopes`.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from heliobeam.optics.footprints import deposit
from heliobeam.optics.geometry import Reflection, beam_covariance_m2, inverse, source_covariance_m2
from heliobeam.optics.mirror_rays import MIRROR_GRID
from heliobeam.optics.windows import centroids, covariances, pixel_grid
from heliobeam.plant.heliostat import mirror_grid
from heliobeam.plant.receivers import GridHits

Projector = Callable[[Tensor, Tensor, Reflection], Tensor]

# A flaw that widens a spot also changes where its light comes from, in a way that the spot does not
# show. So the stated mirror's covariance counts by this share, and the spot's own by the rest.
_STATED_SHARE = 0.7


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
    stated_share = torch.full_like(size_m, _STATED_SHARE)
    source_m = spots.new_zeros(len(spots), 2, 1)
    if reflection.surroundings is not None:
        # A shadow cuts a spot but does not turn its rays, which follow the whole mirror's spot.
        stated_share = 1 - (1 - stated_share) * reflection.shadows.openness
        source_m = _middle_of_light_m(reflection)
    spot_m2 = spot_m2.lerp(beam_covariance_m2(reflection), stated_share[:, None, None])
    source_per_m = source_covariance_m2(reflection) @ inverse(spot_m2)
    middle_m = (centroids(spots) * size_m[:, None])[..., None]
    range_m = reflection.range_m[:, None, None]
    right = pixel_grid(spots.shape[-1], spots.device)[0, :, 0]
    per_right, per_up = ((identity - source_per_m) * size_m[:, None, None] / range_m).split(1, -1)
    by_column = per_right * right + (source_per_m @ middle_m - source_m) / range_m
    return by_column[:, :, None] - (per_up * right)[..., None]


def _middle_of_light_m(reflection: Reflection) -> Tensor:
    """Right and up [n, 2, 1] across the beam of the part of each mirror that no shadow takes."""
    clear = reflection.shadows.clear
    middle = clear @ mirror_grid(*MIRROR_GRID, device=clear.device)
    middle_m = middle / clear.sum(-1, keepdim=True).clamp_min(1e-6) * reflection.field.size_m
    return reflection.mirror_to_beam @ middle_m[..., None]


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
