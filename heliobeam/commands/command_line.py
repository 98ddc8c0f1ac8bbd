"""Sorts the words of a command line into the verb, its flags and its keys, in any order."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from heliobeam.errors import InputError

# Every spelling of a flag that takes no value, and the flag that it stands for.
_FLAGS = {
    "-h": "--help",
    "--help": "--help",
    "-m": "--multirun",
    "--multirun": "--multirun",
    "--config": "--config",
    "--resolve": "--resolve",  # Hydra's users add it to --cfg; what is printed is always resolved
    "--debug": "--debug",
    "--version": "--version",
}
_CONFIG_DIR_FLAGS = ("--config-dir", "-cd")
_SHOW_CONFIG_FLAGS = ("--cfg", "-c")


@dataclass(frozen=True)
class CommandLine:
    """`arguments` are the words after the verb that are no flags, as typed."""

    verb: str
    arguments: list[str]
    flags: set[str]
    config_dirs: list[Path]

    @classmethod
    def parse(cls, words: Sequence[str]) -> Self:
        """Without a verb, the verb is `help`."""
        others: list[str] = []
        flags: set[str] = set()
        config_dirs: list[Path] = []
        remaining = iter(words)
        for word in remaining:
            flag, equals, attached = word.partition("=")
            if word in _FLAGS:
                flags.add(_FLAGS[word])
            elif flag in _CONFIG_DIR_FLAGS:
                config_dirs.append(_folder(attached if equals else next(remaining, "")))
            elif flag in _SHOW_CONFIG_FLAGS:
                if (attached if equals else next(remaining, "")) != "job":
                    raise InputError(f"{flag} takes `job`, and then prints the verb's config")
                flags.add("--config")
            else:
                others.append(word)
        verb = next((word for word in others if "=" not in word), "help")
        if verb in others:
            others.remove(verb)
        elif others:
            raise InputError("the verb is missing; `heliobeam --help` lists the verbs")
        return cls(verb, others, flags, config_dirs)


def _folder(text: str) -> Path:
    if not text:
        raise InputError("--config-dir needs a folder")
    folder = Path(text).expanduser()
    if not folder.is_dir():
        raise InputError(f"--config-dir {text}: there is no such folder")
    return folder
