"""Aim points: `id,east_m,north_m,up_m,active`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_FIELD_RADIUS_M
from heliobeam.formats.plant.layouts import AXES, ID_NAMES, axis_names
from heliobeam.formats.tables.numbers import METRES
from heliobeam.formats.tables.table import Column, Table, read_table, write_table


def _aim_column(word: str, letter: str) -> Column:
    """The spellings of one coordinate of an aim point. SolarPILOT's Aim-x goes before its Pos-x."""
    aimed = [f"{lead}_{name}" for lead in ("aim", "aim_point") for name in (word, letter)]
    positional = [name for name in axis_names(word, letter) if not name.startswith("heliostat")]
    return Column((*aimed, *positional), METRES, required=True)


_COLUMNS = {
    "id": Column(ID_NAMES),
    "east_m": _aim_column("east", "x"),
    "north_m": _aim_column("north", "y"),
    "up_m": _aim_column("up", "z"),
    "active": Column(("active", "enabled", "on", "aktiv")),
}


def read_aims(path: Path | str, ids: Sequence[str]) -> tuple[Tensor, Tensor]:
    """Read aim points [N, 3] in metres and who is active [N], in the order of `ids`.

    A table without an id column has to follow that order already. Without an `active` column, every
    heliostat is on.
    """
    table = read_table(path, _COLUMNS)
    table.warn_of_unused([name for name in ("id", "active") if name not in table])
    order = _order(table, ids)
    reach_m = MAX_FIELD_RADIUS_M
    aims_m = np.stack([table.numbers(axis, -reach_m, reach_m) for axis in AXES], -1)
    active = table.flags("active") if "active" in table else [True] * len(table)
    return torch.tensor(aims_m[order], dtype=torch.float32), torch.tensor(active)[order]


def write_aims(path: Path | str, ids: Sequence[str], aim_points_m: Any, active: Any = None) -> None:
    """Write aim points [N, 3] in metres as CSV. Without `active` [N], every heliostat is on."""
    points = torch.as_tensor(aim_points_m).tolist()
    flags = [True] * len(ids) if active is None else torch.as_tensor(active).bool().tolist()
    rows = [
        {"id": name, **dict(zip(AXES, point, strict=True)), "active": flag}
        for name, point, flag in zip(ids, points, flags, strict=True)
    ]
    write_table(path, rows)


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
