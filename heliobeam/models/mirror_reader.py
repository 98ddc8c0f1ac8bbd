"""The Transformer's encoder, which reads a mirror's slopes from its spots.

Like Lewen et al. (2025) it learns that from simulated mirrors. It works in rounds: it draws the
spots of the mirror found so far, traces what they lack back to the mirror, and corrects that,
and the shadow that it takes to lie on the mirror in each image.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.optics.canonical import CANONICAL_PIXELS, MOST_MASKED_SHARE, Conditions
from heliobeam.optics.first_order import (
    COARSE_GRID,
    SHADE_GRID,
    FirstOrderOptics,
    full_precision,
    places_in_facets,
)
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import centroids

# The rows and columns of mirror points that share a token.
_PATCH = (3, 6)
_PATCH_POINTS = _PATCH[0] * _PATCH[1]
_PATCHES = (COARSE_GRID[0] // _PATCH[0], COARSE_GRID[1] // _PATCH[1])
# A point's two slopes, and with them the light that it lacks.
_SLOPES = 2
_TRACED = 3
# The size of the keys with which a patch chooses the images that it listens to.
_KEY_SIZE = 16
# A difference counts relative to the flux plus this floor, in units of the window's mean flux.
_FLUX_FLOOR = 1.0
# Brings what is traced back near 1.
_TRACE_GAIN = 3.0
_SLOPE_TRACE_GAIN = 8.0
# At first hardly any shadow is expected.
_FIRST_SHADE_LOGIT = -3.5
# The loss of light that a shadow brings at most, so that some is always left.
_DEEPEST_SHADE = 0.99
# An image's token is told its difference from the drawn spot in squares of this side.
_POOL = 2


@dataclass(frozen=True)
class Mirror:
    """`slopes` [H, 2, P] on `COARSE_GRID` and `roughness` [H], in units of the mirror error.

    The roughness also stands for what the images leave open.
    """

    slopes: Tensor
    roughness: Tensor

    def detach(self) -> Self:
        """The same mirrors, outside the gradient."""
        return type(self)(self.slopes.detach(), self.roughness.detach())

    def spots(self, optics: FirstOrderOptics) -> Tensor:
        """The mirrors' spots [H, K, P, P] in the views of `optics`."""
        light = optics.even_light
        landings_px = optics.landings_px(self.slopes, light)
        return optics.spots(landings_px, light, optics.blur(self.roughness))


@dataclass(frozen=True)
class Reading:
    """The `mirrors` after each round, and each image's token [H, K, width].

    `shades` are the logits [H, K, *SHADE_GRID] of the shadow on each image's mirror, after each
    round. `residuals` [H, K, P, P] are the measured spots less those of the last mirror, unshaded.
    """

    mirrors: list[Mirror]
    shades: list[Tensor]
    tokens: Tensor
    residuals: Tensor


class MirrorReader(nn.Module):
    """Attention among a token for each image and one for each patch of the mirror.

    All `rounds` share their weights.
    """

    def __init__(self, width: int, heads: int, layers: int, rounds: int) -> None:
        super().__init__()
        self.heads = heads
        self.patches = nn.Parameter(0.3 * torch.randn(_PATCHES[0] * _PATCHES[1] * width))
        self.rounds = nn.Parameter(0.3 * torch.randn(rounds * width))
        self.layout = nn.Linear(_SLOPES * _PATCH_POINTS + 1, width)
        self.read_difference = nn.Linear((CANONICAL_PIXELS // _POOL) ** 2 + 1, width)
        self.norm = nn.LayerNorm(width)
        self.query = nn.Linear(width, heads * _KEY_SIZE)
        self.image_key = nn.Linear(width, _KEY_SIZE)
        self.trace_key = nn.Linear(_TRACED * _PATCH_POINTS, _KEY_SIZE)
        self.read_traces = nn.Linear((heads * _TRACED + _SLOPES) * _PATCH_POINTS, width)
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(
                width, heads, 2 * width, 0.0, "gelu", batch_first=True, norm_first=True
            )
            for _ in range(layers)
        )
        self.output_norm = nn.LayerNorm(width)
        self.bend = nn.Linear(width, _SLOPES * _PATCH_POINTS)
        self.follow = nn.Linear(width, heads)
        self.roughen = nn.Linear(width, 1)
        self.shade = nn.Linear(width, SHADE_GRID[0] * SHADE_GRID[1])
        for layer in (self.bend, self.follow, self.roughen, self.shade):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)
        # Untrained, a round is a short step down the gradient, with a slightly smoother mirror.
        nn.init.constant_(self.follow.bias, 0.6 / heads)
        nn.init.constant_(self.shade.bias, _FIRST_SHADE_LOGIT)
        nn.init.constant_(self.roughen.bias, -0.15)

    def forward(
        self, tokens: Tensor, views: Tensor, conditions: Tensor, present: Tensor
    ) -> Reading:
        """Read H mirrors from K `views` each, which `tokens` [H, K, width] sum up at first."""
        count, images, width = tokens.shape
        with full_precision(views):
            optics = FirstOrderOptics.of(conditions)
        in_facets = places_in_facets(Conditions(conditions[:, 0]).facet_share)[1]
        log_images = present.sum(-1).clamp_min(1).log()[:, None, None]
        log_images = log_images.expand(-1, _PATCHES[0] * _PATCHES[1], 1)
        patches = self.layout(torch.cat([2 * _to_patches(in_facets), log_images], -1))
        patches = patches + self.patches.view(-1, width)
        absent = functional.pad(~present, (0, patches.shape[1]))

        mirror = Mirror(torch.zeros_like(in_facets), views.new_ones(count))
        comparison = _Comparison(views, optics)
        mirrors, shades = [], []
        light = optics.even_light
        for of_round in self.rounds.view(-1, width):
            differences, traces = comparison.traced(mirror.detach(), light)
            tokens = tokens + self.read_difference(differences)
            heard = self._listen(patches, tokens, _to_patches(traces), present)
            known = torch.cat([heard.flatten(2), _to_patches(mirror.slopes.detach())], -1)
            joined = torch.cat([tokens, patches + self.read_traces(known)], 1) + of_round
            for layer in self.layers:
                joined = layer(joined, src_key_padding_mask=absent)
            tokens, patches = joined[:, :images], joined[:, images:]
            mirror = self._corrected(mirror, self.output_norm(patches), heard)
            mirrors.append(mirror)
            shades.append(self.shade(self.output_norm(tokens)).float().unflatten(-1, SHADE_GRID))
            light = _light(shades[-1].detach())
        return Reading(mirrors, shades, tokens, comparison.residuals(mirror.detach()))

    def _listen(self, patches: Tensor, tokens: Tensor, traces: Tensor, present: Tensor) -> Tensor:
        """For each patch and head, a weighted mean of the images' `traces` [H, K, patches, ...]."""
        traces = traces.transpose(1, 2)
        queries = self.query(self.norm(patches)).unflatten(-1, (self.heads, _KEY_SIZE))
        keys = self.image_key(self.norm(tokens))[:, None] + self.trace_key(traces)
        return functional.scaled_dot_product_attention(
            queries, keys, traces, attn_mask=present[:, None, None]
        )

    def _corrected(self, mirror: Mirror, patches: Tensor, heard: Tensor) -> Mirror:
        """The mirror bent along what its patches heard, and further as their tokens say."""
        along = self.follow(patches)[..., None] * heard[..., : _SLOPES * _PATCH_POINTS]
        slopes = mirror.slopes + _from_patches((along.sum(2) + 0.3 * self.bend(patches)).float())
        factor = self.roughen(patches.mean(1))[:, 0].float().tanh().exp()
        return Mirror(slopes - slopes.mean(-1, keepdim=True), mirror.roughness * factor)


class _Comparison:
    """Compares the measured views [H, K, 3, P, P] with a mirror's spots, round after round."""

    def __init__(self, views: Tensor, optics: FirstOrderOptics) -> None:
        flux, overexposed, unseen = views.unbind(2)
        self.optics = optics
        self.known = (overexposed + unseen <= MOST_MASKED_SHARE).float()
        self.flux = normalized(flux * self.known)
        # A spot that was overexposed or cut off was centered on the wrong point.
        self.middle = centroids(self.flux.flatten(0, 1))
        self.shift_px = torch.zeros_like(optics.design_px[..., :1])

    def traced(self, mirror: Mirror, light: Tensor) -> tuple[Tensor, Tensor]:
        """A summary [H, K, ...] of each view's difference, and that traced back [H, K, 3, P]."""
        with full_precision(self.flux):
            landings_px = self.optics.landings_px(mirror.slopes, light, self.shift_px)
            blur = self.optics.blur(mirror.roughness)
            measured, drawn = self._on_known_pixels(self.optics.spots(landings_px, light, blur))
            difference = measured - drawn
            relative = difference / ((measured + drawn) / 2 + _FLUX_FLOOR / CANONICAL_PIXELS**2)
            traces = self.optics.traced_back(_TRACE_GAIN * relative, landings_px, blur)
            traces[:, :, :_SLOPES] *= _SLOPE_TRACE_GAIN
            self._recenter(drawn)
        pooled = functional.avg_pool2d(_TRACE_GAIN * relative, _POOL).flatten(2)
        log_error = (difference.abs().sum((2, 3))[..., None] + 0.01).log()
        return torch.cat([pooled, 4 * (log_error + 2)], -1), traces

    def residuals(self, mirror: Mirror) -> Tensor:
        """The measured spots less the mirror's [H, K, P, P]; 0 where they are not known."""
        with full_precision(self.flux):
            light = self.optics.even_light
            landings_px = self.optics.landings_px(mirror.slopes, light, self.shift_px)
            spots = self.optics.spots(landings_px, light, self.optics.blur(mirror.roughness))
            measured, drawn = self._on_known_pixels(spots)
        return measured - drawn

    def _on_known_pixels(self, spots: Tensor) -> tuple[Tensor, Tensor]:
        drawn = spots.clamp_min(0) * self.known
        return self.flux * drawn.sum((2, 3), keepdim=True), drawn

    def _recenter(self, drawn: Tensor) -> None:
        right, up = (self.middle - centroids(drawn.flatten(0, 1))).unbind(-1)
        offset_px = CANONICAL_PIXELS * torch.stack([right, -up], -1)
        self.shift_px = self.shift_px + offset_px.view_as(self.shift_px)


def _light(shade: Tensor) -> Tensor:
    """The light [H, K, P] that a shade's logits leave on the mirror's points; it sums to 1."""
    lit = functional.interpolate(1 - _DEEPEST_SHADE * shade.sigmoid(), COARSE_GRID).flatten(2)
    return lit / lit.sum(-1, keepdim=True)


def _to_patches(maps: Tensor) -> Tensor:
    """Maps of the mirror [..., channels, P] as [..., patches, channels * points of a patch]."""
    split = maps.unflatten(-1, (_PATCHES[0], _PATCH[0], _PATCHES[1], _PATCH[1]))
    return split.movedim((-4, -2), (-5, -4)).flatten(-3).flatten(-3, -2)


def _from_patches(patches: Tensor) -> Tensor:
    """The inverse of `_to_patches`, for [H, patches, ...]."""
    split = patches.view(len(patches), *_PATCHES, -1, *_PATCH)
    return split.movedim((1, 2), (2, 4)).flatten(2)
