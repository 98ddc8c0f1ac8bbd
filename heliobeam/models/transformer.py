"""The Transformer, which predicts a heliostat's mirror and spots from images (Kuhl 2025, 4.2.3)."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.first_release.transformer import ImageTransformer
from heliobeam.models.mirror_reader import MirrorReader, Reading
from heliobeam.models.vae import SpotVae
from heliobeam.optics.canonical import CANONICAL_PIXELS, CONDITIONS, SCALAR_CONDITIONS
from heliobeam.optics.first_order import full_precision

# What the decoder keeps of an image's token. A twin stores one for each image.
_MEMORY_WIDTH = 48
_DECODER_HEADS = 2
# A residual is kept as the cosine waves with fewer half cycles than this, across and down together.
_RESIDUAL_ORDER = 24
RESIDUAL_SIZE = _RESIDUAL_ORDER * (_RESIDUAL_ORDER + 1) // 2
# Stands in for minus infinity in a bias of the attention.
_NEVER = -1e4


def build_transformer(**settings: Any) -> "SpotTransformer | ImageTransformer":
    """The network that has these settings. Those of release 0.1.0 have no `rounds`."""
    return SpotTransformer(**settings) if "rounds" in settings else ImageTransformer(**settings)


@dataclass(frozen=True)
class Memory:
    """What the decoder knows of K images for each of H heliostats; `present` is [H, K].

    Each image has a token, the VAE's `latent` vector, its `conditions`, and the `residuals` that
    the mirror leaves of it, as from `SpotTransformer.compressed`.
    """

    tokens: Tensor
    latent: Tensor
    conditions: Tensor
    residuals: Tensor
    present: Tensor

    @property
    def packed(self) -> Tensor:
        """[H, K, sum of `SpotTransformer.memory_sizes`], with zeros for absent images."""
        parts = [self.tokens, self.latent, self.conditions, self.residuals]
        return torch.cat(parts, -1) * self.present[..., None]

    @classmethod
    def unpacked(cls, packed: Tensor, sizes: list[int], present: Tensor) -> Self:
        """The inverse of `packed`."""
        tokens, latent, conditions, residuals = packed.split(sizes, -1)
        return cls(tokens, latent, conditions, residuals, present)


@dataclass(frozen=True)
class Correction:
    """What the images add to a mirror's spot: it becomes (1 - `share`) · spot + `image`.

    `share` is [H, Q], and `image` [H, Q, P, P] in the canonical window.
    """

    share: Tensor
    image: Tensor


class SpotTransformer(nn.Module):
    """Encodes a heliostat's spots as its mirror, and decodes what that mirror does not explain.

    Conditions take the place of positional encoding, so the images' order does not matter. The
    decoder has no self-attention, so predictions do not depend on each other. The VAE is not
    trained along, so that one which was adapted to a plant can take its place.
    """

    waves: Tensor

    def __init__(
        self,
        latent: int = 96,
        hidden: int = 256,
        width: int = 128,
        heads: int = 4,
        encoder_layers: int = 1,
        decoder_layers: int = 2,
        rounds: int = 5,
    ) -> None:
        super().__init__()
        self.settings = {
            "latent": latent,
            "hidden": hidden,
            "width": width,
            "heads": heads,
            "encoder_layers": encoder_layers,
            "decoder_layers": decoder_layers,
            "rounds": rounds,
        }
        self.vae = SpotVae(latent, hidden)
        self.embed = _feed_forward(latent + CONDITIONS, width, width)
        self.encoder = MirrorReader(width, heads, encoder_layers, rounds)
        self.remember = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, _MEMORY_WIDTH))
        self.ask = _feed_forward(CONDITIONS, width, _MEMORY_WIDTH)
        self.decoder = nn.ModuleList(_DecoderLayer() for _ in range(decoder_layers))
        self.output_norm = nn.LayerNorm(_MEMORY_WIDTH)
        self.pick = nn.Linear(_MEMORY_WIDTH, _MEMORY_WIDTH)
        self.adjust = nn.Linear(_MEMORY_WIDTH, latent)
        self.shares = nn.Linear(_MEMORY_WIDTH, 2)
        for layer in (self.pick, self.adjust, self.shares):
            nn.init.normal_(layer.weight, std=0.01)
        nn.init.constant_(self.shares.bias, -1.0)
        # How much each condition sets two images apart; at first, those that shape the spot.
        importance = [0.5] * SCALAR_CONDITIONS + [5.0] * (CONDITIONS - SCALAR_CONDITIONS)
        self.log_importance = nn.Parameter(torch.tensor(importance).log())
        self.memory_sizes = [_MEMORY_WIDTH, latent, CONDITIONS, RESIDUAL_SIZE]
        self.register_buffer("waves", _cosine_waves(), persistent=False)

    def encode(self, views: Tensor, conditions: Tensor, present: Tensor) -> tuple[Reading, Memory]:
        """What the encoder reads from K `views` [H, K, 3, P, P] a heliostat, and their memory."""
        latent = self.vae.encode(views)[0].float()
        tokens = self.embed(torch.cat([latent, conditions], -1))
        reading: Reading = self.encoder(tokens, views, conditions, present)
        tokens = self.remember(reading.tokens).float()
        residuals = self.compressed(reading.residuals)
        return reading, Memory(tokens, latent, conditions, residuals, present)

    def compressed(self, residuals: Tensor) -> Tensor:
        """The amplitudes [..., RESIDUAL_SIZE] of the longer waves in residuals [..., P, P]."""
        with full_precision(residuals):
            return residuals.flatten(-2) @ self.waves.T

    def decode(self, memory: Memory, conditions: Tensor, with_vae: bool = True) -> Correction:
        """What to add to the mirror's spot under Q `conditions` [H, Q, C] a heliostat.

        The last attention blends the images near those conditions: their residuals, and their
        latent vectors, from which the VAE draws a spot of its own, unless `with_vae` is false.
        """
        apart = (conditions[:, :, None] - memory.conditions[:, None]) * self.log_importance.exp()
        distance = (apart.square().sum(-1) + 1e-2).sqrt()
        nearness = (-2 * distance).masked_fill(~memory.present[:, None], _NEVER)
        queries = self.ask(conditions)
        for layer in self.decoder:
            queries = layer(queries, memory.tokens, nearness)
        queries = self.output_norm(queries)
        picks = self.pick(queries)

        def blend(values: Tensor) -> Tensor:
            attend = functional.scaled_dot_product_attention
            return attend(picks, memory.tokens, values, attn_mask=nearness).float()

        share, trust = self.shares(queries).float().sigmoid()[..., None, None].unbind(2)
        residuals = trust * (blend(memory.residuals) @ self.waves).unflatten(
            -1, (CANONICAL_PIXELS, -1)
        )
        if not with_vae:
            return Correction(torch.zeros_like(share[..., 0, 0]), residuals)
        drawn = self.vae.decode(blend(memory.latent) + self.adjust(queries))
        return Correction(share[..., 0, 0], share * drawn + (1 - share) * residuals)


class _DecoderLayer(nn.Module):
    """Attention to the images' tokens, the more the nearer they are; then a feed-forward layer."""

    def __init__(self) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(_MEMORY_WIDTH)
        # The added key of zeros takes the attention where no image is near, which tells that.
        self.attention = nn.MultiheadAttention(
            _MEMORY_WIDTH, _DECODER_HEADS, add_zero_attn=True, batch_first=True
        )
        self.feed = nn.Sequential(
            nn.LayerNorm(_MEMORY_WIDTH),
            _feed_forward(_MEMORY_WIDTH, 2 * _MEMORY_WIDTH, _MEMORY_WIDTH),
        )

    def forward(self, queries: Tensor, tokens: Tensor, nearness: Tensor) -> Tensor:
        """The updated queries [H, Q, width]. `nearness` [H, Q, K] is the attention's bias."""
        bias = (nearness / 2).repeat_interleave(_DECODER_HEADS, 0)
        heard = self.attention(
            self.norm(queries), tokens, tokens, need_weights=False, attn_mask=bias
        )
        queries = queries + heard[0]
        return queries + self.feed(queries)


def _feed_forward(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))


def _cosine_waves() -> Tensor:
    """The orthonormal images [RESIDUAL_SIZE, P * P] of the discrete cosine transform."""
    places = (torch.arange(CANONICAL_PIXELS) + 0.5) * torch.pi / CANONICAL_PIXELS
    lines = functional.normalize((torch.arange(_RESIDUAL_ORDER)[:, None] * places).cos())
    orders = [(i, j) for i in range(_RESIDUAL_ORDER) for j in range(_RESIDUAL_ORDER - i)]
    return torch.stack([torch.outer(lines[i], lines[j]).flatten() for i, j in orders])
