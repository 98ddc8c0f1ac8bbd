"""Draws every heliostat's beam for one sun, a few at a time so that memory stays small."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.beams import Beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.losses import field_losses
from heliobeam.optics.projection import Projector
from heliobeam.optics.windows import PIXELS
from heliobeam.plant.plant import Plant
from heliobeam.twin.spot_models import SpotModel
from heliobeam.twin.spot_models.base import SPOTS_AT_ONCE

# Beams of so few pixels keep no fine detail, so half the usual resolution is enough to draw them.
_COARSE_PIXELS = 16


def draw_beams(
    model: SpotModel,
    codes: Tensor,
    projector: Projector,
    plant: Plant,
    reflection: Reflection,
    tracking_error_mrad: Tensor,
    pixels: int,
) -> Beams:
    """Each heliostat's spot [pixels, pixels] and its rays' directions, blurred by tracking error.

    `codes` [N, code_size], `reflection` and `tracking_error_mrad` [N] describe the whole field.
    Spots are drawn finer than `pixels` where that is few, and then coarsened.
    """
    drawn_pixels = PIXELS // 2 if pixels <= _COARSE_PIXELS else max(pixels, PIXELS)
    windows = replace(model.beam_windows(reflection, pixels), pixels=drawn_pixels)
    count = len(reflection)
    beams = Beams(
        positions_m=reflection.field.positions_m,
        range_m=reflection.range_m,
        size_m=windows.size_m.clone(),
        collecting_m2=reflection.field.area_m2,
        spots=_empty((count, pixels, pixels), reflection.sun.device),
        slopes=_empty((count, 2, pixels, pixels), reflection.sun.device),
    )
    for start in range(0, count, SPOTS_AT_ONCE):
        rows = slice(start, start + SPOTS_AT_ONCE)
        mirrors = reflection.select(rows)
        spots = model(codes[rows], mirrors, windows.select(rows))
        part = beams.select(rows)
        part = replace(part, spots=spots, slopes=projector(spots, part.size_m, mirrors))
        # Asking a GPU whether there is any error would stall it for longer than the blur takes.
        if spots.device.type != "cpu" or tracking_error_mrad[rows].any():
            part = part.blurred(tracking_error_mrad[rows])
        part = part.coarsened(pixels)
        # An aureole is as faint as the rays that trimming takes for nothing.
        if not plant.sun_shape.has_aureole:
            part = part.trimmed()
        beams.collecting_m2[rows] *= field_losses(plant, mirrors).efficiency
        beams.size_m[rows] = part.size_m
        beams.spots[rows] = part.spots
        beams.slopes[rows] = part.slopes
    return beams


def _empty(shape: tuple[int, ...], device: torch.device) -> Tensor:
    """Room for a large result. NumPy asks the system for huge pages, which fill much faster."""
    if device.type == "cpu":
        return torch.from_numpy(np.empty(shape, np.float32))
    return torch.empty(shape, device=device)
