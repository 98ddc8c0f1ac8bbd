"""The Transformer of release 0.1.0, which predicts a spot from other spots without a mirror."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.vae import SpotVae
from heliobeam.optics.canonical import CONDITIONS, SCALAR_CONDITIONS


class ImageTransformer(nn.Module):
    """Encodes a heliostat's measured spots, and decodes its spot under other conditions.

    Conditions take the place of positional encoding, so the images' order does not matter.

    The decoder has no self-attention, so predictions do not depend on each other.
    """

    def __init__(
        self,
        latent: int = 96,
        hidden: int = 256,
        width: int = 96,
        heads: int = 4,
        encoder_layers: int = 2,
        decoder_layers: int = 3,
    ) -> None:
        super().__init__()
        self.settings = {
            "latent": latent,
            "hidden": hidden,
            "width": width,
            "heads": heads,
            "encoder_layers": encoder_layers,
            "decoder_layers": decoder_layers,
        }
        self.vae = SpotVae(latent, hidden)
        self.condition = _mlp(CONDITIONS, width, width)
        self.embed = _mlp(latent + width, 2 * width, width)
        # A token of no image, in which the encoder can gather what all of them share.
        self.blank = nn.Parameter(torch.zeros(1, 1, width))
        self.encoder = nn.ModuleList(_Block(width, heads) for _ in range(encoder_layers))
        self.memory_norm = nn.LayerNorm(width)
        self.decoder = nn.ModuleList(_Block(width, heads) for _ in range(decoder_layers))
        self.output_norm = nn.LayerNorm(width)
        self.pick = nn.Linear(width, width)
        self.correction = nn.Linear(width, latent)
        for layer in (self.pick, self.correction):
            nn.init.normal_(layer.weight, std=0.01)
        # How far apart two sets of conditions are; at first, by the shape that they give a spot.
        importance = [0.5] * SCALAR_CONDITIONS + [5.0] * (CONDITIONS - SCALAR_CONDITIONS)
        self.metric = nn.Parameter(torch.diag(torch.tensor(importance)))
        self.parts = [width, latent, CONDITIONS]
        self.token_size = sum(self.parts)

    def encode(self, views: Tensor, conditions: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
        """Memory [H, 1 + K, token_size] of K views a heliostat, and which of it is `present`."""
        condition = self.condition(conditions)
        latent = self.vae.encode(views)[0]
        tokens = condition + self.embed(torch.cat([latent, condition], -1))
        tokens = torch.cat([self.blank.expand(len(tokens), -1, -1), tokens], 1)
        present = functional.pad(present, (1, 0), value=True)
        for block in self.encoder:
            tokens = block(tokens, None, present)
        own = functional.pad(torch.cat([latent, conditions], -1), (0, 0, 1, 0))
        return torch.cat([self.memory_norm(tokens), own], -1), present

    def decode(self, memory: Tensor, present: Tensor, conditions: Tensor) -> Tensor:
        """Spots [H, Q, P, P] for Q conditions a heliostat.

        The last attention blends the images' own latent vectors, so that only a correction to
        the nearest images is left to learn.
        """
        queries = self.condition(conditions)
        tokens, latent, seen = memory.split(self.parts, -1)
        apart = (conditions @ self.metric)[:, :, None] - (seen[:, 1:] @ self.metric)[:, None]
        distance = (apart.square().sum(-1) + 1e-2).sqrt()
        distance = distance.masked_fill(~present[:, None, 1:], 1e4)
        nearness = distance.amin(-1, keepdim=True) - distance
        # The decoder starts from the conditions asked for, plus the tokens of the nearest images.
        queries = queries + nearness.clamp_min(-30).softmax(-1) @ tokens[:, 1:]
        for block in self.decoder:
            queries = block(queries, tokens, present)
        queries = self.output_norm(queries)
        blend = functional.scaled_dot_product_attention(
            self.pick(queries), tokens[:, 1:], latent[:, 1:], attn_mask=nearness
        )
        return self.vae.decode(blend + self.correction(queries))


class _Block(nn.Module):
    """Attention to `memory`, or without one to the tokens themselves; then a feed-forward layer."""

    def __init__(self, width: int, heads: int) -> None:
        super().__init__()
        self.heads = heads
        self.attention_norm = nn.LayerNorm(width)
        self.feed_norm = nn.LayerNorm(width)
        self.query = nn.Linear(width, width)
        self.key_value = nn.Linear(width, 2 * width)
        self.merge = nn.Linear(width, width)
        self.feed = _mlp(width, 2 * width, width)

    def forward(self, tokens: Tensor, memory: Tensor | None, present: Tensor) -> Tensor:
        """The updated tokens [H, T, width]. Only what is `present` is attended to."""
        normed = self.attention_norm(tokens)
        parts = (
            self.query(normed),
            *self.key_value(normed if memory is None else memory).chunk(2, -1),
        )
        query, key, value = (part.unflatten(-1, (self.heads, -1)).transpose(1, 2) for part in parts)
        heard = functional.scaled_dot_product_attention(query, key, value, present[:, None, None])
        tokens = tokens + self.merge(heard.transpose(1, 2).flatten(2))
        return tokens + self.feed(self.feed_norm(tokens))


def _mlp(inputs: int, hidden: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, hidden), nn.GELU(), nn.Linear(hidden, outputs))
