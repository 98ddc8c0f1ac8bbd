"""Hydra's multirun. Each job is a command of its own, so DDP and resuming work inside it."""

import subprocess
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig

from heliobeam.commands.config import PATH_KEYS, load_config, split_argument
from heliobeam.commands.usage import CONFIGS, groups_of
from heliobeam.errors import InputError


def multirun(verb: str, arguments: Sequence[str]) -> None:
    """Job N writes to `<out>/N`. For `export`, whose out= is a file, to `N/` beside it."""
    fixed, swept, for_hydra, examples = [], [], [], []
    for argument in arguments:
        key, value = split_argument(argument)
        if key.lstrip("+").startswith("hydra"):
            for_hydra.append(argument)
        elif options := _sweep(key, value):
            examples.append([f"{key}={option}" for option in options])
            if key in groups_of(verb):
                swept.append(f"{key}={','.join(options)}")
            else:
                swept.append(f"++{key.lstrip('+')}={','.join(map(_quoted, options))}")
        else:
            fixed.append(argument)
    first = [options[0] for options in examples]
    out = Path(load_config(verb, fixed + first).out).resolve()
    for example in (example for options in examples for example in options[1:]):
        load_config(verb, [*fixed, *first, example])  # refuse a slip before any job starts

    folder, name = (out.parent, out.name) if verb == "export" else (out, "")
    chosen = [argument for argument in fixed if split_argument(argument)[0] in groups_of(verb)]
    overrides = [f"hydra.sweep.dir={_quoted(str(folder))}", "hydra.job.chdir=false", *for_hydra]
    # @hydra.main would parse sys.argv itself, and could not take values as typed.
    hydra = Hydra.create_main_hydra2(verb, create_config_search_path(str(CONFIGS)))
    try:
        job = partial(_run_job, verb, fixed, name, str(Path.cwd()))
        hydra.multirun(verb, job, [*overrides, *chosen, *swept], with_log_configuration=True)
    except HydraException as error:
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


def _run_job(verb: str, fixed: list[str], out_name: str, cwd: str, cfg: DictConfig) -> None:
    job = HydraConfig.get()
    own = OverridesParser.create().parse_overrides(list(job.overrides.task))
    values = [f"{override.key_or_group}={override.value()}" for override in own]
    out = Path(job.runtime.output_dir) / out_name
    command = [sys.executable, "-m", "heliobeam", verb, *fixed, *values, f"out={out}"]
    if status := subprocess.run(command, cwd=cwd, check=False).returncode:
        raise InputError(f"job {job.job.num} ({' '.join(values)}) ended with status {status}")
