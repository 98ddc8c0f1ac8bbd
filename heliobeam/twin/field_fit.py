"""Learns every heliostat of a field from its spots, a few at a time so that memory stays small."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.plant.plant import Plant
from heliobeam.progress import track
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.expected_error import expected_errors, held_out_errors
from heliobeam.twin.mirror_error import fitted_mirror_error
from heliobeam.twin.spot_models import SpotModel
from heliobeam.twin.spot_models.gaussian import AnalyticSpots

LoadSpots = Callable[[Sequence[str]], SpotSet]
_HELIOSTATS_AT_ONCE = 32
_SAMPLE = 48


@dataclass(frozen=True)
class FieldFit:
    """`plant` has the mirror errors that the images show. The tensors have a row per heliostat."""

    plant: Plant
    codes: Tensor
    image_counts: Tensor
    expected_error: Tensor


def survey(plant: Plant, load_spots: LoadSpots, device: torch.device) -> tuple[Plant, Tensor]:
    """The plant with each mirror's error as its images show it, and their number [N]."""
    error_mrad = plant.field.mirror_error_mrad.clone()
    counts = torch.zeros(len(plant.field), dtype=torch.long)
    for rows, seen in _batches(plant, load_spots, plant.field.ids, "Sizing beams", device):
        error_mrad[rows], counts[rows] = fitted_mirror_error(seen).cpu(), seen.image_counts.cpu()
    if counts.any():
        error_mrad[counts == 0] = error_mrad[counts > 0].median()
    return plant.with_field(replace(plant.field, mirror_error_mrad=error_mrad)), counts


def fit_field(
    model: SpotModel, plant: Plant, load_spots: LoadSpots, device: torch.device
) -> FieldFit:
    """Some heliostats must have images. The others get the code of the field's typical one."""
    plant, counts = survey(plant, load_spots, device)
    names = [name for name, count in zip(plant.field.ids, counts.tolist(), strict=True) if count]
    sample = CalibrationSpots.of(plant, load_spots(names[:: -(-len(names) // _SAMPLE)])).to(device)
    model.to(device).adapt(sample)
    codes = torch.zeros(len(counts), model.code_size)
    error_sums, tested = torch.zeros(2, len(counts))
    for rows, seen in _batches(plant, load_spots, names, f"Fitting {model.name}", device):
        codes[rows] = model.encode(seen).cpu()
        error_sums[rows], tested[rows] = (value.cpu() for value in held_out_errors(model, seen))
    typical = model.typical(codes[counts > 0].to(device), sample).detach()
    codes[counts == 0] = typical.cpu()

    # Made from only a few heliostats, the typical one fits those far too well to say anything.
    blind = model if len(names) >= 10 else AnalyticSpots()
    guess = blind.predict(typical[: blind.code_size].expand(sample.heliostat_count, -1), sample)
    expected = expected_errors(counts, error_sums, tested, float(sample.errors(guess).mean()))
    return FieldFit(plant, codes, counts, expected)


def _batches(
    plant: Plant, load_spots: LoadSpots, names: Sequence[str], doing: str, device: torch.device
) -> Iterator[tuple[Tensor, CalibrationSpots]]:
    """The field's rows of some heliostats that have images, and those images."""
    for start in track(range(0, len(names), _HELIOSTATS_AT_ONCE), doing):
        spots = load_spots(names[start : start + _HELIOSTATS_AT_ONCE])
        if len(spots):
            rows = plant.field.index_of(list(dict.fromkeys(spots.heliostats)))
            yield rows, CalibrationSpots.of(plant, spots).to(device)
