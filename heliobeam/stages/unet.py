"""Train the segmenter on artificial target images (Kuhl 2025, section 4.1)."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from heliobeam.calibration.image_files import image_files, read_square
from heliobeam.errors import InputError
from heliobeam.models.unet import Split, UNet3Plus
from heliobeam.models.unet_loss import LOSSES
from heliobeam.optics.spot_error import spot_error
from heliobeam.progress import track
from heliobeam.simulation.photographs.camera_scenes import SceneMaker
from heliobeam.simulation.photographs.spot_bank import traced_spots
from heliobeam.stages.base import Stage, StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.muon import Muon

# Camera images, their true flux and their true background, each [n, P, P].
Batch = tuple[Tensor, Tensor, Tensor]

_HOLD_OUT_EVERY = 16
_VALIDATION_BATCH = 16
# The least weight of one batch in the running statistics of batch normalization.
_NORM_MOMENTUM = 0.03
# The learning rate rises over a fifth of the run, but for no more steps than this,
_MOST_WARM_UP_STEPS = 40
# and falls straight to zero over this share of the run.
_DECAY_SHARE = 0.8
# On top of earlier weights the rate is divided by this. The full one would undo what they know.
_FINE_TUNING_DIVISOR = 10


class UNetStage(Stage):
    """Trains the UNet3+ to split an image into flux and background. `is_new` means from scratch."""

    def __init__(self, model: UNet3Plus, loss: str, learning_rate: float, is_new: bool) -> None:
        super().__init__(model, learning_rate)
        self.loss_name = loss
        self.is_new = is_new
        self._shown: dict[str, Tensor] = {}

    def on_train_batch_start(self, batch: Batch, batch_index: int) -> None:
        """Average the statistics of these small batches for long, once there are some to keep."""
        momentum = _NORM_MOMENTUM
        if self.is_new:
            momentum = max(momentum, 2 / (self.global_step + 2))
        for module in self.modules():
            if isinstance(module, torch.nn.BatchNorm2d):
                module.momentum = momentum

    def loss(self, batch: Batch) -> Tensor:
        """The chosen loss between the predicted and the true flux and background."""
        images, flux, background = batch
        return LOSSES[self.loss_name](self.model(images), Split(flux, background))

    def error(self, batch: Batch) -> Tensor:
        """The spot error of each held-out image that has a spot."""
        images, flux, _ = batch
        found = self.model(images)
        self._shown = {"image": images, "true flux": flux, **found._asdict()}
        lit = flux.amax((1, 2)) > 0
        return spot_error(found.flux.clamp_min(0), flux)[lit]

    def panel(self) -> dict[str, Tensor]:
        """The last validation's images, with their true flux and the network's outputs."""
        return self._shown

    def configure_optimizers(self) -> Any:
        """Muon, with a short warm-up and a linear decay."""
        optimizer = Muon(self.model, self.learning_rate)
        steps = self.trainer.max_steps

        def rate_share(step: int) -> float:
            warm_up = (step + 1) / min(_MOST_WARM_UP_STEPS, steps / 5)
            decay = (1 - step / steps) / _DECAY_SHARE
            return min(warm_up, 1, decay)

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, rate_share)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def build(
    inputs: StageInputs,
    *,
    empty_targets: str | None = None,
    spots: str | None = None,
    first_files: int | None = None,
    traced: int = 32,
    variety: int = 32,
    validation_scenes: int = 32,
    batch_size: int = 8,
    loss: str = "spot",
    learning_rate: float = 5e-3,
    model: Mapping[str, Any] | None = None,
    encoder: str | None = None,
    pretrained: bool = False,
    glow_share: float = 0.0,
) -> tuple[UNetStage, SeededBatches]:
    """The segmenter's stage, and its batches of spots that are laid over empty targets.

    `empty_targets` and `spots` are folders of images, of which the `first_files` are used beside
    `traced` ray-traced spots and `variety` made-up targets. `glow_share` of the varied scenes lie
    under a glow. `encoder`, `pretrained` and those in `model` are the arguments of a new UNet3Plus.
    """
    if loss not in LOSSES:
        raise InputError(f"settings.loss={loss} is not one of {', '.join(LOSSES)}")
    arguments = dict(model or {})
    if encoder is not None:
        arguments["encoder"] = encoder
    if pretrained:
        arguments["pretrained"] = True
    network = _network(inputs, arguments)
    pixels = network.pixels
    targets = _read_folder(empty_targets, first_files, pixels)
    bank = np.concatenate(
        [
            _read_folder(spots, first_files, pixels),
            traced_spots(max(2, traced), inputs.seed, pixels).numpy(),
        ]
    )
    bank /= bank.max((1, 2), keepdims=True).clip(1e-6)
    own_spots, held_spots = _split(bank)
    own_targets, held_targets = _split(targets)
    maker = SceneMaker(own_spots, own_targets, pixels, variety, 2 * inputs.seed, glow_share)
    if len(own_targets):
        network.texture.learn(torch.from_numpy(own_targets))
    if inputs.initial_weights is not None:
        learning_rate /= _FINE_TUNING_DIVISOR

    def validation() -> list[Batch]:
        held = SceneMaker(
            held_spots, held_targets, pixels, 1 + variety // 8, 2 * inputs.seed + 1, glow_share
        )
        seeds = range(max(1, validation_scenes // _VALIDATION_BATCH))
        return [_batch(held, seed, _VALIDATION_BATCH) for seed in seeds]

    batches = SeededBatches(lambda seed: _batch(maker, seed, batch_size), validation, inputs.seed)
    return UNetStage(network, loss, learning_rate, inputs.initial_weights is None), batches


def _network(inputs: StageInputs, arguments: Mapping[str, Any]) -> UNet3Plus:
    """The network to train. Earlier weights bring their encoder, so they exclude asking for one."""
    if inputs.initial_weights is not None and inputs.resumed_weights is None:
        own = inputs.initial_weights.settings.get("encoder")
        if arguments.get("encoder", own) != own or arguments.get("pretrained"):
            raise InputError(
                f"the weights that training starts from have their own encoder, {own}; "
                "add init=scratch to train with another or a pretrained one"
            )
    return inputs.model(UNet3Plus, **arguments)


def _read_folder(folder: str | None, first_files: int | None, pixels: int) -> np.ndarray:
    paths = [] if folder is None else image_files(Path(folder))[:first_files]
    images = [read_square(path, pixels) for path in track(paths, f"Reading {folder}")]
    return np.array(images, np.float32).reshape(-1, pixels, pixels)


def _split(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The images to train on, and those to validate on."""
    held = np.arange(len(images)) % _HOLD_OUT_EVERY == 1
    return images[~held], images[held]


def _batch(maker: SceneMaker, seed: int, size: int) -> Batch:
    rng = np.random.default_rng(seed)
    scenes = [maker.draw(rng) for _ in range(size)]
    stacked = torch.from_numpy(np.array([(s.image, s.flux, s.background) for s in scenes]))
    return stacked[:, 0], stacked[:, 1], stacked[:, 2]
