"""Pretrains the VAE to give back a clean spot from an overexposed or cut one."""

import torch
from torch import Tensor

from heliobeam.models.vae import SpotVae
from heliobeam.simulation.photographs.spot_flaws import as_photographed
from heliobeam.stages.base import StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.generator_stage import GeneratorStage
from heliobeam.stages.view_data import Episode, ViewData
from heliobeam.twin.canonical_spots import CanonicalSpots


class VaeStage(GeneratorStage):
    """Trains the variational autoencoder (Kingma and Welling 2014) on single spots."""

    def __init__(self, model: SpotVae, learning_rate: float, kl_weight: float) -> None:
        super().__init__(model, learning_rate)
        self.kl_weight = kl_weight

    def predict(self, episode: Episode) -> tuple[Tensor, CanonicalSpots]:
        """The query's spots [H, K, P, P], encoded and decoded without noise, and the query."""
        return self.model.decode(self.model.encode(episode.query.images)[0]), episode.query

    def loss(self, batch: Episode) -> Tensor:
        """The mean spot error, plus `kl_weight` times the latent's Kullback-Leibler divergence."""
        mean, log_variance = self.model.encode(batch.context.images)
        latent = mean + torch.randn_like(mean) * (log_variance / 2).exp()
        divergence = (mean.square() + log_variance.exp() - log_variance - 1).sum(-1).mean() / 2
        return batch.query.mean_error(self.model.decode(latent)) + self.kl_weight * divergence


def build(
    inputs: StageInputs,
    batch_size: int,
    learning_rate: float,
    heliostats: int,
    case: int = 3,
    measured_share: float = 0.5,
    kl_weight: float = 2e-5,
    latent: int = 96,
    hidden: int = 256,
) -> tuple[VaeStage, SeededBatches]:
    """The VAE's stage, and its batches from ViewData, which explains the data's settings.

    `latent` and `hidden` are the sizes of a new SpotVae.
    """
    data = ViewData(inputs.data, heliostats, case, measured_share, inputs.seed)

    def batch(seed: int) -> Episode:
        """The context is the query itself, as a worse camera would have taken it."""
        episode = data.episode(seed, batch_size, context=1, queries=1)
        wanted = episode.query
        images = as_photographed(wanted.images[:, :, 0], torch.Generator().manual_seed(seed))
        images[:, :, 1:] = images[:, :, 1:].maximum(wanted.images[:, :, 1:])
        return Episode(
            CanonicalSpots(images, wanted.conditions, wanted.present), wanted, episode.heliostats
        )

    stage = VaeStage(inputs.model(SpotVae, latent=latent, hidden=hidden), learning_rate, kl_weight)
    return stage, SeededBatches(batch, lambda: data.held_out((1,)), inputs.seed)
