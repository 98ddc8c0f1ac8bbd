"""What the controllers of one twin can share, since it is slow to make."""

from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import BeamSource, FieldModel
from heliobeam.control.flux_tables.tables import Candidates


class SharedModels:
    """The beams of `source` for the last sun, and its candidate aim points for each grid.

    Controllers that are compared are given the same one, and so draw beams and build flux tables
    only once. It changes no result. `solutions` keeps the choices [N] of slow, seeded solves for
    the last sun, under a key that holds all their inputs.
    """

    def __init__(self, source: BeamSource) -> None:
        self.source = source
        self.solutions: dict[Any, NDArray] = {}
        self._model: FieldModel | None = None
        self._candidates: dict[AimGrid, Candidates] = {}

    def draw(self, sun: Tensor) -> FieldModel:
        """Draw the field's beams under `sun` [3], unless they are those drawn last."""
        model = self._model
        if model is None or model.plant is not self.source.plant or not torch.equal(model.sun, sun):
            self._model = model = None  # the old beams go before the new ones are made
            self.solutions.clear()
            self._model = model = FieldModel.of(self.source, sun)
        return model

    def lay_out(self, grid: AimGrid) -> Candidates:
        """Lay the grid's candidates on the receiver, once, so that their tables are shared too."""
        if grid not in self._candidates:
            self._candidates[grid] = grid.candidates(self.source.plant)
        return self._candidates[grid]
