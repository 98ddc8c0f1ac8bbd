"""Runs one stage: skips it if it is done, resumes it if it was stopped, and keeps its best."""

import inspect
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning import seed_everything

from heliobeam import __version__
from heliobeam.formats.storage.atomic import write_json
from heliobeam.formats.storage.weights import Weights, load_weights
from heliobeam.parts import Part, find_part, resource_dir
from heliobeam.stages.base import Stage, StageInputs
from heliobeam.stages.callbacks import Recorder, Resumable
from heliobeam.stages.loggers import StepMonitor, opened_logger
from heliobeam.stages.run_files import RunFiles, is_done, result_path, run_identity
from heliobeam.stages.trainer import (
    quiet_lightning,
    stage_trainer,
    validation_interval,
    worker_count,
)

log = logging.getLogger(__name__)

# Takes a `StageInputs` and the stage's settings, and gives the stage and its data module.
Builder = Callable[..., tuple[Any, Any]]

# The settings of a stage that are the runner's, with their defaults. The rest go to `build`.
RUNNER_SETTINGS: dict[str, Any] = {
    "steps": 100,
    "validations": 5,
    "gradient_clip": None,
    "precision": None,
}


@dataclass(frozen=True)
class TrainingRun:
    """What the stages of one command share.

    `init` is shipped, scratch, or a folder of weights. `logger` is an option of `configs/logger/`.
    `trainer` holds arguments of Lightning's Trainer. `num_workers` of None suits the device.
    """

    out: Path
    data: Path | None = None
    seed: int = 0
    init: str = "shipped"
    logger: Part | None = None
    overwrite: bool = False
    trainer: Mapping[str, Any] = field(default_factory=dict)
    num_workers: int | None = None

    def config_of(self, name: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        """What decides the result of a stage, besides the data."""
        settings = {**RUNNER_SETTINGS, **settings}
        return {"stage": name, "seed": self.seed, "init": self.init, "settings": settings}

    def has_begun(self, name: str, settings: Mapping[str, Any]) -> bool:
        """Whether `out` holds the result or the checkpoint of this stage with these settings."""
        identity = run_identity(self.config_of(name, settings), self.data)
        is_stopped = RunFiles.of_stopped_run(self.out, name, identity) is not None
        return is_stopped or is_done(self.out, name, identity)

    def check(self) -> None:
        """Refuse devices or workers that no stage could train with, before any long work."""
        with quiet_lightning():
            worker_count(self.num_workers, stage_trainer(self.trainer, RUNNER_SETTINGS))


def run_stage(
    name: str, settings: Mapping[str, Any], run: TrainingRun, build: Builder | None = None
) -> Path:
    """Train a stage, and return its weights file `<out>/<name>.safetensors`.

    `build` is by default the `_target_` of `configs/stage/<name>.yaml`.
    """
    config = run.config_of(name, settings)
    identity = run_identity(config, run.data)
    result = result_path(run.out, name)
    if not run.overwrite and is_done(run.out, name, identity):
        log.info("%s is already trained: %s (overwrite=true trains it again)", name, result)
        return result

    torch.set_flush_denormal(True)  # tiny gradients would slow a CPU down manyfold
    seed_everything(run.seed, workers=True, verbose=False)
    stopped = None if run.overwrite else RunFiles.of_stopped_run(run.out, name, identity)
    inputs = StageInputs(
        run.data,
        run.out,
        run.seed,
        initial_weights=_initial_weights(name, run.init),
        resumed_weights=None if stopped is None else load_weights(stopped.best),
    )
    stage, batches = build_stage(name, inputs, config["settings"], build)
    init = "scratch" if inputs.initial_weights is None else run.init
    config |= {"init": init, "data": run.data and str(run.data), "heliobeam": __version__}
    files = stopped or RunFiles.of(run.out, name, identity, inputs.used)
    _fit(stage, batches, run, config, files, resume=stopped is not None)
    return result


def build_stage(
    name: str, inputs: StageInputs, settings: Mapping[str, Any], build: Builder | None = None
) -> tuple[Any, Any]:
    """The stage and its data module. `build` gets a runner's setting only if it names it."""
    build = build or find_part("stage", name, "stage").cls
    named = inspect.signature(build).parameters
    own = {k: v for k, v in settings.items() if k in named or k not in RUNNER_SETTINGS}
    return build(inputs, **own)


def _fit(
    stage: Any,
    batches: Any,
    run: TrainingRun,
    config: Mapping[str, Any],
    files: RunFiles,
    resume: bool,
) -> None:
    """Train from the start or from the run's checkpoint, and write the results."""
    settings = config["settings"]
    for buffer in stage.buffers():
        buffer.data = buffer.data.contiguous()  # DDP cannot write to an expanded tensor
    recorder = Recorder(files)
    resumable = Resumable(files.checkpoint, run.seed, validation_interval(settings))
    callbacks = [recorder, StepMonitor(config, settings.get("batch_size")), resumable]
    if resume:
        log.info("Resuming %s from %s", files.name, files.checkpoint)
    with quiet_lightning(), opened_logger(run.logger, files.name) as logger:
        options = {"default_root_dir": run.out, **run.trainer}
        trainer = stage_trainer(options, settings, callbacks, logger)
        batches.num_workers = worker_count(run.num_workers, trainer)
        try:
            trainer.fit(stage, datamodule=batches, ckpt_path=files.checkpoint if resume else None)
        finally:
            resumable.restore_handlers()
    if trainer.is_global_zero:
        write_json(files.folder / "config.json", config)
        if isinstance(stage, Stage) and files.best.is_file():
            stage.model.load_state_dict(load_weights(files.best).state)
            stage.write_results(files.out)
        files.publish({**config, "curve": recorder.curve})
    with quiet_lightning():
        resumable.raise_if_signalled(trainer)  # which also makes the other processes wait


def _initial_weights(name: str, init: str) -> Weights | None:
    if init == "scratch":
        return None
    folder = resource_dir("checkpoints") if init == "shipped" else Path(init)
    path = folder / f"{name}.safetensors"
    return load_weights(path) if path.is_file() else None
