"""`evaluate`: run one protocol, and write its figures and its report."""

import inspect
import math
import os
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from heliobeam.commands.config import chosen_part
from heliobeam.errors import InputError
from heliobeam.formats.storage.atomic import write_json
from heliobeam.parts import Part
from heliobeam.reports.page import write_report

_SHARED_KEYS = ("data", "checkpoints", "seed")


def run(cfg: DictConfig) -> None:
    """Run the chosen protocol, and write summary.json and report.html."""
    out = Path(cfg.out)
    protocol = chosen_part(cfg, "protocol")
    name = protocol.name
    evaluation = protocol.cls(out, **_settings(cfg, protocol))
    write_json(out / "summary.json", _as_json({"protocol": name, **evaluation.summary}))
    report = write_report(
        out / "report.html", f"Protocol {name}", evaluation.sections, evaluation.result
    )
    print(f"Figures: {out / 'summary.json'}\nReport: {report}")


def _settings(cfg: DictConfig, protocol: Part) -> dict[str, Any]:
    """The protocol's own settings, and those of the shared keys that its `run` names."""
    settings = dict(protocol.defaults)
    parameters = inspect.signature(protocol.cls).parameters
    for key in _SHARED_KEYS:
        if cfg[key] is not None:
            if key not in parameters:
                raise InputError(f"protocol={cfg.choices.protocol} takes no {key}=")
            settings[key] = cfg[key]
    if "data" in parameters:
        settings["data"] = settings.get("data") or os.environ.get("HELIOBEAM_TEST_DATA") or None
        if settings["data"] is None and parameters["data"].default is inspect.Parameter.empty:
            raise InputError(
                f"protocol={cfg.choices.protocol} scores real images; give their folder as data= "
                "or in HELIOBEAM_TEST_DATA"
            )
    for key in ("data", "checkpoints"):
        if settings.get(key) is not None:
            settings[key] = Path(settings[key])
            if not settings[key].is_dir():
                raise InputError(f"{key}={settings[key]}: there is no such folder")
    return settings


def _as_json(value: Any) -> Any:
    """Tensors as lists, and NaN, which JSON lacks, as null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
