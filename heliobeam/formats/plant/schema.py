"""The keys of a plant file, with their defaults and ranges."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

from heliobeam.formats.limits import MAX_FIELD_RADIUS_M, MAX_RECEIVER_BINS

PLANT_FILE_VERSION = 1


def _not_zero(normal: tuple[float, float, float]) -> tuple[float, float, float]:
    if not (length := sum(part**2 for part in normal) ** 0.5):
        raise ValueError("a normal cannot be zero")
    east, north, up = (part / length for part in normal)
    return east, north, up


def _few_enough(bins: tuple[int, int]) -> tuple[int, int]:
    if bins[0] * bins[1] > MAX_RECEIVER_BINS:
        raise ValueError(f"over the limit of {MAX_RECEIVER_BINS:,} bins")
    return bins


Coordinate = Annotated[float, Field(ge=-MAX_FIELD_RADIUS_M, le=MAX_FIELD_RADIUS_M)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Normal = Annotated[tuple[float, float, float], AfterValidator(_not_zero)]
Length = Annotated[float, Field(gt=0, le=500)]
MirrorSide = Annotated[float, Field(gt=0, le=50)]
Share = Annotated[float, Field(ge=0, le=1)]
Error = Annotated[float, Field(ge=0, le=50)]
Count = Annotated[int, Field(gt=0)]
Facets = Annotated[int, Field(gt=0, le=64)]
Bins = Annotated[tuple[Count, Count], AfterValidator(_few_enough)]


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class SiteSpec(Spec):
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)
    altitude_m: float = Field(default=0.0, ge=-500, le=9000)


class HeliostatSpec(Spec):
    width_m: MirrorSide | None = None
    height_m: MirrorSide | None = None
    facets: tuple[Facets, Facets] = (1, 1)
    facet_shape: Literal["focused", "flat"] = "focused"
    mount: Literal["azimuth_elevation", "tilt_roll"] = "azimuth_elevation"
    focal_length_m: float | None = Field(default=None, ge=1)
    pivot_height_m: float = Field(default=0.0, ge=0, le=50)
    reflectivity: Share = 0.9
    soiling: Share = 1.0
    mirror_error_mrad: Error = 2.0


class ReceiverSpec(Spec):
    afd_kw_m2: float | str | None = Field(default=None, union_mode="left_to_right")


class GridSpec(ReceiverSpec):
    center_m: Point
    bins: Bins | None = None


class FlatSpec(GridSpec):
    type: Literal["flat"]
    normal: Normal
    width_m: Length
    height_m: Length


class CylinderSpec(GridSpec):
    type: Literal["cylinder"]
    diameter_m: Length
    height_m: Length


class CurvedSpec(GridSpec):
    type: Literal["curved"]
    normal: Normal
    radius_m: Length
    opening_deg: float = Field(gt=0, le=180)
    height_m: Length


class CavitySpec(GridSpec):
    type: Literal["cavity"]
    normal: Normal
    aperture_diameter_m: Length
    diameter_m: Length
    depth_m: Length


class MeshSpec(ReceiverSpec):
    type: Literal["mesh"]
    file: str
    scale: float = Field(default=1.0, gt=0)
    offset_m: Point = (0.0, 0.0, 0.0)
    center_m: Point | None = None
    normal: Normal | None = None


class TargetSpec(Spec):
    name: str
    center_m: Point
    normal: Normal
    width_m: Length
    height_m: Length


class TowerSpec(Spec):
    foot_m: Point = (0.0, 0.0, 0.0)
    diameter_m: Length
    height_m: Length


class SunShapeSpec(Spec):
    type: Literal["limb_darkened", "pillbox", "gaussian"] = "limb_darkened"
    sigma_mrad: float = Field(default=2.3, gt=0, le=50)
    circumsolar_ratio: float = Field(default=0.0, ge=0, lt=1)


class PlantSpec(Spec):
    version: int = PLANT_FILE_VERSION
    name: str = ""
    site: SiteSpec
    layout: str
    heliostat: HeliostatSpec = HeliostatSpec()
    receiver: FlatSpec | CylinderSpec | CurvedSpec | CavitySpec | MeshSpec = Field(
        discriminator="type"
    )
    targets: list[TargetSpec] = []
    towers: list[TowerSpec] | None = None
    sun_shape: SunShapeSpec = SunShapeSpec()
    attenuation_per_km: float = Field(default=0.1, ge=0, lt=1)
    tracking_error_mrad: Error = 0.0
    window_m: Length | None = None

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
