"""From the words of a command line to a config, with each value taken as typed."""

import difflib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from heliobeam.commands.usage import CONFIGS, group_options, groups_of
from heliobeam.errors import InputError

# Keys whose value is text even where it looks like a number or a list: out=2024, data=[old].
PATH_KEYS = (
    *("aims", "checkpoints", "data", "empty_targets", "images", "out", "plant", "references"),
    *("spots", "target", "time", "twin", "weather"),
)
# Keys that take any keys below them. The verb checks those.
_OPEN_KEYS = ("settings",)


def load_config(verb: str, arguments: Sequence[str] = ()) -> DictConfig:
    """`configs/<verb>.yaml` with `key=value` overrides. `choices` names each group's option."""
    groups = groups_of(verb)
    pairs = [split_argument(argument) for argument in arguments]
    chosen = groups | {key: value for key, value in pairs if key in groups}
    for group, option in chosen.items():
        if option is not None and option not in (options := group_options(group)):
            given = f"{group}= is missing" if option == "???" else f"there is no {group} {option!r}"
            raise InputError(f"{given}; choose one of {', '.join(options)}")
    try:
        with initialize_config_dir(str(CONFIGS), version_base="1.3"):
            cfg = compose(verb, [f"{key}={value}" for key, value in pairs if key in groups])
        if groups:
            with open_dict(cfg):
                cfg.choices = chosen
        for key, value in pairs:
            if key not in groups and not key.startswith("hydra"):
                _override(cfg, key, value, list(groups))
        if missing := sorted(OmegaConf.missing_keys(cfg)):
            raise InputError(f"{missing[0]}= is missing; see `heliobeam {verb} --help`")
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(str(error).splitlines()[0]) from error
    return cfg


def split_argument(argument: str) -> tuple[str, str]:
    key, equals, value = argument.partition("=")
    if not equals or not key.strip("+") or key.startswith("-"):
        raise InputError(f"{argument!r} is not of the form key=value; see --help")
    return key, value


def plain_values(node: Any) -> Any:
    """A part of a config as dictionaries and lists."""
    return OmegaConf.to_container(node, resolve=True) if OmegaConf.is_config(node) else node


def check_count(cfg: DictConfig, key: str) -> None:
    if not (isinstance(cfg[key], int) and cfg[key] > 0):
        raise InputError(f"{key}={cfg[key]} must be a whole number above 0")


def closest(word: str, known: Sequence[str]) -> str:
    """The end of a message about a misspelled `word`."""
    if matches := difflib.get_close_matches(word, known, n=1):
        return f"did you mean {matches[0]}?"
    return f"the keys are {', '.join(known[:30])}"


def _override(cfg: DictConfig, key: str, text: str, groups: list[str]) -> None:
    defaults = dict(flattened(OmegaConf.to_container(cfg)))
    bare = key.lstrip("+")
    # A key of the chosen protocol or scenario may be given without its group's name.
    full = next((k for k in (bare, *(f"{g}.{bare}" for g in groups)) if k in defaults), None)
    is_open = bare.partition(".")[0] in _OPEN_KEYS or (key != bare and "." in bare)
    if full is None and not is_open:
        raise InputError(f"there is no key {bare!r}; {closest(bare, list(defaults))}")
    value = _typed(bare, text, defaults.get(full or bare))
    OmegaConf.update(cfg, full or bare, value, merge=isinstance(value, dict), force_add=True)


def flattened(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every entry of nested dictionaries, under its dotted key."""
    for name, value in node.items():
        yield f"{prefix}{name}", value
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")


def _typed(key: str, text: str, default: Any) -> Any:
    if text == "null" and default in (None, "???"):
        return None if default is None else default
    is_name = isinstance(default, str) and default != "???" and "${" not in default
    if key.rpartition(".")[2] in PATH_KEYS and not isinstance(default, int | float | list):
        return _literal(key, text)
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={text}"])[0]
        value = text if parsed.is_sweep_override() else parsed.value()
    except HydraException:
        value = text
    _check_type(key, text, value, default)
    if isinstance(value, QuotedString):
        value = value.text
    if isinstance(value, str) or (is_name and isinstance(value, bool)):
        return _literal(key, text)
    is_whole = isinstance(value, float) and value.is_integer()
    return int(float(text)) if is_whole and type(default) is int else value


def _literal(key: str, text: str) -> str:
    """`text` without the quotes that Hydra's users are used to, and safe from interpolation."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        text = text[1:-1]
    if not text:
        raise InputError(f"{key}= has no value")
    if text.startswith("~/"):  # not every shell expands it behind a =
        text = str(Path(text).expanduser())
    return text.replace("${", "\\${")


def _check_type(key: str, text: str, value: Any, default: Any) -> None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and not math.isfinite(value):
        raise InputError(f"{key}={text} is not a finite number")
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise InputError(f"{key}={text} must be true or false")
    elif isinstance(default, int | float) and not is_number and value is not None:
        hint = "; --multirun runs several values" if "," in text else ""
        raise InputError(f"{key}={text} must be a number{hint}")
    elif isinstance(default, list) and not isinstance(value, list) and value is not None:
        raise InputError(f"{key}={text} must be a list, as in {key}=[{text}]")
    if key == "seed" and not (isinstance(value, int) and 0 <= value < 2**32):
        raise InputError(f"seed={text} must be a whole number from 0 to {2**32 - 1}")
