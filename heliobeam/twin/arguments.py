"""Checks on what callers hand to a twin or a controller, so that a slip gives no wrong flux.

Each check takes a tensor, an array, a list or a number, and raises an `InputError` that names the
argument. A tensor keeps its device and its gradient unless the check says otherwise.
"""

import math
from typing import Any

from torch import Tensor

from heliobeam.arguments import as_numbers, per_heliostat
from heliobeam.errors import InputError

# Above the atmosphere the sun gives at most 1,414 W/m².
MAX_DNI_W_M2 = 1500
# Below these lengths, float32 rounding decides which way a vector points.
_SHORTEST_SUN_VECTOR = 1e-6
_SHORTEST_RANGE_M = 1e-3


def per_bin(name: str, value: Any, shape: tuple[int, int]) -> Tensor:
    """A map [R, C] or [R · C] of a receiver of that `shape`, flattened. NaN passes."""
    values = as_numbers(name, value)
    rows, columns = shape
    if values.shape not in (shape, (rows * columns,)):
        raise InputError(
            f"{name} has shape {list(values.shape)}, but the receiver has {rows} × {columns} bins"
        )
    return values.flatten()


def checked_number(name: str, value: Any, lowest: float = -math.inf) -> float:
    """One finite number that is not below `lowest`."""
    values = as_numbers(name, value)
    number = float(values.item()) if values.numel() == 1 else math.nan
    if not math.isfinite(number) or number < lowest:
        bound = f" of at least {lowest:g}" if math.isfinite(lowest) else ""
        raise InputError(f"{name} must be one finite number{bound}, not {value}")
    return number


def checked_rows(name: str, value: Any, count: int, *row_shape: int) -> Tensor:
    """As `per_heliostat`, but in float32, and with every value finite."""
    values = per_heliostat(name, value, count, *row_shape).float()
    if not bool(values.isfinite().all()):
        raise InputError(f"{name} holds NaN or infinity")
    return values


def checked_sun(value: Any, count: int) -> Tensor:
    """The direction to the sun, [3] or [count, 3], on the CPU and of any length but zero."""
    sun = checked_rows("sun", value, count, 3).detach().cpu()
    if bool((sun.norm(dim=-1) < _SHORTEST_SUN_VECTOR).any()):
        raise InputError("sun is a zero vector; it must point at the sun")
    return sun


def checked_dni(value: Any, count: int) -> Tensor:
    """A DNI in W/m² that the sun can give: one for all heliostats, or [count]."""
    dni_w_m2 = checked_rows("dni_w_m2", value, count)
    if bool(((dni_w_m2 < 0) | (dni_w_m2 > MAX_DNI_W_M2)).any()):
        raise InputError(f"dni_w_m2 must lie between 0 and {MAX_DNI_W_M2} W/m²")
    return dni_w_m2


def checked_aims(value: Any, positions_m: Tensor) -> Tensor:
    """An aim point [N, 3] for each heliostat at `positions_m`, from one for all or one each."""
    count = len(positions_m)
    aim_points_m = checked_rows("aim_points_m", value, count, 3).expand(count, 3)
    range_m = (aim_points_m.detach().cpu() - positions_m).norm(dim=-1)
    if bool((range_m < _SHORTEST_RANGE_M).any()):
        raise InputError("aim_points_m: a heliostat cannot aim at its own position")
    return aim_points_m
