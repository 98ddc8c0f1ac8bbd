"""Trains the ray projector on ray-traced planes behind the aperture (Kuhl 2025, 4.3.3)."""

from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from heliobeam.calibration.dataset import open_dataset
from heliobeam.models.projector import RayProjector
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.projection import carried
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.optics.tracer import Cells, Screen, trace_screen
from heliobeam.optics.windows import PIXELS, Windows
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import random_suns
from heliobeam.progress import track
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors
from heliobeam.stages.base import Stage, StageInputs
from heliobeam.stages.batches import SeededBatches

_RAYS = 2_000_000
_HELD_OUT_SEED = 2**40


@dataclass(frozen=True)
class Planes:
    """Spots in the aperture's window, and the same rays `behind`, `depth_m` further on."""

    reflection: Reflection
    size_m: Tensor
    spots: Tensor
    depth_m: Tensor
    behind: Tensor

    def to(self, device: torch.device | str) -> Self:
        return type(self)(*(getattr(self, part.name).to(device) for part in fields(self)))


class ProjectorStage(Stage):
    _shown: dict[str, Tensor] = {}

    def projected(self, planes: Planes) -> Tensor:
        slopes = self.model(planes.spots, planes.size_m, planes.reflection).float()
        return carried(planes.spots, slopes, planes.depth_m / planes.size_m)

    def loss(self, batch: Planes) -> Tensor:
        return spot_error(self.projected(batch), batch.behind).mean()

    def error(self, batch: Planes) -> Tensor:
        projected = self.projected(batch)
        self._shown = {"aperture": batch.spots, "traced": batch.behind, "projected": projected}
        return spot_error(projected, batch.behind)

    def panel(self) -> dict[str, Tensor]:
        return self._shown


def build(
    inputs: StageInputs, batch_size: int, learning_rate: float, batches: int, **sizes: int
) -> tuple[ProjectorStage, SeededBatches]:
    """With a dataset, every other batch is of that plant's heliostats."""
    plant = open_dataset(inputs.data).plant if inputs.data else None
    generator = torch.Generator().manual_seed(inputs.seed)
    bank = [
        _traced(plant, i, batch_size, generator) for i in track(range(batches), "Tracing planes")
    ]

    def validation() -> list[Planes]:
        held_out = torch.Generator().manual_seed(_HELD_OUT_SEED)
        return [_traced(plant, number, batch_size, held_out) for number in range(4)]

    stage = ProjectorStage(inputs.model(RayProjector, **sizes), learning_rate)
    return stage, SeededBatches(lambda seed: bank[seed % batches], validation, inputs.seed)


def _traced(plant: Plant | None, number: int, count: int, generator: torch.Generator) -> Planes:
    if plant is not None and number % 2 == 0:
        index = torch.randint(len(plant.field), (count,), generator=generator)
        sun = random_suns(plant.site.latitude_deg, count, generator)
        aims_m = plant.receiver.middle_m(plant.field.positions_m[index])
        reflection = Reflection.of(plant, sun, aims_m, index)
    else:
        reflection = RandomHeliostats(count, number % 4 != 3, generator).views(1, "anywhere")
    cells = Cells.of(reflection, draw_slope_errors(reflection.field, generator))
    windows = Windows.around(reflection)
    # A twin's windows come from an estimate of the mirror error, so they vary in size.
    looser = 0.95 + 0.3 * torch.rand(count, generator=generator)
    windows = replace(windows, size_m=windows.size_m * looser)
    depth_m = reflection.range_m * (0.015 + 0.04 * torch.rand(count, generator=generator))
    middle_m = cells.centroids_m(reflection.aim_points_m, windows.normals)
    behind_m = middle_m + depth_m[:, None] * reflection.direction
    seed = int(torch.randint(2**31, (), generator=generator))

    def trace(screen: Screen) -> Tensor:
        same_rays = torch.Generator().manual_seed(seed)
        return normalized(trace_screen(cells, reflection.sun_shape, screen, _RAYS, same_rays))

    spots = trace(Screen.of(middle_m, windows))
    behind = trace(Screen.of(behind_m, replace(windows, pixels=PIXELS // 2)))
    return Planes(reflection, windows.size_m, spots, depth_m, behind)
