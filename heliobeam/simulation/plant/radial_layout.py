"""Made-up fields for papers that publish none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# In mirror diagonals: the distance between neighbours in a zone's first ring, the extra gap
# before a new zone, and the least gap between rings (√3/2, the closest staggered packing).
_PITCH = 1.1
_ZONE_GAP = 0.3
_RING_GAP = 0.87
# A new zone, with more heliostats to a ring, starts where that distance has grown by this factor.
_ZONE_GROWTH = 1.35
# This many times `count` places are laid out, so that the field can shift north among them.
_SURPLUS = 3


@dataclass(frozen=True)
class RadialLayout:
    """Staggered rings, spaced so that a heliostat looks over the one two rings ahead of it.

    The `count` nearest heliostats within `bearings_deg` are kept, where each metre to the north
    takes `north_shift` metres off the distance.
    """

    count: int
    width_m: float
    height_m: float
    tower_m: float
    first_ring_m: float
    spacing: float = 1.0
    north_shift: float = 0.0
    bearings_deg: tuple[float, float] = (-180.0, 180.0)
    pedestal_m: float = 0.0

    def positions_m(self) -> NDArray:
        """The heliostats' positions [count, 3] east, north and up of the tower's foot."""
        diagonal_m = float(np.hypot(self.width_m, self.height_m)) * self.spacing
        radius_m = self.first_ring_m
        around = 0
        rings = list[NDArray]()
        while sum(map(len, rings)) < _SURPLUS * self.count:
            if 2 * np.pi * radius_m > _ZONE_GROWTH * _PITCH * diagonal_m * around:
                if around:
                    radius_m += _ZONE_GAP * diagonal_m
                around = int(2 * np.pi * radius_m / (_PITCH * diagonal_m))
            bearing_deg = (np.arange(around) + len(rings) % 2 / 2) * 360 / around - 180
            low, high = self.bearings_deg
            bearing = np.radians(bearing_deg[(bearing_deg >= low) & (bearing_deg < high)])
            rings.append(radius_m * np.stack([np.sin(bearing), np.cos(bearing)], -1))
            clear_m = 0.5 * self.height_m * self.spacing * radius_m / self.tower_m
            radius_m += max(_RING_GAP * diagonal_m, clear_m)
        xy_m = np.concatenate(rings)
        cost_m = np.linalg.norm(xy_m, axis=1) - self.north_shift * xy_m[:, 1]
        xy_m = xy_m[np.sort(np.argsort(cost_m, kind="stable")[: self.count])]
        return np.column_stack([xy_m, np.full(self.count, self.pedestal_m)])
