"""The calibration records of a PAINT download, in its current and its older forms."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError
from heliobeam.formats.paint.files import PaintFiles, RecordFiles
from heliobeam.formats.paint.plant import (
    errors_naming,
    position_m,
    read_paint_plant,
)
from heliobeam.formats.paint.values import finite_number, look_up
from heliobeam.formats.records import Campaign, Record, Skipped
from heliobeam.formats.tables.numbers import DEGREES
from heliobeam.formats.tables.table import Column, read_table
from heliobeam.formats.tables.times import parse_time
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
    "time": Column(("DateTime",)),
}
# PAINT's two ways of finding a spot's center, the better first.
_SPOT_METHODS = ("UTIS", "HeliOS")


@dataclass(frozen=True, slots=True)
class _CsvEntry:
    """What a split or metadata CSV says about a record."""

    heliostat: str
    sun_deg: tuple[float, float] | None
    time: datetime | None


@dataclass(frozen=True)
class _CsvListing:
    """The entries of all of a download's CSVs by record id, and why any CSV was unreadable."""

    entries: dict[str, _CsvEntry]
    faults: list[str]


def read_paint(files: PaintFiles) -> Campaign:
    """Read a download's plant and records. One that cannot be used is skipped, with the reason."""
    plant, faults = read_paint_plant(files)
    reader = _RecordReader(files, plant, faults)
    records = []
    skipped = []
    without_images = []
    for record_id in track(sorted(files.records, key=_in_order), "Reading records"):
        found = files.records[record_id]
        try:
            record = reader.read(record_id, found)
            if not record.images:
                without_images.append(record)
                raise InputError(f"{found.properties}: the record has no image")
            records.append(record)
        except InputError as error:
            path = found.properties or found.stac or next(iter(found.images.values()))
            skipped.append(Skipped(record_id, path, str(error)))
    for (record_id, _), path in files.repeated.items():
        owner = files.records[record_id].heliostat
        skipped.append(Skipped(record_id, path, f"{path}: duplicate id, which {owner} has too"))
    surfaces = {name: path for name, path in files.deflectometry.items() if name in reader.known}
    return Campaign(files.root, plant, records, skipped, surfaces, without_images)


def _in_order(record_id: str) -> tuple[int, str]:
    """A sort key that puts record 9 before record 10."""
    return len(record_id), record_id


class _RecordReader:
    """Reads one record at a time. `faults` says why a heliostat is missing from the plant."""

    def __init__(self, files: PaintFiles, plant: Plant, faults: dict[str, str]) -> None:
        self.files = files
        self.plant = plant
        self.faults = faults
        self.known = set(plant.field.ids)

    def read(self, record_id: str, found: RecordFiles) -> Record:
        """The record in the files `found`. Raises InputError if it cannot be used."""
        if found.properties is None:
            beside = found.stac or next(iter(found.images.values()))
            raise InputError(f"{beside}: {record_id}-calibration-properties.json is missing")
        with errors_naming(found.properties):
            values = read_json(found.properties)
            stac = _stac(found)
            heliostat = self._heliostat(record_id, found, values, stac)
            try:
                target = self.plant.target(look_up(values, "target_name"))
            except InputError as error:
                raise InputError(f"{found.properties}: {error}") from None
            record = Record(
                id=record_id,
                heliostat=heliostat,
                target=target.name,
                sun=self._sun(record_id, found.properties, values, stac),
                focal_spot_m=self._focal_spot_m(values),
                images=found.images,
                sun_derived="derived" in str(look_up(values, "sun_source", "")),
            )
        try:
            with errors_naming(found.properties):
                return self._with_tracking(record, values, stac)
        except InputError as error:
            return replace(record, tracking_fault=str(error))

    def _with_tracking(self, record: Record, values: Any, stac: Any) -> Record:
        """The record with its motor positions, its time, and its spot's center by each method."""
        motors = look_up(values, "motor_position", None)
        if motors is None:
            return record
        keys = ("axis_1_motor_position", "axis_2_motor_position")
        first, second = (finite_number(look_up(motors, key), key) for key in keys)
        spots = look_up(values, "focal_spot", {})
        spots = spots if isinstance(spots, dict) else {_SPOT_METHODS[0]: spots}
        stated_m = {
            method: vector(position_m(spot, self.plant.site, "focal_spot"))
            for method in _SPOT_METHODS
            if (spot := look_up(spots, method, None))
        }
        time = self._time(record.id, stac)
        return replace(record, time=time, motor_positions=(first, second), stated_spots_m=stated_m)

    def _time(self, record_id: str, stac: Any) -> datetime | None:
        """The time in the STAC item or a metadata CSV. It serves to order and to date records."""
        with suppress(AttributeError, KeyError, ValueError):
            return parse_time(str(look_up(look_up(stac, "properties"), "datetime")), UTC)
        listed = self._listing.entries.get(record_id)
        return listed.time if listed else None

    def _heliostat(self, record_id: str, found: RecordFiles, values: Any, stac: Any) -> str:
        """The heliostat's name, from the properties, the folder, a CSV or the STAC item."""
        collection = re.fullmatch(r"(.+)-calibration-collection", str(stac.get("collection")))
        name = values.get("heliostat") or found.heliostat
        if name not in self.known and record_id in self._listing.entries:
            name = self._listing.entries[record_id].heliostat
        name = name or (collection and collection[1])
        if not name:
            causes = "".join(f"; {fault}" for fault in self._listing.faults[:1])
            raise InputError(
                f"{self.files.root}: a flat download needs the split or metadata CSV "
                f"(Id, HeliostatId) to name each record's heliostat{causes}"
            )
        if name not in self.known:
            missing = f"{self.files.root}: {name}-heliostat-properties.json is missing"
            raise InputError(self.faults.get(name, missing))
        return name

    def _sun(self, record_id: str, path: Path, values: Any, stac: Any) -> Vector:
        """The sun vector, from the angles in the properties, the STAC item or a CSV.

        The time is not used for it, since that of older downloads is an hour or two early.
        """
        for source, lead in ((values, ""), (stac, "view:"), (stac.get("properties", {}), "view:")):
            angles = [look_up(source, f"{lead}sun_{n}", None) for n in ("azimuth", "elevation")]
            if None not in angles:
                break
        else:
            listed = self._listing.entries.get(record_id)
            if not (listed and listed.sun_deg):
                raise InputError(f"{path}: no sun angles here, in a STAC item or in a metadata CSV")
            angles = list(listed.sun_deg)
        azimuth = finite_number(angles[0], "sun_azimuth")
        elevation = finite_number(angles[1], "sun_elevation")
        if not 0 < elevation <= 90:
            raise InputError(f"{path}: a sun_elevation of {elevation:g}° is not above the horizon")
        # PAINT's azimuth is 0 in the south and +90 in the east.
        return vector(sun_vector(180 - azimuth, elevation).tolist())

    def _focal_spot_m(self, values: Any) -> Vector | None:
        """The spot's center as PAINT found it: by UTIS if it has that, or else by HeliOS."""
        spot = look_up(values, "focal_spot", {})
        if isinstance(spot, dict):
            spot = look_up(spot, "UTIS", None) or look_up(spot, "HeliOS", None)
        return vector(position_m(spot, self.plant.site, "focal_spot")) if spot else None

    @cached_property
    def _listing(self) -> _CsvListing:
        """What the CSVs say. They hold the whole database, so they are read only when needed."""
        entries: dict[str, _CsvEntry] = {}
        faults = []
        for path in self.files.tables:
            try:
                self._read_listing(path, entries)
            except InputError as error:
                faults.append(str(error))
        return _CsvListing(entries, faults)

    def _read_listing(self, path: Path, listed: dict[str, _CsvEntry]) -> None:
        """Add to `listed` what one CSV says about the records that were downloaded."""
        table = read_table(path, _METADATA)
        for row in table.rows:
            record_id = table.cell(row, "id").removesuffix(".0")
            if record_id not in self.files.records or not table.cell(row, "heliostat"):
                continue
            sun_deg = listed[record_id].sun_deg if record_id in listed else None
            if "azimuth" in table and "elevation" in table:
                with suppress(InputError):
                    sun_deg = table.number(row, "azimuth"), table.number(row, "elevation")
            time = listed[record_id].time if record_id in listed else None
            if "time" in table:
                with suppress(InputError):
                    time = table.time(row, "time", UTC)
            listed[record_id] = _CsvEntry(table.text(row, "heliostat"), sun_deg, time)


def _stac(found: RecordFiles) -> dict[str, Any]:
    """The record's STAC item (its catalogue entry), or nothing if that is missing or damaged.

    A damaged item so costs the record only if no other file says what it would have said.
    """
    with suppress(InputError):
        return read_json(found.stac) if found.stac else {}
    return {}
