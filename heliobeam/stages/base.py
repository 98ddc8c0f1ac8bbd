"""What every training stage is given, and what it has to offer."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import torch
from lightning import LightningModule
from torch import Tensor, nn

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import Weights, load_weights

Model = TypeVar("Model", bound=nn.Module)

_WARM_UP_SHARE = 0.05
_FINAL_RATE_SHARE = 0.02


@dataclass(frozen=True)
class StageInputs:
    """`data` is a prepared dataset, or None to train on simulated data alone.

    `initial_weights` are the weights to start from, or None to start from scratch.
    `resumed_weights` are the best ones of a stopped run that goes on, whose network may be older
    than the shipped one.
    """

    data: Path | None
    out: Path
    seed: int
    initial_weights: Weights | None = None
    resumed_weights: Weights | None = None
    # The earlier stages that were asked for: training them anew makes this one out of date.
    used: set[str] = field(default_factory=set)

    def path_of(self, stage: str) -> Path:
        """The weights file that an earlier stage left in `out`."""
        path = self.out / f"{stage}.safetensors"
        if not path.is_file():
            data = f' data="{self.data}"' if self.data else ""
            raise InputError(
                f"{path} is missing; make it with "
                f'`python -m heliobeam.train stage={stage}{data} out="{self.out}"`'
            )
        self.used.add(stage)
        return path

    def weights_of(self, stage: str) -> Weights:
        return load_weights(self.path_of(stage))

    def model(self, build: Callable[..., Model], **settings: Any) -> Model:
        """The model of the resumed or the initial weights, at their size; or else a new one."""
        weights = self.resumed_weights or self.initial_weights
        if weights is None:
            return build(**settings)
        try:
            model = build(**weights.settings)
            model.load_state_dict(weights.state)
        except (RuntimeError, TypeError) as error:
            raise InputError(
                f"the weights that init= names do not fit {build.__name__}; try init=scratch"
            ) from error
        return model


class Stage(LightningModule):
    """Trains `model`, whose weights and `settings` are the stage's result.

    A subclass gives `loss` and `error`. One that writes its own steps instead logs `train_loss`
    and `val_error` in them.
    """

    model: Any

    def __init__(
        self, model: nn.Module | None = None, learning_rate: float = 1e-3, weight_decay: float = 0.0
    ) -> None:
        super().__init__()
        if model is not None:
            self.model = model
        self.learning_rate, self.weight_decay = learning_rate, weight_decay

    def loss(self, batch: Any) -> Tensor:
        raise NotImplementedError

    def error(self, batch: Any) -> Tensor:
        """The error of each validation sample, or their mean. Lower is better."""
        raise NotImplementedError

    def panel(self) -> dict[str, Tensor]:
        """Rows of images to log after each validation: a label, and images [n, H, W]."""
        return {}

    def write_results(self, out: Path) -> None:
        """Write further files into `out`. It is called at the end, with the best weights."""

    def training_step(self, batch: Any, batch_index: int = 0) -> Tensor:
        loss = self.loss(batch)
        # The runner's callbacks take both values to the logger: this one as a mean over steps.
        self.log("train_loss", loss.detach(), batch_size=1, logger=False)
        return loss

    def validation_step(self, batch: Any, batch_index: int = 0) -> None:
        errors = self.error(batch).detach().float()
        self.log(
            "val_error", errors.mean(), batch_size=errors.numel(), sync_dist=True, logger=False
        )

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Override this to give parts of the model their own learning rate."""
        return [{"params": [weights for weights in self.parameters() if weights.requires_grad]}]

    def optimizer(self) -> torch.optim.Optimizer:
        """AdamW over `parameter_groups`. Override this to train with another optimizer."""
        return torch.optim.AdamW(
            self.parameter_groups(), lr=self.learning_rate, weight_decay=self.weight_decay
        )

    def configure_optimizers(self) -> Any:
        """The optimizer, with a short warm-up and then a cosine decay over the run's steps."""
        optimizer = self.optimizer()
        steps = self.trainer.max_steps
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: _rate(step, steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def _rate(step: int, steps: int) -> float:
    warm_up = min(1.0, (step + 1) / max(1.0, _WARM_UP_SHARE * steps))
    decay = (1 + math.cos(math.pi * min(1.0, step / max(1, steps)))) / 2
    return warm_up * (_FINAL_RATE_SHARE + (1 - _FINAL_RATE_SHARE) * decay)
