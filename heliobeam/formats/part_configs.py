"""Finds a spot model's or a receiver's class and defaults by its name, without Hydra.

Only the package's own configs name code to import. A user's file names one of those configs.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import yaml

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import resource_dir

# Hydra's mark for a value that has no default.
_REQUIRED = "???"


@dataclass(frozen=True)
class Part:
    """The class that a config's `_target_` names, and the keyword arguments that it sets."""

    cls: Any
    defaults: dict[str, Any]


def part_names(group: str) -> list[str]:
    """The options in `configs/<group>/`, sorted."""
    return sorted(path.stem for path in _folder(group).glob("[!_.]*.yaml"))


def find_part(group: str, name: str, key: str) -> Part:
    """Read `configs/<group>/<name>.yaml`. If there is none, the `InputError` names `key`."""
    names = part_names(group)
    if name not in names:
        raise InputError(f"{key}={name} is not one of {', '.join(names)}")
    config = yaml.safe_load((_folder(group) / f"{name}.yaml").read_text("utf-8"))
    module, _, class_name = config.pop("_target_").rpartition(".")
    defaults = {setting: value for setting, value in config.items() if value != _REQUIRED}
    return Part(getattr(import_module(module), class_name), defaults)


def _folder(group: str) -> Path:
    return resource_dir("configs") / group
