"""Trains the Transformer to find a heliostat's mirror, and its spots under other conditions."""

import logging
from typing import Any

import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import Weights
from heliobeam.models.first_release.transformer import ImageTransformer
from heliobeam.models.mirror_reader import Reading
from heliobeam.models.transformer import SpotTransformer, build_transformer
from heliobeam.optics.first_order import FirstOrderOptics, full_precision
from heliobeam.stages.base import StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.generator_stage import GeneratorStage
from heliobeam.stages.muon import Muon
from heliobeam.stages.view_data import Episode, ViewData
from heliobeam.twin.canonical_spots import CanonicalSpots

log = logging.getLogger(__name__)

# A batch draws its number of context views from these. Few views are the harder case.
_CONTEXT_SIZES = (1, 1, 2, 3, 5, 5, 8, 12, 25)
_VALIDATION_CONTEXT_SIZES = (1, 5, 25)
# Beside the error of the predicted spots, the weights of the last mirror's own spot error, of the
# earlier mirrors', and of the errors of the slopes and the shadows.
_MIRROR_WEIGHT = 1.0
_EARLIER_WEIGHT = 0.5
_SLOPES_WEIGHT = 0.08
_SHADE_WEIGHT = 0.5
# An earlier round's mirror is scored on this many of the query views, to save time.
_EARLIER_VIEWS = 1
# The network of release 0.1.0 trains its VAE along, at this share of the learning rate.
_VAE_RATE_SHARE = 0.4
_WEIGHT_DECAY = 0.01


class TransformerStage(GeneratorStage):
    """Trains the Transformer to predict a heliostat's mirror and query views from its context."""

    def predict(self, episode: Episode) -> tuple[Tensor, CanonicalSpots]:
        """Spots [H, K, P, P] under the query's conditions, and the views that they should match."""
        return self._predictions(episode)[0], episode.query

    def loss(self, batch: Episode) -> Tensor:
        """The errors of the predicted spots, of each round's mirror, its slopes and the shade."""
        spots, of_mirror, reading, optics = self._predictions(batch)
        mirrors = reading.mirrors
        few, few_optics = batch.query.first(_EARLIER_VIEWS), optics.first(_EARLIER_VIEWS)
        with full_precision(spots):
            earlier = sum(few.mean_error(mirror.spots(few_optics)) for mirror in mirrors[:-1])
        mirror_error = batch.query.mean_error(of_mirror)
        return (
            batch.query.mean_error(spots)
            + _MIRROR_WEIGHT * mirror_error
            + _EARLIER_WEIGHT * earlier / max(1, len(mirrors) - 1)
            + _SLOPES_WEIGHT * batch.slopes_error(mirrors[-1].slopes)
            + _SHADE_WEIGHT * batch.shade_error(torch.stack(reading.shades))
        )

    def setup(self, stage: str) -> None:
        """Freeze the VAE before the training starts."""
        self.model.vae.requires_grad_(False)

    def optimizer(self) -> torch.optim.Optimizer:
        """Muon, with which this network needs far fewer steps than with AdamW."""
        return Muon(self.model, self.learning_rate, fused=False)

    def _predictions(self, episode: Episode) -> tuple[Tensor, Tensor, Reading, FirstOrderOptics]:
        """The query's spots, those of the mirror alone, the reading, and the query's optics."""
        context, conditions = episode.context, episode.query.conditions
        reading, memory = self.model.encode(context.images, context.conditions, context.present)
        correction = self.model.decode(memory, conditions)
        with full_precision(conditions):
            optics = FirstOrderOptics.of(conditions)
            of_mirror = reading.mirrors[-1].spots(optics)
        spots = (1 - correction.share[..., None, None]) * of_mirror + correction.image
        return spots.clamp_min(0), of_mirror, reading, optics


class ImageTransformerStage(GeneratorStage):
    """Trains the Transformer of release 0.1.0, which knows no mirror, and its VAE along with it."""

    def predict(self, episode: Episode) -> tuple[Tensor, CanonicalSpots]:
        """Spots [H, K, P, P] under the query's conditions, and the views that they should match."""
        context = episode.context
        query = episode.query
        memory = self.model.encode(context.images, context.conditions, context.present)
        return self.model.decode(*memory, query.conditions), query

    def parameter_groups(self) -> list[dict[str, Any]]:
        """The Transformer's weights, and the VAE's with a lower learning rate."""
        named = dict(self.model.named_parameters())
        vae = [named.pop(name) for name in list(named) if name.startswith("vae.")]
        return [
            {"params": list(named.values())},
            {"params": vae, "lr": _VAE_RATE_SHARE * self.learning_rate},
        ]


def build(
    inputs: StageInputs,
    batch_size: int,
    learning_rate: float,
    heliostats: int,
    case: int = 3,
    measured_share: float = 0.5,
    queries: int = 8,
    **sizes: int,
) -> tuple[GeneratorStage, SeededBatches]:
    """The Transformer's stage, and its batches from ViewData, which explains the data's settings.

    It reads and draws spots with the result of the stage `vae`. `sizes` are the arguments of a new
    SpotTransformer.
    """
    vae = inputs.weights_of("vae")
    model = inputs.model(build_transformer, **vae.settings, **sizes)
    stage: GeneratorStage
    if isinstance(model, ImageTransformer):
        log.info("This Transformer is of release 0.1.0, and keeps the VAE that it was trained with")
        stage = ImageTransformerStage(model, learning_rate, weight_decay=_WEIGHT_DECAY)
    else:
        _take_vae(model, vae, inputs)
        stage = TransformerStage(model, learning_rate)
    data = ViewData(inputs.data, heliostats, case, measured_share, inputs.seed)

    def batch(seed: int) -> Episode:
        return data.episode(seed, batch_size, _CONTEXT_SIZES[seed % len(_CONTEXT_SIZES)], queries)

    return stage, SeededBatches(
        batch, lambda: data.held_out(_VALIDATION_CONTEXT_SIZES), inputs.seed
    )


def _take_vae(model: SpotTransformer, vae: Weights, inputs: StageInputs) -> None:
    """Put the trained VAE in place of the one that the Transformer came with."""
    if vae.settings != model.vae.settings:
        raise InputError(
            f"{inputs.path_of('vae')}: this VAE has the sizes {vae.settings}, but the Transformer "
            f"that init= names was made for {model.vae.settings}; try init=scratch"
        )
    model.vae.load_state_dict(vae.state)
