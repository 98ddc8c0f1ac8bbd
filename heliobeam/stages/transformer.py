"""Trains the Transformer, and its pretrained VAE along with it."""

from typing import Any

from torch import Tensor

from heliobeam.models.transformer import SpotTransformer
from heliobeam.stages.base import StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.generator_stage import GeneratorStage
from heliobeam.stages.view_data import Episode, ViewData
from heliobeam.twin.canonical_spots import CanonicalSpots

# A batch draws its number of context views from these. Few views are the harder case.
_CONTEXT_SIZES = (1, 2, 3, 5, 5, 8, 12, 25)
_VALIDATION_CONTEXT_SIZES = (1, 5, 25)
# The VAE is already trained, so it gets only this share of the learning rate.
_VAE_RATE_SHARE = 0.4
_WEIGHT_DECAY = 0.01


class TransformerStage(GeneratorStage):
    """Trains the Transformer to predict a heliostat's query views from its context views."""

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
) -> tuple[TransformerStage, SeededBatches]:
    """The Transformer's stage, and its batches from ViewData, which explains the data's settings.

    From scratch it starts with the result of the stage `vae`, and `sizes` are the arguments of a
    new SpotTransformer. Initial weights bring their own VAE, which has been trained along with
    them.
    """
    vae = inputs.weights_of("vae")
    model = inputs.model(SpotTransformer, **vae.settings, **sizes)
    if inputs.initial_weights is None:
        model.vae.load_state_dict(vae.state)
    data = ViewData(inputs.data, heliostats, case, measured_share, inputs.seed)

    def batch(seed: int) -> Episode:
        return data.episode(seed, batch_size, _CONTEXT_SIZES[seed % len(_CONTEXT_SIZES)], queries)

    batches = SeededBatches(batch, lambda: data.held_out(_VALIDATION_CONTEXT_SIZES), inputs.seed)
    return TransformerStage(model, learning_rate, weight_decay=_WEIGHT_DECAY), batches
