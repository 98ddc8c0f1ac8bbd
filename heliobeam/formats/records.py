"""What a calibration campaign consists of, whichever files it was read from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from heliobeam.plant.frames import Vector
from heliobeam.plant.plant import Plant

IMAGE_KINDS = ("raw", "cropped", "flux", "flux-centered")
# The method, among a record's `stated_spots_m`, of a position that a table gives.
TABLE_SPOT = "table"


@dataclass(frozen=True, slots=True)
class Record:
    """One photograph of one heliostat's spot on a target.

    `sun` is a unit vector towards the sun, and `focal_spot_m` the spot's center if the source
    states one. `images` holds those of the `IMAGE_KINDS` that are at hand. `sun_derived` marks a
    sun vector that was worked out from motor positions, not measured.

    The other fields serve tracking: the `motor_positions` or the `aim_point_m` that the heliostat
    was sent to, and the spot's center by each method that the source names. `tracking_fault` says
    why they could not be read. They stay out of the `repr`, which datasets' fingerprints hash.
    """

    id: str
    heliostat: str
    target: str
    sun: Vector
    focal_spot_m: Vector | None = None
    images: Mapping[str, Path] = field(default_factory=dict)
    sun_derived: bool = False
    time: datetime | None = field(default=None, repr=False)
    motor_positions: tuple[float, float] | None = field(default=None, repr=False)
    aim_point_m: Vector | None = field(default=None, repr=False)
    stated_spots_m: Mapping[str, Vector] = field(default_factory=dict, repr=False)
    tracking_fault: str = field(default="", repr=False)


@dataclass(frozen=True)
class Skipped:
    """A record that cannot be used, the file at fault, and the reason in words for the user."""

    id: str
    path: Path
    reason: str


@dataclass(frozen=True, eq=False)
class Campaign:
    """A plant and its calibration records, as they were read from the folder `root`.

    `deflectometry` gives the newest measured surface of each heliostat that has one. Records
    `without_images` serve only tracking, and are among the `skipped` too.
    """

    root: Path
    plant: Plant
    records: list[Record]
    skipped: list[Skipped] = field(default_factory=list)
    deflectometry: Mapping[str, Path] = field(default_factory=dict)
    without_images: list[Record] = field(default_factory=list)
