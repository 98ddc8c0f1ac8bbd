"""A plant as tensors and plain values, for the files that carry one."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from torch import Tensor

from heliobeam.formats.plant.receiver_types import build_receiver
from heliobeam.formats.plant.salt import salt_from_state
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant, Tower
from heliobeam.plant.sun import Site
from heliobeam.plant.sun_shape import SunShape
from heliobeam.plant.target import Target

_NUMBERS = ("attenuation_per_km", "tracking_error_mrad", "window_m")
# These columns of the field are stored apart from it, where release 0.1.0 does not look.
_MECHANICS = ("drives", "mirror_offset_m")


def plant_to_state(plant: Plant) -> tuple[dict[str, Tensor], dict[str, Any]]:
    """Split a plant into its tensors, named `part.field`, and values that JSON can hold."""
    tensors: dict[str, Tensor] = {}

    def split(part: Any, prefix: str = "") -> dict[str, Any]:
        values = {entry.name: getattr(part, entry.name) for entry in fields(part)}
        tensors.update({f"{prefix}.{k}": v for k, v in values.items() if isinstance(v, Tensor)})
        return {name: value for name, value in values.items() if not isinstance(value, Tensor)}

    receiver = split(plant.receiver, "receiver")
    if salt := receiver.pop("salt"):  # left out otherwise, so that release 0.1.0 reads the rest
        receiver["salt"] = asdict(salt)
    field = split(plant.field, "field")
    for name in _MECHANICS:
        field.pop(name, None)
        if f"field.{name}" in tensors:
            tensors[f"mechanics.{name}"] = tensors.pop(f"field.{name}")
    return tensors, {
        "site": split(plant.site),
        "field": field,
        "receiver_type": plant.receiver.type,
        "receiver": receiver,
        "targets": [split(target) for target in plant.targets],
        "towers": [split(tower) for tower in plant.towers],
        "sun_shape": split(plant.sun_shape),
        **{name: getattr(plant, name) for name in _NUMBERS},
        "beam_speed_deg_s": plant.beam_speed_deg_s,
        "standby_m": plant.standby_m,
    }


def plant_from_state(tensors: Mapping[str, Tensor], info: Mapping[str, Any]) -> Plant:
    """Put together the plant that `plant_to_state` split. Its receiver is looked up by type."""

    def joined(part: str) -> dict[str, Any]:
        names = [name for name in tensors if name.startswith(f"{part}.")]
        return _tuples(info[part]) | {n.removeprefix(f"{part}."): tensors[n] for n in names}

    receiver = joined("receiver")
    if "salt" in receiver:
        receiver["salt"] = salt_from_state(receiver["salt"])
    mechanics: dict[str, Any] = {name: tensors.get(f"mechanics.{name}") for name in _MECHANICS}
    return Plant(
        site=Site(**info["site"]),
        field=Field(**joined("field"), **mechanics),
        receiver=build_receiver(info["receiver_type"], receiver),
        targets=tuple(Target(**_tuples(target)) for target in info["targets"]),
        towers=tuple(Tower(**_tuples(tower)) for tower in info["towers"]),
        sun_shape=SunShape(**info["sun_shape"]),
        **{name: info[name] for name in _NUMBERS},
        # Files of release 0.1.0 have neither.
        beam_speed_deg_s=info.get("beam_speed_deg_s"),
        standby_m=tuple(tuple(point) for point in info.get("standby_m", ())),
    )


def _tuples(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values with tuples again, where JSON has made lists of them."""
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}
