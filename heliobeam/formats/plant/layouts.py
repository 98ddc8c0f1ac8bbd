"""A field's layout: where each heliostat stands, and what else the table says about it."""

import logging
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_HELIOSTATS
from heliobeam.formats.plant.coordinates import read_positions_m
from heliobeam.formats.plant.solarpilot import with_header
from heliobeam.formats.tables.numbers import (
    DEGREES,
    METRES,
    MILLIRADIANS,
    SHARE,
    bare_name,
    looks_numeric,
)
from heliobeam.formats.tables.sheet import read_sheets
from heliobeam.formats.tables.switches import (
    SWITCH_COLUMNS,
    switched_on,
    warn_of_unknown_switches,
    without_false_switches,
)
from heliobeam.formats.tables.table import Column, Table, find_table, warn_of_guessed_encoding
from heliobeam.plant.sun import Site

log = logging.getLogger(__name__)

ID_NAMES = ("id", "heliostat_id", "heliostat", "heliostat_name", "name", "label", "number", "nr")
AXES = ("east_m", "north_m", "up_m")


def axis_names(*words: str) -> tuple[str, ...]:
    """A coordinate's usual spellings: x, pos_x, x_position and the like."""
    forms = ("{}", "pos_{}", "{}_pos", "position_{}", "{}_position", "{}_coord", "{}_coordinate")
    more = ("heliostat_{}", "loc_{}", "{}_loc", "location_{}", "{}_location")
    return tuple(form.format(word) for word in words for form in (*forms, *more))


_UP_WORDS = ("up", "z", "elevation", "altitude", "elev", "alt")
_COLUMNS = {
    "id": Column((*ID_NAMES, "no")),
    "east_m": Column(("east_m", *axis_names("east", "x", "easting", "ost")), METRES, required=True),
    "north_m": Column(
        ("north_m", *axis_names("north", "y", "northing", "nord")), METRES, required=True
    ),
    "latitude_deg": Column(("latitude", "lat", "breitengrad"), DEGREES),
    "longitude_deg": Column(("longitude", "lon", "long", "lng", "längengrad"), DEGREES),
    "up_m": Column(axis_names(*_UP_WORDS, "height", "höhe"), METRES),
    "focal_length_m": Column(("focal_length", "focus", "focal_distance", "brennweite"), METRES),
    "width_m": Column(("mirror_width", "heliostat_width", "width"), METRES),
    "height_m": Column(("mirror_height", "heliostat_height"), METRES),
    "reflectivity": Column(("reflectivity", "reflectance"), SHARE),
    "soiling": Column(("soiling", "cleanliness"), SHARE),
    "mirror_error_mrad": Column(("mirror_error", "slope_error"), MILLIRADIANS),
    "template": Column(("template", "heliostat_template")),
    "x_focus": Column(("x_focus", "x_focal_length"), METRES),
    "y_focus": Column(("y_focus", "y_focal_length"), METRES),
    **SWITCH_COLUMNS,
}
# A table without east and north may have latitude and longitude.
_REQUIRED_ON_THE_GLOBE = {
    name: replace(_COLUMNS[name], required=name.endswith("_deg"))
    for name in ("east_m", "north_m", "latitude_deg", "longitude_deg")
}
# Beside a column of widths, `height` is the mirror's and not the position's.
_SIZE_COLUMNS = {
    "up_m": Column(axis_names(*_UP_WORDS), METRES),
    "height_m": Column(("mirror_height", "heliostat_height", "height"), METRES),
}
# What a heliostat can have. A value outside is a slip, most often of the unit.
_RANGES = {
    "focal_length_m": (1, np.inf),
    "width_m": (0.05, 50),
    "height_m": (0.05, 50),
    "reflectivity": (0, 1),
    "soiling": (0, 1),
    "mirror_error_mrad": (0, 50),
}
# The typical distance to the nearest neighbour, in mirror sizes. Closer mirrors would overlap, and
# a field in centimetres that is read as metres has over 100.
_MIN_SPACING = 0.5
_MAX_SPACING = 75
# Fewer heliostats may be picked from all over a field, and so stand far apart.
_MIN_HELIOSTATS_FOR_MAX_SPACING = 4
_SAME_POSITION_M = 1e-3


@dataclass(frozen=True)
class Layout:
    """The heliostats' names and positions [N, 3], as east, north and up from the tower's foot.

    `properties` holds the table's further columns [N], named as `Field` names them.
    """

    ids: tuple[str, ...]
    positions_m: NDArray[np.float64]
    properties: dict[str, NDArray[np.float64]]


def read_layout(
    path: Path | str,
    default_up_m: float = 0.0,
    site: Site | None = None,
    projection: str | None = None,
) -> Layout:
    """Read a table of heliostats. Without a column of heights, all stand at `default_up_m`.

    Without ids the rows are numbered from 1. A heliostat that the table switches off is left out.
    `site` is the tower's foot, for a layout in latitude and longitude or in a map `projection`.
    """
    table = without_false_switches(_layout_table(path))
    if len(table) > MAX_HELIOSTATS:
        raise InputError(f"{path}: {len(table):,} heliostats, over the limit of {MAX_HELIOSTATS:,}")
    ids = table.unique_texts("id") if "id" in table else map(str, range(1, len(table) + 1))
    on = switched_on(table)
    if not any(on):
        raise InputError(f"{path}: every heliostat is switched off")
    if not all(on):
        log.warning("%s: leaving out %d heliostats that it switches off", path, on.count(False))
    table = _with_focal_length(table.only(on))
    _say_what_is_used(table)
    positions_m = read_positions_m(table, default_up_m, site, projection)
    properties = {
        name: table.numbers(name, *ends) for name, ends in _RANGES.items() if name in table
    }
    return Layout(tuple(compress(ids, on)), positions_m, properties)


def check_spacing(path: Path | str, layout: Layout, size_m: float) -> None:
    """Refuse a layout whose spacing cannot be in metres, or with two heliostats in one place.

    `size_m` is the side of the smallest mirror.
    """
    from scipy.spatial import KDTree

    if len(layout.ids) < 2:
        return
    gaps_m, nearest = KDTree(layout.positions_m).query(layout.positions_m, k=2)
    gap_m = float(np.median(gaps_m[:, 1]))
    crowded = 0 < gap_m < _MIN_SPACING * size_m
    sparse = len(layout.ids) >= _MIN_HELIOSTATS_FOR_MAX_SPACING and gap_m > _MAX_SPACING * size_m
    if crowded or sparse:
        raise InputError(
            f"{path}: heliostats of {size_m:g} m typically stand {gap_m:.3g} m apart; "
            "positions must be in metres, or state their unit, as in `x [km]`; "
            "degrees need the headings latitude and longitude"
        )
    if gaps_m[:, 1].min() < _SAME_POSITION_M:
        first, second = (layout.ids[row] for row in sorted(nearest[gaps_m[:, 1].argmin()]))
        raise InputError(f"{path}: heliostats {first!r} and {second!r} stand at the same position")


def _layout_table(path: Path | str) -> Table:
    """The table with east and north, or else the one with latitude and longitude."""
    sheets = [with_header(sheet) for sheet in read_sheets(path)]
    try:
        table = find_table(sheets, path, _COLUMNS)
    except InputError as error:
        try:
            table = find_table(sheets, path, _COLUMNS | _REQUIRED_ON_THE_GLOBE)
        except InputError:
            raise error from None
    if "width_m" in table:
        table = find_table([table.sheet], path, {**table.columns, **_SIZE_COLUMNS})
    warn_of_guessed_encoding(table)
    return table


def _with_focal_length(table: Table) -> Table:
    """The table with SolarPILOT's two focal lengths as one, if they are given and the same."""
    pairs = [(table.cell(row, "x_focus"), table.cell(row, "y_focus")) for row in table.rows]
    given = [looks_numeric(across) and bool(across.strip("0.,")) for across, _ in pairs]
    if "focal_length_m" not in table and any(given):
        if all(given) and all(across == up for across, up in pairs):
            headings = {**table.headings, "focal_length_m": table.headings["x_focus"]}
            table = replace(table, headings=headings)
        else:
            log.warning(
                "%s: X focus and Y focus differ or have gaps, and are not used; a heliostat has "
                "one focal length, which a column focal_length_m can give",
                table.sheet.path,
            )
    return table.without("x_focus", "y_focus")


def _say_what_is_used(table: Table) -> None:
    """Name the columns that are read, and warn of those that the user may expect to count."""
    path = table.sheet.path
    table.without("template").say_columns()
    table.warn_of_unused([name for name in ("id", "up_m") if name not in table])
    warn_of_unknown_switches(table)
    is_elevation = "up_m" in table and "elev" in bare_name(table.headings["up_m"].text)
    if is_elevation and any("azim" in bare_name(heading) for heading in table.unused):
        log.warning(
            "%s: the column %r is read as the height in metres; if it is an angle, rename it",
            *(path, table.headings["up_m"].text),
        )
    if any("aim" in bare_name(heading) for heading in table.unused):
        log.info("%s also holds aim points; they count only if it is given as aims= too", path)
    templates = {table.cell(row, "template") for row in table.rows}
    if len(templates) > 1 and "width_m" not in table:
        log.warning(
            "%s has %d templates, but all heliostats get the plant file's size; "
            "columns width_m and height_m can give each its own",
            *(path, len(templates)),
        )
