"""A layout's positions: from the tower's foot, in latitude and longitude, or on a map."""

import logging
import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M
from heliobeam.formats.tables.numbers import bare_name
from heliobeam.formats.tables.table import Table
from heliobeam.plant.frames import enu_from_wgs84
from heliobeam.plant.sun import Site

if TYPE_CHECKING:
    from pyproj import CRS

log = logging.getLogger(__name__)

_WGS84 = "EPSG:4326"
# A projection puts its origin far outside the land that it maps: 500 km to the west, for UTM.
_MIN_MAP_OFFSET_M = 50_000
# No field's ground lies this far above or below its tower's foot.
_MAX_RELIEF_M = 300
# The international foot and the US survey foot differ by 2 in a million.
_SAME_UNIT = 1e-5


def map_projection(name: str) -> "CRS":
    """The coordinate reference system of an EPSG code or a PROJ or WKT text, or a ValueError."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        crs = CRS.from_user_input(name)
    except CRSError:
        raise ValueError("not a map projection such as EPSG:32611") from None
    if not (crs.is_projected or crs.is_geographic):
        raise ValueError("neither a map projection nor a system of latitude and longitude")
    return crs


def read_positions_m(
    table: Table, default_up_m: float, site: Site | None, projection: str | None
) -> NDArray[np.float64]:
    """A layout's positions [N, 3] as east, north and up from the tower's foot at `site`.

    East and north are in the map `projection`, if there is one. They go before latitude and
    longitude, unless they are map coordinates whose projection is not given.
    """
    has_plane = "east_m" in table and "north_m" in table
    has_degrees = "latitude_deg" in table and "longitude_deg" in table
    if has_plane and projection is None:
        plane_m = np.stack([table.numbers("east_m"), table.numbers("north_m")], -1)
        if not _lies_on_a_map(plane_m):
            return _from_the_tower(table, plane_m, default_up_m)
        if not has_degrees:
            raise InputError(
                f"{table.sheet.path}: {plane_m[0, 0]:,.0f} east and {plane_m[0, 1]:,.0f} north "
                "look like map coordinates; name their projection in the plant file, as in "
                f"`layout_crs: {_utm_code(site)}`, or give metres from the tower's foot"
            )
    if site is None:
        raise InputError(f"{table.sheet.path}: a layout on a map needs the plant file's site")
    if has_plane and projection is not None:
        crs = map_projection(projection)
        _warn_of_heights_without_unit(table, crs)
        latitude_deg, longitude_deg = _unprojected_deg(table, crs)
    else:
        latitude_deg = table.numbers("latitude_deg", -90, 90)
        longitude_deg = table.numbers("longitude_deg", -180, 360)
    return _from_the_globe(table, latitude_deg, longitude_deg, default_up_m, site)


def _lies_on_a_map(plane_m: NDArray) -> bool:
    """Whether points [N, 2] are as close together as a field, and far from their origin."""
    is_compact = (plane_m.max(0) / 2 - plane_m.min(0) / 2).max() <= MAX_FIELD_RADIUS_M
    return bool(is_compact and np.abs(plane_m).max(1).min() > _MIN_MAP_OFFSET_M)


def _utm_code(site: Site | None) -> str:
    """The EPSG code of the site's UTM zone on WGS84. Zones are 6° wide, and start at 180° west."""
    if site is None:
        return "EPSG:32611"
    zone = int((site.longitude_deg + 180) // 6) % 60 + 1
    return f"EPSG:{(32600 if site.latitude_deg >= 0 else 32700) + zone}"


def _from_the_tower(table: Table, plane_m: NDArray, default_up_m: float) -> NDArray[np.float64]:
    up_m = table.numbers("up_m") if "up_m" in table else np.full(len(table), default_up_m)
    reach_m = float(np.hypot(np.hypot(*plane_m.T), up_m).max())
    if reach_m > MAX_FIELD_RADIUS_M:
        raise InputError(
            f"{table.sheet.path}: a heliostat stands {reach_m:,.0f} m from the tower; positions "
            "must be in metres from the tower's foot, or state their unit, as in `x [mm]`"
        )
    return np.column_stack([plane_m, up_m])


def _warn_of_heights_without_unit(table: Table, crs: "CRS") -> None:
    """A survey in feet most often has its heights in feet too, which its projection cannot say."""
    heading = table.headings.get("up_m")
    unit = crs.axis_info[0]
    if heading and not heading.note and crs.is_projected and unit.unit_conversion_factor != 1:
        log.warning(
            "%s: the map's unit is the %s, but the column %r is read in metres; "
            "state its unit, as in `z [ft]`",
            *(table.sheet.path, unit.unit_name, heading.text),
        )


def _unprojected_deg(table: Table, crs: "CRS") -> tuple[NDArray, NDArray]:
    """Latitude and longitude [N] on WGS84, from columns that are in the projection's own unit.

    Going through them removes the map's scale, and the angle between its north and true north.
    """
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    columns = []
    for name in ("east_m", "north_m"):
        values = table.numbers(name)
        heading = table.headings[name]
        if crs.is_projected and (heading.note or bare_name(heading.text) == bare_name(name)):
            stated_m = table.scale(name)
            own_m = crs.axis_info[0].unit_conversion_factor
            values /= stated_m if math.isclose(stated_m, own_m, rel_tol=_SAME_UNIT) else own_m
        columns.append(values.tolist())
    try:
        longitude_deg, latitude_deg = Transformer.from_crs(crs, _WGS84, always_xy=True).transform(
            *columns
        )
    except ProjError as error:
        raise InputError(f"{table.sheet.path}: layout_crs cannot be used ({error})") from None
    return np.array(latitude_deg), np.array(longitude_deg)


def _from_the_globe(
    table: Table, latitude_deg: NDArray, longitude_deg: NDArray, default_up_m: float, site: Site
) -> NDArray[np.float64]:
    path = table.sheet.path
    if not (np.abs(latitude_deg) <= 90).all() or not np.isfinite(longitude_deg).all():
        raise InputError(f"{path}: a heliostat lies outside the map that layout_crs names")
    up_m = np.full(len(table), default_up_m)
    is_altitude = "up_m" in table and _counts_from_sea_level(table, site)
    if "up_m" in table:
        up_m = table.numbers("up_m") - (site.altitude_m if is_altitude else 0)
    if np.abs(up_m).max() > _MAX_RELIEF_M:
        raise InputError(
            f"{path}: by the column {table.headings['up_m'].text}, a heliostat is "
            f"{np.abs(up_m).max():,.0f} m above or below the tower's foot, whose site.altitude_m "
            f"is {site.altitude_m:g}; `altitude` counts from sea level, and `up_m` from the foot"
        )
    coordinates = np.stack([latitude_deg, longitude_deg, site.altitude_m + up_m], -1)
    positions_m = enu_from_wgs84(coordinates, site.origin)
    reach_m = float(np.linalg.norm(positions_m, axis=1).max())
    if reach_m > MAX_FIELD_RADIUS_M:
        raise InputError(
            f"{path}: a heliostat stands {reach_m / 1000:,.0f} km from the plant file's site; "
            "check the site, layout_crs, and the order and the signs of the coordinates"
        )
    if is_altitude:
        log.info(
            "%s: heights count from sea level, the tower's foot at %g m", path, site.altitude_m
        )
    else:
        positions_m[:, 2] = up_m
    return positions_m


def _counts_from_sea_level(table: Table, site: Site) -> bool:
    """Whether the heights are altitudes. `z` and `height` are, if they are nearer to the site's."""
    name = bare_name(table.headings["up_m"].text)
    if "up" in name:
        return False
    if "alt" in name or "elev" in name:
        return True
    typical_m = float(np.median(table.numbers("up_m")))
    return abs(typical_m - site.altitude_m) < abs(typical_m)
