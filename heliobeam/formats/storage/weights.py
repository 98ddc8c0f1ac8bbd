"""Versioned safetensors files: twins, datasets and trained weights. Nothing is unpickled."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor, nn

from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_bytes
from heliobeam.parts import resource_dir

log = logging.getLogger(__name__)

WEIGHTS_VERSION = 1


@dataclass(frozen=True)
class Stored:
    """What one of heliobeam's own files holds, and the format version that it was written in."""

    tensors: dict[str, Tensor]
    info: dict[str, Any]
    version: int


@dataclass(frozen=True)
class Weights:
    """A model's state, the keyword arguments that build it, and how it was trained."""

    state: dict[str, Tensor]
    settings: dict[str, Any]
    info: dict[str, Any]


def write_tensors(
    path: Path | str, kind: str, version: int, tensors: Mapping[str, Tensor], info: Mapping
) -> None:
    """Write one of heliobeam's own files, with a checksum, whole or not at all.

    `kind` names the format, such as "twin", and `version` is that format's. `info` holds whatever
    is not a tensor, and has to be fit for JSON.
    """
    # `contiguous()` would not do: it leaves any stride on an axis of length 1, as in a field of
    # one heliostat, and such a tensor cannot be read as bytes.
    on_cpu = {
        name: value.detach().cpu().clone(memory_format=torch.contiguous_format)
        for name, value in tensors.items()
    }
    header = {"kind": kind, "version": version, "info": info}
    header["sha256"] = _checksum(on_cpu, info)
    # One key only: safetensors writes several in a random order.
    write_bytes(path, safetensors.torch.save(on_cpu, {"heliobeam": json.dumps(header)}))


def read_tensors(path: Path | str, kind: str, newest_version: int) -> Stored:
    """Read a file from `write_tensors` onto the CPU.

    Raises InputError if it is damaged, of another `kind`, or newer than `newest_version`. An older
    version is returned as it is, for the caller to migrate.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such {kind} file")
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            header = json.loads((file.metadata() or {})["heliobeam"])
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
        found = header["kind"]
        version = int(header["version"])
        info = header["info"]
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: damaged, or not a heliobeam {kind} file ({error})") from error
    if found != kind:
        raise InputError(f"{path}: this is a {found} file, not a {kind} file")
    if version > newest_version:
        raise InputError(
            f"{path}: {kind} format version {version} is newer than this heliobeam reads "
            f"(up to {newest_version}); upgrade heliobeam"
        )
    if header.get("sha256") != _checksum(tensors, info):
        raise InputError(f"{path}: the {kind} file is damaged (its checksum does not match)")
    return Stored(tensors, info, version)


def _checksum(tensors: Mapping[str, Tensor], info: Mapping) -> str:
    """The SHA-256 of `info` and of each tensor's name, type, shape and bytes."""
    info_as_read = json.loads(json.dumps(info))  # JSON turns keys that are numbers into text
    digest = hashlib.sha256(json.dumps(info_as_read, sort_keys=True).encode())
    for name in sorted(tensors):
        value = tensors[name]
        digest.update(f"{name}{value.dtype}{list(value.shape)}".encode())
        if value.numel():
            digest.update(value.reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()


def save_weights(
    path: Path | str, module: nn.Module, settings: Mapping, info: Mapping | None = None
) -> None:
    """Write a model's weights, the `settings` that build it, and `info` on its training."""
    header = {"settings": dict(settings), "info": dict(info or {})}
    write_tensors(path, "weights", WEIGHTS_VERSION, module.state_dict(), header)


def load_weights(path: Path | str) -> Weights:
    """Read a file from `save_weights` onto the CPU."""
    stored = read_tensors(path, "weights", WEIGHTS_VERSION)
    return Weights(stored.tensors, stored.info["settings"], stored.info["info"])


def find_weights(stage: str, checkpoints: Path | str | None = None) -> Path:
    """The path of a stage's weights in the `out=` folder of `train`, or else the shipped ones."""
    if checkpoints is not None:
        if not Path(checkpoints).is_dir():
            raise InputError(f"{checkpoints}: there is no such folder of checkpoints")
        trained = Path(checkpoints) / f"{stage}.safetensors"
        if trained.is_file():
            return trained
        log.warning("%s holds no %s weights; using the shipped ones", checkpoints, stage)
    shipped = resource_dir("checkpoints") / f"{stage}.safetensors"
    if not shipped.is_file():
        raise InputError(
            f"{shipped}: no such weights; make them with `python -m heliobeam.train stage={stage}`"
        )
    return shipped
