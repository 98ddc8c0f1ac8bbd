"""Lightning's loggers, made from `configs/logger/`, and what they are told of a run."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
import yaml
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger, TensorBoardLogger, WandbLogger
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.parts import Part, find_part

_WANDB_PROJECT = "heliobeam"
_WANDB_OFFLINE_MODES = ("offline", "dryrun", "disabled")


@contextmanager
def opened_logger(part: Part | None, name: str) -> Iterator[Logger | None]:
    """The logger that `part` describes, for one run. `name` stands in for its `name: null`."""
    if part is None:
        yield None
        return
    arguments = dict(part.defaults)
    if arguments.get("name", "") is None:
        arguments["name"] = name
    if isinstance(part.cls, type) and issubclass(part.cls, WandbLogger):
        with _opened_wandb(part, arguments) as logger:
            yield logger
    else:
        yield _built(part, arguments)


def log_twin(path: Path, config: Mapping[str, Any]) -> None:
    """Attach the twin file at `path` to a new wandb run beside it, as an artifact."""
    part = find_part("logger", "wandb", "logger")
    arguments = part.defaults | {"save_dir": str(path.parent), "name": "export"}
    with _opened_wandb(part, arguments) as logger:
        logger.log_hyperparams(dict(config))
        logger.experiment.log_artifact(str(path), name="twin", type="twin")


def log_panel(trainer: Trainer, pixels: NDArray[np.uint8]) -> None:
    """Give the picture [height, width, 3] to each of the trainer's loggers that takes pictures."""
    for logger in trainer.loggers:
        if isinstance(logger, TensorBoardLogger):
            logger.experiment.add_image("panel", pixels, trainer.global_step, dataformats="HWC")
        elif isinstance(logger, WandbLogger):
            logger.log_image("panel", [pixels], trainer.global_step)


def log_values(trainer: Trainer, values: dict[str, float]) -> None:
    """Give each of the trainer's loggers a point of some curves, at the number of steps done."""
    for logger in trainer.loggers:
        logger.log_metrics(values, trainer.global_step)
        logger.save()


class StepMonitor(Callback):
    """Logs the run's `config`, and at every `log_every_n_steps` the mean loss and the throughput.

    `samples_per_step` counts those of one process, if the stage has a batch size. The time of
    validations is left out. `batch_wait_share` is the share of the time that the trainer waits for
    its next batch, which more workers would shorten.
    """

    def __init__(self, config: Mapping[str, Any], samples_per_step: int | None) -> None:
        self.config = dict(config)
        self.samples_per_step = samples_per_step
        self._since_s = time.perf_counter()
        self._start_interval()

    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        """Log the config, before Lightning writes an empty one."""
        for logger in trainer.loggers:
            logger.log_hyperparams(self.config)
            if isinstance(logger, TensorBoardLogger):
                logger.experiment.add_text("config", f"```\n{yaml.safe_dump(self.config)}```", 0)

    def on_train_start(self, trainer: Trainer, stage: LightningModule) -> None:
        """Start the clock."""
        self._lap_s()

    def on_validation_end(self, trainer: Trainer, stage: LightningModule) -> None:
        """Leave the validation's time out."""
        self._lap_s()

    def on_train_batch_start(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Count the time since the last step as waiting."""
        self._waiting_s += self._lap_s()

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Note the step, and log at the end of an interval or of the run."""
        if "train_loss" in trainer.callback_metrics:
            self._losses.append(trainer.callback_metrics["train_loss"].detach().float())
        self._steps += 1
        every: int = trainer.log_every_n_steps  # type: ignore[attr-defined]
        is_due = every > 0 and (
            trainer.global_step % every == 0 or trainer.global_step >= trainer.max_steps
        )
        values = {}
        if is_due and self._losses:
            values["train_loss"] = float(torch.stack(self._losses).mean())  # waits for a GPU
        self._working_s += self._lap_s()
        if is_due:
            log_values(trainer, values | self._throughput(trainer.world_size))
            self._start_interval()

    def _throughput(self, processes: int) -> dict[str, float]:
        total_s = self._waiting_s + self._working_s
        values = {
            "throughput/steps_per_s": self._steps / total_s,
            "throughput/batch_wait_share": self._waiting_s / total_s,
        }
        if self.samples_per_step:
            samples = self._steps * self.samples_per_step * processes
            values["throughput/samples_per_s"] = samples / total_s
        return values

    def _start_interval(self) -> None:
        self._losses: list[torch.Tensor] = []
        self._steps = 0
        self._waiting_s = 0.0
        self._working_s = 0.0

    def _lap_s(self) -> float:
        """Restart the clock, and return how long it had run."""
        before_s = self._since_s
        self._since_s = time.perf_counter()
        return self._since_s - before_s


def _built(part: Part, arguments: Mapping[str, Any]) -> Any:
    try:
        return part.cls(**arguments)
    except (TypeError, ImportError) as error:
        raise InputError(f"logger={part.name}: {error}") from error


@contextmanager
def _opened_wandb(part: Part, arguments: dict[str, Any]) -> Iterator[WandbLogger]:
    """A WandbLogger that uses the network only if asked to, and whose run ends with the block."""
    offline = arguments.pop("offline", None)
    if offline is None:
        arguments.setdefault("mode", os.environ.get("WANDB_MODE", "offline"))
    else:
        arguments.setdefault("mode", "offline" if offline else "online")
    project = arguments.get("project") or os.environ.get("WANDB_PROJECT", _WANDB_PROJECT)
    folder = Path(arguments.get("save_dir", ".")).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    environment = {"WANDB_MODE": arguments["mode"]}
    if arguments["mode"] in _WANDB_OFFLINE_MODES:
        # Or an artifact's copy would wait in the home folder, which does not travel with the run.
        environment["WANDB_DATA_DIR"] = str(folder / "wandb")
    with _environment(environment):
        import wandb

        try:
            yield _built(part, arguments | {"project": project})
        finally:
            wandb.finish()  # Lightning leaves the run open, and the next stage would log into it


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
