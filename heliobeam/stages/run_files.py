"""A stage's files in `out=`: whether it is done, which stopped run to resume, and its result."""

import hashlib
import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import WEIGHTS_VERSION, load_weights, write_tensors

log = logging.getLogger(__name__)

# The best weights of release 0.1.0 do not name the stages that their run used. These are they.
_USED_IN_FIRST_RELEASE = {"transformer": ["vae"]}


@dataclass(frozen=True)
class RunFiles:
    """The files of one run of the stage `name`.

    `identity` is from `run_identity`, and `used` holds the digest of each earlier stage's result
    that the run reads. The files of an unfinished run are named after both, so that a slip in a
    setting does not overwrite a week's progress.
    """

    out: Path
    name: str
    identity: str
    used: dict[str, str]

    @classmethod
    def of(cls, out: Path, name: str, identity: str, used_stages: Iterable[str]) -> Self:
        """The files of a run that reads the results of `used_stages` as they are now."""
        used = {stage: _file_digest(result_path(out, stage)) for stage in sorted(used_stages)}
        return cls(out, name, identity, used)

    @classmethod
    def of_stopped_run(cls, out: Path, name: str, identity: str) -> Self | None:
        """The files of the unfinished run with this identity, if there is one."""
        for best in sorted((out / name).glob("best-*.safetensors")):
            used_stages = load_weights(best).info.get("used", _USED_IN_FIRST_RELEASE.get(name, []))
            files = cls.of(out, name, identity, used_stages)
            if files.best == best and files.checkpoint.is_file():
                return files
        return None

    @property
    def folder(self) -> Path:
        """The stage's own folder."""
        return self.out / self.name

    @property
    def checkpoint(self) -> Path:
        """The state from which the run resumes."""
        return self.folder / f"resume-{self._tag}.ckpt"

    @property
    def best(self) -> Path:
        """The weights with the lowest validation error so far."""
        return self.folder / f"best-{self._tag}.safetensors"

    @property
    def _tag(self) -> str:
        return _digest([self.identity, self.used])[:8]

    def publish(self, info: Mapping[str, Any]) -> None:
        """Write the best weights and `info` as the stage's result, and delete the run's state."""
        if not self.best.is_file():
            raise InputError(
                f"{self.name}: the validation error was never a number; no weights kept"
            )
        weights = load_weights(self.best)
        info = {**info, **weights.info, "identity": self.identity, "used": self.used}
        result = result_path(self.out, self.name)
        header = {"settings": weights.settings, "info": info}
        write_tensors(result, "weights", WEIGHTS_VERSION, weights.state, header)
        log.info("Wrote %s, with the weights of step %d", result, weights.info["step"])
        self.checkpoint.unlink(missing_ok=True)
        self.best.unlink()


def result_path(out: Path, name: str) -> Path:
    """The weights file of a finished stage."""
    return out / f"{name}.safetensors"


def run_identity(config: Mapping[str, Any], data: Path | None) -> str:
    """A digest of all that decides a run's result. Stored files are found by it.

    It changes when a dataset gains or loses spots, but not when it is moved or prepared again.
    """
    return _digest([config, None if data is None else _file_digest(data / "records.csv")])


def is_done(out: Path, name: str, identity: str) -> bool:
    """Whether the stage's result is of this run, and of the earlier stages as they are now."""
    result = result_path(out, name)
    if not result.is_file():
        return False
    try:
        info = load_weights(result).info
    except InputError as error:
        raise InputError(f"{error}; overwrite=true trains the stage again") from error
    return info.get("identity") == identity and all(
        _file_digest(result_path(out, earlier)) == digest
        for earlier, digest in info.get("used", {}).items()
    )


def _file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
