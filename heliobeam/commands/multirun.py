"""Hydra's multirun. Each job is a command of its own, so DDP and resuming work inside it."""

import signal
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from heliobeam.commands.config import PATH_KEYS, load_config, split_argument
from heliobeam.commands.usage import CONFIGS, groups_of
from heliobeam.errors import InputError


@dataclass(frozen=True)
class _Job:
    """What a launcher calls for each job. `fixed` are the arguments that are not swept."""

    verb: str
    fixed: list[str]
    out: Path
    cwd: Path

    @property
    def names_swept_keys(self) -> bool:
        return "${" in str(self.out)

    @property
    def sweep_folder(self) -> Path:
        if self.names_swept_keys:
            return next(folder for folder in self.out.parents if "${" not in str(folder))
        return self.out.parent if self.verb == "export" else self.out

    def __call__(self, cfg: DictConfig) -> None:
        job = HydraConfig.get()
        own = OverridesParser.create().parse_overrides(list(job.overrides.task))
        values = [f"{o.key_or_group}={o.value()}" for o in own if o.key_or_group != "out"]
        out = Path(job.runtime.output_dir) / (self.out.name if self.verb == "export" else "")
        arguments = [*self.fixed, *values, f"out={cfg.out if self.names_swept_keys else out}"]
        if status := _run([sys.executable, "-m", "heliobeam", self.verb, *arguments], self.cwd):
            raise InputError(f"job {job.job.num} ({' '.join(values)}) ended with status {status}")


def multirun(verb: str, arguments: Sequence[str]) -> None:
    """Job N writes to `<out>/N`. For `export`, whose out= is a file, to `N/` beside it."""
    groups, pairs = groups_of(verb), [split_argument(argument) for argument in arguments]
    for_hydra = [f"{key}={value}" for key, value in pairs if key.lstrip("+").startswith("hydra")]
    given = {key: value for key, value in pairs if not key.lstrip("+").startswith("hydra")}
    sweeps = {key: options for key, value in given.items() if (options := _sweep(key, value))}
    fixed = [f"{key}={value}" for key, value in given.items() if key not in sweeps]

    first = [*fixed, *(f"{key}={options[0]}" for key, options in sweeps.items())]
    job = _Job(verb, fixed, Path(load_config(verb, first).out).absolute(), Path.cwd())
    for key, options in sweeps.items():
        for option in options[1:]:
            load_config(verb, [*first, f"{key}={option}"])  # refuse a slip before any job starts

    overrides = [f"hydra.sweep.dir={_quoted(str(job.sweep_folder))}", "hydra.job.chdir=false"]
    overrides += [
        f"{key}={','.join(sweeps.get(key, [given[key]]))}" for key in groups if key in given
    ]
    overrides += [
        f"++{key.lstrip('+')}={','.join(map(_quoted, options))}"
        for key, options in sweeps.items()
        if key not in groups
    ]
    if job.names_swept_keys:
        overrides.append(f"out={_quoted(str(job.out))}")
    # @hydra.main would parse sys.argv itself, and could not take values as typed.
    hydra = Hydra.create_main_hydra2(verb, create_config_search_path(str(CONFIGS)))
    try:
        hydra.multirun(verb, job, [*overrides, *for_hydra], with_log_configuration=True)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error).strip()) from error
    finally:
        GlobalHydra.instance().clear()


def _sweep(key: str, value: str) -> list[str]:
    """The values that `value` lists, or none if it is one value."""
    if key in PATH_KEYS:
        is_one = key == "out" or "," not in value or Path(value).exists()
        return [] if is_one else value.split(",")
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={value}"])[0]
        return list(parsed.sweep_string_iterator()) if parsed.is_sweep_override() else []
    except HydraException:
        return []


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _run(command: list[str], cwd: Path) -> int:
    """SIGTERM goes on to the job, and ends the sweep once the job has saved its checkpoint."""
    with subprocess.Popen(command, cwd=cwd) as process:

        def stop(number: int, frame: object) -> None:
            process.terminate()
            raise SystemExit(128 + number)

        if signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:  # a launcher has its own plans
            return process.wait()
        signal.signal(signal.SIGTERM, stop)
        try:
            return process.wait()
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
