"""The check of every node of a link: that it exists, and its type, length, rights and range."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from heliobeam.operation.link.file import LinkFile
from heliobeam.operation.link.signals import Signal
from heliobeam.operation.link.values import (
    FLOAT_TYPES,
    NUMBER_TYPES,
    NodeType,
    is_good,
    numbers_in,
    out_of_bounds,
)

# Up to this share of a map out of range are bad pixels, and more is a wrong unit.
_BAD_ENTRIES_SHARE = 0.01
_ATTRIBUTES = (
    "Value",
    "DataType",
    "ValueRank",
    "ArrayDimensions",
    "AccessLevel",
    "UserAccessLevel",
)
# The types that each kind of signal takes, and those types in words.
_TYPES = {
    "number": (NUMBER_TYPES, "a number"),
    "count": (NUMBER_TYPES, "a number"),
    "real": (tuple(FLOAT_TYPES), "Float or Double, since whole numbers are too coarse"),
    "flag": ((ua.VariantType.Boolean, *NUMBER_TYPES), "Boolean or a number"),
    "text": ((ua.VariantType.String,), "String"),
    "names": ((ua.VariantType.String,), "String"),
}


@dataclass(frozen=True)
class Node:
    """A node that was found on the server."""

    id: ua.NodeId
    type: NodeType


@dataclass
class CheckedNodes:
    """The link's nodes by key, and what is wrong with them.

    `out_of_range` stands apart from `problems`, since a value may be in range again a step later.
    """

    read: dict[str, Node] = field(default_factory=dict)
    write: dict[str, Node] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    out_of_range: list[str] = field(default_factory=list)


async def check_nodes(
    client: Client, link: LinkFile, signals: Mapping[str, Signal], writes: bool
) -> CheckedNodes:
    """Look at every node, and write nothing. The right to write is asked for only if `writes`."""
    checked = CheckedNodes()
    namespaces = await client.get_namespace_array()
    for side, entries, found in (
        ("read", link.read, checked.read),
        ("write", link.write, checked.write),
    ):
        for key, text in entries.items():
            name = f"{side}.{key} ({text})"
            try:
                node_id = _node_id(text, namespaces)
                attributes = await _attributes(client, node_id)
            except LookupError as error:
                checked.problems.append(f"{name}: {error}")
                continue
            node = Node(node_id, await _node_type(client, attributes))
            must_read = side == "read" or (key == "heartbeat" and writes)
            faults = [
                *_type_faults(key, node.type, signals[key]),
                *_length_faults(node.type, signals[key]),
                *_rights_faults(attributes, must_read, must_write=side == "write" and writes),
            ]
            if side == "write":
                twice = [other for other in found if found[other].id == node_id]
                faults += [f"write.{other} names the same node" for other in twice]
                # A command may be read back under its own key, but must not replace another signal.
                faults += [
                    f"it would overwrite read.{other}, which names the same node"
                    for other, read in checked.read.items()
                    if read.id == node_id and other != key.removeprefix("corrected_")
                ]
            else:
                outside = _range_faults(attributes["Value"], signals[key])
                checked.out_of_range += [f"{name}: {fault}" for fault in outside]
            checked.problems += [f"{name}: {fault}" for fault in faults]
            found[key] = node
    return checked


def _node_id(text: str, namespaces: list[str]) -> ua.NodeId:
    """A node id whose namespace is given by its number (`ns=`) or by its URI (`nsu=`)."""
    try:
        node_id = ua.NodeId.from_string(text.strip())
    except (ua.UaError, ValueError):
        raise LookupError("this is not a node id, such as ns=2;s=Tower.DNI") from None
    uri = getattr(node_id, "NamespaceUri", None)
    if uri is None:
        return node_id
    if uri not in namespaces:
        raise LookupError(f"the server's namespaces are {', '.join(namespaces)}")
    return ua.NodeId(node_id.Identifier, ua.Int16(namespaces.index(uri)))


async def _attributes(client: Client, node_id: ua.NodeId) -> dict[str, ua.DataValue]:
    wanted = [ua.AttributeIds[name] for name in _ATTRIBUTES]
    values = await client.get_node(node_id).read_attributes(wanted)
    attributes = dict(zip(_ATTRIBUTES, values, strict=True))
    status = attributes["DataType"].StatusCode
    if status is not None and status.value == ua.StatusCodes.BadAttributeIdInvalid:
        raise LookupError("this node is not a variable")
    if status is not None and not status.is_good():
        raise LookupError(f"the server has no such node ({status.name})")
    return attributes


def _content(value: ua.DataValue) -> object:
    return value.Value.Value if value.Value is not None and is_good(value) else None


async def _node_type(client: Client, attributes: Mapping[str, ua.DataValue]) -> NodeType:
    """The present value shows the type best. A node that has none is taken as it is declared."""
    present = attributes["Value"].Value
    if present is not None and present.Value is not None:
        variant = present.VariantType
        if not isinstance(present.Value, list | tuple):
            return NodeType(variant, ())
        if len(present.Value):
            return NodeType(variant, np.shape(present.Value))
    else:
        data_type = client.get_node(_content(attributes["DataType"]))  # type: ignore[arg-type]
        variant = await data_type_to_variant_type(data_type)
        if _content(attributes["ValueRank"]) == ua.ValueRank.Scalar:
            return NodeType(variant, ())
    dimensions = _content(attributes["ArrayDimensions"])
    is_fixed = isinstance(dimensions, list | tuple) and len(dimensions) and all(dimensions)
    return NodeType(variant, tuple(dimensions) if is_fixed else None)  # type: ignore[arg-type]


def _type_faults(key: str, node: NodeType, signal: Signal) -> list[str]:
    allowed, in_words = _TYPES[signal.kind]
    if node.variant in allowed or (key == "state" and node.variant in NUMBER_TYPES):
        return []
    return [f"its type is {node.variant.name}; expected {in_words}"]


def _length_faults(node: NodeType, signal: Signal) -> list[str]:
    if node.shape is None or signal.shape_for(math.prod(node.shape)) is not None:
        return []
    return [f"its length is {math.prod(node.shape)}; expected {signal.lengths}"]


def _rights_faults(
    attributes: Mapping[str, ua.DataValue], must_read: bool, must_write: bool
) -> list[str]:
    """A right counts if both the node and this user have it."""
    levels = [_content(attributes[name]) for name in ("AccessLevel", "UserAccessLevel")]
    rights = (
        (must_read, ua.AccessLevel.CurrentRead, "readable"),
        (must_write, ua.AccessLevel.CurrentWrite, "writable"),
    )
    return [
        f"it is not {word} for this user"
        for needed, right, word in rights
        if needed and any(isinstance(level, int) and not level & right.mask for level in levels)
    ]


def _range_faults(value: ua.DataValue, signal: Signal) -> list[str]:
    """A value that the server does not vouch for, or NaN, is missing and not out of range."""
    numbers = numbers_in(value)
    if numbers is None or not is_good(value):
        return []
    wrong = numbers[out_of_bounds(numbers, signal) & ~np.isnan(numbers)]
    if wrong.size <= signal.has_gaps * _BAD_ENTRIES_SHARE * numbers.size:
        return []
    lowest, highest = signal.bounds
    worst = wrong[np.abs(wrong).argmax()]
    return [f"it reads {worst:g}, out of the range {lowest:g} to {highest:g}; check its unit"]
