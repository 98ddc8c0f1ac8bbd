"""Spots from the surface model, with a share of the Transformer's."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.spot_models.surface import SurfaceSpots
from heliobeam.twin.spot_models.transformer import TransformerSpots


class JoinedSpots(SpotModel):
    """A code is the surface model's, followed by the Transformer's.

    The optics carry a spot to other suns. The Transformer stays close to the nearest images, and
    so keeps what no slope explains. `share` is its part of the spot.
    """

    name = "joined"
    stages = ("surface", "transformer")

    def __init__(
        self, surface: Mapping[str, Any], transformer: Mapping[str, int], share: float = 0.2
    ) -> None:
        super().__init__(surface=dict(surface), transformer=dict(transformer), share=share)
        self.surface, self.transformer = SurfaceSpots(**surface), TransformerSpots(**transformer)
        self.share, self.code_size = share, self.surface.code_size + self.transformer.code_size

    @classmethod
    def from_files(cls, files: Mapping[str, Path]) -> Self:
        surface, transformer = SurfaceSpots.from_files(files), TransformerSpots.from_files(files)
        model = cls(surface.settings, transformer.settings)
        model.surface, model.transformer = surface, transformer
        return model.eval()

    def codes_of_parts(self, codes: Tensor) -> dict[str, Tensor]:
        sizes = [self.surface.code_size, self.transformer.code_size]
        return dict(zip(self.stages, codes.split(sizes, -1), strict=True))

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        slopes, tokens = self.codes_of_parts(codes).values()
        rendered = self.surface(slopes, reflection, windows)
        return rendered.lerp(self.transformer(tokens, reflection, windows), self.share)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        return self._with_tokens(self.surface.encode(measured), measured)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        return self._with_tokens(self.surface.encode_roughly(measured), measured)

    def typical(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        slopes, tokens = self.codes_of_parts(codes).values()
        return torch.cat(
            [self.surface.typical(slopes, sample), self.transformer.typical(tokens, sample)]
        )

    def _with_tokens(self, slopes: Tensor, measured: CalibrationSpots) -> Tensor:
        return torch.cat([slopes, self.transformer.encode(measured)], -1)
