"""Trains the Transformer, and its pretrained VAE along with it."""

from typing import Any

from torch import Tensor

from heliobeam.models.transformer import SpotTransformer
from heliobeam.stages.base import StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.generator_stage import GeneratorStage
from heliobeam.stages.view_data import Episode, ViewData
from heliobeam.twin.canonical_spots import CanonicalSpots

_CONTEXT_SIZES = (1, 2, 3, 5, 5, 8, 12, 25)


class TransformerStage(GeneratorStage):
    def predict(self, episode: Episode) -> tuple[Tensor, CanonicalSpots]:
        context, query = episode.context, episode.query
        memory = self.model.encode(context.images, context.conditions, context.present)
        return self.model.decode(*memory, query.conditions), query

    def parameter_groups(self) -> list[dict[str, Any]]:
        named = dict(self.model.named_parameters())
        vae = [named.pop(name) for name in list(named) if name.startswith("vae.")]
        return [{"params": list(named.values())}, {"params": vae, "lr": 0.4 * self.learning_rate}]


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
    """Initial weights bring their own VAE, which has been trained along with them."""
    vae = inputs.weights_of("vae")
    model = inputs.model(SpotTransformer, **vae.settings, **sizes)
    if inputs.initial_weights is None:
        model.vae.load_state_dict(vae.state)
    data = ViewData(inputs.data, heliostats, case, measured_share, inputs.seed)

    def batch(seed: int) -> Episode:
        return data.episode(seed, batch_size, _CONTEXT_SIZES[seed % len(_CONTEXT_SIZES)], queries)

    batches = SeededBatches(batch, lambda: data.held_out((1, 5, 25)), inputs.seed)
    return TransformerStage(model, learning_rate, weight_decay=0.01), batches
