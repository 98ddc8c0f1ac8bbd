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

log = logging.getLogger(__name__)

WEIGHTS_VERSION = 1


@dataclass(frozen=True)
class Stored:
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
    plain = {name: value.detach().cpu().contiguous().clone() for name, value in tensors.items()}
    header = {"kind": kind, "version": version, "info": info}
    header["sha256"] = _checksum(plain, info)
    # One key only: safetensors writes several in a random order.
    write_bytes(path, safetensors.torch.save(plain, {"heliobeam": json.dumps(header)}))


def read_tensors(path: Path | str, kind: str, newest_version: int) -> Stored:
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no such {kind} file")
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            header = json.loads((file.metadata() or {})["heliobeam"])
            tensors = {name: file.get_tensor(name).clone() for name in list(file.keys())}
        found, version, info = header["kind"], int(header["version"]), header["info"]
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
    digest = hashlib.sha256(json.dumps(json.loads(json.dumps(info)), sort_keys=True).encode())
    for name in sorted(tensors):
        value = tensors[name]
        digest.update(f"{name}{value.dtype}{list(value.shape)}".encode())
        if value.numel():
            digest.update(value.reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()


def save_weights(
    path: Path | str, module: nn.Module, settings: Mapping, info: Mapping | None = None
) -> None:
    header = {"settings": dict(settings), "info": dict(info or {})}
    write_tensors(path, "weights", WEIGHTS_VERSION, module.state_dict(), header)


def load_weights(path: Path | str) -> Weights:
    stored = read_tensors(path, "weights", WEIGHTS_VERSION)
    return Weights(stored.tensors, stored.info["settings"], stored.info["info"])


def resource_dir(name: str) -> Path:
    """The folder `configs`, `checkpoints` or `data`: inside the wheel, or in the checkout."""
    package = Path(__file__).resolve().parents[2]
    packed = package / "_resources" / name
    return packed if packed.is_dir() else package.parent / name


def find_weights(stage: str, checkpoints: Path | str | None = None) -> Path:
    """A stage's weights in the `out=` folder of `train`, or else the shipped ones."""
    if checkpoints is not None:
        if not Path(checkpoints).is_dir():
            raise InputError(f"{checkpoints}: there is no such folder of checkpoints")
        if (trained := Path(checkpoints) / f"{stage}.safetensors").is_file():
            return trained
        log.warning("%s holds no %s weights; using the shipped ones", checkpoints, stage)
    shipped = resource_dir("checkpoints") / f"{stage}.safetensors"
    if not shipped.is_file():
        raise InputError(
            f"{shipped}: no such weights; make them with `python -m heliobeam.train stage={stage}`"
        )
    return shipped
