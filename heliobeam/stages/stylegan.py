"""Trains the StyleGAN generator together with a vector for each training heliostat."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.stylegan import StyleGenerator, build_generator
from heliobeam.progress import track
from heliobeam.stages.base import StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.generator_stage import GeneratorStage
from heliobeam.stages.muon import Muon
from heliobeam.stages.view_data import Episode, ViewData
from heliobeam.twin.canonical_spots import CanonicalSpots
from heliobeam.twin.spot_models.stylegan import fit_vectors

# The views of each heliostat in a training batch.
_VIEWS = 4
# The learning rate of a vector that is in every batch.
_VECTOR_STEP = 0.03
# The weight of a vector's squared length against the mean spot error.
_VECTOR_PENALTY = 1e-4
# Keeps the generator smooth between the training heliostats, where new ones will lie.
_VECTOR_NOISE = 0.03
# The standard deviation of the vectors that training from scratch starts with: those of simulated
# heliostats, over all their numbers, and those of a dataset's.
_MIRROR_VECTOR_SPREAD = 0.5
_INITIAL_VECTOR_SPREAD = 0.1
# Steps that fit a vector: to a held-out heliostat, and to a training one under earlier weights.
_VALIDATION_FIT_STEPS = 30
_INITIAL_FIT_STEPS = 20
_VECTORS_AT_ONCE = 32
# The rows and columns of mirror points that are averaged first, since spots show no finer flaws.
_POOLED_POINTS = (3, 1)
_VALIDATION_CONTEXT_SIZES = (12,)


class StyleGanStage(GeneratorStage):
    """Trains the generator and `vectors` [heliostats, vector size]. Only the generator is kept."""

    def __init__(
        self, model: nn.Module, vectors: Tensor, learning_rate: float, batch_size: int
    ) -> None:
        super().__init__(model, learning_rate)
        self.vectors = nn.Parameter(vectors)
        self.batch_size = batch_size

    def predict(self, episode: Episode) -> tuple[Tensor, CanonicalSpots]:
        """Spots [H, K, P, P] and the views to match, from vectors fitted as for new heliostats."""
        vectors = fit_vectors(self.model, episode.context, steps=_VALIDATION_FIT_STEPS)
        return self._spots(vectors, episode.query), episode.query

    def loss(self, batch: Episode) -> Tensor:
        """The mean spot error from the heliostats' own vectors, plus a penalty on their size."""
        vectors = self.vectors.index_select(0, batch.heliostats)
        spots = self._spots(vectors + _VECTOR_NOISE * torch.randn_like(vectors), batch.query)
        penalty = _VECTOR_PENALTY * vectors.square().sum(-1).mean()
        return batch.query.mean_error(spots) + penalty

    def parameter_groups(self) -> list[dict[str, Any]]:
        """The generator's weights, and the vectors with a learning rate of their own."""
        # A vector is in few batches. Without momentum it rests in between, and Adam's average
        # over those idle steps enlarges its step by the root of their number.
        rate = _VECTOR_STEP * min(1.0, self.batch_size / len(self.vectors)) ** 0.5
        vectors = {"params": [self.vectors], "lr": rate, "betas": (0.0, 0.999)}
        return [{"params": list(self.model.parameters())}, vectors]

    def optimizer(self) -> torch.optim.Optimizer:
        """Muon for the generator, unless it is that of release 0.1.0, whose runs have AdamW."""
        if not isinstance(self.model, StyleGenerator):
            return super().optimizer()
        optimizer = Muon(self.model, self.learning_rate, fused=False)
        optimizer.add_param_group({**self.parameter_groups()[1], "weight_decay": 0.0})
        return optimizer

    def _spots(self, vectors: Tensor, views: CanonicalSpots) -> Tensor:
        each = vectors.repeat_interleave(views.present.shape[1], 0)
        return self.model(each, views.conditions.flatten(0, 1)).unflatten(0, views.present.shape)


def build(
    inputs: StageInputs,
    batch_size: int,
    learning_rate: float,
    heliostats: int,
    case: int = 3,
    measured_share: float = 0.5,
    **sizes: int,
) -> tuple[StyleGanStage, SeededBatches]:
    """The StyleGAN's stage, and its batches from ViewData, which explains the data's settings.

    `sizes` are the arguments of a new StyleGenerator.
    """
    model = inputs.model(build_generator, **sizes)
    data = ViewData(inputs.data, heliostats, case, measured_share, inputs.seed, model.pixels)
    generator = torch.Generator().manual_seed(inputs.seed)
    vectors = _INITIAL_VECTOR_SPREAD * torch.randn(
        len(data), model.vector_size, generator=generator
    )
    if inputs.initial_weights is None:
        of_mirrors = _principal_components(data.slopes(), model.vector_size)
        vectors[: len(of_mirrors), : of_mirrors.shape[1]] = of_mirrors
    else:
        for numbers in track(torch.arange(len(data)).split(_VECTORS_AT_ONCE), "Fitting vectors"):
            views = data.episode_of(numbers, generator, _VIEWS, 1).context
            vectors[numbers] = fit_vectors(model, views, _INITIAL_FIT_STEPS, offsets=False)

    def batch(seed: int) -> Episode:
        return data.episode(seed, batch_size, context=1, queries=_VIEWS)

    batches = SeededBatches(batch, lambda: data.held_out(_VALIDATION_CONTEXT_SIZES), inputs.seed)
    return StyleGanStage(model, vectors, learning_rate, batch_size), batches


def _principal_components(slopes: Tensor, most: int) -> Tensor:
    """The mirrors' `slopes` [H, 2, rows, columns] as up to `most` numbers each.

    Vectors that start there already mean something. Random ones would take most of the training
    to sort themselves, since each is in few batches.
    """
    flat = functional.avg_pool2d(slopes, _POOLED_POINTS).flatten(1)
    flat = flat - flat.mean(0)
    directions = torch.linalg.eigh(flat.T @ flat).eigenvectors.flip(-1)[:, :most]
    components = flat @ directions
    return _MIRROR_VECTOR_SPREAD * components / components.std()
