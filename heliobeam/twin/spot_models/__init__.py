"""The spot models in `configs/spot_model/`, by the name that `export generator=` takes."""

from pathlib import Path

from heliobeam.errors import InputError
from heliobeam.parts import Part, find_part, part_names
from heliobeam.twin.spot_models.base import SpotModel

DEFAULT_GENERATOR = "joined"

__all__ = [
    "DEFAULT_GENERATOR",
    "SpotModel",
    "find_spot_model",
    "load_spot_model",
    "spot_model_names",
]


def spot_model_names() -> list[str]:
    """What `generator=` may be."""
    return part_names("spot_model")


def find_spot_model(name: str | None, key: str = "generator") -> Part:
    """The class and the default settings of a spot model; for None, of the most accurate one.

    An unknown name raises an `InputError`, which calls it the value of `key`.
    """
    name = DEFAULT_GENERATOR if name is None else name
    part = find_part("spot_model", name, key)
    # A twin stores the class's `name`, and would otherwise come back with another model.
    if getattr(part.cls, "name", None) != name:
        raise InputError(f'configs/spot_model/{name}.yaml: its class must have name = "{name}"')
    return part


def load_spot_model(
    name: str, checkpoints: Path | str | None = None, key: str = "generator"
) -> SpotModel:
    """A spot model with the weights in the `out=` folder of `train`, or else the shipped ones."""
    part = find_spot_model(name, key)
    return part.cls.load(checkpoints, **part.defaults)
