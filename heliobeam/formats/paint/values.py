"""Single values of PAINT's JSON files."""

import math
from collections.abc import Mapping
from typing import Any

from heliobeam.formats.tables.numbers import bare_name


def look_up(values: Mapping[str, Any], key: str, *default: Any) -> Any:
    """Look up a key whatever its case and punctuation, which differ between PAINT's versions.

    A key that is missing or null gives `default`, or raises KeyError if there is none.
    """
    if values.get(key) is not None:
        return values[key]
    for name, value in values.items():
        if bare_name(name) == bare_name(key) and value is not None:
            return value
    if not default:
        raise KeyError(key)
    return default[0]


def finite_number(value: Any, name: str) -> float:
    """A JSON value as a finite number. Raises ValueError, with `name`, for NaN or a boolean."""
    if isinstance(value, bool) or not math.isfinite(float(value)):
        raise ValueError(f"{name} is {value}")
    return float(value)
