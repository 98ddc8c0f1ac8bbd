"""Trains the ray projector on ray-traced planes behind the aperture (Kuhl 2025, 4.3.3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import torch
from torch import Tensor

from heliobeam.calibration.dataset import open_dataset
from heliobeam.formats.plant.file import read_plant
from heliobeam.models.projector import RayProjector
from heliobeam.models.projector_clues import Clues
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.projection import carried
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.optics.tracer import Cells, ImagePlanes, trace_images
from heliobeam.optics.windows import PIXELS, Windows
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import random_suns
from heliobeam.progress import track
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors
from heliobeam.stages.base import Stage, StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.muon import Muon

# Both planes get the same rays, so most of their noise cancels.
_RAYS = 1_000_000
_HELD_OUT_SEED = 2**40  # beyond any seed that a run is given
_VALIDATION_BATCHES = 4
# A twin's windows come from an estimate of the mirror error, so these are 0.95 to 1.25 times as
# wide as the true error would make them.
_LEAST_WINDOW_SCALE = 0.95
_WINDOW_SCALE_SPAN = 0.3
# The second plane lies 1.5 to 5.5% of the slant range behind the aperture.
_LEAST_DEPTH_SHARE = 0.015
_DEPTH_SHARE_SPAN = 0.04


@dataclass(frozen=True)
class Planes:
    """Spots in the aperture with their `clues`, and the same rays `behind`, `depth` windows on."""

    clues: Clues
    spots: Tensor
    depth: Tensor
    behind: Tensor

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts."""
        tensors = (torch.cat([getattr(part, f.name) for part in parts]) for f in fields(cls)[1:])
        return cls(Clues.join([part.clues for part in parts]), *tensors)

    def select(self, rows: Tensor) -> Self:
        """The planes in the given rows."""
        return type(self)(
            self.clues.select(rows), self.spots[rows], self.depth[rows], self.behind[rows]
        )

    def to(self, device: torch.device | str) -> Self:
        """The same planes on `device`."""
        return type(self)(*(getattr(self, part.name).to(device) for part in fields(self)))


class ProjectorStage(Stage):
    """Trains the projector to carry a spot from the aperture to a plane behind it."""

    _shown: dict[str, Tensor] = {}

    def optimizer(self) -> torch.optim.Optimizer:
        """Muon, but for the network of release 0.1.0, whose checkpoints hold AdamW's state."""
        if self.model.whole is None:
            return super().optimizer()
        return Muon(self.model, self.learning_rate)

    def projected(self, planes: Planes, signs: Tensor | None = None) -> Tensor:
        """The spots [n, P/2, P/2] that the model's ray directions give on the planes behind."""
        slopes = self.model.slopes(planes.clues, planes.spots.shape[-1], signs).float()
        return carried(planes.spots, slopes, planes.depth)

    def loss(self, batch: Planes) -> Tensor:
        """The mean spot error against the ray trace, of mirrors flipped at random."""
        signs = torch.randn_like(batch.clues.scalars[:, :2]).sign()
        return spot_error(self.projected(batch, signs), batch.behind).mean()

    def error(self, batch: Planes) -> Tensor:
        """The spot error [n] of each held-out spot. The spots are kept for the panel."""
        projected = self.projected(batch)
        self._shown = {"aperture": batch.spots, "traced": batch.behind, "projected": projected}
        return spot_error(projected, batch.behind)

    def panel(self) -> dict[str, Tensor]:
        """The last validation's spots: in the aperture, traced behind it, and projected."""
        return self._shown


def build(
    inputs: StageInputs,
    batch_size: int,
    learning_rate: float,
    batches: int,
    plant: str | None = None,
    **sizes: int,
) -> tuple[ProjectorStage, SeededBatches]:
    """The projector's stage, and its batches, drawn from `batches` that are ray traced once.

    Half of the planes are of the dataset's plant, or else a quarter are of `plant`. Those have
    shadows, which the random heliostats of the rest lack. `sizes` are the arguments of a new
    RayProjector.
    """
    model = inputs.model(RayProjector, **sizes)
    own = open_dataset(inputs.data).plant if inputs.data else None
    every = 4 if own is None else 2
    if own is None and plant is not None:
        own = read_plant(plant)

    def traced(numbers: Iterable[int], seed: int) -> list[Planes]:
        generator = torch.Generator().manual_seed(seed)
        return [
            _traced(model, None if number % every else own, number, batch_size, generator)
            for number in numbers
        ]

    bank = Planes.join(traced(track(range(batches), "Tracing planes"), inputs.seed))

    def batch(seed: int) -> Planes:
        generator = torch.Generator().manual_seed(seed)
        return bank.select(torch.randint(len(bank.spots), (batch_size,), generator=generator))

    def validation() -> list[Planes]:
        return traced(range(_VALIDATION_BATCHES), _HELD_OUT_SEED)

    return ProjectorStage(model, learning_rate), SeededBatches(batch, validation, inputs.seed)


def _traced(
    model: RayProjector, plant: Plant | None, number: int, count: int, generator: torch.Generator
) -> Planes:
    """Ray trace batch `number`, of `count` heliostats, with the same rays for both planes."""
    if plant is not None:
        index = torch.randint(len(plant.field), (count,), generator=generator)
        sun = random_suns(plant.site.latitude_deg, count, generator)
        aims_m = plant.receiver.middle_m(plant.field.positions_m[index])
        reflection = Reflection.of(plant, sun, aims_m, index)
    else:
        like_juelich = number % 4 != 3  # in three of four batches
        reflection = RandomHeliostats(count, like_juelich, generator).views(1, "anywhere")
    cells = Cells.of(reflection, draw_slope_errors(reflection.field, generator))
    windows = Windows.around(reflection)
    looser = _LEAST_WINDOW_SCALE + _WINDOW_SCALE_SPAN * torch.rand(count, generator=generator)
    windows = replace(windows, size_m=windows.size_m * looser)
    depth_share = _LEAST_DEPTH_SHARE + _DEPTH_SHARE_SPAN * torch.rand(count, generator=generator)
    depth_m = reflection.range_m * depth_share
    middle_m = cells.centroids_m(reflection.aim_points_m, windows.normals)
    behind_m = middle_m + depth_m[:, None] * reflection.direction
    seed = int(torch.randint(2**31, (), generator=generator))

    def trace(image_planes: ImagePlanes) -> Tensor:
        same_rays = torch.Generator().manual_seed(seed)
        return normalized(trace_images(cells, reflection.sun_shape, image_planes, _RAYS, same_rays))

    spots = trace(ImagePlanes.of(middle_m, windows))
    behind = trace(ImagePlanes.of(behind_m, replace(windows, pixels=PIXELS // 2)))
    return Planes(
        model.clues(spots, windows.size_m, reflection), spots, depth_m / windows.size_m, behind
    )
