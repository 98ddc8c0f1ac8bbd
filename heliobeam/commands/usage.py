"""The verbs and their help, read from the configs. Nothing heavy is imported here."""

import re
import textwrap
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import yaml

from heliobeam.parts import part_names, resource_dir

CONFIGS = resource_dir("configs")

# In the order of the chain.
VERBS = (
    "demo",
    "simulate",
    "rectify",
    "segment",
    "prepare",
    "calibrate",
    "train",
    "export",
    "evaluate",
    "predict",
    "aim",
    "control",
    "emulate",
    "operate",
    "replay",
)
# The verbs whose out= names a file. That of the others names a folder.
FILE_VERBS = ("calibrate", "export")


def overview() -> str:
    """The text of `heliobeam --help`."""
    return "\n".join(
        [
            "heliobeam predicts and controls the flux on a solar tower's receiver.",
            "",
            "Usage: heliobeam VERB key=value ... [--multirun]",
            "",
            *(f"  {verb:<9} {_comment_and_body(verb)[0][0]}" for verb in VERBS),
            "",
            "`heliobeam VERB --help` gives a verb's keys, their defaults and an example.",
            "--cfg job prints the resolved config and runs nothing. --debug shows tracebacks.",
            "--config-dir DIR adds your own configs, such as +experiment=NAME.",
            "",
            "Example: heliobeam demo out=outputs/demo",
        ]
    )


def verb_help(verb: str, config_dirs: Sequence[Path] = ()) -> str:
    """The comment at the top of the verb's config, then its keys with their own comments."""
    about, body = _comment_and_body(verb)
    body = re.sub(r"(?m)^defaults:.*\n(?:[ -].*\n)*", "", body).strip("\n")
    lines = [f"Usage: heliobeam {verb} key=value ...", "", *about, ""]
    lines.append("Keys and their defaults (??? must be given):")
    for group, default in groups_of(verb).items():
        options = ", ".join(part_names(group, config_dirs))
        choice = f"{group}: {default or 'null'}  # one of {options}"
        lines.append(textwrap.fill(choice, 100, initial_indent="  ", subsequent_indent="    # "))
    return "\n".join([*lines, textwrap.indent(body, "  ")])


def groups_of(verb: str) -> dict[str, str | None]:
    """The config groups in the verb's defaults list, each with its default option."""
    config = yaml.safe_load((CONFIGS / f"{verb}.yaml").read_text(encoding="utf-8"))
    entries = [entry for entry in config.get("defaults", []) if isinstance(entry, dict)]
    return {key.split()[-1]: option for entry in entries for key, option in entry.items()}


def keys_of(verb: str) -> list[str]:
    """The keys of the verb's own config, without its groups."""
    config = yaml.safe_load((CONFIGS / f"{verb}.yaml").read_text(encoding="utf-8"))
    return [key for key in config if key != "defaults"]


def _comment_and_body(verb: str) -> tuple[list[str], str]:
    lines = (CONFIGS / f"{verb}.yaml").read_text(encoding="utf-8").splitlines()
    about = [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)]
    return about or [""], "\n".join(lines[len(about) :]) + "\n"
