"""Controllers and optimizers by name."""

import inspect
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from heliobeam.control.controllers.base import Controller
from heliobeam.control.controllers.guarded.controller import Caution, Guarded
from heliobeam.control.controllers.published.fixed import Daps, Fixed
from heliobeam.control.controllers.published.mpc import Mpc, StaticAiming, SwarmOnly
from heliobeam.control.controllers.published.saps import Saps
from heliobeam.control.controllers.published.soc import StaticOptimalControl
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.optimizers.ant_colony.colony import AntColony
from heliobeam.control.optimizers.highs import Highs
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import Optimizer
from heliobeam.control.optimizers.swarm import Swarm
from heliobeam.errors import InputError
from heliobeam.twin import Twin

T = TypeVar("T")

CONTROLLERS: dict[str, type[Controller]] = {
    "guarded": Guarded,
    "soc": StaticOptimalControl,
    "daps": Daps,
    "saps": Saps,
    "fixed": Fixed,
    "mpc": Mpc,
    "swarm": SwarmOnly,
    "static": StaticAiming,
}
OPTIMIZERS: dict[str, type] = {
    "priced": PricedSweeps,
    "ant_colony": AntColony,
    "swarm": Swarm,
    "highs": Highs,
}


def make_controller(name: str, twin: Twin, **settings: Any) -> Controller:
    """The controller `name` for a twin; every one takes `step_s` and `seed`.

    `optimizer` may be a name, or a mapping of `name` and that optimizer's settings. `grid` may be
    a mapping of the `AimGrid` fields that differ from the controller's own.
    """
    kind = _named(CONTROLLERS, name, "controller")
    defaults = _defaults(kind)
    caution = [field.name for field in fields(Caution)] if "caution" in defaults else []
    _refuse_unknown(settings, [*defaults, *caution], f"controller {name}")
    if given := {key: settings.pop(key) for key in caution if key in settings}:
        settings["caution"] = replace(settings.get("caution") or Caution(), **given)
    if settings.get("optimizer") is not None:
        settings["optimizer"] = make_optimizer(settings["optimizer"])
    if isinstance(settings.get("grid"), Mapping):
        settings["grid"] = make_grid(settings["grid"], defaults["grid"])
    return kind(twin, **settings)


def make_optimizer(spec: str | Mapping[str, Any] | Optimizer) -> Optimizer:
    if not isinstance(spec, str | Mapping):
        return spec
    settings = {"name": spec} if isinstance(spec, str) else dict(spec)
    kind = _named(OPTIMIZERS, name := settings.pop("name", None), "optimizer")
    _refuse_unknown(settings, [field.name for field in fields(kind)], f"optimizer {name}")
    return kind(**settings)


def make_grid(settings: Mapping[str, Any], base: AimGrid) -> AimGrid:
    _refuse_unknown(settings, [field.name for field in fields(AimGrid)], "an aim grid")
    return replace(base, **settings)


def _named(known: Mapping[str, T], name: Any, what: str) -> T:
    if name not in known:
        raise InputError(f"there is no {what} named {name!r}; choose from {', '.join(known)}")
    return known[name]


def _defaults(kind: type) -> dict[str, Any]:
    """The settings of a class and of the classes that it passes the rest on to."""
    return {
        name: parameter.default
        for base in reversed(kind.__mro__[:-1])
        for name, parameter in inspect.signature(base).parameters.items()
        if parameter.default is not parameter.empty
    }


def _refuse_unknown(settings: Mapping[str, Any], known: list[str], owner: str) -> None:
    for key in settings:
        if key not in known:
            raise InputError(f"{owner} has no setting {key!r}; it has {', '.join(sorted(known))}")
