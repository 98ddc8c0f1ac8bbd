"""Completes a plant from a layout, since a partial download lacks the heliostats that shade it."""

import logging
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial import KDTree
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.plant.layouts import Layout, check_spacing, read_layout
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant

log = logging.getLogger(__name__)

# Positions that differ by less than this are of one survey, and not worth a word.
_SAME_SURVEY_M = 0.5


def with_layout(plant: Plant, path: Path | str | None) -> Plant:
    """The plant with those heliostats of a layout that it lacks, after its own. None adds none.

    The layout is moved onto the plant's survey, by the heliostats that both have. A new heliostat
    is like the nearest one of the plant, but for its focus and what the layout's columns state.
    """
    if path is None:
        return plant
    field = plant.field
    own_m = field.positions_m.double().numpy()
    layout = read_layout(path, float(np.median(own_m[:, 2])), plant.site)
    side_m = float(field.area_m2.min().sqrt())
    check_spacing(path, layout, side_m)
    own_rows, layout_rows = _in_both(field, layout)
    positions_m = layout.positions_m + _shifts_m(path, field, layout, own_rows, layout_rows)

    new = np.setdiff1d(np.arange(len(layout.ids)), layout_rows)
    if not len(new):
        return plant
    gaps_m, nearest = KDTree(own_m).query(positions_m[new])
    if gaps_m.min() < side_m / 2:
        name, other = layout.ids[new[gaps_m.argmin()]], field.ids[nearest[gaps_m.argmin()]]
        raise InputError(f"{path}: {name!r} stands where the plant has {other!r}")
    added_m = torch.tensor(positions_m[new], dtype=torch.float32)
    stated: dict[str, Any] = {
        name: torch.tensor(column[new]).float() for name, column in layout.properties.items()
    }
    stated.setdefault("focal_length_m", (plant.receiver.middle_m(added_m) - added_m).norm(dim=-1))
    ids = tuple(layout.ids[row] for row in new)
    added = replace(field.select(torch.from_numpy(nearest)), ids=ids, positions_m=added_m, **stated)
    return plant.with_field(_joined(field, added))


def _in_both(field: Field, layout: Layout) -> tuple[NDArray, NDArray]:
    """The field's rows and the layout's rows of the same heliostats: by name, or else by place."""
    rows = {name: row for row, name in enumerate(layout.ids)}
    pairs = [(own, rows[name]) for own, name in enumerate(field.ids) if name in rows]
    if pairs:
        own_rows, layout_rows = np.array(pairs).T
        return own_rows, layout_rows
    gaps_m, nearest = KDTree(layout.positions_m[:, :2]).query(field.positions_m[:, :2].numpy())
    # Another heliostat could not turn within the circle that a mirror sweeps.
    same = gaps_m < field.size_m.norm(dim=-1).numpy() / 2
    return same.nonzero()[0], nearest[same]


def _shifts_m(
    path: Path | str, field: Field, layout: Layout, own_rows: NDArray, layout_rows: NDArray
) -> NDArray:
    """What moves each of the layout's heliostats onto the plant's survey [M, 3].

    Each moves as the nearest one that both have, so that a photographed heliostat's neighbours
    stand right even where a download mixes two surveys, as PAINT's may.
    """
    if not len(own_rows):
        log.warning("%s has none of the plant's heliostats, so its origin is taken on trust", path)
        return np.zeros_like(layout.positions_m)
    offsets_m = field.positions_m.double().numpy()[own_rows] - layout.positions_m[layout_rows]
    shift_m = np.median(offsets_m, 0)
    misses_m = np.linalg.norm((offsets_m - shift_m)[:, :2], axis=1)
    worst = f"{field.ids[own_rows[misses_m.argmax()]]!r} is still {misses_m.max():.1f} m off"
    if misses_m.max() > float(field.width_m.min()):
        raise InputError(
            f"{path}: it is not this plant's layout, or has other axes; after a shift, {worst}"
        )
    if np.linalg.norm(shift_m) > _SAME_SURVEY_M:
        log.info("%s is moved by %.2f m east, %.2f m north and %.2f m up", path, *shift_m)
    if misses_m.max() > _SAME_SURVEY_M:
        log.warning("%s: after a shift, %s; its neighbours are moved with it", path, worst)
    return offsets_m[KDTree(layout.positions_m[layout_rows]).query(layout.positions_m)[1]]


def _joined(first: Field, second: Field) -> Field:
    """The heliostats of both fields."""
    names = [part.name for part in fields(first) if isinstance(getattr(first, part.name), Tensor)]
    columns: dict[str, Any] = {
        name: torch.cat([getattr(first, name), getattr(second, name)]) for name in names
    }
    return replace(first, ids=first.ids + second.ids, **columns)
