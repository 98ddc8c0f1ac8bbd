"""The prepared dataset on disk, which is read one heliostat at a time.

`dataset.safetensors` holds the plant and the names of the heliostats. Under `spots/`, each
heliostat has an index of its records, and its spots in chunks that are never rewritten.
`tracking-records.safetensors` holds what tracking is learned from.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import torch

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.errors import InputError
from heliobeam.formats.plant.state import plant_from_state, plant_to_state
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.plant.plant import Plant
from heliobeam.tracking.records import TrackingRecords

VERSION = 1
SPLITS = ("train", "validation", "spare")

TRACKING_RECORDS_FILE = "tracking-records.safetensors"
_MAIN_FILE = "dataset.safetensors"
_VECTORS = ("sun", "aim_points_m", "normals", "window_m")
_MASKS = ("overexposed", "unseen")


@dataclass(slots=True)
class IndexEntry:
    """What a dataset knows of one calibration record. The fields' names are stored.

    `fingerprint` changes with anything that would change the spot, which is row `row` of the file
    `chunk`. `kind` is the kind of image that was used, `problem` says why that gave no usable spot,
    and `error` is the first model's spot error as a fraction.

    A record that is kept has a `split`, and a `rank` in its heliostat's maximum-distance order. For
    any other, `reason` says why it was set aside.
    """

    id: str
    target: str
    fingerprint: str
    kind: str = ""
    flags: list[str] = field(default_factory=list)
    problem: str = ""
    chunk: str = ""
    row: int = 0
    aim_point_m: list[float] | None = None
    error: float | None = None
    reason: str = ""
    split: str = ""
    rank: int | None = None


@dataclass(frozen=True)
class HeliostatFiles:
    """One heliostat's index and chunks of spots, in the dataset at `root`."""

    root: Path
    heliostat: str

    @property
    def folder(self) -> Path:
        """The folder that holds this heliostat's files."""
        # A name is the user's text, which a file system may refuse, or fold to another's.
        return self.root / "spots" / digest(self.heliostat)

    def read_index(self) -> tuple[list[IndexEntry], str]:
        """Read the entries, and the fingerprint of the model and spots behind their errors."""
        info = read_tensors(self.folder / "index.safetensors", "dataset index", VERSION).info
        return [IndexEntry(**entry) for entry in info["entries"]], info["judged"]

    def write_index(self, entries: Sequence[IndexEntry], errors_fingerprint: str = "") -> None:
        """Replace the index with these entries and the fingerprint of their errors."""
        info = {"entries": [asdict(entry) for entry in entries], "judged": errors_fingerprint}
        write_tensors(self.folder / "index.safetensors", "dataset index", VERSION, {}, info)

    def chunk_path(self, chunk: str) -> Path:
        """The file of a chunk, which lies in this heliostat's folder whatever its name."""
        return self.folder / f"chunk-{Path(chunk).name}.safetensors"

    def write_chunk(self, chunk: str, spots: SpotSet) -> None:
        """Store spots compactly: the flux in float16 with a peak of 1, and the masks as bits."""
        tensors = {name: getattr(spots, name) for name in _VECTORS}
        tensors["flux"] = (spots.flux / spots.flux.amax((1, 2), keepdim=True)).half()
        for name in _MASKS:
            tensors[name] = torch.from_numpy(np.packbits(getattr(spots, name).numpy(), -1))
        info = {"ids": spots.ids, "targets": spots.targets}
        write_tensors(self.chunk_path(chunk), "spots", VERSION, tensors, info)

    def read_chunk(self, chunk: str) -> SpotSet:
        """Read a chunk's spots, each scaled to a sum of 1."""
        stored = read_tensors(self.chunk_path(chunk), "spots", VERSION)
        tensors = stored.tensors
        ids = tuple(stored.info["ids"])
        flux = tensors["flux"].float()
        tensors["flux"] = flux / flux.sum((1, 2), keepdim=True)
        for name in _MASKS:
            tensors[name] = torch.from_numpy(np.unpackbits(tensors[name].numpy(), -1)).bool()
        return SpotSet(ids, (self.heliostat,) * len(ids), tuple(stored.info["targets"]), **tensors)

    def spots(self, entries: Sequence[IndexEntry]) -> SpotSet:
        """The spots of these entries, in their order."""
        places: dict[str, list[int]] = {}
        for place, entry in enumerate(entries):
            places.setdefault(entry.chunk, []).append(place)
        parts = [
            self.read_chunk(chunk).select([entries[place].row for place in own])
            for chunk, own in places.items()
        ]
        order = np.argsort([place for own in places.values() for place in own])
        return SpotSet.join(parts).select(order.tolist())


@dataclass(frozen=True, eq=False)
class Dataset:
    """A prepared dataset, whose spots stay on disk until they are loaded.

    `heliostats` names those with a kept spot, `deflectometry` gives the file of each measured
    mirror, and `source` is the folder of the photographs.
    """

    root: Path
    plant: Plant
    heliostats: tuple[str, ...]
    deflectometry: Mapping[str, Path]
    source: Path

    def load(
        self,
        heliostats: Sequence[str] | None = None,
        split: str | None = None,
        first: int | None = None,
    ) -> SpotSet:
        """Read the kept spots of the named heliostats, or of all, one heliostat after another.

        `split` keeps only one of SPLITS. A heliostat's spots come in maximum-distance order, so its
        `first` n are a well-spread subset.
        """
        if split is not None and split not in SPLITS:
            raise InputError(f"split={split} is not one of {', '.join(SPLITS)}")
        known = set(self.heliostats)
        parts = []
        for name in self.heliostats if heliostats is None else heliostats:
            if name in known:
                files = HeliostatFiles(self.root, name)
                entries, _ = files.read_index()
                kept = [entry for entry in entries if entry.split and split in (None, entry.split)]
                kept.sort(key=lambda entry: entry.rank or 0)
                parts.append(files.spots(kept[:first]))
        return SpotSet.join(parts)

    def tracking_records(self) -> TrackingRecords | None:
        """The records to learn tracking from, or None if release 0.1.0 prepared the dataset."""
        path = self.root / TRACKING_RECORDS_FILE
        return TrackingRecords.load(path) if path.exists() else None

    def save(self) -> None:
        """Write the dataset's main file. The spots are written by `HeliostatFiles`."""
        tensors, plant = plant_to_state(self.plant)
        surfaces = {name: str(path.resolve()) for name, path in self.deflectometry.items()}
        info = {"plant": plant, "heliostats": self.heliostats, "deflectometry": surfaces}
        info["source"] = str(self.source.resolve())
        write_tensors(self.root / _MAIN_FILE, "dataset", VERSION, tensors, info)


def is_dataset(path: Path | str) -> bool:
    """Whether a folder holds a prepared dataset."""
    return (Path(path) / _MAIN_FILE).is_file()


def open_dataset(path: Path | str) -> Dataset:
    """Open the `out=` folder of `prepare`. Raises InputError if it holds no sound dataset."""
    if not is_dataset(path):
        raise InputError(f"{path}: not a prepared dataset; `heliobeam prepare` makes one")
    stored = read_tensors(Path(path) / _MAIN_FILE, "dataset", VERSION)
    info = stored.info
    surfaces = {name: Path(file) for name, file in info["deflectometry"].items()}
    plant = plant_from_state(stored.tensors, info["plant"])
    return Dataset(Path(path), plant, tuple(info["heliostats"]), surfaces, Path(info["source"]))


def digest(*values: object) -> str:
    """A short hash of the values' `repr`. Datasets store it, so it must not change."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]
