"""What every spot model offers."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import find_weights, load_weights
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots

# Spots are drawn in batches of this many, so that memory does not grow with the field.
SPOTS_AT_ONCE = 128


class SpotModel(nn.Module):
    """Turns a heliostat's images into a code, and a code into its spot for any sun and aim.

    A code is the `code_size` numbers that a twin stores for one heliostat. `name` is that of the
    model's config, by which a twin file refers to it. `settings` are the keyword arguments that
    build the model again, and `stages` are the training stages whose weights it needs.
    """

    name: ClassVar[str]
    stages: ClassVar[tuple[str, ...]] = ()
    uses_images: ClassVar[bool] = True
    code_size: int

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings

    @classmethod
    def with_settings(cls, **settings: Any) -> "SpotModel":
        """The model that stored `settings` describe, which may be that of an earlier release."""
        return cls(**settings)

    @classmethod
    def load(cls, checkpoints: Path | str | None = None, **settings: Any) -> "SpotModel":
        """The model with the weights in the `out=` folder of `train`, or else the shipped ones."""
        files = {stage: find_weights(stage, checkpoints) for stage in cls.stages}
        return cls.from_files(files, **settings)

    @classmethod
    def from_files(cls, files: Mapping[str, Path], **settings: Any) -> "SpotModel":
        """The model with the weights in `files`, which has a file for each of its `stages`.

        Weights bring the settings that they were trained with, and those hold over `settings`.
        """
        if not cls.stages:
            return cls(**settings)
        stage = cls.stages[0]
        weights = load_weights(files[stage])
        try:
            model = cls.with_settings(**{**settings, **weights.settings})
            # A model that wraps a network is trained, and stored, as that network alone.
            getattr(model, "network", model).load_state_dict(weights.state)
        except (TypeError, RuntimeError) as error:
            message = f"{files[stage]}: these are not weights of the {stage} stage"
            raise InputError(message) from error
        return model.eval()

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Draw spots [n, P, P] from codes [n, code_size], each summing to 1.

        They are centered, unless the model draws shadows and the windows say otherwise.
        """
        raise NotImplementedError

    def beam_windows(self, reflection: Reflection, pixels: int) -> Windows:
        """The windows across the beams, in which the spots for the receiver's flux are drawn."""
        return replace(Windows.around(reflection, pixels=pixels), centered=False)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Learn the codes [H, code_size] of H heliostats from their spots."""
        return measured.flux.new_zeros(measured.heliostat_count, self.code_size)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """Codes that are good enough to estimate an error, where that is quicker than `encode`."""
        return self.encode(measured)

    def fit_shared_parameters(self, sample: CalibrationSpots) -> None:
        """Set what the whole field shares, from a sample of it, before any `encode`."""

    def typical_code(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """The code [code_size] of a heliostat without images, in a field with these `codes`."""
        return codes.mean(0)

    @torch.no_grad()
    def predict(self, codes: Tensor, measured: CalibrationSpots) -> Tensor:
        """The model's spot [n, P, P] for each measured one, from its heliostat's row of `codes`."""
        spots = []
        for start in range(0, len(measured), SPOTS_AT_ONCE):
            part = measured.select(slice(start, start + SPOTS_AT_ONCE))
            spots.append(self(codes[part.heliostat_index], part.reflection, part.windows))
        return torch.cat(spots) if spots else torch.zeros_like(measured.flux)
