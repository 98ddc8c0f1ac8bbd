"""A campaign that is not in PAINT: a plant file, a table of records, and a folder of images."""

import logging
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import torch

from heliobeam.errors import InputError
from heliobeam.formats.images import IMAGE_SUFFIXES
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.record_tracking import (
    TRACKING_COLUMNS,
    has_spot_columns,
    with_tracking_cells,
)
from heliobeam.formats.records import Campaign, Record, Skipped
from heliobeam.formats.tables.numbers import DEGREES, bare_name
from heliobeam.formats.tables.sheet import Row
from heliobeam.formats.tables.table import TIME_COLUMNS, Column, Table, read_table
from heliobeam.formats.tables.times import parse_zone
from heliobeam.plant.frames import Vector, vector
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import Site, sun_vector

log = logging.getLogger(__name__)

_COLUMNS = {
    "image": Column(("image", "file", "file_name", "image_file", "photo", "path", "bild")),
    "heliostat": Column(("heliostat", "heliostat_id", "heliostat_name"), required=True),
    "id": Column(("id", "record", "record_id")),
    "target": Column(("target", "target_name")),
    "kind": Column(("kind", "image_kind")),
    **TIME_COLUMNS,
    "time_zone": Column(("time_zone", "zone", "tz")),
    "sun_azimuth_deg": Column(("sun_azimuth", "azimuth", "solar_azimuth"), DEGREES),
    "sun_elevation_deg": Column(("sun_elevation", "elevation", "solar_elevation"), DEGREES),
    **TRACKING_COLUMNS,
}
_KINDS = {"": "cropped", "rectified": "cropped", "cropped": "cropped", "raw": "raw", "flux": "flux"}
_TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")
# File systems take names of up to 255 bytes, and raise an error when asked for a longer one.
_MAX_NAME_LENGTH = 250


def find_record_table(path: Path) -> Path | None:
    """Find the table of records at `path`, or give None if there is none.

    It is `path` itself if that is a file, or else records.csv (or .xlsx) beside a plant file in it.
    """
    if path.is_file():
        return path
    if not _plant_files(path):
        return None
    tables = [p for p in sorted(path.iterdir()) if p.suffix.lower() in _TABLE_SUFFIXES]
    tables = [table for table in tables if table.stem.lower() == "records"]
    if len(tables) > 1:
        raise InputError(
            f"{path}: holds {tables[0].name} and {tables[1].name}; give data= one of them"
        )
    return tables[0] if tables else None


def read_record_table(path: Path) -> Campaign:
    """Read a table of records and the plant file beside it. docs/formats.md has the columns.

    A row that cannot be used is skipped, with the reason.
    """
    plant_file = _plant_file_beside(path)
    plant = read_plant(plant_file)
    table = read_table(path, _COLUMNS)
    if "image" not in table and not has_spot_columns(table):
        raise InputError(
            f"{path}: no column image (also known as file or photo), nor spot_east_m, spot_north_m "
            "and spot_up_m"
        )
    if "image" in table and not plant.targets:
        raise InputError(f"{plant_file}: targets is missing; list the targets that the images show")
    has_angles = "sun_azimuth_deg" in table and "sun_elevation_deg" in table
    if not has_angles and "time" not in table:
        raise InputError(f"{path}: no column time, nor sun_azimuth_deg and sun_elevation_deg")
    if "image" in table and "target" not in table and len(plant.targets) > 1:
        raise InputError(f"{path}: no column target, and the plant has {len(plant.targets)}")
    reader = _RowReader(table, plant)
    ids = _ids(table)
    records = {}
    times = {}
    skipped = []
    for row, record_id in zip(table.rows, ids, strict=True):
        try:
            sun = reader.sun_or_time(row)
            records[row.line] = reader.record(row, record_id, sun)
            if isinstance(sun, datetime):
                times[row.line] = sun
        except InputError as error:
            skipped.append(Skipped(record_id, path, str(error)))
    for line, sun in zip(times, _suns_at(plant.site, list(times.values())), strict=True):
        records[line] = replace(records[line], sun=sun)
    for line in [line for line, record in records.items() if record.sun[2] <= 0]:
        reason = f"{path}, line {line}: the sun is below the horizon; is the time zone right?"
        skipped.append(Skipped(records.pop(line).id, path, reason))
    if reader.time_faults:
        log.warning("%d records stay undated: %s", len(reader.time_faults), reader.time_faults[0])
    without_images = {line: record for line, record in records.items() if not record.images}
    for line, record in without_images.items():
        skipped.append(Skipped(record.id, path, f"{path}, line {line}: the record has no image"))
    with_images = [record for record in records.values() if record.images]
    return Campaign(path.parent, plant, with_images, skipped, {}, list(without_images.values()))


class _RowReader:
    """Reads one row at a time, and finds its heliostat, its target and its image."""

    def __init__(self, table: Table, plant: Plant) -> None:
        self.table = table
        self.folder = table.sheet.path.parent
        self.heliostats = _by_folded_name(plant.field.ids)
        self.targets = _by_folded_name([target.name for target in plant.targets])
        self.time_faults: list[str] = []

    def record(self, row: Row, record_id: str, sun: Vector | datetime) -> Record:
        """The row as a record. For a time, its sun is zero until the caller has worked it out."""
        table = self.table
        kind = _KINDS.get(bare_name(table.cell(row, "kind")))
        if kind is None:
            raise table.error(row, "kind", "expected rectified, raw or flux")
        record = Record(
            id=record_id,
            heliostat=self._named(row, "heliostat", self.heliostats),
            target=next(iter(self.targets.values()), ""),
            sun=(0.0, 0.0, 0.0) if isinstance(sun, datetime) else sun,
        )
        record = with_tracking_cells(record, table, row)
        if record.motor_positions or record.aim_point_m:
            record = replace(record, time=self._time_if_known(row))
        if has_spot_columns(table) and not table.cell(row, "image"):
            return record
        target = self._named(row, "target", self.targets) if "target" in table else record.target
        try:
            return replace(record, target=target, images={kind: self._image(row)})
        except InputError:
            if not record.stated_spots_m:
                raise
            return record  # its stated spot still serves tracking

    def sun_or_time(self, row: Row) -> Vector | datetime:
        """The sun vector from the row's compass azimuth and elevation, or else the row's time."""
        table = self.table
        angles = ("sun_azimuth_deg", "sun_elevation_deg")
        if "time" not in table or all(table.cell(row, name) for name in angles):
            azimuth_deg, elevation_deg = (table.number(row, name) for name in angles)
            if not 0 < elevation_deg <= 90:
                raise table.error(row, angles[1], f"{elevation_deg:g} is outside 0 to 90")
            return vector(sun_vector(azimuth_deg, elevation_deg).tolist())
        return self._time(row)

    def _time_if_known(self, row: Row) -> datetime | None:
        """The row's time, which a row with sun angles can do without."""
        if self.table.cell(row, "time"):
            try:
                return self._time(row)
            except InputError as error:
                self.time_faults.append(str(error))
        return None

    def _time(self, row: Row) -> datetime:
        table = self.table
        zone_name = table.cell(row, "time_zone")
        try:
            zone = parse_zone(zone_name) if zone_name else None
        except ValueError as error:
            raise table.error(row, "time_zone", str(error)) from None
        return table.time(row, "time", zone)

    def _named(self, row: Row, column: str, known: dict[str, str]) -> str:
        """The plant's own spelling of the heliostat or target that the row names."""
        name = self.table.text(row, column)
        found = known.get(name) or known.get(name.casefold())
        if found:
            return found
        raise self.table.error(row, column, f"the plant has no {column} named {name!r}")

    def _image(self, row: Row) -> Path:
        """The path as written, or else the one image of that name below the table's folder."""
        name = self.table.text(row, "image").replace("\\", "/")
        path = self.folder / name
        if path.suffix and len(name) < _MAX_NAME_LENGTH and path.is_file():
            return path
        matches = self._images_by_name.get(Path(name).name.casefold(), [])
        if "/" in name:
            folder_name = path.parent.name.casefold()
            matches = [match for match in matches if match.parent.name.casefold() == folder_name]
        if len(matches) != 1:
            cause = "several images are named" if matches else "there is no image"
            raise self.table.error(row, "image", f"{cause} {name!r}")
        return matches[0]

    @cached_property
    def _images_by_name(self) -> dict[str, list[Path]]:
        """The images below the folder by their lower-case name, with and without its suffix."""
        images: dict[str, list[Path]] = {}
        for image in sorted(self.folder.rglob("*")):
            if image.suffix.lower() in IMAGE_SUFFIXES:
                for name in (image.name, image.stem):
                    folded = unicodedata.normalize("NFC", name).casefold()
                    images.setdefault(folded, []).append(image)
        return images


def _by_folded_name(names: Sequence[str]) -> dict[str, str]:
    """Each name under itself, and in lower case too unless two names differ only in case."""
    folded = {name.casefold(): name for name in names}
    return (folded if len(folded) == len(names) else {}) | {name: name for name in names}


def _ids(table: Table) -> list[str]:
    """The id column, or else each image's path without its suffix. Ids become file names."""
    column = "id" if "id" in table else "image"
    lines: dict[str, int] = {}
    for row in table.rows:
        try:
            text = table.text(row, column)
        except InputError:
            text = f"line-{row.line}"
        if column == "image" and Path(text).suffix.lower() in IMAGE_SUFFIXES:
            text = text.rpartition(".")[0]
        record_id = text.replace("\\", "/").removeprefix("images/").replace("/", "-")
        if record_id in lines:
            cause = f"duplicate id {record_id!r}, which line {lines[record_id]} has too"
            raise table.error(row, column, cause)
        lines[record_id] = row.line
    return list(lines)


def _plant_files(folder: Path) -> list[Path]:
    """The YAML files in a folder that may be its plant file. plant.yaml goes before others."""
    found = [p for p in sorted(folder.iterdir()) if p.suffix.lower() in (".yaml", ".yml")]
    found = [path for path in found if not path.stem.startswith((".", "config", "references"))]
    return [path for path in found if path.stem.lower() == "plant"] or found


def _plant_file_beside(table: Path) -> Path:
    found = _plant_files(table.parent)
    if len(found) != 1:
        raise InputError(
            f"{table}: a table of records needs its plant file beside it, as plant.yaml"
        )
    return found[0]


def _suns_at(site: Site, times: Sequence[datetime]) -> list[Vector]:
    """`sun_at` for many times in one call."""
    if not times:
        return []
    import pandas as pd
    from pvlib.solarposition import get_solarposition

    index = pd.DatetimeIndex([time.astimezone(UTC) for time in times])
    found = get_solarposition(index, *site.origin)
    angles = (torch.tensor(found[name].to_numpy()) for name in ("azimuth", "apparent_elevation"))
    return [vector(sun) for sun in sun_vector(*angles).tolist()]
