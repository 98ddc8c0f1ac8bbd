"""The sun's brightness over its disc: for drawing rays, and as a blur."""

from functools import lru_cache

import torch
from torch import Tensor

from heliobeam.plant.plant import SunShape

DISC_MRAD = 4.65
AUREOLE_MRAD = 43.6
_RINGS = 2048
_MAX_CYCLES_PER_MRAD = 1.0


@lru_cache
def _rings(shape: SunShape) -> tuple[Tensor, Tensor]:
    """Radii in mrad of rings that each hold the same share of the light, and of the disc alone."""
    levels = (torch.arange(_RINGS, dtype=torch.float64) + 0.5) / _RINGS
    if shape.type == "gaussian":
        radii = (shape.sigma_mrad * (-2 * (1 - levels).log()).sqrt()).float()
        return radii, radii
    radius = (torch.arange(40_000, dtype=torch.float64) + 0.5) * AUREOLE_MRAD / 40_000
    on_disc = radius < DISC_MRAD
    # The limb darkening and the aureole's power law of Buie, Monger and Dey (2003).
    darkening = (0.326 * radius).cos() / (0.308 * radius).cos()
    disc = radius * torch.where(on_disc, darkening if shape.type == "limb_darkened" else 1.0, 0.0)
    light = disc = disc / disc.sum()
    if (ratio := shape.circumsolar_ratio) > 0:
        exponent = 2.2 * torch.tensor(0.52 * ratio).log() * ratio**0.43 - 0.1
        aureole = radius ** (1 + exponent) * ~on_disc
        light = (1 - ratio) * disc + ratio * aureole / aureole.sum()
    whole, core = (radius[torch.searchsorted(part.cumsum(0), levels)] for part in (light, disc))
    return whole.float(), core.float()


def sun_radii_mrad(shape: SunShape) -> Tensor:
    """Angles from the sun's middle, ascending, each equally likely for a ray."""
    return _rings(shape)[0]


@lru_cache
def sun_sigma_mrad(shape: SunShape) -> float:
    """Standard deviation per axis of the disc, without the aureole."""
    return float((_rings(shape)[1].square().mean() / 2).sqrt())


@lru_cache
def _transfer_table(shape: SunShape) -> Tensor:
    frequency = torch.linspace(0, _MAX_CYCLES_PER_MRAD, 4096)[:, None]
    radii_mrad = sun_radii_mrad(shape).view(-1, 4).mean(1)
    table = torch.special.bessel_j0(2 * torch.pi * frequency * radii_mrad).mean(1)
    return torch.cat([table[:-1], torch.zeros(2)])


def sun_transfer(shape: SunShape, cycles_per_mrad: Tensor) -> Tensor:
    """The factor by which the sun's blur damps a pattern of this frequency."""
    table = _transfer_table(shape).to(cycles_per_mrad.device)
    where = (cycles_per_mrad * (4095 / _MAX_CYCLES_PER_MRAD)).clamp_max(4095)
    below = where.long()
    return torch.lerp(table[below], table[below + 1], where - below)
