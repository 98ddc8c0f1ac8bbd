"""The calibration records of a PAINT download, in its current and its older forms."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError
from heliobeam.formats.paint.files import PaintFiles, RecordFiles
from heliobeam.formats.paint.plant import entry, finite, position_m, read_paint_plant, reading
from heliobeam.formats.records import Campaign, Record, Skipped
from heliobeam.formats.tables.numbers import DEGREES
from heliobeam.formats.tables.table import Column, read_table
from heliobeam.formats.text import read_json
from heliobeam.plant.frames import Vector, vector
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import sun_vector
from heliobeam.progress import track

_METADATA = {
    "id": Column(("Id",), required=True),
    "heliostat": Column(("HeliostatId",), required=True),
    "azimuth": Column(("Azimuth",), DEGREES),
    "elevation": Column(("Elevation",), DEGREES),
}


@dataclass(frozen=True, slots=True)
class _Listed:
    """What a split or metadata CSV says about a record."""

    heliostat: str
    sun_deg: tuple[float, float] | None


def read_paint(files: PaintFiles) -> Campaign:
    plant, faults = read_paint_plant(files)
    reader = _RecordReader(files, plant, faults)
    records, skipped = [], []
    for record_id in track(sorted(files.records, key=_in_order), "Reading records"):
        found = files.records[record_id]
        try:
            records.append(reader.read(record_id, found))
        except InputError as error:
            path = found.properties or found.stac or next(iter(found.images.values()))
            skipped.append(Skipped(record_id, path, str(error)))
    for (record_id, _), path in files.repeated.items():
        owner = files.records[record_id].heliostat
        skipped.append(Skipped(record_id, path, f"{path}: duplicate id, which {owner} has too"))
    surfaces = {name: path for name, path in files.deflectometry.items() if name in reader.known}
    return Campaign(files.root, plant, records, skipped, surfaces)


def _in_order(record_id: str) -> tuple[int, str]:
    return len(record_id), record_id


class _RecordReader:
    def __init__(self, files: PaintFiles, plant: Plant, faults: dict[str, str]) -> None:
        self.files, self.plant, self.faults = files, plant, faults
        self.known = set(plant.field.ids)
        self._listed: dict[str, _Listed] | None = None
        self._table_faults: list[str] = []

    def read(self, record_id: str, found: RecordFiles) -> Record:
        if found.properties is None:
            beside = found.stac or next(iter(found.images.values()))
            raise InputError(f"{beside}: {record_id}-calibration-properties.json is missing")
        with reading(found.properties):
            values, stac = read_json(found.properties), _stac(found)
            heliostat = self._heliostat(record_id, found, values, stac)
            try:
                target = self.plant.target(entry(values, "target_name"))
            except InputError as error:
                raise InputError(f"{found.properties}: {error}") from None
            if not found.images:
                raise InputError(f"{found.properties}: the record has no image")
            return Record(
                id=record_id,
                heliostat=heliostat,
                target=target.name,
                sun=self._sun(record_id, found.properties, values, stac),
                focal_spot_m=self._focal_spot_m(values),
                images=found.images,
                sun_derived="derived" in str(entry(values, "sun_source", "")),
            )

    def _heliostat(self, record_id: str, found: RecordFiles, values: Any, stac: Any) -> str:
        collection = re.fullmatch(r"(.+)-calibration-collection", str(stac.get("collection")))
        name = values.get("heliostat") or found.heliostat
        if name not in self.known and (listed := self._lookup(record_id)):
            name = listed.heliostat
        name = name or (collection and collection[1])
        if not name:
            causes = "".join(f"; {fault}" for fault in self._table_faults[:1])
            raise InputError(
                f"{self.files.root}: a flat download needs the split or metadata CSV "
                f"(Id, HeliostatId) to name each record's heliostat{causes}"
            )
        if name not in self.known:
            missing = f"{self.files.root}: {name}-heliostat-properties.json is missing"
            raise InputError(self.faults.get(name, missing))
        return name

    def _sun(self, record_id: str, path: Path, values: Any, stac: Any) -> Vector:
        """From the angles only: the times of older downloads are an hour or two early."""
        for source, lead in ((values, ""), (stac, "view:"), (stac.get("properties", {}), "view:")):
            angles = [entry(source, f"{lead}sun_{n}", None) for n in ("azimuth", "elevation")]
            if None not in angles:
                break
        else:
            if not ((listed := self._lookup(record_id)) and listed.sun_deg):
                raise InputError(f"{path}: no sun angles here, in a STAC item or in a metadata CSV")
            angles = list(listed.sun_deg)
        azimuth, elevation = finite(angles[0], "sun_azimuth"), finite(angles[1], "sun_elevation")
        if not 0 < elevation <= 90:
            raise InputError(f"{path}: a sun_elevation of {elevation:g}° is not above the horizon")
        # PAINT's azimuth is 0 in the south and +90 in the east.
        return vector(sun_vector(180 - azimuth, elevation).tolist())

    def _focal_spot_m(self, values: Any) -> Vector | None:
        spot = entry(values, "focal_spot", {})
        if isinstance(spot, dict):
            spot = entry(spot, "UTIS", None) or entry(spot, "HeliOS", None)
        return vector(position_m(spot, self.plant.site, "focal_spot")) if spot else None

    def _lookup(self, record_id: str) -> _Listed | None:
        """The CSVs hold every record of the database, so they are read only when needed."""
        if self._listed is None:
            self._listed = {}
            for path in self.files.tables:
                try:
                    self._read_listing(path, self._listed)
                except InputError as error:
                    self._table_faults.append(str(error))
        return self._listed.get(record_id)

    def _read_listing(self, path: Path, listed: dict[str, _Listed]) -> None:
        table = read_table(path, _METADATA)
        for row in table.rows:
            record_id = table.cell(row, "id").removesuffix(".0")
            if record_id not in self.files.records or not table.cell(row, "heliostat"):
                continue
            sun_deg = listed[record_id].sun_deg if record_id in listed else None
            if "azimuth" in table and "elevation" in table:
                with suppress(InputError):
                    sun_deg = table.number(row, "azimuth"), table.number(row, "elevation")
            listed[record_id] = _Listed(table.text(row, "heliostat"), sun_deg)


def _stac(found: RecordFiles) -> dict[str, Any]:
    """A cut STAC item costs the record only if nothing else says what it would have said."""
    with suppress(InputError):
        return read_json(found.stac) if found.stac else {}
    return {}
