"""The twin file: one safetensors file with the plant, the weights and each heliostat's code."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch import Tensor

from heliobeam import __version__
from heliobeam.errors import InputError
from heliobeam.formats.plant.state import plant_from_state, plant_to_state
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.models.projector import RayProjector
from heliobeam.optics.projection import RULES
from heliobeam.twin.spot_models import SPOT_MODELS

if TYPE_CHECKING:
    from heliobeam.twin.twin import Twin

TWIN_VERSION = 1
_PER_HELIOSTAT = ("codes", "image_counts", "expected_error")


def write_twin(path: Path | str, twin: "Twin") -> None:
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
    info = {
        "plant": plant_info,
        "model": {"name": twin.model.name, "settings": twin.model.settings},
        "projector": projector,
        "provenance": {"heliobeam": __version__, **twin.provenance},
    }
    tensors = {f"{g}/{name}": value for g, group in groups.items() for name, value in group.items()}
    write_tensors(path, "twin", TWIN_VERSION, tensors, info)


def read_twin(path: Path | str) -> dict[str, Any]:
    """The keyword arguments that build the twin."""
    stored = read_tensors(path, "twin", TWIN_VERSION)

    def group(prefix: str) -> dict[str, Tensor]:
        names = (name for name in stored.tensors if name.startswith(f"{prefix}/"))
        return {name.removeprefix(f"{prefix}/"): stored.tensors[name] for name in names}

    info = stored.info
    try:
        model = SPOT_MODELS[info["model"]["name"]](**info["model"]["settings"])
        model.load_state_dict(group("model"))
        projector: Any
        if info["projector"]["name"] == "cnn":
            projector = RayProjector(**info["projector"]["settings"])
            projector.load_state_dict(group("projector"))
        else:
            projector = RULES[info["projector"]["name"]]
        return {
            "plant": plant_from_state(group("plant"), info["plant"]),
            "model": model,
            "projector": projector,
            "provenance": info["provenance"],
            **{name: group("heliostats")[name] for name in _PER_HELIOSTAT},
        }
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the twin holds a part that this heliobeam does not know ({error}); "
            "it may come from a newer release"
        ) from error
