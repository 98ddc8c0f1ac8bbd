"""The generator of release 0.1.0 for `stylegan`: mostly dense layers, which draw 32 × 32."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.vae import as_spots
from heliobeam.optics.canonical import CANONICAL_PIXELS, CONDITIONS

# The side of the first feature map, which is doubled twice.
_START = CANONICAL_PIXELS // 4


class DenseStyleGenerator(nn.Module):
    """Generates a heliostat's spot from its learned vector and the conditions.

    The two are mapped to a style, which modulates each layer.

    The style also gives the first feature map, where StyleGAN has a constant: a generator this
    small could not otherwise place its features.
    """

    pixels = CANONICAL_PIXELS
    offset_size = 0

    def __init__(self, vector: int = 64, style: int = 192, channels: int = 16) -> None:
        super().__init__()
        self.settings = {"vector": vector, "style": style, "channels": channels}
        self.vector_size = vector
        self.embed = nn.Linear(vector + CONDITIONS, style)
        self.mapping = nn.ModuleList(nn.Linear(style, 2 * style) for _ in range(3))
        self.start = nn.Linear(style, channels * _START**2)
        self.styles = nn.Linear(style, 4 * channels)
        self.up = nn.Conv2d(channels, 4 * channels, 3, padding=1)
        self.last = nn.Conv2d(channels, 4, 3, padding=1)
        self.skip = nn.Linear(style, (2 * _START) ** 2)

    def forward(self, vectors: Tensor, conditions: Tensor) -> Tensor:
        """Spots [n, P, P] in the canonical window, from vectors and conditions [n, ...]."""
        style = self.embed(torch.cat([vectors, conditions], -1))
        for layer in self.mapping:
            value, gate = layer(style).chunk(2, -1)
            style = style + value * functional.gelu(gate)
        gain_8, bias_8, gain_16, bias_16 = self.styles(style)[..., None, None].chunk(4, 1)
        features = self.start(style).view(len(style), _START, _START, -1).permute(0, 3, 1, 2)
        features = functional.silu(features * (1 + gain_8) + bias_8)
        features = functional.pixel_shuffle(self.up(features), 2)
        features = functional.silu(features * (1 + gain_16) + bias_16)
        logits = self.last(features) + 0.5 * self.skip(style).view(-1, 1, 2 * _START, 2 * _START)
        return as_spots(functional.pixel_shuffle(logits, 2)[:, 0])
