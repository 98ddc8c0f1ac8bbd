"""Checks on what callers hand to a twin, so that a slip raises instead of giving a wrong flux."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError

# Above the atmosphere the sun gives at most 1,414 W/m².
MAX_DNI_W_M2 = 1500


def checked(name: str, value: Any, rows: int, *row_shape: int) -> Tensor:
    """`value` as float32, if it is finite and is one row for all, or has `rows` rows."""
    try:
        if isinstance(value, list | tuple) and any(isinstance(item, Tensor) for item in value):
            value = torch.stack([torch.as_tensor(item, dtype=torch.float32) for item in value])
        if not isinstance(value, Tensor):
            value = torch.from_numpy(np.array(value, dtype=np.float32))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is not an array of numbers ({error})") from None
    if value.shape not in (row_shape, (1, *row_shape), (rows, *row_shape)):
        single = str(list(row_shape)) if row_shape else "a number"
        raise InputError(
            f"{name} has shape {list(value.shape)}; expected {single} or {[rows, *row_shape]}"
        )
    if not bool(value.isfinite().all()):
        raise InputError(f"{name} holds NaN or infinity")
    return value.float()


def checked_sun(value: Any, rows: int) -> Tensor:
    sun = checked("sun", value, rows, 3).detach().cpu()
    if bool((sun.norm(dim=-1) < 1e-6).any()):
        raise InputError("sun is a zero vector; it must point at the sun")
    return sun


def checked_dni(value: Any, rows: int) -> Tensor:
    dni_w_m2 = checked("dni_w_m2", value, rows)
    if bool(((dni_w_m2 < 0) | (dni_w_m2 > MAX_DNI_W_M2)).any()):
        raise InputError(f"dni_w_m2 must lie between 0 and {MAX_DNI_W_M2} W/m²")
    return dni_w_m2


def checked_aims(value: Any, positions_m: Tensor) -> Tensor:
    aim_points_m = checked("aim_points_m", value, len(positions_m), 3).expand(len(positions_m), 3)
    if bool(((aim_points_m.detach().cpu() - positions_m).norm(dim=-1) < 1e-3).any()):
        raise InputError("aim_points_m: a heliostat cannot aim at its own position")
    return aim_points_m
