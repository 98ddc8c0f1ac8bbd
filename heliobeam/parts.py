"""Finds a part's class and defaults by the name of its config, without Hydra.

A part is a controller, an optimizer, a spot model, a receiver, a stage or a protocol. Its config
is `configs/<group>/<name>.yaml`, in which `_target_` names the code. Only configs name code to
import; a stored file names a config. Nothing slow is imported here, since `--help` reads it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import yaml

from heliobeam.errors import InputError

# Hydra's mark for a value that has no default.
REQUIRED = "???"


@dataclass(frozen=True)
class Part:
    """The class or function that a config's `_target_` names, and its default arguments."""

    name: str
    cls: Any
    defaults: dict[str, Any]

    @classmethod
    def from_config(cls, name: str, config: Mapping[str, Any]) -> Self:
        """Import the config's `_target_`, and take its other keys as the defaults."""
        target = config.get("_target_")
        if not isinstance(target, str) or "." not in target:
            raise InputError(f"the config of {name} needs a _target_, such as my_package.MyClass")
        module, _, attribute = target.rpartition(".")
        try:
            found = getattr(import_module(module), attribute)
        except (ImportError, AttributeError) as error:
            raise InputError(f"the config of {name} has _target_: {target}, but {error}") from error
        defaults = {
            key: value for key, value in config.items() if key != "_target_" and value != REQUIRED
        }
        return cls(name, found, defaults)


def resource_dir(name: str) -> Path:
    """The folder `configs`, `checkpoints` or `data`: inside the wheel, or in the checkout."""
    package = Path(__file__).resolve().parent
    packed = package / "_resources" / name
    return packed if packed.is_dir() else package.parent / name


def part_names(group: str, config_dirs: Sequence[Path] = ()) -> list[str]:
    """The options of a config group, in the package and in the user's `config_dirs`, sorted."""
    folders = [root / group for root in (resource_dir("configs"), *config_dirs)]
    return sorted({path.stem for folder in folders for path in folder.glob("[!_.]*.yaml")})


def find_part(group: str, name: str, key: str) -> Part:
    """The package's part `name`. If there is none, the `InputError` calls it the value of `key`."""
    names = part_names(group)
    if name not in names:
        raise InputError(f"{key}={name} is not one of {', '.join(names)}")
    return Part.from_config(name, read_config(group, name))


def read_config(group: str, name: str) -> dict[str, Any]:
    """One of the package's configs, on top of those in its `defaults` list, as in Hydra."""
    path = resource_dir("configs") / group / f"{name}.yaml"
    if not path.is_file():
        raise InputError(f"there is no {group} {name!r}")
    values = yaml.safe_load(path.read_text("utf-8"))
    base: dict[str, Any] = {}
    for parent in values.pop("defaults", []):
        if parent != "_self_":
            base = merged(base, read_config(group, parent))
    return merged(base, values)


def merged(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with the values of `overlay`. Where both hold a mapping, those are merged too."""
    result = dict(base)
    for key, value in overlay.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both else value
    return result
