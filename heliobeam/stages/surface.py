"""Learns the surface model's prior: from simulated mirrors, and those recovered from a dataset."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from heliobeam.calibration.dataset import open_dataset
from heliobeam.models.slope_prior import GRID, SlopeBasis
from heliobeam.optics.tracer import Cells, ImagePlanes, trace_images
from heliobeam.optics.windows import Windows
from heliobeam.progress import track
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors
from heliobeam.stages.base import Stage, StageInputs
from heliobeam.stages.batches import SeededBatches
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_error import fitted_mirror_error
from heliobeam.twin.mirror_state import MirrorState
from heliobeam.twin.spot_models.surface import SurfaceSpots

# The prior matters most with few images, so that is where it is validated.
_CONTEXT_IMAGES = 2
_TEST_IMAGES = 6
_HELD_OUT_SEED = 2**40  # beyond any seed that a run is given
_RAYS = 2_000_000
# A recovered mirror lacks what its images do not show, so simulated ones keep half the weight.
_MOST_MEASURED_SHARE = 0.5
# A dataset with this many heliostats gets half of that share, so that a few are not overfitted.
_HALF_SHARE_HELIOSTATS = 30
_MIRRORS_AT_ONCE = 16


@dataclass(frozen=True)
class Mirrors:
    """Coefficients of mirrors with one layout of facets, and their weight in the loss."""

    whole: Tensor
    facet: Tensor
    weight: float

    def to(self, device: torch.device | str) -> Self:
        """The same coefficients on `device`."""
        return replace(self, whole=self.whole.to(device), facet=self.facet.to(device))


class SurfaceStage(Stage):
    """Fits the prior to mirrors, and scores it by the spots that it predicts from few images."""

    _shown: dict[str, Tensor] = {}

    def loss(self, batch: list[Mirrors]) -> Tensor:
        """The weighted negative log-likelihood of the mirrors under the prior."""
        surprises = [m.weight * self.model.prior.surprise(m.whole, m.facet).mean() for m in batch]
        return torch.stack(surprises).sum()

    def error(self, batch: list[CalibrationSpots]) -> Tensor:
        """The spot error [n] of each test spot, for a batch of context spots and test spots."""
        context, test = batch
        with torch.autocast(self.device.type, enabled=False):
            predicted = self.model.predict(self.model.encode_roughly(context), test)
        self._shown = {"measured": test.flux, "predicted": predicted}
        return test.errors(predicted)

    def panel(self) -> dict[str, Tensor]:
        """The measured and the predicted spots of the last validation."""
        return self._shown


def build(
    inputs: StageInputs,
    batch_size: int,
    learning_rate: float,
    heliostats: int,
    measured_heliostats: int,
    validation_heliostats: int = 16,
    **fit: Any,
) -> tuple[SurfaceStage, SeededBatches]:
    """The prior's stage, and its batches from `heliostats` simulated mirrors.

    Up to `measured_heliostats` mirrors that are recovered from the dataset join every batch. `fit`
    holds the arguments of a new SurfaceSpots.
    """
    model = inputs.model(SurfaceSpots, **fit)
    generator = torch.Generator().manual_seed(inputs.seed)
    field = RandomHeliostats(heliostats, True, generator).field.with_mirror_error(1.0)
    slopes = draw_slope_errors(field, generator, GRID).movedim(-1, 1).flatten(2)
    simulated = SlopeBasis(2, 2).coefficients(slopes, field.width_m / field.height_m)
    measured: list[Mirrors] = []
    held_out = None
    if inputs.data:
        measured, held_out = _recovered(
            model, inputs.data, measured_heliostats, validation_heliostats
        )
    rest = 1 - sum(mirrors.weight for mirrors in measured)

    def batch(seed: int) -> list[Mirrors]:
        rows = torch.randint(
            heliostats, (batch_size,), generator=torch.Generator().manual_seed(seed)
        )
        return [Mirrors(simulated[0][rows], simulated[1][rows], rest), *measured]

    def validation() -> list[list[CalibrationSpots]]:
        return [held_out or _traced(validation_heliostats)]

    return SurfaceStage(model, learning_rate), SeededBatches(batch, validation, inputs.seed)


def _recovered(
    model: SurfaceSpots, data: Path, most: int, validated: int
) -> tuple[list[Mirrors], list[CalibrationSpots] | None]:
    """Up to `most` of the dataset's mirrors, and context and test spots of `validated` of them.

    It also sets the model's `scale_mrad` from the dataset's median mirror error.
    """
    dataset = open_dataset(data)
    names = list(dataset.heliostats)
    stride = math.ceil(max(len(names), 1) / most)
    spots = dataset.load(names[::stride], "train")
    if not len(spots):
        return [], None
    seen = CalibrationSpots.of(dataset.plant, spots)
    seen = seen.with_mirror_error(fitted_mirror_error(seen))
    model.scale_mrad = seen.reflection.field.mirror_error_mrad.median().clamp_min(1.0)
    found = []
    share = (
        _MOST_MEASURED_SHARE
        * seen.heliostat_count
        / (seen.heliostat_count + _HALF_SHARE_HELIOSTATS)
    )
    facets = seen.reflection.field.facets
    for layout in facets.unique(dim=0):
        alike, _ = seen.select_and_renumber((facets == layout).all(-1))
        parts = torch.arange(alike.heliostat_count).split(_MIRRORS_AT_ONCE)
        groups = (
            alike.select_and_renumber(torch.isin(alike.heliostat_index, part))[0] for part in parts
        )
        codes = torch.cat(
            [model.encode(g) for g in track(groups, "Recovering mirrors", len(parts))]
        )
        facet_m = alike.mean_per_heliostat(alike.reflection.field.size_m) / layout.flip(-1)
        slopes = MirrorState.of(codes).slopes_mrad / model.scales_mrad(alike)[:, None, None]
        coefficients = SlopeBasis(*layout.tolist()).coefficients(
            slopes, facet_m[:, 0] / facet_m[:, 1]
        )
        found.append(Mirrors(*coefficients, share * alike.heliostat_count / seen.heliostat_count))
    owners = list(dict.fromkeys(spots.heliostats))[:validated]
    test = CalibrationSpots.of(dataset.plant, dataset.load(owners, "validation"), owners)
    context, _ = seen.select_and_renumber(
        (seen.heliostat_index < validated) & (seen.image_number < _CONTEXT_IMAGES)
    )
    return found, [context, test] if len(test) else None


def _traced(count: int) -> list[CalibrationSpots]:
    """Ray-traced context and test spots of mirrors that are in no training batch."""
    generator = torch.Generator().manual_seed(_HELD_OUT_SEED)
    each = _CONTEXT_IMAGES + _TEST_IMAGES
    heliostats = RandomHeliostats(count, True, generator)
    errors_mrad = draw_slope_errors(heliostats.field, generator)
    reflection = heliostats.views(each, "targets")
    owner = torch.arange(count).repeat_interleave(each)
    windows = Windows.around(reflection)
    cells = Cells.of(reflection, errors_mrad[owner])
    planes = ImagePlanes.of(cells.centroids_m(reflection.aim_points_m, windows.normals), windows)
    flux = trace_images(cells, reflection.sun_shape, planes, _RAYS, generator)
    none = torch.zeros_like(flux, dtype=torch.bool)
    seen = CalibrationSpots(reflection, windows, flux, none, none, owner, count)
    return [
        seen.select(seen.image_number < _CONTEXT_IMAGES),
        seen.select(seen.image_number >= _CONTEXT_IMAGES),
    ]
