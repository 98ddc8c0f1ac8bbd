"""The twin file: one safetensors file with the plant, the weights and each heliostat's code.

It names its spot model, projector and receiver by their options, and never names code to import.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from torch import Tensor

from heliobeam import __version__
from heliobeam.errors import InputError
from heliobeam.formats.plant.state import plant_from_state, plant_to_state
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.models.projector import RayProjector
from heliobeam.optics.projection import RULES, Projector
from heliobeam.plant.plant import Plant
from heliobeam.tracking.tracking import Tracking
from heliobeam.tracking.tracking_file import tracking_from_state, tracking_to_state
from heliobeam.twin.spot_models import SpotModel, find_spot_model

# Version 2 may hold a tracking, which a reader of version 1 would drop without a word.
TWIN_VERSION = 2
_PER_HELIOSTAT = ("codes", "image_counts", "expected_error")


@dataclass(eq=False, repr=False)
class TwinContents:
    """All that a twin file holds, for a field of N heliostats.

    `codes` [N, code_size] are what the spot `model` has learned of each heliostat, and `projector`
    gives the directions of a spot's rays. `image_counts` [N] says how many images each heliostat
    was learned from, `expected_error` [N] what spot error to expect of it, and `provenance` where
    all this came from. `tracking` has the same heliostats in the same order, if there is one.
    """

    plant: Plant
    model: SpotModel
    codes: Tensor
    projector: Projector
    image_counts: Tensor
    expected_error: Tensor
    provenance: dict[str, Any] = field(default_factory=dict)
    tracking: Tracking | None = None


def write_twin(path: Path | str, twin: TwinContents) -> None:
    """Write a twin file. An earlier one at `path` is replaced only once the new one is whole."""
    plant_tensors, plant_info = plant_to_state(twin.plant)
    groups = {
        "plant": plant_tensors,
        "model": twin.model.state_dict(),
        "heliostats": {name: getattr(twin, name) for name in _PER_HELIOSTAT},
    }
    if isinstance(twin.projector, RayProjector):
        groups["projector"] = twin.projector.state_dict()
        projector = {"name": "cnn", "settings": twin.projector.settings}
    else:
        projector = {"name": twin.projector.__name__, "settings": {}}
    info: dict[str, Any] = {
        "plant": plant_info,
        "model": {"name": twin.model.name, "settings": twin.model.settings},
        "projector": projector,
        "provenance": {"heliobeam": __version__, **twin.provenance},
    }
    if twin.tracking is not None:
        groups["tracking"], info["tracking"] = tracking_to_state(twin.tracking)
    tensors = {
        f"{prefix}/{name}": tensor
        for prefix, group in groups.items()
        for name, tensor in group.items()
    }
    write_tensors(path, "twin", TWIN_VERSION, tensors, info)


def read_twin(path: Path | str) -> TwinContents:
    """Read a twin file, onto the CPU."""
    stored = read_tensors(path, "twin", TWIN_VERSION)
    tensors, info = stored.tensors, stored.info
    try:
        part = find_spot_model(info["model"]["name"])
        model = part.cls.with_settings(**{**part.defaults, **info["model"]["settings"]})
        model.load_state_dict(_group(tensors, "model"))
        heliostats = _group(tensors, "heliostats")
        return TwinContents(
            plant=plant_from_state(_group(tensors, "plant"), info["plant"]),
            model=model,
            projector=_projector(info["projector"], _group(tensors, "projector")),
            provenance=info["provenance"],
            tracking=_tracking(info.get("tracking"), _group(tensors, "tracking")),
            **{name: heliostats[name] for name in _PER_HELIOSTAT},
        )
    except (KeyError, TypeError, RuntimeError, InputError) as error:
        raise InputError(
            f"{path}: the twin holds a part that this heliobeam does not know ({error}); "
            "it may come from a newer release"
        ) from error


def _group(tensors: Mapping[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """The tensors stored as `prefix/name`, by their names."""
    names = (name for name in tensors if name.startswith(f"{prefix}/"))
    return {name.removeprefix(f"{prefix}/"): tensors[name] for name in names}


def _tracking(info: Mapping[str, Any] | None, tensors: Mapping[str, Tensor]) -> Tracking | None:
    return None if info is None else Tracking(**vars(tracking_from_state(tensors, info)))


def _projector(info: Mapping[str, Any], weights: Mapping[str, Tensor]) -> Projector:
    if info["name"] != "cnn":
        return RULES[info["name"]]
    projector = RayProjector(**info["settings"])
    projector.load_state_dict(weights)
    return projector
