"""Runs a verb, and turns what goes wrong into a short message and an exit status."""

import difflib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from heliobeam import __version__
from heliobeam.commands.command_line import CommandLine
from heliobeam.commands.usage import FILE_VERBS, VERBS, overview, verb_help
from heliobeam.errors import InputError


def main(words: Sequence[str]) -> int:
    """Run the command line `words`, and return the exit status.

    `sys.argv` is left as it is: Lightning starts the further DDP processes from it.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        _dispatch(CommandLine.parse(words))
    except (InputError, OSError) as error:
        if "--debug" in words:
            raise
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}" if named else error  # type: ignore[union-attr]
        print(f"heliobeam: error: {message}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("heliobeam: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    return 0


def run_verb(verb: str, arguments: Sequence[str], config_dirs: Sequence[Path] = ()) -> None:
    """Run `heliobeam VERB ARGUMENTS` in this process."""
    from heliobeam.commands.config import load_config

    cfg = load_config(verb, arguments, config_dirs)
    module = import_module(f"heliobeam.commands.{verb}")
    out = Path(cfg.out)
    is_file = verb in FILE_VERBS
    if out.exists() and out.is_dir() == is_file:
        raise InputError(f"out={out} must be a {'file' if is_file else 'folder'}, and is not")
    module.run(cfg)
    if is_first_process():
        path = out.with_name(f"{out.name}.config.yaml") if is_file else out / "config.yaml"
        # A plant that was steered well on a full disk is no failure, and its alarm has told of it.
        with suppress(OSError) if verb == "operate" else nullcontext():
            _keep_config(verb, cfg, path)


def is_first_process() -> bool:
    """False in the further processes of a DDP run, which repeat the whole command."""
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)


def _dispatch(line: CommandLine) -> None:
    verb, arguments = line.verb, line.arguments
    if "--version" in line.flags:
        print(f"heliobeam {__version__}")
    elif verb == "help":
        asks_for_a_verb = arguments and arguments[0] in VERBS
        print(verb_help(arguments[0], line.config_dirs) if asks_for_a_verb else overview())
    elif verb not in VERBS:
        close = difflib.get_close_matches(verb, VERBS, n=1)
        hint = f"did you mean {close[0]}?" if close else f"the verbs are {', '.join(VERBS)}"
        raise InputError(f"there is no verb {verb!r}; {hint}")
    elif "--help" in line.flags:
        print(verb_help(verb, line.config_dirs))
    elif "--config" in line.flags:
        from heliobeam.commands.config import load_config
        from heliobeam.commands.multirun import swept_words

        shared, jobs = swept_words(arguments) if "--multirun" in line.flags else (arguments, [[]])
        configs = [load_config(verb, [*shared, *own], line.config_dirs) for own in jobs]
        print("---\n".join(_as_yaml(verb, cfg) for cfg in configs), end="")
    elif "--multirun" in line.flags:
        from heliobeam.commands.multirun import multirun

        multirun(verb, arguments, line.config_dirs)
    else:
        if any(argument.lstrip("+").startswith("hydra") for argument in arguments):
            raise InputError("Hydra's own keys apply to --multirun only; out= names the folder")
        _set_up_process()
        run_verb(verb, arguments, line.config_dirs)


def _set_up_process() -> None:
    os.environ.setdefault("NO_ALBUMENTATIONS_UPDATE", "1")
    os.environ.setdefault("TORCH_CPP_LOG_LEVEL", "ERROR")  # DDP's tips on unused parameters
    log = logging.getLogger("heliobeam")
    log.setLevel(logging.INFO if is_first_process() else logging.ERROR)
    if not log.handlers:
        log.addHandler(_Messages())


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a full disk or a closed terminal must not end the work
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def _as_yaml(verb: str, cfg: Any) -> str:
    import yaml

    from heliobeam.commands.config import plain_values

    record = {"verb": verb, "heliobeam_version": __version__, **plain_values(cfg)}
    return yaml.safe_dump(record, sort_keys=False, allow_unicode=True)


def _keep_config(verb: str, cfg: Any, path: Path) -> None:
    from heliobeam.formats.storage.atomic import write_text

    # A config.yaml that is not a run's own may be the user's.
    if path.is_file() and not path.read_bytes().startswith(f"verb: {verb}\n".encode()):
        path = path.with_stem(f"{path.stem}-{verb}")
    write_text(path, _as_yaml(verb, cfg))
