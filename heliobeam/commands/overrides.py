"""Applies `key=value` words to a config, with each value taken as typed."""

import difflib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from heliobeam.errors import InputError
from heliobeam.parts import REQUIRED

# Keys that take a word in place of their number, as in margin=auto. Their verb checks them.
_NUMBER_OR_WORD_KEYS = ("margin",)
# Keys whose value is text even where it looks like a number or a list: out=2024, data=[old].
PATH_KEYS = (
    "aims",
    "checkpoints",
    "data",
    "empty_targets",
    "images",
    "link",
    "log",
    "out",
    "plant",
    "positions",
    "readings",
    "references",
    "save_dir",
    "spots",
    "target",
    "time",
    "twin",
    "weather",
)
# Keys that take any keys below them. The verb checks those.
_OPEN_KEYS = ("settings",)
# A message about an unknown key lists at most this many of the known ones.
_KEYS_LISTED = 30
# NumPy and Lightning take seeds below this.
_SEED_LIMIT = 2**32


def split_argument(argument: str) -> tuple[str, str]:
    """The key and the value of a word `key=value`."""
    key, equals, value = argument.partition("=")
    if not equals or not key.strip("+") or key.startswith("-"):
        raise InputError(f"{argument!r} is not of the form key=value; see --help")
    return key, value


def closest(word: str, known: Sequence[str]) -> str:
    """The end of a message about a misspelled `word`."""
    matches = difflib.get_close_matches(word, known, n=1)
    if matches:
        return f"did you mean {matches[0]}?"
    return f"the keys are {', '.join(known[:_KEYS_LISTED])}"


def flattened(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every entry of nested dictionaries, under its dotted key."""
    for name, value in node.items():
        yield f"{prefix}{name}", value
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")


def full_key(cfg: DictConfig, key: str, groups: Sequence[str]) -> str:
    """The dotted key that a typed one stands for, since a group's name may be left out."""
    known = dict(flattened(OmegaConf.to_container(cfg)))
    bare = key.lstrip("+")
    for spelling in (bare, *(f"{group}.{bare}" for group in groups)):
        if spelling in known:
            return spelling
    adds_a_key = key != bare and "." in bare
    if bare.partition(".")[0] not in _OPEN_KEYS and not adds_a_key:
        raise InputError(f"there is no key {bare!r}; {closest(bare, list(known))}")
    return bare


def override(cfg: DictConfig, key: str, text: str, groups: Sequence[str]) -> None:
    """Set a key of `cfg` to what `text` means for a value of the default's type."""
    full = full_key(cfg, key, groups)
    default = dict(flattened(OmegaConf.to_container(cfg))).get(full)
    value = _typed(key.lstrip("+"), text, default)
    OmegaConf.update(cfg, full, value, merge=isinstance(value, dict), force_add=True)


def quoted(text: str) -> str:
    """`text` as one value for Hydra's own parser, whatever it holds."""
    return QuotedString(text, Quote.single).with_quotes()


def _typed(key: str, text: str, default: Any) -> Any:
    if text == "null" and default in (None, REQUIRED):
        return None if default is None else default
    is_name = isinstance(default, str) and default != REQUIRED and "${" not in default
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
    if key in _NUMBER_OR_WORD_KEYS and "," not in text:
        return
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise InputError(f"{key}={text} must be true or false")
    elif isinstance(default, int | float) and not is_number and value is not None:
        hint = "; --multirun runs several values" if "," in text else ""
        raise InputError(f"{key}={text} must be a number{hint}")
    elif isinstance(default, list) and not isinstance(value, list) and value is not None:
        raise InputError(f"{key}={text} must be a list, as in {key}=[{text}]")
    if key == "seed" and not (isinstance(value, int) and 0 <= value < _SEED_LIMIT):
        raise InputError(f"seed={text} must be a whole number from 0 to {_SEED_LIMIT - 1}")
