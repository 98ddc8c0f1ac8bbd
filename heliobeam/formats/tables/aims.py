"""Aim points: `id,east_m,north_m,up_m,active`."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M
from heliobeam.formats.plant.layouts import AXES, ID_NAMES, axis_names
from heliobeam.formats.plant.solarpilot import with_header
from heliobeam.formats.tables.numbers import METRES, bare_name
from heliobeam.formats.tables.sheet import read_sheets
from heliobeam.formats.tables.switches import (
    SWITCH_COLUMNS,
    has_switch,
    switched_on,
    warn_of_unknown_switches,
    without_false_switches,
)
from heliobeam.formats.tables.table import (
    Column,
    Table,
    find_table,
    warn_of_guessed_encoding,
    write_table,
)

_AIM_WORDS = ("aim", "aim_point", "aim_pt", "aiming_point", "aiming", "target", "target_point")


def _aim_column(word: str, letter: str) -> Column:
    """The spellings of one coordinate of an aim point. SolarPILOT's Aim-x goes before its Pos-x."""
    pairs = [(aim, axis) for aim in _AIM_WORDS for axis in (word, letter)]
    aimed = [name for aim, axis in pairs for name in (f"{aim}_{axis}", f"{axis}_{aim}")]
    positional = [name for name in axis_names(word, letter) if not name.startswith("heliostat")]
    return Column((*aimed, *positional), METRES, required=True)


_COLUMNS = {
    "id": Column(ID_NAMES),
    "east_m": _aim_column("east", "x"),
    "north_m": _aim_column("north", "y"),
    "up_m": _aim_column("up", "z"),
    **SWITCH_COLUMNS,
}
_MOTORS = ("motor_1", "motor_2")
_CORRECTED = tuple(f"corrected_{axis}" for axis in AXES)


def read_aims(path: Path | str, ids: Sequence[str]) -> tuple[Tensor, Tensor]:
    """Read aim points [N, 3] in metres and who is active [N], in the order of `ids`.

    A table without an id column has to follow that order already. Without a column such as
    `active`, every heliostat is on. A row that is off may be of a heliostat that the field lacks.
    """
    table = without_false_switches(find_table(map(with_header, read_sheets(path)), path, _COLUMNS))
    warn_of_guessed_encoding(table)
    _refuse_positions(table)
    table.say_columns()
    found = {"id": "id" in table, "active": has_switch(table)}
    table.warn_of_unused([name for name in found if not found[name]])
    warn_of_unknown_switches(table)
    table = _without_absent(table, ids)
    order = _order(table, ids)
    reach_m = MAX_FIELD_RADIUS_M
    aims_m = np.stack([table.numbers(axis, -reach_m, reach_m) for axis in AXES], -1)
    active = torch.tensor(switched_on(table))
    return torch.tensor(aims_m[order], dtype=torch.float32), active[order]


def write_aims(
    path: Path | str,
    ids: Sequence[str],
    aim_points_m: Any,
    active: Any = None,
    motor_positions: Tensor | None = None,
    corrected_aim_points_m: Tensor | None = None,
) -> None:
    """Write aim points [N, 3] in metres as CSV. Without `active` [N], every heliostat is on.

    Motor positions [N, 2] and corrected aim points [N, 3] add columns, which are empty for NaN.
    """
    points = torch.as_tensor(aim_points_m).tolist()
    flags = [True] * len(ids) if active is None else torch.as_tensor(active).bool().tolist()
    rows = [
        {"id": name, **dict(zip(AXES, point, strict=True)), "active": flag}
        for name, point, flag in zip(ids, points, flags, strict=True)
    ]
    for names, values in ((_MOTORS, motor_positions), (_CORRECTED, corrected_aim_points_m)):
        if values is not None:
            for row, own in zip(rows, values.tolist(), strict=True):
                row.update(zip(names, own, strict=True))
    write_table(path, rows)


def _refuse_positions(table: Table) -> None:
    """Refuse to read x, y or z as an aim point while other columns look more like one."""
    used = [table.headings[axis].text for axis in AXES]
    plain = [text for text in used if not re.search("aim|target", bare_name(text))]
    rivals = [text for text in table.unused if "aim" in bare_name(text)]
    if plain and (len(plain) < len(used) or len(rivals) >= len(AXES)):
        raise InputError(
            f"{table.sheet.path}: {plain[0]!r} may be a heliostat's position and not its aim "
            "point; name the aim point's columns aim_x, aim_y and aim_z"
        )


def _without_absent(table: Table, ids: Sequence[str]) -> Table:
    """The table without the rows that are off, and that the layout left out for that reason."""
    on = switched_on(table)
    if "id" not in table:
        return table.only(on) if sum(on) == len(ids) else table
    known = set(ids)
    names = table.unique_texts("id")
    return table.only([is_on or name in known for name, is_on in zip(names, on, strict=True)])


def _order(table: Table, ids: Sequence[str]) -> list[int]:
    """The table's row for each of `ids`. Each heliostat needs a row, and each row a heliostat."""
    path = table.sheet.path
    if "id" not in table:
        if len(table) != len(ids):
            raise InputError(
                f"{path}: no id column, and {len(table)} rows for {len(ids)} heliostats"
            )
        return list(range(len(ids)))
    rows = {name: row for row, name in enumerate(table.unique_texts("id"))}
    known = set(ids)
    for name, row in rows.items():
        if name not in known:
            raise table.error(table.rows[row], "id", f"the field has no heliostat named {name!r}")
    missing = [name for name in ids if name not in rows]
    if missing:
        raise InputError(
            f"{path}: no aim point for {len(missing)} heliostats, the first being {missing[0]!r}; "
            "give each a row, with active 0 for those that are off"
        )
    return [rows[name] for name in ids]
