"""From a campaign's records to centered spots, whichever kinds of image they have."""

import logging
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from heliobeam.calibration.batches import in_batches
from heliobeam.calibration.centering import centered, target_of
from heliobeam.calibration.flags import Flags, Spot, find_spot
from heliobeam.calibration.flat_tops import with_flat_top_masked
from heliobeam.calibration.image_files import read_square
from heliobeam.calibration.rectify import Rectifier
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.errors import InputError
from heliobeam.formats.images import read_gray
from heliobeam.formats.records import Campaign, Record
from heliobeam.plant.plant import Plant
from heliobeam.progress import track

log = logging.getLogger(__name__)

# The kinds of image that each source takes, the best first.
SOURCES = {
    "auto": ("cropped", "raw", "flux", "flux-centered"),
    "cropped": ("cropped", "raw"),
    "raw": ("raw",),
    "flux": ("flux", "flux-centered"),
}
# The side of the square that PAINT's centered flux images cover.
_PAINT_WINDOW_M = 6.0
_FLUX_PIXELS = 256


@dataclass(frozen=True)
class ExaminedRecord:
    """What was found in a record's image: a set of one `spot`, or else the `problem`.

    `kind` is the kind of image that was read, and empty if none could be. `flags`, `edge_share` and
    `ambiguity` are those of its `Spot`.
    """

    record: Record
    kind: str = ""
    spot: SpotSet | None = None
    problem: str = ""
    flags: Flags = Flags()
    edge_share: float = 0.0
    ambiguity: float = 0.0


def spots_from_records(
    campaign: Campaign, records: Sequence[Record], segmenter: Segmenter, source: str = "auto"
) -> SpotSet:
    """A spot for each record that shows one, flagged or not. The others are logged."""
    spots = []
    results = examine(records, segmenter, Rectifier.of(campaign), source)
    for result in track(results, "Segmenting", len(records)):
        if result.spot is None:
            log.warning("Record %s gives no spot: %s", result.record.id, result.problem)
        else:
            spots.append(result.spot)
    return SpotSet.join(spots)


def examine(
    records: Sequence[Record], segmenter: Segmenter, rectifier: Rectifier, source: str = "auto"
) -> Generator[ExaminedRecord, None, None]:
    """Find and center each record's spot, and yield the results in the records' order."""
    if source not in SOURCES:
        raise InputError(f"source={source} is not one of {', '.join(SOURCES)}")
    return in_batches(partial(_examine, segmenter, rectifier, SOURCES[source]), records)


def _examine(
    segmenter: Segmenter, rectifier: Rectifier, kinds: Sequence[str], records: Sequence[Record]
) -> list[ExaminedRecord]:
    opened = [_open(record, kinds, rectifier) for record in records]
    photographs = [image for kind, image in opened if kind in SOURCES["cropped"]]
    segmented = iter(segmenter.segment(photographs))  # type: ignore[arg-type]
    results = []
    for record, (kind, image) in zip(records, opened, strict=True):
        if isinstance(image, str):
            results.append(ExaminedRecord(record, problem=image))
        else:
            spot = (
                next(segmented)
                if kind in SOURCES["cropped"]
                else _spot_in_flux_image(record, kind, image)
            )
            results.append(_centered_result(rectifier.plant, record, kind, spot))
    return results


def _open(
    record: Record, kinds: Sequence[str], rectifier: Rectifier
) -> tuple[str, np.ndarray | str]:
    """The best kind of image that can be read, and that image; or no kind, and why."""
    problems = []
    for kind in (kind for kind in kinds if kind in record.images):
        try:
            if kind == "raw":
                return kind, rectifier.rectified(record)
            path = record.images[kind]
            if kind == "cropped":
                return kind, read_gray(path, rectifier.plant.camera_bit_depth)
            return kind, read_square(path, _FLUX_PIXELS)
        except InputError as error:
            problems.append(str(error))
    return "", "; ".join(problems) or f"it has no image of the kind {' or '.join(kinds)}"


def _spot_in_flux_image(record: Record, kind: str, flux: np.ndarray) -> Spot:
    """Find the spot in an image that is already segmented.

    A flux image is scaled to its peak, so the photograph shows what was overexposed. Without one,
    a flat top does.
    """
    camera = None
    if kind == "flux" and has_photograph_of_flux(record):
        with suppress(InputError):
            camera = read_gray(record.images["cropped"])
    spot = find_spot(flux, 2 * float(flux.min()), camera)
    return with_flat_top_masked(spot) if camera is None else spot


def has_photograph_of_flux(record: Record) -> bool:
    """Whether a record has a flux image, and the photograph that shows the same pixels."""
    return "flux" in record.images and "cropped" in record.images


def _centered_result(plant: Plant, record: Record, kind: str, spot: Spot) -> ExaminedRecord:
    """Center the spot that was found in a record, in the plane that its kind of image covers."""
    if spot.flags.no_spot:
        return ExaminedRecord(record, kind, problem="no spot", flags=spot.flags)
    plane = target_of(plant, record)
    if kind == "flux-centered":
        middle_m = record.focal_spot_m or plane.center_m
        plane = replace(plane, center_m=middle_m, width_m=_PAINT_WINDOW_M, height_m=_PAINT_WINDOW_M)
    one = centered(plant, record, spot, plane)
    return ExaminedRecord(
        record, kind, one, flags=spot.flags, edge_share=spot.edge_share, ambiguity=spot.ambiguity
    )
