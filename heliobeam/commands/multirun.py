"""Hydra's multirun. Each job is a command of its own, so DDP and resuming work inside it."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from heliobeam.commands.config import is_for_hydra, load_config
from heliobeam.commands.overrides import PATH_KEYS, quoted, split_argument
from heliobeam.commands.usage import CONFIGS, FILE_VERBS
from heliobeam.errors import InputError


@dataclass(frozen=True)
class _Job:
    """The swept `key=value` words of one job, and its out= if a pattern names that."""

    values: list[str]
    out: str | None


@dataclass(frozen=True)
class _Sweep:
    """What a launcher calls for each job. `shared` are the words that all jobs have."""

    verb: str
    shared: list[str]
    jobs: list[_Job]
    file_name: str
    cwd: Path

    def __call__(self, cfg: DictConfig) -> None:
        job = self.jobs[cfg.job]
        out = job.out or Path(HydraConfig.get().runtime.output_dir) / self.file_name
        words = [self.verb, *self.shared, *job.values, f"out={out}"]
        status = _run([sys.executable, "-m", "heliobeam", *words], self.cwd)
        if status:
            raise InputError(f"job {cfg.job} ({' '.join(job.values)}) ended with status {status}")


def multirun(verb: str, arguments: Sequence[str], config_dirs: Sequence[Path] = ()) -> None:
    """Run every combination of the listed values, through Hydra's launcher.

    Job N writes to `<out>/N`. For a verb whose out= is a file, it writes to `N/` beside it.
    Hydra sweeps over the jobs' numbers, so that each job gets its values as they were typed.
    """
    pairs = [split_argument(argument) for argument in arguments]
    fixed, combinations = swept_words(arguments)
    # Every job's config is composed here, so that a slip is refused before any job starts.
    configs = [load_config(verb, [*fixed, *values], config_dirs) for values in combinations]
    out = Path(configs[0].out).absolute()
    file_name = out.name if verb in FILE_VERBS else ""
    folder = out.parent if file_name else out
    jobs = [_Job(values, None) for values in combinations]
    if "${" in str(out):
        folder = next(parent for parent in out.parents if "${" not in str(parent))
        jobs = [_Job(v, _filled_in(out, cfg)) for v, cfg in zip(combinations, configs, strict=True)]
    folders = [config_dir.absolute() for config_dir in config_dirs]
    shared = [*(f"--config-dir={config_dir}" for config_dir in folders), *fixed]

    search = ",".join(quoted(f"file://{config_dir}") for config_dir in folders)
    words = [
        "--multirun",
        f"+job=range({len(jobs)})",
        f"hydra.searchpath=[{search}]",
        f"hydra.sweep.dir={quoted(str(folder))}",
        f"hydra.job.name={verb}",
        "hydra.job.chdir=false",
        *(f"{key}={value}" for key, value in pairs if is_for_hydra(key)),
    ]
    sweep = _Sweep(verb, shared, jobs, file_name, Path.cwd())
    try:
        with _hydra_command_line(words):
            hydra.main(str(CONFIGS), config_name=None, version_base="1.3")(sweep)()
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error).strip()) from error


def swept_words(arguments: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """The `key=value` words that all jobs share, and each job's own."""
    pairs = [split_argument(argument) for argument in arguments]
    given = {key: value for key, value in pairs if not is_for_hydra(key)}
    listed = {key: _listed_values(key, value) for key, value in given.items()}
    swept = [[f"{key}={value}" for value in values] for key, values in listed.items() if values]
    fixed = [f"{key}={value}" for key, value in given.items() if not listed[key]]
    return fixed, [list(values) for values in product(*swept)]


def _filled_in(pattern: Path, cfg: DictConfig) -> str:
    """A path such as runs/seed-${seed}, with the values of one job's config."""
    text = str(pattern)
    for group, option in cfg.get("choices", {}).items():
        text = text.replace(f"${{{group}}}", Path(str(option)).stem)
    try:
        return str(OmegaConf.merge(cfg, {"out": text}).out)
    except OmegaConfBaseException as error:
        raise InputError(f"out={pattern}: {str(error).splitlines()[0]}") from error


@contextmanager
def _hydra_command_line(words: list[str]) -> Iterator[None]:
    """Have `hydra.main` read these words, and raise its errors instead of printing them."""
    argv = sys.argv
    full_error = os.environ.get("HYDRA_FULL_ERROR")
    sys.argv = [argv[0], *words]
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        yield
    finally:
        sys.argv = argv
        if full_error is None:
            del os.environ["HYDRA_FULL_ERROR"]
        else:
            os.environ["HYDRA_FULL_ERROR"] = full_error


def _listed_values(key: str, value: str) -> list[str]:
    """The values that `value` lists, or none if it is one value."""
    if key in (*PATH_KEYS, "scenario"):
        is_one = key == "out" or "," not in value or Path(value).exists()
        return [] if is_one else value.split(",")
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={value}"])[0]
        return list(parsed.sweep_string_iterator()) if parsed.is_sweep_override() else []
    except HydraException:
        return []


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
