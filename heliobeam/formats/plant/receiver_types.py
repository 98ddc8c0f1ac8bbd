"""The receivers in `configs/receiver/`, by the `type` that plant files and twins call them."""

from collections.abc import Mapping
from typing import Any

from heliobeam.errors import InputError
from heliobeam.parts import Part, find_part, part_names
from heliobeam.plant.receivers import Receiver


def receiver_types() -> list[str]:
    """What a plant file's `receiver.type` may be."""
    return part_names("receiver")


def find_receiver(name: str) -> Part:
    """The class and the defaults of the receiver of this type."""
    part = find_part("receiver", name, "receiver.type")
    # A twin stores the class's `type`, and would otherwise come back with another receiver.
    if getattr(part.cls, "type", None) != name:
        raise InputError(f'configs/receiver/{name}.yaml: its class must have type = "{name}"')
    return part


def build_receiver(name: str, values: Mapping[str, Any]) -> Receiver:
    """A receiver of this type, with its config's defaults for whatever `values` leaves out."""
    part = find_receiver(name)
    given = {**part.defaults, **values}
    return part.cls(**{key: tuple(v) if isinstance(v, list) else v for key, v in given.items()})
