"""The sun's brightness over its disc: for drawing rays, and as a blur."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from heliobeam.errors import InputError

SUN_SHAPES = ("limb_darkened", "pillbox", "gaussian")
# The radii of the sun's disc and of its aureole (Buie, Monger and Dey 2003).
DISC_MRAD = 4.65
AUREOLE_MRAD = 43.6
# The brightness is summed in steps of about 1 µrad, and cut into rings of equal power.
_RADIAL_STEPS = 40_000
_RINGS = 2048
# The blur is tabulated up to a frequency of which the sun's disc leaves next to nothing.
_MAX_CYCLES_PER_MRAD = 1.0
_FREQUENCIES = 4096


@dataclass(frozen=True)
class SunShape:
    """How the sun's light is spread over the sky.

    `sigma_mrad` is the standard deviation per axis of a `gaussian` sun. The other two have the
    sun's real radius of 4.65 mrad, and `circumsolar_ratio` of their light in an aureole.
    A sun shape keeps the tables that it has worked out, so reuse one rather than make it anew.
    """

    type: str = "limb_darkened"
    sigma_mrad: float = 2.3
    circumsolar_ratio: float = 0.0

    def __post_init__(self) -> None:
        if self.type not in SUN_SHAPES:
            raise InputError(f"sun shape {self.type!r} is not one of {', '.join(SUN_SHAPES)}")

    @property
    def radii_mrad(self) -> Tensor:
        """Angles [rings] from the sun's middle, ascending, each equally likely for a ray."""
        return self._rings_mrad[0]

    @cached_property
    def disc_sigma_mrad(self) -> float:
        """The standard deviation per axis of the disc, without the aureole."""
        return float((self._rings_mrad[1].square().mean() / 2).sqrt())

    def transfer(self, cycles_per_mrad: Tensor) -> Tensor:
        """The factor [...] by which the sun's blur damps patterns of these frequencies [...]."""
        table = self._transfer_table.to(cycles_per_mrad.device)
        last = _FREQUENCIES - 1
        where = (cycles_per_mrad * (last / _MAX_CYCLES_PER_MRAD)).clamp_max(last)
        below = where.long()
        return torch.lerp(table[below], table[below + 1], where - below)

    @cached_property
    def _rings_mrad(self) -> tuple[Tensor, Tensor]:
        """The radii of rings of equal power: for the whole sun, and for its disc alone."""
        levels = (torch.arange(_RINGS, dtype=torch.float64) + 0.5) / _RINGS
        if self.type == "gaussian":
            radii = (self.sigma_mrad * (-2 * (1 - levels).log()).sqrt()).float()
            return radii, radii
        steps = torch.arange(_RADIAL_STEPS, dtype=torch.float64)
        radius = (steps + 0.5) * AUREOLE_MRAD / _RADIAL_STEPS
        on_disc = radius < DISC_MRAD
        # The limb darkening and the aureole's power law of Buie, Monger and Dey (2003).
        darkening = (0.326 * radius).cos() / (0.308 * radius).cos()
        disc = radius * torch.where(
            on_disc, darkening if self.type == "limb_darkened" else 1.0, 0.0
        )
        disc = disc / disc.sum()
        light = disc
        ratio = self.circumsolar_ratio
        if ratio > 0:
            exponent = 2.2 * torch.tensor(0.52 * ratio).log() * ratio**0.43 - 0.1
            aureole = radius ** (1 + exponent) * ~on_disc
            light = (1 - ratio) * disc + ratio * aureole / aureole.sum()
        whole, core = (radius[torch.searchsorted(part.cumsum(0), levels)] for part in (light, disc))
        return whole.float(), core.float()

    @cached_property
    def _transfer_table(self) -> Tensor:
        """The Hankel transform of the sun's brightness, ending in zeros."""
        frequency = torch.linspace(0, _MAX_CYCLES_PER_MRAD, _FREQUENCIES)[:, None]
        radii_mrad = self.radii_mrad.view(-1, 4).mean(1)
        table = torch.special.bessel_j0(2 * torch.pi * frequency * radii_mrad).mean(1)
        return torch.cat([table[:-1], torch.zeros(2)])
