"""The sun's brightness over its disc: for drawing rays, and as a blur."""

import math
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.errors import InputError

SUN_SHAPES = ("limb_darkened", "pillbox", "gaussian")
# The radii of the sun's disc and of its aureole (Buie, Monger and Dey 2003).
DISC_MRAD = 4.65
AUREOLE_MRAD = 43.6
# The brightness is summed in steps of about 1 µrad, and cut into rings of equal power.
_RADIAL_STEPS = 40_000
_RINGS = 2048
# The blur is tabulated up to a frequency of which the sun's disc leaves next to nothing.
_FREQUENCIES = 4096
FREQUENCY_STEP_PER_MRAD = 1.0 / (_FREQUENCIES - 1)
# For the blur, the aureole is cut into rings whose radii grow by the same factor.
_AUREOLE_RINGS = 192
_RING_GROWTH = (AUREOLE_MRAD / DISC_MRAD) ** (1 / _AUREOLE_RINGS)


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

    @property
    def has_aureole(self) -> bool:
        """Whether any light comes from around the disc."""
        return self.type != "gaussian" and self.circumsolar_ratio > 0

    @cached_property
    def transfer_table(self) -> Tensor:
        """The factor [rows, frequencies] by which the sun's blur damps a pattern.

        It is the Hankel transform of the brightness, in steps of `FREQUENCY_STEP_PER_MRAD` cycles,
        and ends in zeros. Row 0 is of the disc, and each further row adds a ring of the aureole.
        """
        frequency = FREQUENCY_STEP_PER_MRAD * torch.arange(_FREQUENCIES)[:, None]
        disc_mrad = self._rings_mrad[1].view(-1, 4).mean(1)
        table = torch.special.bessel_j0(2 * torch.pi * frequency * disc_mrad).mean(1)[None]
        if self.has_aureole:
            radii_mrad = DISC_MRAD * _RING_GROWTH ** (torch.arange(_AUREOLE_RINGS) + 0.5)
            # A ring's area grows as the square of its radius.
            power = radii_mrad ** (2 + self._aureole_exponent)
            rings = torch.special.bessel_j0(2 * torch.pi * frequency * radii_mrad) * power
            ratio = self.circumsolar_ratio
            table = torch.cat([(1 - ratio) * table, ratio * rings.T / power.sum()]).cumsum(0)
        return functional.pad(table[:, :-1], (0, 2))

    def table_rows(self, within_mrad: Tensor) -> Tensor:
        """The rows [n] of `transfer_table` whose aureole ends these angles [n] from the middle."""
        rings = (within_mrad / DISC_MRAD).log() / math.log(_RING_GROWTH)
        return rings.nan_to_num(0).clamp(0, _AUREOLE_RINGS if self.has_aureole else 0).long()

    @property
    def _aureole_exponent(self) -> float:
        """The aureole's brightness goes as the radius to this power (Buie, Monger and Dey 2003)."""
        ratio = self.circumsolar_ratio
        return 2.2 * math.log(0.52 * ratio) * ratio**0.43 - 0.1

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
        # The limb darkening of Buie, Monger and Dey (2003).
        darkening = (0.326 * radius).cos() / (0.308 * radius).cos()
        disc = radius * torch.where(
            on_disc, darkening if self.type == "limb_darkened" else 1.0, 0.0
        )
        disc = disc / disc.sum()
        light = disc
        ratio = self.circumsolar_ratio
        if ratio > 0:
            aureole = radius ** (1 + self._aureole_exponent) * ~on_disc
            light = (1 - ratio) * disc + ratio * aureole / aureole.sum()
        whole, core = (radius[torch.searchsorted(part.cumsum(0), levels)] for part in (light, disc))
        return whole.float(), core.float()
