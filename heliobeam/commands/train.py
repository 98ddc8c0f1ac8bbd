"""`train`: one stage, or all of them in order."""

import logging
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from heliobeam.commands.config import config_dirs_of, group_config, plain_values
from heliobeam.commands.dispatch import is_first_process
from heliobeam.commands.inputs import prepared_dataset
from heliobeam.commands.overrides import closest
from heliobeam.errors import InputError
from heliobeam.parts import Part, merged, read_config
from heliobeam.reports.page import write_report
from heliobeam.reports.sections import training_section
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.loggers import logger_named
from heliobeam.stages.runner import RUNNER_SETTINGS, TrainingRun, run_stage

log = logging.getLogger(__name__)

PRESETS = ("quick", "cpu", "gpu")
_NOT_EMPTY_TARGETS = ("records.*", "**/*calibration?properties.json")


def run(cfg: DictConfig) -> None:
    """Train the chosen stages in order, and report their learning curves."""
    plans = stage_settings(cfg)
    builders = {name: Part.from_config(name, c).cls for name, c in stage_configs(cfg).items()}
    logger_named(cfg.logger)
    # The gpu preset's models are larger than the shipped ones.
    init = str(cfg.init or ("scratch" if cfg.preset == "gpu" else "shipped"))
    if init not in ("shipped", "scratch") and not Path(init).is_dir():
        raise InputError(f"init={init} is not shipped, scratch, or a folder of weights")
    out = Path(cfg.out)
    data = None if cfg.data is None else _dataset(Path(cfg.data), out, plans)
    shared = TrainingRun(
        out, data, cfg.seed, init, cfg.logger, cfg.overwrite, plain_values(cfg.trainer)
    )
    try:
        for name, settings in plans.items():
            run_stage(name, settings, shared, builders[name])
    except Stopped as stop:
        log.warning("Stopped, with a checkpoint saved. The same command resumes from it.")
        raise SystemExit(128 + stop.signal_number) from None
    if is_first_process():
        section = training_section(out, list(dict.fromkeys([*all_stages(), *plans])))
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
    """The package's stages, each after those whose results it needs."""
    return read_config("stage", "all")["order"]


def stage_configs(cfg: DictConfig) -> dict[str, dict[str, Any]]:
    """The config of each stage to run: the chosen one, or those that it lists under `order`."""
    if "order" not in cfg.stage:
        return {cfg.choices.stage: plain_values(cfg.stage)}
    return {name: group_config("stage", name, config_dirs_of(cfg)) for name in cfg.stage.order}


def stage_settings(cfg: DictConfig) -> dict[str, dict[str, Any]]:
    """For each stage to run: its config, then its preset, then the user's own settings."""
    if cfg.preset not in PRESETS:
        raise InputError(f"preset={cfg.preset} is not one of {', '.join(PRESETS)}")
    plans = {}
    for name, values in stage_configs(cfg).items():
        common = {key: value for key, value in values.items() if key not in (*PRESETS, "_target_")}
        mixed = {"precision": "bf16-mixed"} if cfg.preset == "gpu" else {}
        plans[name] = merged(RUNNER_SETTINGS | mixed | common, values.get(cfg.preset) or {})
    own = plain_values(cfg.settings) | ({} if cfg.steps is None else {"steps": cfg.steps})
    for key in sorted(own, key=lambda key: key in plans):  # one stage's settings go last
        if key in plans and isinstance(own[key], dict):
            for inner, value in own[key].items():
                _apply([plans[key]], inner, value)
        else:
            _apply(list(plans.values()), key, own[key])
    return plans


def _apply(plans: list[dict[str, Any]], key: str, value: Any) -> None:
    """Set `key` in each of the stages' settings that has it."""
    having = [plan for plan in plans if key in plan]
    if not having:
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
