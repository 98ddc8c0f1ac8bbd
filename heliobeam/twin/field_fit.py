"""Learns every heliostat of a field from its spots, a few at a time so that memory stays small."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from heliobeam.calibration.batches import in_batches
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.plant.plant import Plant
from heliobeam.progress import track
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.expected_error import expected_errors, held_out_errors
from heliobeam.twin.mirror_error import fitted_mirror_error
from heliobeam.twin.spot_models import SpotModel
from heliobeam.twin.spot_models.gaussian import AnalyticSpots

# Gives the spots of the heliostats that it is asked for by name.
LoadSpots = Callable[[Sequence[str]], SpotSet]
# Each core works on a group of this many. A GPU needs larger groups to be busy.
_HELIOSTATS_AT_ONCE = 16
_HELIOSTATS_ON_A_GPU = 64
# What the whole field shares is learned from at most this many heliostats, spread over it.
_SAMPLE_SIZE = 48
# Made from fewer heliostats, the typical one fits those far too well to tell its error on others.
_FEWEST_TO_TEST_TYPICAL = 10


@dataclass(frozen=True)
class FieldFit:
    """What was learned of a field of N heliostats.

    `plant` has the mirror errors that the images show. `codes` is [N, code_size], and
    `image_counts` and `expected_error`, a spot error, are [N].
    """

    plant: Plant
    codes: Tensor
    image_counts: Tensor
    expected_error: Tensor


def fit_field(
    model: SpotModel, plant: Plant, load_spots: LoadSpots, device: torch.device
) -> FieldFit:
    """Learn each heliostat's code, and the spot error to expect of it.

    At least one heliostat must have an image. Those without get the code of a typical one.
    """
    plant, image_counts = _with_fitted_mirror_errors(plant, load_spots, device)
    photographed = image_counts > 0
    names = [plant.field.ids[row] for row in photographed.nonzero()[:, 0].tolist()]
    stride = math.ceil(len(names) / _SAMPLE_SIZE)
    sample = CalibrationSpots.of(plant, load_spots(names[::stride])).to(device)
    model.to(device).fit_shared_parameters(sample)

    codes = torch.zeros(len(plant.field), model.code_size)
    error_sums = torch.zeros(len(plant.field))
    test_counts = torch.zeros(len(plant.field))

    def learn(measured: CalibrationSpots) -> list[Tensor]:
        return [model.encode(measured), *held_out_errors(model, measured)]

    for rows, found in _in_groups(learn, plant, load_spots, names, f"Fitting {model.name}", device):
        codes[rows], error_sums[rows], test_counts[rows] = found
    typical_code = model.typical_code(codes[photographed].to(device), sample).detach()
    codes[~photographed] = typical_code.cpu()

    stand_in = model if len(names) >= _FEWEST_TO_TEST_TYPICAL else AnalyticSpots()
    typical_codes = typical_code[: stand_in.code_size].expand(sample.heliostat_count, -1)
    error_without_images = float(sample.errors(stand_in.predict(typical_codes, sample)).mean())
    expected = expected_errors(image_counts, error_sums, test_counts, error_without_images)
    return FieldFit(plant, codes, image_counts, expected)


def _with_fitted_mirror_errors(
    plant: Plant, load_spots: LoadSpots, device: torch.device
) -> tuple[Plant, Tensor]:
    """The plant with each mirror's error as its images show it, and their number [N]."""
    error_mrad = plant.field.mirror_error_mrad.clone()
    counts = torch.zeros(len(plant.field), dtype=torch.long)

    def size(measured: CalibrationSpots) -> list[Tensor]:
        return [fitted_mirror_error(measured), measured.image_counts]

    for rows, found in _in_groups(size, plant, load_spots, plant.field.ids, "Sizing beams", device):
        error_mrad[rows], counts[rows] = found
    if counts.any():
        error_mrad[counts == 0] = error_mrad[counts > 0].median()
    return plant.with_field(replace(plant.field, mirror_error_mrad=error_mrad)), counts


def _in_groups(
    work: Callable[[CalibrationSpots], list[Tensor]],
    plant: Plant,
    load_spots: LoadSpots,
    names: Sequence[str],
    caption: str,
    device: torch.device,
) -> Iterator[tuple[Tensor, list[Tensor]]]:
    """The field's rows of some heliostats that have images, and what `work` makes of those images.

    The groups are worked on side by side, which keeps the cores busier than sharing each one out.
    """

    def of_group(group: Sequence[str]) -> list[tuple[Tensor, list[Tensor]] | None]:
        with loading:
            spots = load_spots(group)
        if not len(spots):
            return [None]
        rows = plant.field.index_of(list(dict.fromkeys(spots.heliostats)))
        found = work(CalibrationSpots.of(plant, spots).to(device))
        return [(rows, [part.detach().cpu() for part in found])]

    loading = threading.Lock()  # `load_spots` is the caller's, and need not be fit for threads
    size = _HELIOSTATS_AT_ONCE if device.type == "cpu" else _HELIOSTATS_ON_A_GPU
    with closing(in_batches(of_group, names, size)) as results:
        yield from filter(None, track(results, caption, math.ceil(len(names) / size)))
