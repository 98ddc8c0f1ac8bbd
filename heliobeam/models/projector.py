"""The four-layer CNN that gives each pixel of a spot its ray direction (Kuhl 2025, 4.3.3)."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.models.projector_clues import Clues, mapped, pooled, turned_vectors
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import pixel_grid

# The numbers that describe a mirror: three 2 × 2 matrices and the scalars of `Clues`. Without
# `hidden` units they are two matrices, the window's size and the focus.
_CONDITIONS = 20
_PLAIN_CONDITIONS = 10
# These bring the covariances of `Clues` near 1.
_COUPLING_SCALE = 20
_SPREAD_SCALE = 60
# The whole spot is summed up on a grid of so many cells a side.
_SUMMARY_CELLS = 4
# The convolutions' output counts as this share of the mirror's size, so that they start gently.
_LOCAL_SHARE = 0.3


class RayProjector(nn.Module):
    """Predicts from which part of the mirror a pixel's light comes, as a correction to `linear`.

    Lengths are in mirror sizes and window sizes, so one network serves every plant. It sees the
    spot turned so that the mirror stands upright, and two layers of `hidden` units read the spot as
    a whole. With `hidden=0` it does neither, which is the network of release 0.1.0.
    """

    def __init__(self, channels: int = 16, pixels: int = 16, hidden: int = 0) -> None:
        super().__init__()
        self.settings = {"channels": channels, "pixels": pixels}
        self.pixels = pixels
        # The first layer sees the spot at twice the resolution of the others.
        self.first = nn.Conv2d(8, channels, 3, padding=1)
        self.conditions = nn.Linear(_CONDITIONS if hidden else _PLAIN_CONDITIONS, 2 * channels)
        self.second = nn.Conv2d(channels, channels, 3, padding=1)
        self.third = nn.Conv2d(channels, channels, 3, padding=2, dilation=2)
        self.last = nn.Conv2d(channels, 8, 3, padding=1)
        self.whole: nn.Sequential | None = None
        outputs: list[nn.Module] = [self.last]
        if hidden:
            self.settings["hidden"] = hidden
            self.whole = nn.Sequential(
                nn.Linear(channels * _SUMMARY_CELLS**2 + _CONDITIONS, hidden),
                nn.SiLU(),
                nn.Linear(hidden, hidden),
                nn.SiLU(),
                nn.Linear(hidden, 4 + 2 * channels),
            )
            outputs.append(self.whole[-1])
        for layer in outputs:
            for values in layer.parameters():
                nn.init.zeros_(values)

    def forward(self, spots: Tensor, size_m: Tensor, reflection: Reflection) -> Tensor:
        """`Beams.slopes` [n, 2, G, G] for spots [n, G, G] in windows normal to the beam."""
        return self.slopes(self.clues(spots, size_m, reflection), spots.shape[-1])

    def clues(self, spots: Tensor, size_m: Tensor, reflection: Reflection) -> Clues:
        """What the network needs of these spots. It does not depend on the weights."""
        return Clues.of(spots, size_m, reflection, 2 * self.pixels)

    def slopes(self, clues: Clues, pixels: int, signs: Tensor | None = None) -> Tensor:
        """`Beams.slopes` [n, 2, pixels, pixels].

        `signs` [n, 2] of -1 show the network a mirror image, which serves to train it.
        """
        if self.whole is None:
            conditions = _conditions(clues, clues.scalars[:, :2])
            features = self._features(clues, conditions)
            shift = self._local_shift(self.third(features), features)
        else:
            signs = torch.ones_like(clues.scalars[:, :2]) if signs is None else signs
            upright, turn = clues.upright(signs)
            shift = turned_vectors(self._upright_shift(upright, self.whole), turn.mT)
        slopes = clues.slopes - shift * clues.to_slope.view(-1, 1, 1, 1)
        # As two matrix products, which is several times as fast as `interpolate` itself.
        identity = torch.eye(2 * self.pixels, device=slopes.device)[None]
        stretch = functional.interpolate(identity, pixels, mode="linear")[0]
        return stretch.T @ (slopes @ stretch)

    def _upright_shift(self, clues: Clues, whole: nn.Module) -> Tensor:
        """How far each pixel's source [n, 2, F, F] lies from the rule's, in mirror sizes."""
        more = torch.cat([_SPREAD_SCALE * clues.spread.flatten(1), clues.scalars], -1)
        conditions = _conditions(clues, more)
        features = self._features(clues, conditions)
        lit = slice(self.pixels // 8, self.pixels - self.pixels // 8)  # 3 σ each way
        summary = pooled(features[:, :, lit, lit], _SUMMARY_CELLS)
        read = whole(torch.cat([summary.flatten(1), conditions], -1))
        gain, bias = read[:, 4:, None, None].chunk(2, 1)
        local = self._local_shift(self.third(features) * (1 + gain) + bias, features)
        places = pixel_grid(2 * self.pixels, local.device).permute(2, 0, 1)[None]
        return _LOCAL_SHARE * local + mapped(read[:, :4].reshape(-1, 2, 2), places)

    def _features(self, clues: Clues, conditions: Tensor) -> Tensor:
        """The output [n, channels, pixels, pixels] of the first two layers."""
        spots = clues.spots[:, None]
        brightness = (spots * spots.shape[-1] ** 2 / 10 + 1e-4).sqrt()
        grid = pixel_grid(self.pixels, spots.device).permute(2, 0, 1).expand(len(spots), -1, -1, -1)
        sources = functional.avg_pool2d(clues.sources, 2)
        inputs = torch.cat([functional.pixel_unshuffle(brightness, 2), 4 * grid, 2 * sources], 1)
        gain, bias = self.conditions(conditions)[..., None, None].chunk(2, 1)
        first = self.first(inputs.contiguous(memory_format=torch.channels_last))
        return functional.silu(self.second(functional.silu(first * (1 + gain) + bias)))

    def _local_shift(self, third: Tensor, features: Tensor) -> Tensor:
        last = self.last(functional.silu(third) + features)
        return functional.pixel_shuffle(last, 2).contiguous()


def _conditions(clues: Clues, more: Tensor) -> Tensor:
    matrices = (_COUPLING_SCALE * clues.coupling, clues.mirror_to_beam)
    return torch.cat([*(matrix.flatten(1) for matrix in matrices), more], -1)
