"""The keys of a plant file, with their defaults and ranges."""

import math
import operator
from dataclasses import MISSING, fields
from functools import reduce
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model, field_validator

from heliobeam.formats.limits import MAX_FIELD_RADIUS_M, MAX_RECEIVER_BINS
from heliobeam.formats.plant.coordinates import map_projection
from heliobeam.formats.plant.drives import DriveSpec
from heliobeam.formats.plant.receiver_types import find_receiver, receiver_types
from heliobeam.formats.plant.salt import SaltSpec
from heliobeam.plant.receivers import MeshReceiver

PLANT_FILE_VERSION = 1


def _unit_normal(normal: tuple[float, float, float]) -> tuple[float, float, float]:
    length = math.hypot(*normal)
    if not 0 < length < math.inf:
        raise ValueError("a normal cannot be zero or infinite")
    east, north, up = (part / length for part in normal)
    return east, north, up


def _known_projection(name: str) -> str:
    map_projection(name)
    return name


def _within_bin_limit(bins: tuple[int, int]) -> tuple[int, int]:
    if bins[0] * bins[1] > MAX_RECEIVER_BINS:
        raise ValueError(f"over the limit of {MAX_RECEIVER_BINS:,} bins")
    return bins


# The upper bounds lie well above any plant, and catch a value that is in the wrong unit.
Coordinate = Annotated[float, Field(ge=-MAX_FIELD_RADIUS_M, le=MAX_FIELD_RADIUS_M)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Normal = Annotated[tuple[float, float, float], AfterValidator(_unit_normal)]
Length = Annotated[float, Field(gt=0, le=500)]
MirrorSide = Annotated[float, Field(gt=0, le=50)]
Share = Annotated[float, Field(ge=0, le=1)]
ErrorMrad = Annotated[float, Field(ge=0, le=50)]
Count = Annotated[int, Field(gt=0)]
Facets = Annotated[int, Field(gt=0, le=64)]
Bins = Annotated[tuple[Count, Count], AfterValidator(_within_bin_limit)]

# These keys mean the same for every receiver, and so do lengths, which end in `_m`.
_RECEIVER_KEYS = {"center_m": Point, "normal": Normal, "bins": Bins}


class Spec(BaseModel):
    """A section of a plant file. It refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class SiteSpec(Spec):
    """Where on Earth the plant stands."""

    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)
    altitude_m: float = Field(default=0.0, ge=-500, le=9000)


class HeliostatSpec(Spec):
    """What all heliostats share, unless the layout has a column for it."""

    width_m: MirrorSide | None = None
    height_m: MirrorSide | None = None
    facets: tuple[Facets, Facets] = (1, 1)
    facet_shape: Literal["focused", "flat"] = "focused"
    mount: Literal["azimuth_elevation", "tilt_roll"] = "azimuth_elevation"
    focal_length_m: float | None = Field(default=None, ge=1)
    pivot_height_m: float = Field(default=0.0, ge=0, le=50)
    reflectivity: Share = 0.9
    soiling: Share = 1.0
    mirror_error_mrad: ErrorMrad = 2.0
    mirror_offset_m: float | None = Field(default=None, ge=-5, le=5)
    drives: tuple[DriveSpec, DriveSpec] | None = None
    beam_speed_deg_s: float | None = Field(default=None, gt=0, le=90)


class ReceiverSpec(Spec):
    """The keys of every receiver. `plant_spec` adds those of each type."""

    type: str
    afd_kw_m2: float | str | None = Field(default=None, union_mode="left_to_right")
    standby_m: tuple[Point, ...] = ()
    salt: SaltSpec | None = None

    @field_validator("standby_m", mode="before")
    @classmethod
    def _one_point_or_several(cls, value: Any) -> Any:
        is_one_point = isinstance(value, list) and value and not isinstance(value[0], list)
        return [value] if is_one_point else () if value is None else value


class MeshSpec(ReceiverSpec):
    """A mesh's triangles come from a file, whose points are scaled and then moved."""

    file: str
    scale: float = Field(default=1.0, gt=0)
    offset_m: Point = (0.0, 0.0, 0.0)


class TargetSpec(Spec):
    """A calibration target, on which spots are photographed."""

    name: str
    center_m: Point
    normal: Normal
    width_m: Length
    height_m: Length


class TowerSpec(Spec):
    """A tower, as an upright cylinder that casts a shadow."""

    foot_m: Point = (0.0, 0.0, 0.0)
    diameter_m: Length
    height_m: Length


class SunShapeSpec(Spec):
    """How the light is spread over the sun's disc and around it."""

    type: Literal["limb_darkened", "pillbox", "gaussian"] = "limb_darkened"
    sigma_mrad: float = Field(default=2.3, gt=0, le=50)
    circumsolar_ratio: float = Field(default=0.0, ge=0, lt=1)


class PlantSpec(Spec):
    """A whole plant file. Check one against `plant_spec()`, which knows the receivers' keys."""

    version: int = PLANT_FILE_VERSION
    name: str = ""
    site: SiteSpec
    layout: str
    layout_crs: Annotated[str, AfterValidator(_known_projection)] | None = None
    heliostat: HeliostatSpec = HeliostatSpec()
    receiver: ReceiverSpec
    targets: list[TargetSpec] = []
    towers: list[TowerSpec] | None = None
    sun_shape: SunShapeSpec = SunShapeSpec()
    attenuation_per_km: float = Field(default=0.1, ge=0, lt=1)
    tracking_error_mrad: ErrorMrad = 0.0
    window_m: Length | None = None
    camera_bit_depth: int | None = Field(default=None, ge=8, le=16)
    camera_gamma: float | None = Field(default=None, ge=1, le=3)
    widest_spot: float | None = Field(default=None, ge=0.1, le=2)

    @field_validator("sun_shape", mode="before")
    @classmethod
    def _shape_by_name(cls, value: Any) -> Any:
        return {"type": value} if isinstance(value, str) else value

    @field_validator("targets", mode="before")
    @classmethod
    def _targets_by_name(cls, value: Any) -> Any:
        if isinstance(value, dict) and all(isinstance(entry, dict) for entry in value.values()):
            return [{"name": name, **entry} for name, entry in value.items()]
        return value

    @field_validator("targets")
    @classmethod
    def _names_differ(cls, targets: list[TargetSpec]) -> list[TargetSpec]:
        if len({target.name for target in targets}) < len(targets):
            raise ValueError("two targets have the same name")
        return targets


def plant_spec() -> type[PlantSpec]:
    """The keys of a plant file, with those of each receiver in `configs/receiver/`."""
    any_receiver: Any = reduce(operator.or_, map(_receiver_spec, receiver_types()))
    receiver = (any_receiver, Field(discriminator="type"))
    return create_model("PlantSpec", __base__=PlantSpec, receiver=receiver)


def _receiver_spec(name: str) -> type[ReceiverSpec]:
    """A receiver's keys are its class's fields. One that has a default may be left out or null.

    A field's `metadata` may bound it, in pydantic's words: `gt`, `ge`, `lt` and `le`.
    """
    part = find_receiver(name)
    base = MeshSpec if issubclass(part.cls, MeshReceiver) else ReceiverSpec
    annotations = get_type_hints(part.cls)
    keys: dict[str, Any] = {"type": (Literal[name], ...)}
    for field in fields(part.cls):
        if field.name in ("afd_kw_m2", "salt", "vertices_m", "faces"):
            continue  # `base` has the keys that these are read from
        kind: Any = _RECEIVER_KEYS.get(field.name, annotations[field.name])
        if field.metadata:
            kind = Annotated[kind, Field(**field.metadata)]
        elif kind is float and field.name.endswith("_m"):
            kind = Length
        has_default = field.name in part.defaults or field.default is not MISSING
        keys[field.name] = (kind | None, None) if has_default else (kind, ...)
    return create_model(f"{name}_receiver", __base__=base, **keys)
