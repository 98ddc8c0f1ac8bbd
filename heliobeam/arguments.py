"""Turns what callers hand over, be it a tensor, an array, a list or a number, into a tensor."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError


def as_numbers(name: str, value: Any) -> Tensor:
    """`value` as a tensor of any shape: a tensor as it is, and anything else as float64."""
    if isinstance(value, Tensor):
        return value
    try:
        if isinstance(value, list | tuple) and any(isinstance(item, Tensor) for item in value):
            return torch.stack([as_numbers(name, item).double() for item in value])
        return torch.from_numpy(np.array(value, dtype=np.float64))
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is not an array of numbers ({error})") from None


def per_heliostat(name: str, value: Any, count: int, *row_shape: int) -> Tensor:
    """One row of `row_shape` for all `count` heliostats, or a row for each. NaN passes."""
    values = as_numbers(name, value)
    if values.shape not in (row_shape, (1, *row_shape), (count, *row_shape)):
        one_row = str(list(row_shape)) if row_shape else "a number"
        raise InputError(
            f"{name} has shape {list(values.shape)}; expected {one_row} or {[count, *row_shape]}"
        )
    return values
