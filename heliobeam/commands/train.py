"""`train`: one stage, or all of them in order."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from heliobeam.commands.config import (
    chosen_part,
    config_dirs_of,
    differences,
    group_config,
    load_config,
    plain_values,
)
from heliobeam.commands.dispatch import is_first_process
from heliobeam.commands.inputs import prepared_dataset
from heliobeam.commands.overrides import closest
from heliobeam.errors import InputError
from heliobeam.parts import Part, merged, read_config
from heliobeam.reports.page import write_report
from heliobeam.reports.sections import training_section
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.runner import RUNNER_SETTINGS, TrainingRun, run_stage

log = logging.getLogger(__name__)

PRESETS = ("quick", "cpu", "gpu")
_NOT_EMPTY_TARGETS = ("records.*", "**/*calibration?properties.json")


def run(cfg: DictConfig) -> None:
    """Train the chosen stages in order, and report their learning curves."""
    plans = stage_settings(cfg)
    builders = {name: Part.from_config(name, c).cls for name, c in stage_configs(cfg).items()}
    # The gpu preset's models are larger than the shipped ones.
    init = str(cfg.init or ("scratch" if cfg.preset == "gpu" else "shipped"))
    if init not in ("shipped", "scratch") and not Path(init).is_dir():
        raise InputError(f"init={init} is not shipped, scratch, or a folder of weights")
    out = Path(cfg.out)
    shared = TrainingRun(
        out,
        seed=cfg.seed,
        init=init,
        logger=_logger(cfg),
        overwrite=cfg.overwrite,
        trainer=plain_values(cfg.trainer),
        num_workers=cfg.num_workers,
    )
    shared.check()
    from_data: dict[str, Any] = {}
    if cfg.data is not None and list(plans) == ["unet"]:
        from_data = _empty_targets(Path(cfg.data))
    elif cfg.data is not None:
        shared = replace(shared, data=prepared_dataset(Path(cfg.data), out / "dataset"))
    released = first_release_settings(cfg)
    try:
        for name, settings in plans.items():
            # A run that release 0.1.0 began goes on with the settings that it had.
            choices = [plan | from_data for plan in (settings, released.get(name)) if plan]
            begun = (plan for plan in choices if not cfg.overwrite and shared.has_begun(name, plan))
            run_stage(name, next(begun, choices[0]), shared, builders[name])
    except Stopped as stop:
        log.warning("Stopped, with a checkpoint saved. The same command resumes from it.")
        raise SystemExit(128 + stop.signal_number) from None
    if is_first_process():
        section = training_section(out, list(dict.fromkeys([*all_stages(), *plans])))
        report = write_report(out / "report.html", "Training", [section])
        print(f"Weights: {out}\nLearning curves: {report}")


def _logger(cfg: DictConfig) -> Part:
    """The chosen logger. An experiment's file may name it with a plain `logger: NAME`."""
    if not isinstance(cfg.logger, str):
        return chosen_part(cfg, "logger")
    return chosen_part(
        load_config("train", [f"logger={cfg.logger}", f"out={cfg.out}"], config_dirs_of(cfg)),
        "logger",
    )


def _empty_targets(data: Path) -> dict[str, Any]:
    """The segmenter reads no spots. On its own it takes a folder of empty targets as data=."""
    if not data.is_dir():
        raise InputError(f"{data}: there is no such folder")
    if any(next(data.glob(pattern), None) for pattern in _NOT_EMPTY_TARGETS):
        log.info("The segmenter trains on synthetic images, and does not read %s", data)
        return {}
    log.info("Taking the images in %s as empty targets", data)
    return {"empty_targets": str(data)}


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
    return _settings(cfg, stage_configs(cfg))


def first_release_settings(cfg: DictConfig) -> dict[str, dict[str, Any]]:
    """The settings that the same command gave its stages in release 0.1.0."""
    released = read_config("stage", "_first_release")
    configs = {
        stage: merged(released[stage], differences(values, read_config("stage", stage)))
        for stage, values in stage_configs(cfg).items()
        if stage in released
    }
    try:
        return _settings(cfg, configs)
    except InputError:  # the command has a key that is newer
        return {}


def _settings(cfg: DictConfig, configs: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    if cfg.preset not in PRESETS:
        raise InputError(f"preset={cfg.preset} is not one of {', '.join(PRESETS)}")
    plans = {}
    for name, values in configs.items():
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
