"""A whole plant."""

from dataclasses import dataclass, replace
from typing import Self

from heliobeam.errors import InputError
from heliobeam.plant.field import Field
from heliobeam.plant.frames import Vector
from heliobeam.plant.receivers import Receiver
from heliobeam.plant.sun import Site
from heliobeam.plant.target import Target

SUN_SHAPES = ("limb_darkened", "pillbox", "gaussian")


@dataclass(frozen=True)
class SunShape:
    """How the sun's light is spread over the sky.

    `sigma_mrad` is the standard deviation per axis of a `gaussian` sun. The other two have the
    sun's real radius of 4.65 mrad, and `circumsolar_ratio` of their light in an aureole.
    """

    type: str = "limb_darkened"
    sigma_mrad: float = 2.3
    circumsolar_ratio: float = 0.0

    def __post_init__(self) -> None:
        if self.type not in SUN_SHAPES:
            raise InputError(f"sun shape {self.type!r} is not one of {', '.join(SUN_SHAPES)}")


@dataclass(frozen=True)
class Tower:
    """An upright cylinder that casts a shadow."""

    foot_m: Vector
    diameter_m: float
    height_m: float


@dataclass(frozen=True, eq=False)
class Plant:
    """`attenuation_per_km` is the share of a beam that a kilometre of air takes.

    `tracking_error_mrad` is the standard deviation of a beam's direction about each axis.
    `window_m` is the side of the window in which spots are cut from a target; without it each
    window is sized to its beam.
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

    def target(self, name: str) -> Target:
        for target in self.targets:
            if target.name == name:
                return target
        known = ", ".join(target.name for target in self.targets) or "none"
        raise InputError(f"the plant has no target named {name!r} (it has: {known})")

    def with_field(self, field: Field) -> Self:
        return replace(self, field=field)
