"""Spots from the Transformer of release 0.1.0, which blends images and knows no mirror."""

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.models.first_release.transformer import ImageTransformer
from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.canonical_spots import CanonicalSpots
from heliobeam.twin.spot_models.base import SpotModel

# Every image takes part in the encoder's attention; the tokens of this many are kept.
_TOKENS = 32


class ImageTransformerSpots(SpotModel):
    """Draws spots with the Transformer (Kuhl 2025).

    A code is the mirror error in mrad, which sizes the window, the number of tokens in use, and
    the tokens into which the encoder has turned the heliostat's images.
    """

    name = "transformer"
    stages = ("transformer",)

    def __init__(self, **settings: int) -> None:
        network = ImageTransformer(**settings)
        super().__init__(**network.settings)
        self.network = network
        self.code_size = 2 + _TOKENS * network.token_size

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Decode spots in the canonical window, and resample them to `windows`: [n, P, P]."""
        frame = CanonicalFrame.of(reflection, codes[:, 0])
        present = torch.arange(_TOKENS, device=codes.device) < codes[:, 1:2]
        memory = codes[:, 2:].unflatten(-1, (_TOKENS, -1))
        spots = self.network.decode(memory, present, frame.conditions[:, None])[:, 0]
        return frame.scatter(spots, windows)

    @torch.no_grad()
    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], from one pass of the encoder over each heliostat's spots."""
        spots = CanonicalSpots.of(measured)
        memory, present = self.network.encode(spots.images, spots.conditions, spots.present)
        memory = functional.pad(memory * present[..., None], (0, 0, 0, _TOKENS - memory.shape[1]))
        error_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        tokens = present.sum(-1, keepdim=True).clamp_max(_TOKENS)
        return torch.cat([error_mrad[:, None], tokens, memory.flatten(1)], -1)

    def typical_code(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """What the Transformer makes of images of many heliostats, taken as those of one."""
        mixed = sample.select(sample.image_number.argsort(stable=True)[: _TOKENS - 1])
        code = self.encode(mixed.with_heliostat_index(torch.zeros_like(mixed.heliostat_index), 1))[
            0
        ]
        return torch.cat([codes[:, 0].median()[None], code[1:]])
