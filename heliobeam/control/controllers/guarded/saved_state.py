"""The controller's memory as a safetensors file."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import torch

from heliobeam.control.controllers.guarded.first_release_state import migrate
from heliobeam.control.controllers.guarded.subsystems import Subsystems
from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import read_tensors, write_tensors

_KIND = "controller state"
_VERSION = 2


def save(path: Path | str, controller: Any, parts: Subsystems, rng: np.random.Generator) -> None:
    """Each part names its arrays and numbers in `STATE`; those that are None are left out."""
    tensors = {
        f"{name}.{field}": torch.from_numpy(np.array(getattr(part, field)))
        for name, part in {"controller": controller, **parts.by_name()}.items()
        for field in part.STATE
        if getattr(part, field) is not None
    }
    info = {"plant": _fingerprint(parts), "rng": rng.bit_generator.state}
    write_tensors(path, _KIND, _VERSION, tensors, info)


def load(path: Path | str, controller: Any, parts: Subsystems, rng: np.random.Generator) -> None:
    """Put a saved state into a controller. One of version 1 is migrated."""
    stored = read_tensors(path, _KIND, _VERSION)
    if stored.info.get("plant") != _fingerprint(parts):
        raise InputError(f"{path}: this state was saved for another field, receiver or aim grid")
    values = {key: t.numpy() if t.ndim else t.item() for key, t in stored.tensors.items()}
    if stored.version == 1:
        migrate(values, stored.info, controller, parts)
    else:
        if np.shape(values["estimator.mean"]) != parts.estimator.mean.shape:
            raise InputError(f"{path}: this state was saved with other zones= or patches=")
        for name, part in {"controller": controller, **parts.by_name()}.items():
            for field in part.STATE:
                setattr(part, field, values.get(f"{name}.{field}"))
        parts.background.rebuild()
        parts.predictor.model = None  # so that the next step gives the beams the loaded errors
    rng.bit_generator.state = stored.info["rng"]


def _fingerprint(parts: Subsystems) -> str:
    """Tells one plant and aim grid from another, to the centimetre."""
    twin = parts.twin
    arrays = (
        twin.positions_m.cpu().numpy(),
        twin.receiver.centers_m.cpu().numpy(),
        parts.candidates.points_m,
        *map(np.array, twin.receiver.salt.flow_paths if twin.receiver.salt else ()),
    )
    rounded = (np.rint(100 * array).astype(np.int64).tobytes() for array in arrays)
    return hashlib.sha256(b"".join(rounded)).hexdigest()
