"""A whole plant."""

from dataclasses import dataclass, replace
from typing import Self

from heliobeam.errors import InputError
from heliobeam.plant.field import Field
from heliobeam.plant.frames import Vector
from heliobeam.plant.receivers import Receiver
from heliobeam.plant.sun import Site
from heliobeam.plant.sun_shape import SunShape
from heliobeam.plant.target import Target


@dataclass(frozen=True)
class Tower:
    """An upright cylinder that casts a shadow."""

    foot_m: Vector
    diameter_m: float
    height_m: float


@dataclass(frozen=True, eq=False)
class Plant:
    """A solar tower plant: its site, heliostats, receiver, calibration targets and towers.

    `attenuation_per_km` is the share of a beam that a kilometre of air takes.

    `tracking_error_mrad` is the standard deviation of a beam's direction about each axis.
    `window_m` is the side of the window in which spots are cut from a target; without it each
    window is sized to its beam. `camera_bit_depth`, `camera_gamma` and `widest_spot` serve to read
    photographs, and are not stored with the plant.

    `beam_speed_deg_s` is how fast a beam can turn; without it beams count as instant. `standby_m`
    holds the points at which defocused beams wait, if the plant states any.
    """

    site: Site
    field: Field
    receiver: Receiver
    targets: tuple[Target, ...] = ()
    towers: tuple[Tower, ...] = ()
    sun_shape: SunShape = SunShape()
    attenuation_per_km: float = 0.1
    tracking_error_mrad: float = 0.0
    window_m: float | None = None
    camera_bit_depth: int | None = None
    beam_speed_deg_s: float | None = None
    standby_m: tuple[Vector, ...] = ()
    camera_gamma: float | None = None
    widest_spot: float | None = None

    def target(self, name: str) -> Target:
        """The calibration target of this name. An unknown name is an InputError."""
        for target in self.targets:
            if target.name == name:
                return target
        known = ", ".join(target.name for target in self.targets) or "none"
        raise InputError(f"the plant has no target named {name!r} (it has: {known})")

    def with_field(self, field: Field) -> Self:
        """The same plant with other heliostats."""
        return replace(self, field=field)
