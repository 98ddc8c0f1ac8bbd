"""Ray-traced spots as they lie on a calibration target, for the segmenter to learn from."""

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.tracer import Cells, ImagePlanes, trace_images
from heliobeam.optics.windows import Windows
from heliobeam.plant.frames import unit
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors

# A spot is smooth, so it is traced on a coarser grid, with less noise, and then enlarged.
_TRACED_PIXELS = 80
_RAYS = 1_500_000
_BATCH = 8


def traced_spots(count: int, seed: int, pixels: int = 256) -> Tensor:
    """Spots [count, pixels, pixels] with a peak of 1, of many sizes, in the image's middle."""
    generator = torch.Generator().manual_seed(seed)
    spots = []
    for batch, rows in enumerate(torch.arange(count).split(_BATCH)):
        compact = batch % 4 != 3  # Three in four are like Jülich's.
        heliostats = RandomHeliostats(len(rows), compact, generator)
        reflection = heliostats.views(1, "targets")
        cells = Cells.of(reflection, draw_slope_errors(heliostats.field, generator))
        normals = unit(
            -reflection.direction * torch.tensor([0.3 if heliostats.compact else 1, 1, 0])
        )
        size_m = Windows.around(reflection, normals).size_m
        size_m = size_m * (0.8 + torch.rand(len(rows), generator=generator))
        planes = ImagePlanes.of(reflection.aim_points_m, Windows(normals, size_m, _TRACED_PIXELS))
        traced = trace_images(cells, reflection.sun_shape, planes, _RAYS, generator)
        spots.append(functional.interpolate(traced[:, None], pixels, mode="bicubic")[:, 0])
    bank = torch.cat(spots).clamp_min(0)
    return bank / bank.amax((1, 2), keepdim=True)
