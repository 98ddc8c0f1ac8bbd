"""A field's layout: where each heliostat stands, and what else the table says about it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M, MAX_HELIOSTATS
from heliobeam.formats.tables.numbers import METRES, MILLIRADIANS, SHARE, looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet, read_sheets
from heliobeam.formats.tables.table import Column, Table, find_table, read_table

ID_NAMES = ("id", "heliostat_id", "heliostat", "heliostat_name", "name", "label", "number", "nr")
AXES = ("east_m", "north_m", "up_m")


def axis_names(*words: str) -> tuple[str, ...]:
    """A coordinate's usual spellings: x, pos_x, x_position and the like."""
    forms = ("{}", "pos_{}", "{}_pos", "position_{}", "{}_position", "{}_coord", "{}_coordinate")
    more = ("heliostat_{}", "loc_{}", "{}_loc", "location_{}", "{}_location")
    return tuple(form.format(word) for word in words for form in (*forms, *more))


_COLUMNS = {
    "id": Column((*ID_NAMES, "no")),
    "east_m": Column(
        ("east_m", *axis_names("east", "x", "easting", "e", "ost")), METRES, required=True
    ),
    "north_m": Column(
        ("north_m", *axis_names("north", "y", "northing", "n", "nord")), METRES, required=True
    ),
    "up_m": Column(axis_names("up", "z", "u", "elevation", "altitude", "height", "höhe"), METRES),
    "focal_length_m": Column(("focal_length", "focus", "focal_distance", "brennweite"), METRES),
    "width_m": Column(("mirror_width", "heliostat_width", "width"), METRES),
    "height_m": Column(("mirror_height", "heliostat_height"), METRES),
    "reflectivity": Column(("reflectivity", "reflectance"), SHARE),
    "soiling": Column(("soiling", "cleanliness"), SHARE),
    "mirror_error_mrad": Column(("mirror_error", "slope_error"), MILLIRADIANS),
}
# Beside a column of widths, `height` is the mirror's and not the position's.
_COLUMNS_WITH_SIZES = _COLUMNS | {
    "up_m": Column(axis_names("up", "z", "u", "elevation", "altitude"), METRES),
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


def read_layout(path: Path | str, default_up_m: float = 0.0) -> Layout:
    """Read a table of heliostats. Without a column of heights, all stand at `default_up_m`.

    Without ids the heliostats are numbered from 1. Without a header, the columns are x, y and
    optionally z.
    """
    table = _bare_table(path) or read_table(path, _COLUMNS)
    if "width_m" in table:
        table = find_table([table.sheet], path, _COLUMNS_WITH_SIZES)
    if len(table) > MAX_HELIOSTATS:
        raise InputError(f"{path}: {len(table):,} heliostats, over the limit of {MAX_HELIOSTATS:,}")
    ids = table.unique_texts("id") if "id" in table else map(str, range(1, len(table) + 1))
    table.warn_of_unused([name for name in ("id", "up_m") if name not in table])
    level_m = np.full(len(table), default_up_m)
    coordinates_m = [table.numbers(axis) if axis in table else level_m for axis in AXES]
    positions_m = np.stack(coordinates_m, -1)
    reach_m = float(np.linalg.norm(positions_m, axis=1).max())
    if reach_m > MAX_FIELD_RADIUS_M:
        raise InputError(
            f"{path}: a heliostat stands {reach_m:,.0f} m from the tower; positions must be in "
            "metres from the tower's foot, or state their unit, as in `x [mm]`"
        )
    properties = {
        name: table.numbers(name, *ends) for name, ends in _RANGES.items() if name in table
    }
    return Layout(tuple(ids), positions_m, properties)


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
            "positions must be in metres, or state their unit, as in `x [km]`"
        )
    if gaps_m[:, 1].min() < _SAME_POSITION_M:
        first, second = (layout.ids[row] for row in sorted(nearest[gaps_m[:, 1].argmin()]))
        raise InputError(f"{path}: heliostats {first!r} and {second!r} stand at the same position")


def _bare_table(path: Path | str) -> Table | None:
    """Two or three columns of numbers with no header, as SAM exports a layout."""
    sheet = next(read_sheets(path), None)
    if sheet is None or not sheet.rows or len(sheet.rows[0].cells) not in (2, 3):
        return None
    if not all(map(looks_numeric, sheet.rows[0].cells)):
        return None
    header = Row(0, list(AXES[: len(sheet.rows[0].cells)]))
    return find_table([Sheet(sheet.path, [header, *sheet.rows], sheet.separator)], path, _COLUMNS)
