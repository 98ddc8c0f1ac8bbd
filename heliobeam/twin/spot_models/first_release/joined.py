"""Release 0.1.0's `joined`: spots from the surface model, with a share of the Transformer's."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.spot_models.first_release.transformer import ImageTransformerSpots
from heliobeam.twin.spot_models.surface import SurfaceSpots

# The share with which that release made its twins.
_SHARE = 0.2


class BlendedSpots(SpotModel):
    """Blends the surface model's spot with the Transformer's. A code is both of theirs, in turn.

    The optics carry a spot to other suns. The Transformer stays close to the nearest images, and
    so keeps what no slope explains. `share` is its part of the spot, which fades as
    the plant shades or blocks the mirror, since it has no mirror to cut a shadow from.
    """

    name = "joined"
    stages = ("surface", "transformer")

    def __init__(
        self, surface: Mapping[str, Any], transformer: Mapping[str, int], share: float = _SHARE
    ) -> None:
        super().__init__(surface=dict(surface), transformer=dict(transformer), share=share)
        self.surface = SurfaceSpots(**surface)
        self.transformer = ImageTransformerSpots(**transformer)
        self.share = share
        self.code_size = self.surface.code_size + self.transformer.code_size

    def _codes_of_parts(self, codes: Tensor) -> dict[str, Tensor]:
        """Split codes into the surface model's and the Transformer's."""
        sizes = [self.surface.code_size, self.transformer.code_size]
        return dict(zip(self.stages, codes.split(sizes, -1), strict=True))

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """The weighted mean [n, P, P] of the two models' spots."""
        slopes, tokens = self._codes_of_parts(codes).values()
        rendered = self.surface(slopes, reflection, windows)
        shares = self.share * reflection.shadows.openness[:, None, None]
        return rendered.lerp(self.transformer(tokens, reflection, windows), shares)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], for which each model learns from the spots on its own."""
        return self._with_tokens(self.surface.encode(measured), measured)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """As `encode`, with the surface model's shorter fit."""
        return self._with_tokens(self.surface.encode_roughly(measured), measured)

    def typical_code(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """The typical code of each model, joined."""
        slopes, tokens = self._codes_of_parts(codes).values()
        return torch.cat(
            [
                self.surface.typical_code(slopes, sample),
                self.transformer.typical_code(tokens, sample),
            ]
        )

    def _with_tokens(self, slopes: Tensor, measured: CalibrationSpots) -> Tensor:
        return torch.cat([slopes, self.transformer.encode(measured)], -1)
