"""Which file of a PAINT download is what. Only names count, so any folder layout will do."""

import os
import re
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from heliobeam.errors import InputError

# What `simulate` adds to a PAINT folder: the parts of a plant that PAINT has no place for.
EXACT_PLANT_FILE = "plant.safetensors"

_RECORD_FILE = re.compile(
    r"(.+?)[-_](?:(raw|cropped|flux|flux[-_]centered)\.(?:png|jpe?g|tiff?|bmp)"
    r"|(calibration[-_]properties|calibration[-_]item[-_]stac)\.json|(stac)\.json)",
    re.IGNORECASE,
)
_PROPERTIES = re.compile(r"(.+)[-_]heliostat[-_]properties\.json", re.IGNORECASE)
_DEFLECTOMETRY = re.compile(r"(.+?)-(filled-)?(\d{4}-.*)-deflectometry\.h5", re.IGNORECASE)
_TOWER_PATTERN = "*tower[-_]measurements.json"
# What a part of a download needs from each folder above it, up to the one with the tower file.
_SHARED_FILES = ("*.csv", "metadata/*.csv", "splits/*.csv", "*/Properties/*.json")
# The tower file lies four levels above datasets/<benchmark>/<kind of file>/<split>, and users add
# a level or two of their own.
_LEVELS_UP = 6
# A benchmark has a folder for each kind of file, each with the same splits below it.
_KIND_FOLDER = re.compile(r".*[-_](image|properties)s?", re.IGNORECASE)


@dataclass
class RecordFiles:
    """The files of one calibration record, with its images by their kind.

    `heliostat` is the name of the folder above `Calibration`, where there is one.
    """

    heliostat: str | None = None
    properties: Path | None = None
    stac: Path | None = None
    images: dict[str, Path] = field(default_factory=dict)


@dataclass
class PaintFiles:
    """The files of a download: records by id, and properties and deflectometry by heliostat."""

    root: Path
    tower: Path
    records: dict[str, RecordFiles] = field(default_factory=dict)
    heliostats: dict[str, Path] = field(default_factory=dict)
    deflectometry: dict[str, Path] = field(default_factory=dict)
    tables: list[Path] = field(default_factory=list)
    # Files of a record whose id another heliostat's folder has taken.
    repeated: dict[tuple[str, str], Path] = field(default_factory=dict)


def find_paint_files(root: Path) -> PaintFiles:
    """Sort the files below `root` by what they are, without opening any.

    `root` may also be any folder inside a download: a heliostat's, a benchmark's or a split's.
    """
    paths = _walk(root)
    towers = [path for path in paths if path.match(_TOWER_PATTERN)]
    if not towers:
        towers, shared = _files_above(root)
        paths = list(dict.fromkeys([*paths, *_other_kinds_of_file(root, paths), *shared]))
    if not towers:
        raise InputError(
            f"{root}: found neither PAINT's tower file (WRI1030197-tower-measurements.json) "
            "nor plant.yaml with records.csv"
        )
    files = PaintFiles(root, towers[0])
    surfaces = []
    for path in paths:
        if found := _RECORD_FILE.fullmatch(path.name):
            _add_record_file(files, path, found)
        elif found := _PROPERTIES.fullmatch(path.name):
            files.heliostats.setdefault(found[1], path)
        elif found := _DEFLECTOMETRY.fullmatch(path.name):
            heliostat, filled, time = found.groups()
            surfaces.append((time, bool(filled), heliostat, path))
        elif path.suffix.lower() == ".csv":
            files.tables.append(path)
    # The last one stays, which is the newest, and the filled one where there are both.
    files.deflectometry = {name: path for _, _, name, path in sorted(surfaces)}
    return files


def _files_above(root: Path) -> tuple[list[Path], list[Path]]:
    """The nearest tower files above `root`, and the files on the way there that records share."""
    # A link may lead into a download, or out of one to a larger disk.
    for start in (root.resolve(), Path(os.path.normpath(root.absolute()))):
        folders = start.parents[:_LEVELS_UP]
        for level, above in enumerate(folders):
            if towers := sorted(above.glob(_TOWER_PATTERN)):
                places = product(folders[: level + 1], _SHARED_FILES)
                return towers, [
                    path for folder, name in places for path in sorted(folder.glob(name))
                ]
    return [], []


def _other_kinds_of_file(root: Path, paths: list[Path]) -> list[Path]:
    """Where `root` holds one kind of a benchmark's files, the same records' other files."""
    ids = {found[1] for path in paths if (found := _RECORD_FILE.fullmatch(path.name))}
    inner = root.resolve()
    kind = next((f for f in (inner, inner.parent) if _KIND_FOLDER.fullmatch(f.name)), None)
    if kind is None:
        return []
    others = [
        f for f in sorted(kind.parent.iterdir()) if f != kind and _KIND_FOLDER.fullmatch(f.name)
    ]
    return [
        path
        for other in others
        for path in _walk(other / inner.relative_to(kind))
        if (found := _RECORD_FILE.fullmatch(path.name)) and found[1] in ids
    ]


def _walk(root: Path) -> list[Path]:
    """Every file below `root` that is not hidden. Links are followed, but never in a circle."""
    paths = []
    seen = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__MACOSX")))
        here = Path(folder)
        paths += [here / name for name in sorted(names) if not name.startswith(".")]
    return paths


def _add_record_file(files: PaintFiles, path: Path, found: re.Match[str]) -> None:
    record_id, kind, json_kind, bare_stac = found.groups()
    if bare_stac and not record_id.isdigit():
        return  # a collection or a catalogue
    in_own_folder = path.parent.name.lower() == "calibration"
    heliostat = path.absolute().parents[1].name if in_own_folder else None
    record = files.records.setdefault(record_id, RecordFiles(heliostat))
    record.heliostat = record.heliostat or heliostat
    if heliostat not in (None, record.heliostat):
        files.repeated.setdefault((record_id, str(heliostat)), path)
    elif kind:
        record.images.setdefault(kind.lower().replace("_", "-"), path)
    elif json_kind and json_kind.lower().endswith("properties"):
        record.properties = record.properties or path
    else:
        record.stac = path
