"""UNet3+ (Huang et al. 2020) that splits a target image into flux and background.

The image is I = B + R·X (Kuhl 2025, section 4.1). The network does not paint X from nothing: it
says where the target is bare and what its texture is, a smooth surface carries the light under
the spot, and X is what remains of the image, cleaned by a last few convolutions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.errors import InputError
from heliobeam.models.unet_encoder import five_scale_encoder, scale_widths
from heliobeam.models.unet_light import SmoothSurface, blurring_matrix, degrees, enlarging_matrix
from heliobeam.models.unet_texture import KnownTexture

# The side of the images that the shipped weights take.
PIXELS = 128
_LEAST_PIXELS = 64
_COARSEST_STRIDE = 32
_INPUT_CHANNELS = 5
# Legendre terms along each side of the smooth background light.
_LIGHT_TERMS = 9
# Images are divided by their contrast; this floor keeps an empty one's noise from being magnified.
_LEAST_CONTRAST = 12 / 255


class Split(NamedTuple):
    """A target image split into flux and background, each [n, P, P] in the input's units.

    The flux may dip a little below zero.
    """

    flux: Tensor
    background: Tensor


def _convolution(inputs: int, outputs: int, size: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, size, padding=size // 2, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class FullScaleSkip(nn.Module):
    """One decoder level: it draws on all five scales, the finer and the coarser ones."""

    def __init__(self, level: int, sources: Sequence[int], each: int, outputs: int) -> None:
        super().__init__()
        self.level = level
        self.reduce = nn.ModuleList(nn.Conv2d(source, each, 1) for source in sources)
        # The flux head follows the finest level with its own 3×3 convolutions.
        self.fuse = _convolution(each * len(sources), outputs, 3 if level else 1)

    def forward(self, scales: Sequence[Tensor]) -> Tensor:
        """This level's features [n, outputs, h, w], from those of all scales, finest first."""
        size = scales[self.level].shape[-2:]
        parts = []
        for level, (reduce, scale) in enumerate(zip(self.reduce, scales, strict=True)):
            if level < self.level:
                scale = functional.avg_pool2d(scale, 2 ** (self.level - level))
            part = reduce(scale)
            if level > self.level:
                part = functional.interpolate(part, size, mode="bilinear")
            parts.append(part)
        return self.fuse(torch.cat(parts, 1))


class UNet3Plus(nn.Module):
    """The segmenter's network, which splits target images into flux and background.

    `encoder` names any model of timm that gives feature maps, and `pretrained` downloads its
    weights. `channels` are the widths of a ResNet's five scales; with None, or `pretrained`, or
    any other kind of encoder, the widths are timm's own. `decoder` and `skips` are the widths of
    the four decoder levels and of what each takes from a scale. Images have `pixels` a side.
    """

    blurs: Tensor
    enlarge: Tensor
    quadratic: Tensor
    places: Tensor

    def __init__(
        self,
        encoder: str = "resnet10t",
        channels: Sequence[int] | None = (16, 24, 40, 64, 64),
        decoder: Sequence[int] = (16, 24, 40, 48),
        skips: Sequence[int] = (8, 8, 8, 16),
        pixels: int = PIXELS,
        pretrained: bool = False,
    ) -> None:
        super().__init__()
        if not isinstance(pixels, int) or pixels < _LEAST_PIXELS or pixels % _COARSEST_STRIDE:
            raise InputError(f"pixels={pixels} is not one of 64, 96, 128 and so on")
        self.pixels = pixels
        channels = None if pretrained or channels is None else list(channels)
        # `pretrained` is left out, so that loading the trained weights downloads nothing.
        self.settings = {
            "encoder": encoder,
            "channels": channels,
            "decoder": list(decoder),
            "skips": list(skips),
            "pixels": pixels,
        }
        self.encoder = five_scale_encoder(encoder, _INPUT_CHANNELS, pixels, channels, pretrained)
        widths = scale_widths(self.encoder)
        self.decoder = nn.ModuleList()
        for level in reversed(range(4)):
            self.decoder.append(FullScaleSkip(level, widths, skips[level], decoder[level]))
            widths[level] = decoder[level]
        self.target_head = nn.Conv2d(widths[0], 3, 1)
        self.stiffness_head = nn.Linear(widths[-1], 2)
        self.log_stiffness = nn.Parameter(degrees(_LIGHT_TERMS) * 0.9 - 8)
        self.from_decoder = nn.Conv2d(widths[0], widths[0], 1)
        self.from_clues = nn.Conv2d(8, widths[0], 3, padding=1, bias=False)
        self.flux_head = nn.Sequential(
            nn.ReLU(inplace=True),
            nn.Conv2d(widths[0], widths[0], 3, padding=1),
            nn.ReLU(inplace=True),
            nn.Conv2d(widths[0], 8, 1),
        )
        for head in (self.target_head, self.stiffness_head, self.flux_head[-1]):
            for values in head.parameters():
                nn.init.zeros_(values)
        self.texture = KnownTexture(pixels)
        blurs = torch.stack([blurring_matrix(pixels // 2, sigma) for sigma in (0.9, 1.7, 3.0)])
        self.register_buffer("blurs", blurs, persistent=False)
        self.rough_light = SmoothSurface(pixels // 2, 3)
        self.light = SmoothSurface(pixels // 2, _LIGHT_TERMS)
        steps = torch.linspace(-1, 1, pixels)
        self.register_buffer("places", steps[:, None].expand(pixels, pixels), persistent=False)
        self.register_buffer("enlarge", enlarging_matrix(pixels // 2, 2), persistent=False)
        self.register_buffer("quadratic", 1e-4 * 8 ** degrees(3), persistent=False)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, images: Tensor) -> Split:
        """Split images [n, P, P] with values in 0..1."""
        clipped = ((images - 0.96) * 25).clamp_min(0)
        texture, known = self.texture(images)
        images = images / texture
        half = functional.avg_pool2d(images, 2)
        rough, contrast = self._rough_background(half)
        lifted = (images - self._enlarged(rough)) / contrast
        inputs = [2 * lifted.clamp_min(-1), _compressed(lifted), clipped, self.places, known]
        scales = self.encoder(_channels(inputs))
        for level, skip in zip(reversed(range(4)), self.decoder, strict=True):
            scales[level] = skip(scales)

        lifted = (half - rough) / contrast
        hidden = self._background(lifted, scales)
        background = rough + hidden * contrast
        shade = (background / rough.mean((1, 2), keepdim=True).clamp_min(0.02)).clamp(0.3, 2).log()
        flux = self._cleaned(lifted - hidden, hidden, shade.detach(), scales[0]) * contrast
        return Split(self._enlarged(flux), self._enlarged(background) * texture)

    def _cleaned(self, rest: Tensor, hidden: Tensor, shade: Tensor, features: Tensor) -> Tensor:
        """The flux in `rest`. Each pixel keeps those bands of detail that are not noise there."""
        fine, medium, coarse = (blur @ rest @ blur.T for blur in self.blurs)
        detail = rest - medium
        stripes = [self.blurs[2] @ detail, detail @ self.blurs[2].T]
        bands = [rest - fine, fine - medium, medium - coarse, *stripes]
        clues = [2 * rest, _compressed(fine), _compressed(medium), _compressed(hidden), 5 * shade]
        clues += [_compressed(3 * band) for band in bands[:3]]
        joined = self.from_decoder(features) + self.from_clues(_channels(clues).detach())
        gate, offset, gain, *keep = _images(self.flux_head(joined))
        flux = coarse + 0.02 * offset
        for band, share, start in zip(bands, keep, (0.1, 0.5, 0.9, 0.2, 0.2), strict=True):
            flux = flux + (start + 0.5 * share) * band
        return (2 * gate + 2).sigmoid() * flux * (0.05 * gain - 0.6 * shade).clamp(-2, 2).exp()

    def _background(self, lifted: Tensor, scales: Sequence[Tensor]) -> Tensor:
        """Texture and shadows from the network, and smooth light fitted where it sees no flux."""
        bare, texture, tail = _images(self.target_head(scales[0]))
        # Dark markers are background wherever they are, and need not be learned.
        texture = 0.1 * texture + (lifted + 0.25).clamp_max(0)
        weights = (2 * bare - 20 * (lifted - 0.1).clamp_min(0)).sigmoid()
        level, slope = self.stiffness_head(scales[-1].mean((2, 3)))[..., None].unbind(1)
        stiffness = self.log_stiffness + level + 0.1 * slope * self.log_stiffness.detach()
        # A wide spot leaves nothing bare, so the network also says how much of the light is tail.
        light = lifted - texture - 0.1 * tail
        return texture + self.light(light, weights, stiffness.clamp(-10, 8).exp())

    @torch.no_grad()
    def _rough_background(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """A robust quadratic fit, and the height [n, 1, 1] of the image above it."""
        level = images[:, ::4, ::4].flatten(1).quantile(0.35, dim=1)[:, None, None]
        fitted = torch.zeros_like(images)
        for tolerance in (0.06, 0.04, 0.02, 0.015):
            rest = (images - level - fitted) / tolerance
            weights = (1 + torch.maximum(rest, -0.4 * rest).square()).square().reciprocal()
            fitted = self.rough_light(images - level, weights, self.quadratic)
        height = functional.avg_pool2d(images - level - fitted, 2).amax((1, 2), keepdim=True)
        return level + fitted, height.clamp_min(_LEAST_CONTRAST)

    def _enlarged(self, images: Tensor) -> Tensor:
        return self.enlarge @ images @ self.enlarge.T


def _compressed(values: Tensor) -> Tensor:
    """Magnify the faint values, where a spot's tail has to be told from the background."""
    return 2 * values / (values.abs() + 0.08)


def _channels(images: Sequence[Tensor]) -> Tensor:
    """Images [n, P, P] stacked as the channels of [n, C, P, P]."""
    return torch.stack(torch.broadcast_tensors(*images), -1).permute(0, 3, 1, 2)


def _images(channels: Tensor) -> tuple[Tensor, ...]:
    """The inverse of `_channels`. Both keep the channels last in memory, gradients too."""
    return channels.permute(0, 2, 3, 1).unbind(-1)
