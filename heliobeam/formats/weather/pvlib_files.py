"""Weather files in the form in which their source wrote them, through pvlib's readers."""

import io
import json
import warnings
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pvlib import iotools

from heliobeam.formats.weather.conventions import Convention, Stamp
from heliobeam.formats.weather.dni_rows import DniRows

_HOUR = pd.Timedelta(hours=1)
# The rows' times, and their DNI in W/m² under the name that the file gives it.
_Reading = tuple[pd.DatetimeIndex, pd.Series]


def read_with_pvlib(path: Path, text: str, convention: Convention) -> DniRows:
    """Read the file at `path`, whose content is `text`. Raises ValueError if pvlib cannot."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            times, dni = _READERS[convention.source](path, text)
            dni_w_m2 = dni.to_numpy(np.float64)
    except Exception as error:  # pvlib's readers check nothing, and so fail in any way
        raise ValueError(f"{type(error).__name__}: {str(error)[:100]}") from error
    if times.hasnans or not len(times):
        raise ValueError("a row has no time")
    if convention.source == "EPW":  # the zone in its first line may not be that of its rows
        times = times.tz_localize(None).tz_localize(convention.zone)
    stamps_s = (times - pd.Timestamp(0, tz=UTC)).total_seconds().to_numpy()
    is_hourly = convention.source in ("EPW", "TMY2", "TMY3") and not (times.minute != 0).any()
    period_s = _HOUR.total_seconds() if is_hourly else None
    zone = convention.zone or times.tz
    return DniRows(stamps_s, dni_w_m2, zone, convention, (str(dni.name),), period_s=period_s)


def read_pvgis_json(path: Path, text: str) -> DniRows:
    """Read PVGIS' typical year as JSON. Raises ValueError if it is something else."""
    convention = Convention("PVGIS JSON", UTC, Stamp.INSTANT, typical_year=True)
    rows = read_with_pvlib(path, text, convention)
    offset_h = json.loads(text)["inputs"].get("location", {}).get("irradiance_time_offset", 0)
    return replace(rows, convention=replace(convention, offset_s=3600 * float(offset_h)))


def _epw(path: Path, text: str) -> _Reading:
    """pvlib gives the start of each row's hour, also where an hour has several rows."""
    # A stream, since pvlib would fetch a name that starts with "http" from the network.
    data, _ = iotools.read_epw(io.StringIO(text))
    minutes = data["minute"].replace(0, 60).to_numpy() if data.index.has_duplicates else 60
    return data.index + pd.to_timedelta(minutes, unit="min"), data["dni"].rename("field 15")


def _tmy2(path: Path, text: str) -> _Reading:
    data, _ = iotools.read_tmy2(path)
    return data.index + _HOUR, data["DNI"]


def _tmy3(path: Path, text: str) -> _Reading:
    """pvlib's own index moves the end of 28 February by a day if that month is of a leap year."""
    data, _ = iotools.read_tmy3(io.StringIO(text), map_variables=False)
    dates = pd.to_datetime(data["Date (MM/DD/YYYY)"], format="%m/%d/%Y")
    times = pd.DatetimeIndex(dates + pd.to_timedelta(data["Time (HH:MM)"] + ":00"))
    return times.tz_localize(data.index.tz), data["DNI (W/m^2)"]


def _solar_anywhere(path: Path, text: str) -> _Reading:
    data, _ = iotools.read_solaranywhere(path, map_variables=False)
    return data.index, data["Direct Normal Irradiance (DNI) W/m2"]


def _nsrdb(path: Path, text: str) -> _Reading:
    data, _ = iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=False)
    return data.index, data["DNI"]


def _midc(path: Path, text: str) -> _Reading:
    """The rows of a logger's raw file may have more cells than its header."""
    names = text.partition("\n")[0].split(",")
    keys = {"raw_data": True, "usecols": range(len(names))} if "DOY" in names else {}
    data = iotools.read_midc(io.StringIO(text), **keys)
    return data.index, data["Direct Normal [W/m^2]"]


def _pvgis(stream: Any, kind: str) -> _Reading:
    data = iotools.read_pvgis_tmy(stream, pvgis_format=kind, map_variables=False)[0]
    return data.index, data["Gb(n)"]


_READERS: dict[str, Callable[[Path, str], _Reading]] = {
    "EPW": _epw,
    "TMY2": _tmy2,
    "TMY3": _tmy3,
    "SolarAnywhere": _solar_anywhere,
    "NSRDB": _nsrdb,
    "MIDC": _midc,
    "PVGIS": lambda path, text: _pvgis(io.BytesIO(text.encode()), "csv"),
    "PVGIS JSON": lambda path, text: _pvgis(io.StringIO(text), "json"),
}
