"""The Transformer's mirror, refined by the surface model's fit and corrected by its decoder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.spot_models.first_release.joined import BlendedSpots
from heliobeam.twin.spot_models.surface import SurfaceSpots
from heliobeam.twin.spot_models.transformer import TransformerSpots


class JoinedSpots(SpotModel):
    """Starts the surface model's fit at the Transformer's mirror. A code is the Transformer's.

    The optics carry a spot to other suns, and the Transformer's decoder keeps what the nearest
    images show and no slope explains. `share` of its correction is used. `surface` and
    `transformer` are the two models' settings, and `fit` holds the `FitSettings` that differ from
    the surface model's.
    """

    name = "joined"
    stages = ("surface", "transformer")

    def __init__(
        self,
        surface: Mapping[str, Any],
        transformer: Mapping[str, int],
        share: float,
        fit: Mapping[str, Any],
    ) -> None:
        super().__init__(
            surface=dict(surface), transformer=dict(transformer), share=share, fit=dict(fit)
        )
        self.surface = SurfaceSpots(**surface)
        self.transformer = TransformerSpots(**transformer)
        self.share = share
        self.fit = replace(self.surface.fit, **fit)
        self.code_size = self.transformer.code_size

    @classmethod
    def with_settings(cls, **settings: Any) -> SpotModel:
        """The model that has these settings. A Transformer of release 0.1.0 has no `rounds`."""
        if "rounds" in settings["transformer"]:
            return cls(**settings)
        return BlendedSpots(settings["surface"], settings["transformer"], settings["share"])

    @classmethod
    def from_files(cls, files: Mapping[str, Path], **settings: Any) -> SpotModel:
        """The two models, each with the weights of its own stage."""
        surface = SurfaceSpots.from_files(files)
        transformer = TransformerSpots.from_files(files)
        model: SpotModel
        if isinstance(transformer, TransformerSpots):
            model = cls(surface.settings, transformer.settings, **settings)
        else:
            model = BlendedSpots(surface.settings, transformer.settings)
        model.add_module("surface", surface)
        model.add_module("transformer", transformer)
        return model.eval()

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """The fitted mirrors' spots [n, P, P], corrected by the decoder.

        The VAE's spot is left out: it restores an overexposed peak less well than the fit does.
        """
        return self.transformer(codes, reflection, windows, self.share, with_vae=False)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], from one pass of the Transformer and a short fit."""
        return self._encode(measured, self.fit.steps)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """As `encode`, in a third of the steps."""
        return self._encode(measured, self.fit.steps // 3)

    def typical_code(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """The field's mean mirror."""
        return self.transformer.typical_code(codes, sample)

    def _encode(self, measured: CalibrationSpots, steps: int) -> Tensor:
        first, memory = self.transformer.read(measured)
        mirrors = self.surface.fitted(measured, replace(self.fit, steps=steps), first)
        return self.transformer.codes_of(mirrors, memory, measured)
