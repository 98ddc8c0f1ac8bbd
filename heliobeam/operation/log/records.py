"""What the run log holds, and its lines of JSON."""

import base64
import hashlib
import json
import math
import zlib
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam import __version__
from heliobeam.control.observation import Command, Observation
from heliobeam.errors import InputError
from heliobeam.operation.comparison import FluxFigures

KIND = "run log"
VERSION = 1
_ARRAY_TYPES = ("bool", "int32", "int64", "float32", "float64")


@dataclass(frozen=True)
class RunDescription:
    """What is needed to build a run's controller again. `id` tells one start from another.

    `twin` or `plant` is the one that was given, with `spots`. `twin_sha256` is the checksum of a
    twin file. `controller` names a config, and `settings` are its values.
    """

    id: str
    twin: str | None
    plant: str | None
    spots: str
    twin_sha256: str | None
    controller: str
    settings: dict[str, Any]
    step_s: float
    seed: int
    writes: bool

    @property
    def deadline_s(self) -> float:
        """After so long a solve is cut short, and its result depends on the computer's speed."""
        return self.settings.get("deadline_s") or self.step_s


@dataclass(frozen=True)
class Header:
    """The first line of a log file: the run, and its controller before the file's first step.

    That controller is new if `fresh`. Otherwise `state` holds its saved state, where there is one.
    """

    run: RunDescription
    fresh: bool
    state: bytes | None


@dataclass(frozen=True)
class Step:
    """One step of a run, which `number` counts from 1.

    `observation` is what the controller was given, and `withheld` holds what was read besides.
    Unless `by_controller`, the command is the service's own, and the controller was not stepped.
    `heartbeat` is the count that followed the command to the plant, and None if it was not sent.
    `alarms` are the service's own. `solve_s` is the controller's time, and `link_s` that of
    reading and writing.
    """

    number: int
    time: datetime
    observation: Observation
    withheld: dict[str, NDArray]
    command: Command
    by_controller: bool
    heartbeat: int | None
    alarms: tuple[str, ...]
    solve_s: float
    link_s: float
    figures: FluxFigures


def checksum_of(path: Path) -> str:
    """A file's SHA-256, by which a replay knows the twin of a log."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def header_line(header: Header) -> bytes:
    """A header as a line of the log."""
    state = header.state and base64.b64encode(zlib.compress(header.state, 1)).decode()
    described = {"kind": KIND, "version": VERSION, "heliobeam_version": __version__}
    return _line(described | {"run": asdict(header.run), "fresh": header.fresh, "state": state})


def parse_header(line: bytes) -> Header:
    """The inverse of `header_line`. Raises InputError for a newer version of the format."""
    values = json.loads(line)
    if values["kind"] != KIND:
        raise ValueError(f"its kind is {values['kind']}")
    if values["version"] > VERSION:
        raise InputError(
            f"{KIND} format version {values['version']} is newer than this heliobeam reads "
            f"(up to {VERSION}); upgrade heliobeam"
        )
    state = values["state"] and zlib.decompress(base64.b64decode(values["state"]))
    return Header(RunDescription(**values["run"]), values["fresh"], state)


class StepCodec:
    """Turns one file's steps into lines, or its lines into steps, in their order.

    An array is stored exactly, as its bytes XOR those of its forerunner under the same key, and
    compressed. Few heliostats move in a step, so most of that is zeros.
    """

    def __init__(self) -> None:
        self._previous: dict[str, NDArray] = {}

    def line(self, step: Step) -> bytes:
        """The next step as a line of the log."""
        values: dict[str, Any] = vars(step) | {"time": step.time.isoformat()}
        for part in ("observation", "withheld", "command", "figures"):
            entries = values[part] if part == "withheld" else vars(values[part])
            values[part] = {
                key: self._packed(f"{part}.{key}", value)
                for key, value in entries.items()
                if value is not None
            }
        return _line(values)

    def step(self, line: bytes) -> Step:
        """The step in the next line."""
        values = json.loads(line)
        for part in ("observation", "withheld", "command", "figures"):
            values[part] = {
                key: self._unpacked(f"{part}.{key}", value) for key, value in values[part].items()
            }
        commanded: dict[str, Any] = {
            key: torch.from_numpy(value) if isinstance(value, np.ndarray) else value
            for key, value in values["command"].items()
        }
        values |= {
            "time": datetime.fromisoformat(values["time"]),
            "observation": Observation(**values["observation"]),
            "command": Command(**commanded),
            "figures": FluxFigures(**values["figures"]),
            "alarms": tuple(values["alarms"]),
        }
        return Step(**{field.name: values[field.name] for field in fields(Step)})

    def _packed(self, key: str, value: Any) -> Any:
        if isinstance(value, tuple | list):
            return [self._packed(key, item) for item in value]
        if isinstance(value, torch.Tensor | np.ndarray | np.generic) and not value.ndim:
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"number": str(value)}  # JSON has no NaN
        if not isinstance(value, torch.Tensor | np.ndarray):
            return value
        array = np.ascontiguousarray(value)
        plain = array.view(np.uint8).ravel()
        changes = self._against_forerunner(key, plain)
        self._previous[key] = plain.copy()
        data = base64.b64encode(zlib.compress(changes.tobytes(), 1)).decode()
        return {"type": array.dtype.name, "shape": list(array.shape), "data": data}

    def _unpacked(self, key: str, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(self._unpacked(key, item) for item in value)
        if not isinstance(value, dict):
            return value
        if "number" in value:
            return float(value["number"])
        if value["type"] not in _ARRAY_TYPES:
            raise ValueError(f"an array of type {value['type']}")
        changes = np.frombuffer(zlib.decompress(base64.b64decode(value["data"])), np.uint8)
        self._previous[key] = self._against_forerunner(key, changes)
        return self._previous[key].view(value["type"]).reshape(value["shape"]).copy()

    def _against_forerunner(self, key: str, content: NDArray) -> NDArray:
        forerunner = self._previous.get(key)
        is_alike = forerunner is not None and forerunner.size == content.size
        return content ^ forerunner if is_alike else content


def _line(values: dict[str, Any]) -> bytes:
    return json.dumps(values, separators=(",", ":")).encode() + b"\n"
