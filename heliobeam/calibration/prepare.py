"""Turn a campaign into a dataset. A second run examines only what is new or has changed."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from heliobeam.calibration.dataset import (
    TRACKING_RECORDS_FILE,
    Dataset,
    HeliostatFiles,
    IndexEntry,
    digest,
    is_dataset,
    open_dataset,
)
from heliobeam.calibration.listing import write_listing
from heliobeam.calibration.outliers import (
    FEWEST_IMAGES,
    FirstModel,
    neighbour_errors,
    outlier_limit,
)
from heliobeam.calibration.rectify import Rectifier
from heliobeam.calibration.sampling import balanced_splits, conditions
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.calibration.spots import SOURCES, ExaminedRecord, examine, has_photograph_of_flux
from heliobeam.errors import InputError
from heliobeam.formats.records import Campaign, Record
from heliobeam.plant.plant import Plant
from heliobeam.progress import track
from heliobeam.tracking.records import TrackingRecords

log = logging.getLogger(__name__)

# How many spots are in memory at a time, and how many a stopped run loses at most.
_CHUNK_SPOTS = 256
# Beyond these, the centroid says little about the aim, or the spot may be another heliostat's.
_MOST_EDGE_SHARE = 0.75
_MOST_AMBIGUITY = 0.5


@dataclass(frozen=True)
class Selection:
    """Which spots are kept, and how many of them training sees.

    `first_model` finds the outliers, and None keeps them. Training sees up to `per_target` of a
    heliostat's spots on each target. A heliostat with fewer than `min_images` is set aside.
    """

    first_model: FirstModel | None = neighbour_errors
    per_target: int | None = 25
    min_images: int = 1


def prepare(
    campaign: Campaign,
    out: Path,
    checkpoints: Path | None = None,
    selection: Selection = Selection(),  # noqa: B008
    source: str = "auto",
    references: Path | None = None,
) -> Dataset:
    """Find and center each record's spot, and write the dataset and its listing to `out`.

    `checkpoints` is the `out=` folder of `train`, by default the shipped weights. `source` says
    which kinds of image are used (see `spots.SOURCES`), and `references` names the file of
    reference photographs. Raises InputError if no record gives a spot.
    """
    _check_folder(out)
    segmenter = Segmenter.load(checkpoints, campaign.plant.camera_gamma, campaign.plant.widest_spot)
    rectifier = Rectifier.of(campaign, references)
    records: dict[str, list[Record]] = {}
    for record in sorted(campaign.records, key=lambda r: (r.heliostat, len(r.id), r.id)):
        records.setdefault(record.heliostat, []).append(record)
    fingerprints = _Fingerprints(rectifier, digest(segmenter.identity, source))
    known = {
        name: _reusable(HeliostatFiles(out, name), own, fingerprints)
        for name, own in records.items()
    }
    new = [r for name, own in records.items() for r in own if r.id not in known[name][0]]
    log.info("Examining %d of %d records", len(new), len(campaign.records))

    entries = {}
    with closing(examine(new, segmenter, rectifier, source)) as results:
        for name in track(records, "Preparing heliostats"):
            files = HeliostatFiles(out, name)
            done, errors_fingerprint = known.pop(name)
            _store(files, done, islice(results, len(records[name]) - len(done)), fingerprints)
            entries[name] = [done[record.id] for record in records[name]]
            errors_fingerprint = _find_errors(
                campaign.plant, files, entries[name], selection, errors_fingerprint
            )
            _select(entries[name], records[name], selection)
            files.write_index(entries[name], errors_fingerprint)

    kept = tuple(name for name, own in entries.items() if any(entry.split for entry in own))
    write_listing(out, campaign, records, entries)
    dataset = Dataset(out, campaign.plant, kept, campaign.deflectometry, campaign.root)
    TrackingRecords.of(campaign, _centroids_m(entries)).save(out / TRACKING_RECORDS_FILE)
    dataset.save()
    _remove_unused(out, entries)
    if not kept:
        raise InputError(f"{campaign.root}: no record gave a spot; {out / 'records.csv'} says why")
    return dataset


def _centroids_m(entries: Mapping[str, Sequence[IndexEntry]]) -> dict[str, list[float] | None]:
    """Where each sound spot was found, by its record's id. A centered image does not show that."""
    return {
        entry.id: entry.aim_point_m
        for own in entries.values()
        for entry in own
        if not entry.problem and entry.kind != "flux-centered"
    }


def _check_folder(out: Path) -> None:
    """Refuse to write over a user's own table of records, or a newer version's dataset."""
    if is_dataset(out):
        try:
            open_dataset(out)
        except InputError as error:
            if "is newer than" in str(error):
                raise
    elif (out / "records.csv").exists() and not (out / "spots").is_dir():
        raise InputError(f"{out}: its records.csv is not a dataset's; choose another out=")


@dataclass(frozen=True)
class _Fingerprints:
    """Tells whether a record has to be examined again. `method` is a hash of the settings."""

    rectifier: Rectifier
    method: str

    def of(self, record: Record) -> str:
        """A hash of all that a record's spot depends on. Datasets store it."""
        plant = self.rectifier.plant
        stamps = [(kind, _size_and_time(path)) for kind, path in sorted(record.images.items())]
        geometry: list[object] = [
            plant.window_m,
            *(t for t in plant.targets if t.name == record.target),
        ]
        reference = self.rectifier.references.get(record.target)
        if "raw" in record.images and reference:
            geometry.append(reference.corners_px.tolist())
        if plant.camera_bit_depth is not None:
            geometry.append(plant.camera_bit_depth)
        if set(SOURCES["flux"]) & set(record.images) and not has_photograph_of_flux(record):
            geometry.append("flat tops are masked")  # which release 0.1.0 did not do
        return digest(self.method, replace(record, images={}), stamps, geometry)


def _size_and_time(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _reusable(
    files: HeliostatFiles, records: Sequence[Record], fingerprints: _Fingerprints
) -> tuple[dict[str, IndexEntry], str]:
    """An earlier run's entries that still hold. What is damaged is simply made again."""
    try:
        entries, errors_fingerprint = files.read_index()
    except InputError:
        return {}, ""
    sound = {""}
    for chunk in {entry.chunk for entry in entries} - sound:
        with suppress(InputError):
            files.read_chunk(chunk)
            sound.add(chunk)
    current = {fingerprints.of(record) for record in records}
    # An image that could not be opened is tried again: the cause may have passed.
    held = (e for e in entries if e.fingerprint in current and e.chunk in sound and e.kind)
    return {entry.id: entry for entry in held}, errors_fingerprint


def _store(
    files: HeliostatFiles,
    done: dict[str, IndexEntry],
    results: Iterator[ExaminedRecord],
    fingerprints: _Fingerprints,
) -> None:
    """Add the results to `done`, on disk after each chunk so that a stopped run loses little."""
    while some := list(islice(results, _CHUNK_SPOTS)):
        entries = [_entry(result, fingerprints.of(result.record)) for result in some]
        found = [(e, f.spot) for e, f in zip(entries, some, strict=True) if f.spot is not None]
        chunk = digest(*(entry.fingerprint for entry, _ in found))
        for row, (entry, spot) in enumerate(found):
            entry.chunk = chunk
            entry.row = row
            entry.aim_point_m = spot.aim_points_m[0].tolist()
        if found:
            files.write_chunk(chunk, SpotSet.join([spot for _, spot in found]))
        done.update((entry.id, entry) for entry in entries)
        if len(some) == _CHUNK_SPOTS:
            files.write_index(list(done.values()))


def _entry(result: ExaminedRecord, fingerprint: str) -> IndexEntry:
    """A record's index entry, with a problem if its spot is too doubtful to learn from."""
    problem = result.problem
    if result.ambiguity > _MOST_AMBIGUITY:
        problem = "more than one spot, and none is clearly the main one"
    elif result.edge_share > _MOST_EDGE_SHARE:
        problem = "cut by the edge near its peak"
    record = result.record
    return IndexEntry(
        record.id, record.target, fingerprint, result.kind, result.flags.raised, problem
    )


def _find_errors(
    plant: Plant,
    files: HeliostatFiles,
    entries: Sequence[IndexEntry],
    selection: Selection,
    errors_fingerprint: str,
) -> str:
    """Give each usable entry its first model's error, unless it has that from the same spots.

    Returns the fingerprint of the model and the spots, for the next run to compare.
    """
    usable = [entry for entry in entries if not entry.problem]
    model = selection.first_model
    name = getattr(model, "__qualname__", type(model).__name__)
    wanted = digest(name, *(entry.fingerprint for entry in usable))
    if model is None or len(usable) < FEWEST_IMAGES:
        for entry in entries:
            entry.error = None
    elif wanted != errors_fingerprint or any(entry.error is None for entry in usable):
        for rows in np.array_split(np.arange(len(usable)), math.ceil(len(usable) / _CHUNK_SPOTS)):
            part = [usable[row] for row in rows]
            for entry, error in zip(part, model(plant, files.spots(part)).tolist(), strict=True):
                entry.error = round(error, 5)
    return wanted


def _select(entries: Sequence[IndexEntry], records: Sequence[Record], selection: Selection) -> None:
    """Give each of a heliostat's entries a split and a rank, or a reason for setting it aside."""
    errors = np.array([entry.error for entry in entries if entry.error is not None])
    limit = outlier_limit(errors) if len(errors) else np.inf
    for entry in entries:
        entry.reason = entry.problem
        entry.split = ""
        entry.rank = None
        if entry.error is not None and entry.error > limit:
            entry.reason = (
                f"outlier: an error of {entry.error:.0%} is over the limit of {limit:.0%}"
            )
    kept = [(e, record) for e, record in zip(entries, records, strict=True) if not e.reason]
    if len(kept) < selection.min_images:
        for entry, _ in kept:
            entry.reason = f"its heliostat has fewer than {selection.min_images} usable images"
    elif kept:
        features = conditions([r.sun for _, r in kept], np.array([e.aim_point_m for e, _ in kept]))
        splits = balanced_splits(features, [e.target for e, _ in kept], selection.per_target)
        for rank, (row, split) in enumerate(splits.items()):
            entry, _ = kept[row]
            entry.split = split
            entry.rank = rank


def _remove_unused(out: Path, entries: Mapping[str, Sequence[IndexEntry]]) -> None:
    """Drop the chunks that newer ones replaced. Absent heliostats keep theirs, for their return."""
    for name, own in entries.items():
        files = HeliostatFiles(out, name)
        used = {files.chunk_path(entry.chunk) for entry in own}
        for path in set(files.folder.glob("chunk-*.safetensors")) - used:
            path.unlink()
