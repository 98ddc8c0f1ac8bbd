"""The plant of a PAINT download, from its tower file and its heliostats' properties."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M
from heliobeam.formats.paint.files import EXACT_PLANT_FILE, PaintFiles
from heliobeam.formats.paint.kinematics import Kinematics, read_kinematics
from heliobeam.formats.paint.values import finite_number, look_up
from heliobeam.formats.plant.state import plant_from_state
from heliobeam.formats.storage.weights import read_tensors
from heliobeam.formats.tables.numbers import bare_name
from heliobeam.formats.text import read_json
from heliobeam.plant.field import Field
from heliobeam.plant.frames import Vector, enu_from_wgs84, vector
from heliobeam.plant.plant import Plant, Tower
from heliobeam.plant.receivers import CurvedReceiver, FlatReceiver, Receiver
from heliobeam.plant.sun import Site
from heliobeam.plant.target import Target

log = logging.getLogger(__name__)

PLANT_VERSION = 1
CORNERS = ("upper_left", "upper_right", "lower_left", "lower_right")
# PAINT states none of these. `export` takes others.
ASSUMED_AFD_KW_M2 = 1000.0
ASSUMED_MIRROR_ERROR_MRAD = 1.2
WINDOW_M = 6.0  # the side of PAINT's centered images
# No heliostat is this large, so such a size is in another unit.
_MAX_MIRROR_SIDE_M = 50
# Facets whose middles agree to the centimetre stand in one row or column.
_FACET_POSITION_DECIMALS = 2
# A mirror without canting gets a focal length of 500 km in place of an infinite one.
_MIN_CURVATURE_PER_M = 1e-6


@dataclass(frozen=True)
class _Heliostat:
    """What a heliostat's properties file says. `facets` are rows and columns."""

    position_m: Vector
    width_m: float
    height_m: float
    facets: tuple[int, int]
    focal_length_m: float | None
    kinematics: Kinematics


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn a missing key or a value of the wrong kind into an InputError that names `path`."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path}: {error.args[0]} is missing") from None
    except (AttributeError, IndexError, TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{path}: a value is not as PAINT writes it ({error})") from None


def position_m(coordinates: Any, site: Site, name: str) -> NDArray[np.float64]:
    """Convert WGS84 latitude, longitude and altitude to east, north and up [3] from the tower.

    Raises ValueError, with `name`, for a point that is too far away to be part of the plant.
    """
    latitude, longitude, altitude = (finite_number(value, name) for value in coordinates)
    point_m = enu_from_wgs84([latitude, longitude, altitude], site.origin)
    if np.linalg.norm(point_m) > MAX_FIELD_RADIUS_M:
        raise ValueError(f"{name} is not a latitude, longitude and altitude near the tower")
    return point_m


def read_paint_plant(files: PaintFiles) -> tuple[Plant, dict[str, str]]:
    """Read a download's plant, and say by name why any heliostat had to be left out of it.

    A simulated download holds its plant exactly, and that is read in place of PAINT's files.
    """
    exact = files.tower.with_name(EXACT_PLANT_FILE)
    if exact.is_file():
        stored = read_tensors(exact, "plant", PLANT_VERSION)
        return plant_from_state(stored.tensors, stored.info), {}
    with errors_naming(files.tower):
        parts = read_json(files.tower)
        origin = look_up(look_up(parts, "power_plant_properties"), "coordinates")
        site = Site(*(finite_number(value, "coordinates") for value in origin))
        receiver = _receiver(look_up(parts, "receiver"), site)
        targets = tuple(
            Target(name, *_rectangle(part, site, ""))
            for name, part in parts.items()
            if bare_name(name) not in ("powerplantproperties", "receiver") and _is_surveyed(part)
        )
    heliostats = {}
    faults = {}
    for name, path in sorted(files.heliostats.items()):
        try:
            heliostats[name] = _heliostat(path, site)
        except InputError as error:
            log.warning("Leaving out heliostat %s: %s", name, error)
            faults[name] = str(error)
    if not heliostats:
        cause = next(iter(faults.values()), "download the Properties of each heliostat too")
        raise InputError(f"{files.root}: no usable <H>-heliostat-properties.json; {cause}")
    field = _field(heliostats, receiver)
    return Plant(site, field, receiver, targets, _towers(targets), window_m=WINDOW_M), faults


def _is_surveyed(part: Any) -> bool:
    return isinstance(part, dict) and look_up(part, "coordinates", None) is not None


def _rectangle(part: Any, site: Site, prefix: str) -> tuple[Vector, Vector, float, float]:
    """A surveyed surface's middle, normal, width and height.

    They come from its corners, since those are what a cropped image spans.
    """
    points = look_up(part, "coordinates")
    corners_m = np.stack([position_m(look_up(points, prefix + c), site, c) for c in CORNERS])
    width_m = np.linalg.norm(corners_m[[0, 2]] - corners_m[[1, 3]], axis=1).mean()
    height_m = np.linalg.norm(corners_m[[0, 1]] - corners_m[[2, 3]], axis=1).mean()
    normal = np.array(
        [finite_number(value, "normal_vector") for value in look_up(part, "normal_vector")]
    )
    if not (width_m > 0 and height_m > 0 and normal.any()):
        raise ValueError("a surface has no width, no height or no normal")
    normal /= np.linalg.norm(normal)
    return vector(corners_m.mean(0)), vector(normal), float(width_m), float(height_m)


def _receiver(part: Any, site: Site) -> Receiver:
    """The receiver within PAINT's inner corners. The outer ones are those of its frame."""
    names = " ".join(look_up(part, "coordinates")).lower()
    prefix = next((p for p in ("receiver_inner_", "receiver_outer_") if p in names), "")
    center_m, normal, width_m, height_m = _rectangle(part, site, prefix)
    shared: dict[str, Any] = {"center_m": center_m, "normal": normal, "height_m": height_m}
    if look_up(part, "radius", None) is None:
        return FlatReceiver(**shared, width_m=width_m, afd_kw_m2=ASSUMED_AFD_KW_M2)
    return CurvedReceiver(
        **shared,
        radius_m=finite_number(look_up(part, "radius"), "radius"),
        opening_deg=finite_number(look_up(part, "opening_angle"), "opening_angle"),
        afd_kw_m2=ASSUMED_AFD_KW_M2,
    )


def _towers(targets: tuple[Target, ...]) -> tuple[Tower, ...]:
    """Assume a tower behind each target that is not below another, since PAINT lists none."""
    towers: list[Tower] = []
    for target in sorted(targets, key=lambda target: -target.center_m[2]):
        east_m, north_m, up_m = (
            np.array(target.center_m) - np.array(target.normal) * target.width_m / 2
        )
        if all(math.dist(t.foot_m[:2], (east_m, north_m)) > t.diameter_m / 2 for t in towers):
            foot_m = (float(east_m), float(north_m), 0.0)
            towers.append(Tower(foot_m, target.width_m, float(up_m) + target.height_m / 2))
    return tuple(towers)


def _heliostat(path: Path, site: Site) -> _Heliostat:
    with errors_naming(path):
        values = read_json(path)
        width_m, height_m = (
            finite_number(look_up(values, side), side) for side in ("width", "height")
        )
        if not (0 < width_m < _MAX_MIRROR_SIDE_M and 0 < height_m < _MAX_MIRROR_SIDE_M):
            raise ValueError(f"the mirror is {width_m:g} × {height_m:g} m")
        facets = look_up(look_up(values, "facet_properties", {}), "facets", [])
        middles_m = np.array([look_up(facet, "translation_vector") for facet in facets], float)
        columns = rows = 1
        if facets:
            rounded_m = middles_m.round(_FACET_POSITION_DECIMALS)
            columns, rows = (len(set(axis_m)) for axis_m in rounded_m.T[:2])
        where = vector(
            position_m(look_up(values, "heliostat_position"), site, "heliostat_position")
        )
        kinematics = read_kinematics(values)
        if kinematics.fault:
            log.warning("%s: its drives cannot be used for tracking: %s", path, kinematics.fault)
        focal_length_m = _focal_length_m(facets)
        return _Heliostat(where, width_m, height_m, (rows, columns), focal_length_m, kinematics)


def _focal_length_m(facets: list[Any]) -> float | None:
    """The focal length f that fits the facets' canting, or None for a single facet.

    Facets are canted onto a sphere, whose slope at x is x / 2f. The fit is by least squares.
    """
    offsets_m = []
    slopes = []
    for facet in facets:
        for axis, key in enumerate(("canting_e", "canting_n")):
            side = look_up(facet, key)
            offsets_m.append(
                finite_number(look_up(facet, "translation_vector")[axis], "translation_vector")
            )
            slopes.append(finite_number(side[2], key) / finite_number(side[axis], key))
    if not np.any(offsets_m):
        return None
    curvature = float(np.dot(offsets_m, slopes) / np.dot(offsets_m, offsets_m))
    return 1 / (2 * max(curvature, _MIN_CURVATURE_PER_M))


def _field(heliostats: dict[str, _Heliostat], receiver: Any) -> Field:
    """The heliostats as a field. One without a focal length is focused on the receiver."""
    rows = list(heliostats.values())
    # One whose file gives the mirror's offset in an older way is taken to be built like the others.
    offsets_m = [row.kinematics.mirror_offset_m for row in rows]
    usual_m = float(np.median([one for one in offsets_m if one is not None] or [0.0]))
    return Field.build(
        list(heliostats),
        [row.position_m for row in rows],
        width_m=[row.width_m for row in rows],
        height_m=[row.height_m for row in rows],
        facets=[row.facets for row in rows],
        focal_length_m=[
            row.focal_length_m or math.dist(row.position_m, receiver.center_m) for row in rows
        ],
        mirror_error_mrad=ASSUMED_MIRROR_ERROR_MRAD,
        mount="tilt_roll",
        facet_shape="flat",
        drives=[row.kinematics.drives for row in rows],
        mirror_offset_m=[usual_m if one is None else one for one in offsets_m],
    )
