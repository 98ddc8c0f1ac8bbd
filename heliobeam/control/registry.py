"""Builds controllers and optimizers from their configs, without Hydra."""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from heliobeam.control.controllers.base import Controller
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.optimizers.problem import Optimizer
from heliobeam.errors import InputError
from heliobeam.parts import Part, find_part, merged
from heliobeam.twin import Twin


def make_controller(name: str | Part, twin: Twin, **settings: Any) -> Controller:
    """Build the controller of `configs/controller/<name>.yaml` for a twin.

    `settings` replace the config's defaults, and every controller also takes `step_s` and `seed`.
    `optimizer` may be a name, or a mapping of `name` and that optimizer's settings. `grid` may be
    a mapping of the `AimGrid` fields that differ from the controller's own.
    """
    part = name if isinstance(name, Part) else find_part("controller", name, "controller")
    if inspect.isabstract(part.cls):
        missing = ", ".join(sorted(part.cls.__abstractmethods__))
        raise InputError(f"controller {part.name}: its class has to define {missing}")
    _refuse_unknown(settings, _settings_of(part), f"controller {part.name}")
    for key in ("optimizer", "grid"):
        if settings.get(key) is None:
            settings.pop(key, None)
    values = merged(part.defaults, settings)
    if "optimizer" in settings:
        values["optimizer"] = settings["optimizer"]  # another optimizer has other settings
    if values.get("optimizer") is not None:
        values["optimizer"] = make_optimizer(values["optimizer"])
    if isinstance(values.get("grid"), Mapping):
        values["grid"] = make_grid(values["grid"])
    try:
        return part.cls(twin, **values)
    except TypeError as error:
        # Keywords are handed from class to parent, so only the call shows one that none takes.
        if any(f"unexpected keyword argument {key!r}" in str(error) for key in values):
            raise InputError(f"the config of controller {part.name}: {error}") from error
        raise


def make_optimizer(optimizer: str | Mapping[str, Any] | Part | Optimizer) -> Optimizer:
    """Build an optimizer from its name, or from a mapping of `name` and its settings."""
    if isinstance(optimizer, Part):
        try:
            inspect.signature(optimizer.cls).bind(**optimizer.defaults)
        except TypeError as error:
            raise InputError(f"optimizer {optimizer.name}: {error}") from None
        return optimizer.cls(**optimizer.defaults)
    if not isinstance(optimizer, str | Mapping):
        return optimizer
    settings = {"name": optimizer} if isinstance(optimizer, str) else dict(optimizer)
    part = find_part("optimizer", settings.pop("name", ""), "optimizer")
    _refuse_unknown(settings, _settings_of(part), f"optimizer {part.name}")
    return part.cls(**merged(part.defaults, settings))


def make_grid(settings: Mapping[str, Any]) -> AimGrid:
    """The default `AimGrid`, with these of its fields changed."""
    _refuse_unknown(settings, [field.name for field in fields(AimGrid)], "an aim grid")
    return replace(AimGrid(), **settings)


def _settings_of(part: Part) -> set[str]:
    """The keys of a part's config, and the optional arguments of its class and its parents."""
    optional = {
        name
        for cls in part.cls.__mro__[:-1]
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.default is not parameter.empty
    }
    return optional | set(part.defaults)


def _refuse_unknown(settings: Mapping[str, Any], known: Iterable[str], owner: str) -> None:
    names = sorted(known)
    for key in settings:
        if key not in names:
            raise InputError(f"{owner} has no setting {key!r}; it has {', '.join(names)}")
