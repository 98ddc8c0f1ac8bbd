"""Lightning's checkpoints as safetensors files: written atomically, checked, never unpickled."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch.plugins.io import CheckpointIO
from torch import Tensor

from heliobeam.formats.storage.weights import read_tensors, write_tensors

CHECKPOINT_VERSION = 1


class SafeCheckpoints(CheckpointIO):
    """Stores a checkpoint's tensors as safetensors, and all else as JSON in the file's header."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        """Write the checkpoint to `path` atomically."""
        tensors: dict[str, Tensor] = {}
        tree = _pack(checkpoint, tensors)
        write_tensors(path, "checkpoint", CHECKPOINT_VERSION, tensors, {"tree": tree})

    def load_checkpoint(
        self, path: Any, map_location: Any = None, weights_only: bool | None = None
    ) -> dict[str, Any]:
        """Read the checkpoint at `path`. No code in a file is ever run."""
        stored = read_tensors(path, "checkpoint", CHECKPOINT_VERSION)
        return _unpack(stored.info["tree"], stored.tensors)

    def remove_checkpoint(self, path: Any) -> None:
        """Delete the checkpoint, if it is there."""
        Path(path).unlink(missing_ok=True)


def _pack(value: Any, tensors: dict[str, Tensor]) -> Any:
    """`value` as JSON, which knows no tensors, tuples or keys that are numbers."""
    if isinstance(value, Tensor):
        name = str(len(tensors))
        tensors[name] = value
        return {"tensor": name}
    if isinstance(value, Mapping):
        return {"dict": [[_pack(key, tensors), _pack(v, tensors)] for key, v in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [_pack(item, tensors) for item in value]}
    if isinstance(value, list):
        return [_pack(item, tensors) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any, tensors: dict[str, Tensor]) -> Any:
    """The value that `_pack` was given."""
    if isinstance(value, list):
        return [_unpack(item, tensors) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "tensor":
        return tensors[content]
    return (dict if kind == "dict" else tuple)(_unpack(content, tensors))
