"""The verbs and their help, read from the configs. Nothing heavy is imported here."""

import re
import textwrap
from itertools import takewhile
from pathlib import Path

import yaml

_PACKAGE = Path(__file__).resolve().parents[1]
_PACKED = _PACKAGE / "_resources" / "configs"
CONFIGS = _PACKED if _PACKED.is_dir() else _PACKAGE.parent / "configs"

# In the order of the chain.
VERBS = (
    "demo",
    "simulate",
    "rectify",
    "segment",
    "prepare",
    "train",
    "export",
    "evaluate",
    "predict",
    "aim",
    "control",
)


def overview() -> str:
    verbs = [verb for verb in VERBS if (CONFIGS / f"{verb}.yaml").is_file()]
    return "\n".join(
        [
            "heliobeam predicts and controls the flux on a solar tower's receiver.",
            "",
            "Usage: heliobeam VERB key=value ... [--multirun]",
            "",
            *(f"  {verb:<9} {_parts(verb)[0][0]}" for verb in verbs),
            "",
            "`heliobeam VERB --help` gives a verb's keys, their defaults and an example.",
            "--config prints the resolved config and runs nothing. --debug shows tracebacks.",
            "",
            "Example: heliobeam demo out=outputs/demo",
        ]
    )


def verb_help(verb: str) -> str:
    """The comment at the top of the verb's config, then its keys with their own comments."""
    about, body = _parts(verb)
    body = re.sub(r"(?m)^defaults:.*\n(?:[ -].*\n)*", "", body).strip("\n")
    lines = [f"Usage: heliobeam {verb} key=value ...", "", *about, ""]
    lines.append("Keys and their defaults (??? must be given):")
    for group, default in groups_of(verb).items():
        choice = f"{group}: {default or 'null'}  # one of {', '.join(group_options(group))}"
        lines.append(textwrap.fill(choice, 100, initial_indent="  ", subsequent_indent="    # "))
    return "\n".join([*lines, textwrap.indent(body, "  ")])


def groups_of(verb: str) -> dict[str, str | None]:
    """The config groups in the verb's defaults list, each with its default option."""
    config = yaml.safe_load((CONFIGS / f"{verb}.yaml").read_text(encoding="utf-8"))
    entries = [entry for entry in config.get("defaults", []) if isinstance(entry, dict)]
    return {key.split()[-1]: option for entry in entries for key, option in entry.items()}


def group_options(group: str) -> list[str]:
    names = sorted(path.stem for path in (CONFIGS / group.partition("@")[0]).glob("*.yaml"))
    return [name for name in names if not name.startswith("_")]


def _parts(verb: str) -> tuple[list[str], str]:
    lines = (CONFIGS / f"{verb}.yaml").read_text(encoding="utf-8").splitlines()
    about = [line[2:] for line in takewhile(lambda line: line.startswith("#"), lines)]
    return about or [""], "\n".join(lines[len(about) :]) + "\n"
