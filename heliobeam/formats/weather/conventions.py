"""Which source a weather file comes from, and what that source means by a time stamp."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, timedelta, timezone, tzinfo
from enum import Enum
from itertools import pairwise

from heliobeam.errors import InputError
from heliobeam.formats.tables.numbers import NumberStyle, bare_name, looks_numeric
from heliobeam.formats.tables.sheet import Row, Sheet
from heliobeam.formats.tables.times import parse_zone

# The zones that head MIDC's column of times, in hours from UTC. They are standard time all year.
MIDC_ZONES = {"AST": -4, "EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}

_MAX_HEAD_ROWS = 100
_TYPICAL = re.compile(r"(?<![a-z])(t[mgd]y(?![a-z])|typical.{0,30}year)", re.IGNORECASE)
_NOT_TYPICAL = re.compile(r"\b(not|no|non)[ -](an? |the )?(t[mgd]y|typical)", re.IGNORECASE)
_PVGIS_OFFSET = re.compile(r"Irradiance Time Offset \(h\):\s*([+-]?\d{1,2}(?:[.,]\d+)?)")
_STATED_ZONE = re.compile(
    r"time (?:reference|zone)\W{0,3}((?:UTC|GMT)(?: ?[+-][\d:.]*\d)?)", re.IGNORECASE
)
_STATED_STAMP = re.compile(r"(end|start|beginning) of (?:the )?(?:\w+ )?(?:period|interval)", re.I)
_STATED_NO_DATA = re.compile(r"no ?data value\W{0,3}?(-?\d+)", re.IGNORECASE)
# SAM's names for the zone of the rows' times. NSRDB's local zone counts only if that is empty.
_SAM_ZONE_NAMES = ("timezone", "tz", "localtimezone")


class Stamp(Enum):
    """What a row's time means. The value is in words for the user."""

    INSTANT = "each time is that of its value"
    START = "each time starts its period"
    MIDDLE = "each value is a period's mean, placed at its middle"
    END = "each time ends its period"


@dataclass(frozen=True)
class Convention:
    """How to read the times and values of a weather file from `source`.

    `zone` and `day_first` serve times that do not show them. `offset_s` is added to each time, and
    `no_data` is the source's own number for a missing value.
    """

    source: str = "table"
    zone: tzinfo | None = None
    stamp: Stamp = Stamp.INSTANT
    typical_year: bool = False
    day_first: bool | None = None
    offset_s: float = 0.0
    no_data: float | None = None


def convention_of(sheet: Sheet) -> Convention:
    """Tell a file's source from the rows above its values, whatever the file is called."""
    rows = sheet.rows[:_MAX_HEAD_ROWS]
    text = "\n".join(" ".join(row.cells) for row in rows)
    names = {bare_name(cell) for row in rows for cell in row.cells}
    offset = _PVGIS_OFFSET.search(text)
    offset_s = 3600 * float(offset[1].replace(",", ".")) if offset else 0.0
    if rows and rows[0].cells[0] == "LOCATION" and "DATA PERIODS" in text:
        # PVGIS writes its EPW rows in UTC, although it states the site's zone above them.
        if offset:
            return Convention("EPW", UTC, Stamp.INSTANT, True, offset_s=offset_s)
        return Convention("EPW", _zone(sheet, rows[0], 8), Stamp.END, True)
    if re.match(r"\d{5} .{1,40} [NS] \d+ \d+ [EW] \d+ \d+ -?\d+\n\d{20}", text):
        return Convention("TMY2", None, Stamp.END, True)
    station = next((row for row in rows if _is_station(row)), None)
    if station and ("observationtimelst" in names or {"datemmddyyyy", "timehhmm"} <= names):
        return _station_convention(sheet, station, "observationtimelst" in names)
    if "datasourceunct" in names:  # an EPW file as pvlib reads it, saved by pandas
        return Convention(stamp=Stamp.START)
    if {"datemmddyyyy", "timehhmm", "dnisource"} <= names:  # and a TMY3 file
        return Convention(stamp=Stamp.END, day_first=False)
    if "gbn" in names:
        is_typical = {"month", "year"} <= names or "month year" in text
        return Convention("PVGIS", UTC, typical_year=is_typical, offset_s=offset_s)
    for name, hours in MIDC_ZONES.items():
        zone = timezone(timedelta(hours=hours))
        if names & {"datemmddyyyy", "doy"} and names & {name.lower(), f"hour{name.lower()}"}:
            return Convention("MIDC", zone, day_first=False)
    return Convention()


def with_notes(convention: Convention, sheet: Sheet, above: list[Row]) -> Convention:
    """Add to a plain table's convention what the rows `above` its header state.

    SAM and NSRDB give a row of names over a row of values, and Solargis gives comments.
    """
    if convention.source != "table":
        return convention
    text = "\n".join(" ".join(row.cells) for row in above)
    convention = replace(convention, zone=_sam_zone(sheet, above))
    if convention.zone is None and (zone := _STATED_ZONE.search(text)):
        convention = replace(convention, zone=_stated_zone(sheet, zone[1]))
    if stamp := _STATED_STAMP.search(text):
        is_end = stamp[1].lower() == "end"
        convention = replace(convention, stamp=Stamp.END if is_end else Stamp.START)
    if no_data := _STATED_NO_DATA.search(text):
        convention = replace(convention, no_data=float(no_data[1]))
    return replace(convention, typical_year=_names_typical_year(text))


def _names_typical_year(notes: str) -> bool:
    """Whether a file's notes call it a typical year, and do not deny it."""
    return bool(_TYPICAL.search(notes)) and not _NOT_TYPICAL.search(notes)


def _is_station(row: Row) -> bool:
    """Whether a row is TMY3's first: number, name, state, zone, latitude, longitude, altitude."""
    return all(looks_numeric(row.cell(column)) for column in (0, 3, 4, 5, 6))


def _station_convention(sheet: Sheet, station: Row, has_own_columns: bool) -> Convention:
    """TMY3, or SolarAnywhere, which adds to TMY3's first row what kind of series it is."""
    notes = " ".join(station.cells[7:])
    method = re.search(r"Averaging Method: *(\w+)", notes)
    word = method[1].lower() if method else "end"
    stamps = {"end": Stamp.END, "beginning": Stamp.START, "start": Stamp.START}
    states_kind = has_own_columns or "Type:" in notes
    return Convention(
        source="SolarAnywhere" if has_own_columns else "TMY3",
        zone=_zone(sheet, station, 3),
        stamp=stamps.get(word, Stamp.INSTANT),
        typical_year=_names_typical_year(notes) or not states_kind,
        day_first=False,
    )


def _sam_zone(sheet: Sheet, above: list[Row]) -> tzinfo | None:
    for wanted in _SAM_ZONE_NAMES:
        for names, values in pairwise(above):
            for column, name in enumerate(names.cells):
                if bare_name(name) == wanted and values.cell(column):
                    return _zone(sheet, values, column)
    return None


def _zone(sheet: Sheet, row: Row, column: int) -> tzinfo:
    """The zone in a cell, which gives it as hours from UTC."""
    cell = row.cell(column)
    try:
        return timezone(timedelta(hours=NumberStyle.from_cells([cell], "").parse(cell, {})))
    except (ValueError, OverflowError) as error:
        where = f"{sheet.path}, line {row.line}"
        raise InputError(f"{where}: the time zone is not usable ({error})") from None


def _stated_zone(sheet: Sheet, text: str) -> tzinfo:
    """A zone such as UTC+2, UTC+05:30 or UTC+5.5."""
    try:
        if "." in text:
            return timezone(timedelta(hours=float(text[3:])))
        return parse_zone(text)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{sheet.path}: the time zone is not usable ({error})") from None
