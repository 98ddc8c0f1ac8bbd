"""What every spot model offers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import find_weights, load_weights
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots

_CHUNK = 128


class SpotModel(nn.Module):
    """Turns a heliostat's images into a code, and a code into its spot for any sun and aim.

    `settings` are the keyword arguments that build the model again, and `stages` are the training
    stages whose weights it needs.
    """

    name: ClassVar[str]
    stages: ClassVar[tuple[str, ...]] = ()
    uses_images: ClassVar[bool] = True
    code_size: int

    def __init__(self, **settings: Any) -> None:
        super().__init__()
        self.settings = settings

    @classmethod
    def load(cls, checkpoints: Path | str | None = None) -> Self:
        return cls.from_files({stage: find_weights(stage, checkpoints) for stage in cls.stages})

    @classmethod
    def from_files(cls, files: Mapping[str, Path]) -> Self:
        """`files` has the weights of each of its `stages`."""
        if not cls.stages:
            return cls()
        weights = load_weights(path := files[cls.name])
        try:
            model = cls(**weights.settings)
            # A model that wraps a network is trained, and stored, as that network alone.
            getattr(model, "network", model).load_state_dict(weights.state)
        except (TypeError, RuntimeError) as error:
            raise InputError(f"{path}: these are not weights of the {cls.name} stage") from error
        return model.eval()

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Spots [n, P, P] for codes [n, code_size], each centered and summing to 1."""
        raise NotImplementedError

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [count, code_size]."""
        return measured.flux.new_zeros(measured.heliostat_count, self.code_size)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """Codes that are good enough to estimate an error, where that is quicker."""
        return self.encode(measured)

    def codes_of_parts(self, codes: Tensor) -> dict[str, Tensor]:
        """The codes of the other models that this one is made of, by their names."""
        return {}

    def adapt(self, sample: CalibrationSpots) -> None:
        """Set what the whole field shares, from a sample of it, before any `encode`."""

    def typical(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """The code [code_size] of a heliostat without images, in a field with these `codes`."""
        return codes.mean(0)

    @torch.no_grad()
    def predict(self, codes: Tensor, measured: CalibrationSpots) -> Tensor:
        """The model's spot [n, P, P] for each sighting, given its heliostats' codes."""
        parts = (measured.select(slice(i, i + _CHUNK)) for i in range(0, len(measured), _CHUNK))
        spots = [self(codes[part.heliostat_index], part.reflection, part.windows) for part in parts]
        return torch.cat(spots) if spots else torch.zeros_like(measured.flux)
