"""Vant-Hull's static aim point processing."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.controllers.base import Controller
from heliobeam.control.flux_tables.aim_grid import facing_across
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.readings import Readings
from heliobeam.errors import InputError
from heliobeam.optics.beams import beam_frames
from heliobeam.twin import Twin


class Saps(Controller):
    """Each beam's radius of `k` σ touches the upper or the lower edge, in alternate rows.

    A beam too large for that aims at the middle. The rule does not look at the AFD: a smaller
    `k` flattens the flux, and spills more.
    """

    def __init__(self, twin: Twin, k: float, **common: Any) -> None:
        super().__init__(twin, **common)
        if not k >= 0:
            raise InputError(f"the aiming factor k must be 0 or more, not {k}")
        field = twin.plant.field.to("cpu")
        self.k = k
        self.across = facing_across(twin.receiver, field.positions_m)
        radius_m = field.positions_m[:, :2].norm(dim=-1).numpy()
        rows = _row_numbers(radius_m, float(field.height_m.median()) / 2)
        self.side = torch.from_numpy(2.0 * (rows % 2) - 1).float()

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        surface = self.twin.receiver.aim_surface
        zero = torch.zeros_like(self.across)
        top_m, middle_m = surface(self.across, zero), surface(self.across, zero + 0.5)
        up = beam_frames(torch.from_numpy(model.positions_m), middle_m)[:, 2]
        half_height_m = ((top_m - middle_m) * up).sum(-1).abs().clamp_min(1e-6)
        radius_m = self.k * model.beams.covariance_m2[:, 1, 1].sqrt().cpu()
        down = 0.5 + 0.5 * self.side * (1 - radius_m / half_height_m).clamp_min(0)
        return self.command(surface(self.across, down).numpy(), readings.available)


def _row_numbers(radius_m: NDArray, depth_m: float) -> NDArray:
    """Rings around the tower, from the inside; each is at most `depth_m` deep."""
    rows, row, start_m = np.empty(len(radius_m), np.int64), -1, -np.inf
    for heliostat in np.argsort(radius_m):
        if radius_m[heliostat] > start_m + depth_m:
            row, start_m = row + 1, radius_m[heliostat]
        rows[heliostat] = row
    return rows
