"""A controller's memory as a safetensors file."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import Stored, read_tensors, write_tensors

_KIND = "controller state"
_VERSION = 1


def fingerprint(*arrays: NDArray) -> str:
    """Tells one plant and aim grid from another, to the centimetre."""
    rounded = (np.rint(100 * array).astype(np.int64).tobytes() for array in arrays)
    return hashlib.sha256(b"".join(rounded)).hexdigest()


def write_state(path: Path | str, parts: Mapping[str, Any], info: Mapping[str, Any]) -> None:
    """Each part names its arrays and numbers in `STATE`; those that are None are left out."""
    tensors = {
        f"{name}.{field}": torch.from_numpy(np.array(getattr(part, field)))
        for name, part in parts.items()
        for field in part.STATE
        if getattr(part, field) is not None
    }
    write_tensors(path, _KIND, _VERSION, tensors, info)


def read_state(path: Path | str, plant: str) -> Stored:
    stored = read_tensors(path, _KIND, _VERSION)
    if stored.info.get("plant") != plant:
        raise InputError(f"{path}: this state was saved for another field, receiver or aim grid")
    return stored


def restore(stored: Stored, parts: Mapping[str, Any]) -> None:
    for name, part in parts.items():
        for field in part.STATE:
            value = stored.tensors.get(f"{name}.{field}")
            setattr(
                part,
                field,
                None if value is None else value.numpy() if value.ndim else value.item(),
            )
