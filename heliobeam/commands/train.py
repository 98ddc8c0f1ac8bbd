"""`train`: one stage, or all of them in order."""

import logging
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from heliobeam.commands.config import closest, plain_values
from heliobeam.commands.dispatch import is_first_process
from heliobeam.commands.inputs import prepared_dataset
from heliobeam.commands.usage import CONFIGS
from heliobeam.errors import InputError
from heliobeam.reports.page import write_report
from heliobeam.reports.sections import training_section
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.loggers import logger_named
from heliobeam.stages.runner import RUNNER_SETTINGS, Run, run_stage

log = logging.getLogger(__name__)

PRESETS = ("quick", "cpu", "gpu")
_NOT_EMPTY_TARGETS = ("records.*", "**/*calibration?properties.json")


def run(cfg: DictConfig) -> None:
    plans = stage_settings(cfg)
    logger_named(cfg.logger)
    # The gpu preset's models are larger than the shipped ones.
    init = str(cfg.init or ("scratch" if cfg.preset == "gpu" else "shipped"))
    if init not in ("shipped", "scratch") and not Path(init).is_dir():
        raise InputError(f"init={init} is not shipped, scratch, or a folder of weights")
    out = Path(cfg.out)
    data = None if cfg.data is None else _dataset(Path(cfg.data), out, plans)
    shared = Run(out, data, cfg.seed, init, cfg.logger, cfg.overwrite, plain_values(cfg.trainer))
    try:
        for name, settings in plans.items():
            run_stage(name, settings, shared)
    except Stopped as stop:
        log.warning("Stopped, with a checkpoint saved. The same command resumes from it.")
        raise SystemExit(128 + stop.signal_number) from None
    if is_first_process():
        section = training_section(out, all_stages())
        report = write_report(out / "report.html", "Training", [section])
        print(f"Weights: {out}\nLearning curves: {report}")


def _dataset(data: Path, out: Path, plans: dict[str, dict[str, Any]]) -> Path | None:
    """The segmenter reads no spots. On its own it takes a folder of empty targets as data=."""
    if list(plans) != ["unet"]:
        return prepared_dataset(data, out / "dataset")
    if not data.is_dir():
        raise InputError(f"{data}: there is no such folder")
    if any(next(data.glob(pattern), None) for pattern in _NOT_EMPTY_TARGETS):
        log.info("The segmenter trains on synthetic images, and does not read %s", data)
    else:
        log.info("Taking the images in %s as empty targets", data)
        plans["unet"]["empty_targets"] = str(data)
    return None


def all_stages() -> list[str]:
    return plain_values(OmegaConf.load(CONFIGS / "stage" / "all.yaml"))["order"]


def stage_settings(cfg: DictConfig) -> dict[str, dict[str, Any]]:
    """For each stage to run: its config, then its preset, then the user's own settings."""
    if cfg.preset not in PRESETS:
        raise InputError(f"preset={cfg.preset} is not one of {', '.join(PRESETS)}")
    files = {cfg.choices.stage: cfg.stage}
    if cfg.choices.stage == "all":
        files = {n: OmegaConf.load(CONFIGS / "stage" / f"{n}.yaml") for n in cfg.stage.order}
    plans = {}
    for name, file in files.items():
        values = plain_values(file)
        common = {key: value for key, value in values.items() if key not in PRESETS}
        mixed = {"precision": "bf16-mixed"} if cfg.preset == "gpu" else {}
        plans[name] = _merged(RUNNER_SETTINGS | mixed | common, values[cfg.preset] or {})
    own = plain_values(cfg.settings) | ({} if cfg.steps is None else {"steps": cfg.steps})
    for key in sorted(own, key=lambda key: key in plans):  # one stage's settings go last
        if key in plans and isinstance(own[key], dict):
            for inner, value in own[key].items():
                _apply([plans[key]], inner, value)
        else:
            _apply(list(plans.values()), key, own[key])
    return plans


def _apply(plans: list[dict[str, Any]], key: str, value: Any) -> None:
    if not (having := [plan for plan in plans if key in plan]):
        known = sorted({name for plan in plans for name in plan})
        raise InputError(f"there is no setting {key!r}; {closest(key, known)}")
    if key in ("steps", "validations") and not (isinstance(value, int) and value > 0):
        raise InputError(f"{key}={value} must be a whole number above 0")
    for plan in having:
        if isinstance(plan[key], dict) and plan[key] and isinstance(value, dict):
            for inner, item in value.items():
                _apply([plan[key]], inner, item)
        elif isinstance(plan[key], int | float) and isinstance(value, str | list | dict):
            raise InputError(f"settings.{key}={value} must be a number")
        else:
            plan[key] = value


def _merged(base: dict[str, Any], overlay: dict[str, Any]) -> dict[str, Any]:
    return plain_values(OmegaConf.merge(base, overlay))
