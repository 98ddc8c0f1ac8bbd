"""A receiver's surface as a profile that is swept along a line, or turned about an axis."""

import math
from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Band:
    """A straight piece of the profile, which carries `rows` equally long rows of bins.

    `start_m` and `end_m` are each a distance from the axis and a distance along it. The light comes
    from the side away from the axis, or with `lit_inside` from the other side.
    """

    rows: int
    start_m: tuple[float, float]
    end_m: tuple[float, float]
    lit_inside: bool = False

    @property
    def length_m(self) -> float:
        """The length of all the band's rows together."""
        return math.dist(self.start_m, self.end_m)

    @property
    def normal(self) -> tuple[float, float]:
        """The unit normal on the lit side: away from the axis, and along it."""
        away_m, along_m = (end - start for start, end in zip(self.start_m, self.end_m, strict=True))
        side = -1 if self.lit_inside else 1
        return side * along_m / self.length_m, -side * away_m / self.length_m


@dataclass(frozen=True)
class Sweep:
    """A surface on which no part shades another, but for the rim of an aperture.

    The rows of `axes` [3, 3] are the directions across the middle column, away from the axis there,
    and along the axis, which passes through `origin_m` [3]. The columns share `width` evenly. That
    is an angle in radians if the sweep `is_round`, and else a length in metres.

    With an `aperture_radius_m`, light has to pass a round hole about the axis at the origin.
    """

    origin_m: Tensor
    axes: Tensor
    bands: tuple[Band, ...]
    columns: int
    width: float
    is_round: bool
    aperture_radius_m: float = 0.0

    def width_m(self, band: Band) -> float:
        """The length of the band's longest row."""
        return self.width * max(band.start_m[0], band.end_m[0]) if self.is_round else self.width
