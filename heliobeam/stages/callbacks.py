"""What the runner adds to every stage: a record of its progress, and safe interruption."""

import logging
import math
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer

from heliobeam.formats.images import write_png
from heliobeam.formats.storage.weights import save_weights
from heliobeam.formats.tables.table import write_table
from heliobeam.progress import track
from heliobeam.reports.figures import image_rows, rgb_pixels
from heliobeam.stages.batches import step_seed
from heliobeam.stages.loggers import log_panel, log_values
from heliobeam.stages.run_files import RunFiles

log = logging.getLogger(__name__)

_SAVE_EVERY_S = 60.0
_PANEL_COLUMNS = 8
# LearningRateMonitor's values. They are left out of the curve, which the logger must not change.
_RATE_PREFIX = "lr-"


class Stopped(BaseException):
    """Training stopped for a signal, after it saved a checkpoint."""

    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


class Recorder(Callback):
    """Keeps the learning curve and the best weights in a run's files, and logs each validation."""

    def __init__(self, files: RunFiles) -> None:
        self.files = files
        self.name = files.name
        self.curve: list[dict[str, Any]] = []
        self._losses: list[torch.Tensor] = []
        self._progress: Iterator[int] = iter(())

    @property
    def best_error(self) -> float:
        """The lowest validation error so far, or infinity if none was a number."""
        errors = [point["val_error"] for point in self.curve]
        return min((error for error in errors if math.isfinite(error)), default=math.inf)

    def state_dict(self) -> dict[str, Any]:
        """What a checkpoint keeps: the curve, and the losses since the last validation."""
        return {"curve": self.curve, "losses": self._losses}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Continue the curve of a checkpoint."""
        self.curve = state_dict["curve"]
        self._losses = state_dict["losses"]

    def on_train_start(self, trainer: Trainer, stage: LightningModule) -> None:
        """Start the progress bar, in the first process only."""
        if trainer.is_global_zero:
            steps = range(trainer.global_step, trainer.max_steps)
            self._progress = track(steps, f"Training {self.name}")
            next(self._progress, None)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Note the step's loss, and advance the progress bar."""
        if "train_loss" in trainer.callback_metrics:
            self._losses.append(trainer.callback_metrics["train_loss"].detach().float())
        next(self._progress, None)

    def on_validation_end(self, trainer: Trainer, stage: Any) -> None:
        """Add a point to the curve, save the weights if they are the best, and log the panel."""
        step = trainer.global_step
        values = {
            name: float(value)
            for name, value in trainer.callback_metrics.items()
            if not name.startswith(_RATE_PREFIX)
        }
        if self.curve and self.curve[-1]["step"] >= step:
            return
        if self._losses:
            values["train_loss"] = float(torch.stack([loss.cpu() for loss in self._losses]).mean())
        improved = values["val_error"] < self.best_error
        self.curve.append({"step": step, "train_loss": None, **values})
        self._losses = []
        if not trainer.is_global_zero:
            return
        log.info("%s, step %d: validation error %.4g", self.name, step, values["val_error"])
        if improved:
            scores = {"step": step, "val_error": values["val_error"], "used": self.files.used}
            save_weights(self.files.best, stage.model, stage.model.settings, scores)
        write_table(self.files.folder / "curve.csv", self.curve)
        log_values(trainer, {"val_error": values["val_error"]})
        rows = stage.panel()
        if rows:
            shown = {k: v[:_PANEL_COLUMNS].detach().float().cpu() for k, v in rows.items()}
            pixels = rgb_pixels(image_rows(shown))
            write_png(self.files.folder / "panel.png", pixels)
            log_panel(trainer, pixels)


class Resumable(Callback):
    """Saves a checkpoint after each validation, every minute, and on SIGTERM or Ctrl-C.

    Lightning's own SIGTERM handler saves nothing and exits with 0, so this one takes its place.
    """

    def __init__(self, path: Path, seed: int, validate_every: int) -> None:
        self.path = path
        self.seed = seed
        self.validate_every = validate_every
        self._signal = 0
        self._saved_at = time.monotonic()
        self._handlers = {n: signal.getsignal(n) for n in (signal.SIGTERM, signal.SIGINT)}

    def on_train_start(self, trainer: Trainer, stage: LightningModule) -> None:
        """Catch SIGTERM and Ctrl-C, so that the step can end and be saved first."""
        _install(dict.fromkeys(self._handlers, self._note_signal))

    def on_sanity_check_start(self, trainer: Trainer, stage: LightningModule) -> None:
        """Catch the signals during the validation before the first step, too."""
        self.on_train_start(trainer, stage)

    def raise_if_signalled(self, trainer: Trainer) -> None:
        """Raise Stopped for a signal that came in the last step, with nothing left to save."""
        signal_number, _ = self._agreed(trainer, due=False)
        if signal_number:
            raise Stopped(signal_number)

    def on_train_end(self, trainer: Trainer, stage: LightningModule) -> None:
        """Stop catching the signals."""
        self.restore_handlers()

    def restore_handlers(self) -> None:
        """Give SIGTERM and Ctrl-C back to the handlers that they had before."""
        _install(self._handlers)

    def on_train_batch_start(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Seed torch from the step's number."""
        # Dropout and sampling then draw the same numbers, whether or not the run was resumed.
        torch.manual_seed(step_seed(self.seed, trainer.global_step, trainer.global_rank, stream=1))

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        """Save if a minute has passed or a signal came, unless a validation follows anyway."""
        if trainer.global_step >= trainer.max_steps:
            trainer.should_stop = True  # which makes Lightning validate once more
        elif trainer.global_step % self.validate_every:
            self._save(trainer, due=time.monotonic() - self._saved_at > _SAVE_EVERY_S)

    def on_validation_end(self, trainer: Trainer, stage: LightningModule) -> None:
        """Save after each validation but the first and the last."""
        if not trainer.sanity_checking and trainer.global_step < trainer.max_steps:
            self._save(trainer, due=True)

    def _note_signal(self, number: int, frame: Any) -> None:
        if self._signal == number == signal.SIGINT:
            raise KeyboardInterrupt
        self._signal = number

    def _agreed(self, trainer: Trainer, due: bool) -> tuple[int, bool]:
        """The signal that any process has had, and whether any wants a checkpoint."""
        if trainer.world_size == 1:
            return self._signal, due
        wishes = torch.tensor([self._signal, due], device=trainer.strategy.root_device)
        signal_number, wanted = trainer.strategy.all_gather(wishes).amax(0).tolist()
        return signal_number, bool(wanted)

    def _save(self, trainer: Trainer, due: bool) -> None:
        stop, due = self._agreed(trainer, due)
        if due or stop:
            trainer.save_checkpoint(self.path, weights_only=False)
            self._saved_at = time.monotonic()
        if stop:
            raise Stopped(stop)


def _install(handlers: dict[signal.Signals, Any]) -> None:
    """Set the signal handlers, which Python allows only in the main thread."""
    if threading.current_thread() is threading.main_thread():
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
