"""Between OPC UA's values and arrays: what is read is judged, and what is written is converted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from asyncua import ua
from numpy.typing import NDArray

from heliobeam.control.observation import STATES
from heliobeam.operation.link.signals import Signal

FLOAT_TYPES = {ua.VariantType.Float: np.float32, ua.VariantType.Double: np.float64}
INTEGER_TYPES: dict[ua.VariantType, type[np.integer]] = {
    ua.VariantType.SByte: np.int8,
    ua.VariantType.Byte: np.uint8,
    ua.VariantType.Int16: np.int16,
    ua.VariantType.UInt16: np.uint16,
    ua.VariantType.Int32: np.int32,
    ua.VariantType.UInt32: np.uint32,
    ua.VariantType.Int64: np.int64,
    ua.VariantType.UInt64: np.uint64,
}
NUMBER_TYPES = (*FLOAT_TYPES, *INTEGER_TYPES)
# Up to these, Float and Double hold every whole number.
_WHOLE_IN_FLOAT = 2**24
_WHOLE_IN_DOUBLE = 2**53


@dataclass(frozen=True)
class Sample:
    """One signal as it was read. Where `values` is None it counts as missing, and `fault` says why.

    `age_s` is the age of its time stamp by the wall clock.
    """

    values: NDArray | None
    age_s: float = 0.0
    fault: str = ""


@dataclass(frozen=True)
class NodeType:
    """How a node stores its value. `shape` is `()` for a scalar, and None for an open array."""

    variant: ua.VariantType
    shape: tuple[int, ...] | None

    @property
    def whole_range(self) -> tuple[int, int]:
        """The range in which this type, and a float64 on the way to it, hold each whole number."""
        if self.variant in INTEGER_TYPES:
            limits = np.iinfo(INTEGER_TYPES[self.variant])
            return max(limits.min, -_WHOLE_IN_DOUBLE), min(limits.max, _WHOLE_IN_DOUBLE)
        largest = _WHOLE_IN_FLOAT if self.variant == ua.VariantType.Float else _WHOLE_IN_DOUBLE
        return -largest, largest


def numbers_in(value: ua.DataValue) -> NDArray | None:
    """A value's numbers, flat and row by row, whatever its status. None if it holds no numbers."""
    variant = value.Value
    if variant is None or variant.Value is None:
        return None
    if variant.VariantType not in (*NUMBER_TYPES, ua.VariantType.Boolean):
        return None
    return np.asarray(variant.Value, dtype=np.float64).ravel()


def is_good(value: ua.DataValue) -> bool:
    """Whether the server vouches for a value. It does not for one that it calls uncertain."""
    return value.StatusCode is None or value.StatusCode.is_good()


def age_s(value: ua.DataValue, now_s: float) -> float:
    """The age of the source's time stamp, or else of the server's; 0 for a value with neither."""
    stamp = value.SourceTimestamp or value.ServerTimestamp
    return 0.0 if stamp is None else now_s - stamp.timestamp()


def out_of_bounds(numbers: NDArray, signal: Signal) -> NDArray:
    """Which values cannot be true. NaN can be, in a signal that has gaps."""
    lowest, highest = signal.bounds
    inside = np.isfinite(numbers) & (numbers >= lowest) & (numbers <= highest)
    return ~(inside | (signal.has_gaps & np.isnan(numbers)))


def judged(value: ua.DataValue, signal: Signal, max_age_s: float, now_s: float) -> Sample:
    """A value that was read at the Unix time `now_s`, in its signal's shape or as missing."""
    if value.StatusCode is not None and not is_good(value):
        return Sample(None, fault=f"its status is {value.StatusCode.name}")
    numbers = numbers_in(value)
    if numbers is None or not numbers.size:
        return Sample(None, fault="it holds no number")
    age = age_s(value, now_s)
    if abs(age) > max_age_s:
        when = f"{age:.0f} s old" if age > 0 else f"{-age:.0f} s ahead of this computer's clock"
        return Sample(None, fault=f"its time stamp is {when}")
    shape = signal.shape_for(numbers.size)
    if shape is None:
        return Sample(None, fault=f"it has {numbers.size} values, not {signal.lengths}")
    wrong = out_of_bounds(numbers, signal)
    numbers = np.where(wrong, np.nan, numbers)
    if np.isnan(numbers).all() or (wrong.any() and not signal.has_gaps):
        return Sample(None, fault="its values are NaN or out of range")
    values = numbers != 0 if signal.kind == "flag" else numbers
    return Sample(values.reshape(shape), max(age, 0.0))


def as_variant(value: Any, node: NodeType) -> ua.Variant:
    """A field of a command in its node's own type.

    An integer node gets the nearest number that it can hold. None is NaN, or 0 in an integer node.
    The state in a number's node is its place in `STATES`, and the alarms in one String are joined.
    """
    if node.variant == ua.VariantType.String:
        texts = [value] if isinstance(value, str) else list(value)
        if node.shape == ():
            return ua.Variant(", ".join(texts), node.variant)
        return ua.Variant(texts, node.variant, is_array=True)
    if value is None:
        value = np.full(node.shape or 1, np.nan)
    numbers = np.asarray(STATES.index(value) if isinstance(value, str) else value, np.float64)
    if node.variant == ua.VariantType.Boolean:
        numbers = numbers != 0
    elif node.variant in INTEGER_TYPES:
        numbers = np.nan_to_num(numbers).round().clip(*node.whole_range).astype(np.int64)
    flat = numbers.ravel().tolist()
    if node.shape == ():
        return ua.Variant(flat[0], node.variant)
    sides = [ua.Int32(side) for side in node.shape or ()]
    dimensions = sides if len(sides) > 1 else None
    return ua.Variant(flat, node.variant, dimensions, is_array=True)
