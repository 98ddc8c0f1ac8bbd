"""StyleGAN's generator without noise or discriminator (Kuhl 2025, 4.2.2).

Its convolutions are modulated and demodulated, and each size adds to the image, as in StyleGAN2
(Karras et al. 2020).
"""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.first_release.stylegan import DenseStyleGenerator
from heliobeam.optics.canonical import CONDITIONS
from heliobeam.optics.first_order import FirstOrderOptics, full_precision
from heliobeam.optics.spot_error import normalized

# The side of the learned constant, and of the maps that each convolution works on.
_START = 4
_SIDES = (4, 4, 8, 16, 32)
# The channels after each convolution, as shares of the constant's.
_CHANNEL_SHARES = (1, 1, 3 / 8, 3 / 16, 3 / 32)
# The last layer draws this many pixels a side for each of its own.
_SUBPIXELS = 2
_LEAK = 0.2
# The generator draws how a spot differs from that of an evenly rough mirror. This is that mirror's
# roughness, as a share of the mirror error.
_PLAIN_ROUGHNESS = 0.8
# The plain spot has at least this share of the window's mean flux, so that light can be added.
_LEAST_PLAIN_FLUX = 0.02
# Keeps the dark corners out of the denormal range, where arithmetic is very slow.
_LEAST_LOGIT = -20


def build_generator(**settings: Any) -> "StyleGenerator | DenseStyleGenerator":
    """The network that has these settings. Those of release 0.1.0 have no `mapping_layers`."""
    is_current = "mapping_layers" in settings
    return StyleGenerator(**settings) if is_current else DenseStyleGenerator(**settings)


class StyleGenerator(nn.Module):
    """Generates a heliostat's spot from its vector and the conditions.

    The mapping network turns the two into a style. The synthesis network starts from a learned
    constant, and the style modulates each of its convolutions.
    """

    pixels = _SIDES[-1] * _SUBPIXELS

    def __init__(
        self, vector: int = 96, style: int = 128, channels: int = 96, mapping_layers: int = 3
    ) -> None:
        super().__init__()
        self.settings = {
            "vector": vector,
            "style": style,
            "channels": channels,
            "mapping_layers": mapping_layers,
        }
        self.mapping = _Mapping(vector, style, mapping_layers)
        self.synthesis = _Synthesis(style, channels)
        self.vector_size = vector
        self.offset_size = sum(self.synthesis.style_sizes)

    def forward(self, vectors: Tensor, conditions: Tensor) -> Tensor:
        """Spots [n, 64, 64] in the canonical window, from vectors and conditions [n, ...].

        A vector may be followed by `offset_size` offsets to the layers' styles.
        """
        style = self.mapping(vectors[:, : self.vector_size], conditions)
        offsets = vectors[:, self.vector_size :] if vectors.shape[1] > self.vector_size else 0.0
        logits = self.synthesis(style, offsets).float() + self._plain_logits(conditions)
        return normalized(functional.softplus(logits.clamp_min(_LEAST_LOGIT)))

    def _plain_logits(self, conditions: Tensor) -> Tensor:
        """What softplus turns into the spots of evenly rough mirrors, with a mean of 1."""
        with full_precision(conditions):
            optics = FirstOrderOptics.of(conditions[:, None])
            light = optics.even_light
            landings_px = optics.landings_px(torch.zeros_like(optics.design_px[:, 0]), light)
            blur = optics.blur(torch.full_like(conditions[:, 0], _PLAIN_ROUGHNESS))
            flux = optics.spots(landings_px, light, blur).clamp_min(0) * optics.pixels**2
            flux = flux + _LEAST_PLAIN_FLUX
            logits = flux + (1 - (-flux).exp()).log()
            return functional.interpolate(logits, self.pixels, mode="bilinear")[:, 0]


class _Mapping(nn.Module):
    """Turns a vector and the conditions into a style.

    The layers are gated, since a flaw's effect on a spot is a product of the flaw and the optics.
    """

    def __init__(self, vector: int, style: int, layers: int) -> None:
        super().__init__()
        self.embed = nn.Linear(vector + CONDITIONS, style)
        self.values = nn.ModuleList(nn.Linear(style, style) for _ in range(layers))
        self.gates = nn.ModuleList(nn.Linear(CONDITIONS, style) for _ in range(layers))

    def forward(self, vectors: Tensor, conditions: Tensor) -> Tensor:
        style = self.embed(torch.cat([vectors, conditions], -1))
        for value, gate in zip(self.values, self.gates, strict=True):
            style = style + functional.gelu(value(style)) * (1 + 2 * gate(conditions))
        return style


class _Synthesis(nn.Module):
    """Draws logits [n, 64, 64] from styles."""

    def __init__(self, style: int, channels: int) -> None:
        super().__init__()
        widths = [channels, *(max(1, round(share * channels)) for share in _CHANNEL_SHARES)]
        self.constant = nn.Parameter(torch.randn(channels * _START**2))
        self.layers = nn.ModuleList(map(_ModulatedConvolution, widths, widths[1:]))
        self.to_flux = nn.ModuleList(nn.Conv2d(width, 1, 1) for width in widths[-3:-1])
        self.last = nn.Conv2d(widths[-1], _SUBPIXELS**2, 3, padding=1)
        # A convolution takes a gain for each channel that enters, and a shift for each that leaves.
        self.style_sizes = [*(a + b for a, b in zip(widths, widths[1:], strict=False)), widths[-1]]
        self.styles = nn.Linear(style, sum(self.style_sizes))
        for layer in (*self.to_flux, self.last):
            weight, bias = layer.parameters()
            nn.init.normal_(weight, std=0.01)
            nn.init.zeros_(bias)

    def forward(self, style: Tensor, offsets: Tensor | float) -> Tensor:
        *styles, last_gains = (self.styles(style) + offsets).split(self.style_sizes, -1)
        features = self.constant.view(1, _START, _START, -1).permute(0, 3, 1, 2)
        maps = []
        for layer, side, own in zip(self.layers, _SIDES, styles, strict=True):
            if side > features.shape[-1]:
                features = _doubled(features)
            features = layer(features, own)
            maps.append(features)
        coarse, finer = (to_flux(maps[k]) for k, to_flux in enumerate(self.to_flux, -3))
        image = _doubled(_doubled(_doubled(coarse) + finer))
        detail = self.last(features * (1 + last_gains[..., None, None]))
        return (image + functional.pixel_shuffle(detail, _SUBPIXELS))[:, 0]


class _ModulatedConvolution(nn.Module):
    """A 3 × 3 convolution whose kernel a style scales, and which keeps its output's variance."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)

    def forward(self, features: Tensor, style: Tensor) -> Tensor:
        """Scaling the maps before and after is like giving each sample a kernel of its own."""
        kernel = self.convolution.weight
        gains, shifts = 1 + style[:, : kernel.shape[1]], style[:, kernel.shape[1] :]
        variances = gains.square() @ kernel.square().sum((2, 3)).T
        convolved = self.convolution(features * gains[..., None, None])
        scales = (2 / (variances + 1e-6)).sqrt().to(convolved.dtype)
        shifted = convolved * scales[..., None, None] + shifts[..., None, None]
        return functional.leaky_relu(shifted, _LEAK)


def _doubled(maps: Tensor) -> Tensor:
    return functional.interpolate(maps, scale_factor=2, mode="bilinear")
