"""The columns of a table of records that tracking is learned from."""

from dataclasses import replace

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M
from heliobeam.formats.records import TABLE_SPOT, Record
from heliobeam.formats.tables.numbers import METRES
from heliobeam.formats.tables.sheet import Row
from heliobeam.formats.tables.table import Column, Table
from heliobeam.plant.frames import Vector, vector

_STEPS = dict.fromkeys(("steps", "step", "counts", "increments"), 1.0)
_AXES = {"east": "x", "north": "y", "up": "z"}
_MOTORS = ("motor_1", "motor_2")
_SPOT = tuple(f"spot_{axis}_m" for axis in _AXES)
_AIM = tuple(f"aim_{axis}_m" for axis in _AXES)

TRACKING_COLUMNS = {
    **{
        f"motor_{n}": Column(
            (f"motor_{n}", f"motor_position_{n}", f"axis_{n}_motor_position"), _STEPS
        )
        for n in (1, 2)
    },
    **{
        f"{point}_{axis}_m": Column((f"{point}_{axis}", f"{point}_{letter}"), METRES)
        for point in ("spot", "aim")
        for axis, letter in _AXES.items()
    },
}


def has_spot_columns(table: Table) -> bool:
    """Whether the table can state where a spot lay, in place of an image."""
    return any(name in table for name in _SPOT)


def with_tracking_cells(record: Record, table: Table, row: Row) -> Record:
    """The record with its row's motor positions, aim point and spot position.

    A cell that cannot be read costs the record its use for tracking, and not its photograph.
    """
    try:
        motors = _numbers(table, row, _MOTORS)
        spot_m = _point_m(table, row, _SPOT)
        return replace(
            record,
            motor_positions=(motors[0], motors[1]) if motors else None,
            aim_point_m=_point_m(table, row, _AIM),
            stated_spots_m={TABLE_SPOT: spot_m} if spot_m else {},
        )
    except InputError as error:
        return replace(record, tracking_fault=str(error))


def _numbers(table: Table, row: Row, names: tuple[str, ...]) -> list[float]:
    """The numbers of columns that belong together, or none if all their cells are empty."""
    if not any(table.cell(row, name) for name in names):
        return []
    for name in names:
        if name not in table:
            raise InputError(f"{table.sheet.path}: no column {name}")
    return [table.number(row, name) for name in names]


def _point_m(table: Table, row: Row, names: tuple[str, ...]) -> Vector | None:
    point_m = _numbers(table, row, names)
    for name, value in zip(names, point_m, strict=False):
        if abs(value) > MAX_FIELD_RADIUS_M:
            raise table.error(row, name, f"{value:g} m is not near the tower; is the unit right?")
    return vector(point_m) if point_m else None
