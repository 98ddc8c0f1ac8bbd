"""Each source's time stamps mean what that source says, and a time must be covered."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time
from heliobeam.formats.weather.dni_series import read_dni_series

PVLIB_DATA = Path(pvlib.__file__).parent / "data"
SAM = "Source,Time Zone\nmade up,2\n"
STATION = '0,Made up,NA,2,37,30,41,"Type: {} / LatLon Resolution: 0.01 / Averaging Method: {}"\n'
SOLAR_ANYWHERE = STATION + "ObservationTime(LST),Direct Normal Irradiance (DNI) W/m2\n"
EPW = (
    "LOCATION,a,-,b,c,1,37,30,2,9\n"
    + "DESIGN CONDITIONS,0\n" * 5
    + "COMMENTS 2,{}\nDATA PERIODS,1,1,Data,Sunday,6/2,6/2\n"
)


def epw(rows, comment=""):
    lines = [f"1999,6,2,{time},?{',0' * 8},{dni}{',0' * 20}\n" for time, dni in rows.items()]
    return EPW.format(comment) + "".join(lines)


def dni_at(path, time, **keys):
    return float(read_dni_series(path).during(parse_time(time), **keys).at(0))


# Each of these has 600 W/m² at 10:00 UTC on 2 June 2025.
SOURCES = {
    "SAM with Min": SAM + "Yr,Mo,Day,Hr,Min,Beam\n2025,6,2,11,45,500\n2025,6,2,12,15,700\n",
    "SAM with seconds": SAM + "Year,Month,Day,Hour,Minutes,Seconds,DN\n"
    "2025,6,2,11,59,50,500\n2025,6,2,12,0,10,700\n",
    "hours 1 to 24": SAM
    + "Year,Month,Day,Hour,DNI\n"
    + "".join(f"2025,6,2,{hour},{48 * hour}\n" for hour in range(1, 25)),
    "date and hour": "date,hour,minute,tz,dni\n2025-06-02,11,0,+02:00,500\n"
    "2025-06-02,13,0,+02:00,700\n",
    "NSRDB in UTC": "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\n"
    "NSRDB,37,30,0,9,2\nYear,Month,Day,Hour,Minute,Clearsky DNI,DNI\n"
    "2025,6,2,9,30,9,500\n2025,6,2,10,30,9,700\n",
    "EPW": epw({"12,0": 500, "13,0": 700}),
    "EPW with a missing value": epw({"11,60": 300, "12,60": 9999, "13,60": 700}),
    "EPW from PVGIS": epw({"10,0": 500, "11,0": 900}, "Irradiance Time Offset (h):-0.25"),
    "PVGIS": "Irradiance Time Offset (h): 0.75\nmonth,year\n6,2012\ntime(UTC),Gb(n)\n"
    "20120602:0900,500\n20120602:1000,900\n\nGb(n): Beam (W/m2)\n",
    "MIDC": "DATE (MM/DD/YYYY),PST,Direct Normal [W/m^2]\n06/02/2025,01:59,500\n"
    "06/02/2025,02:00,-7999\n06/02/2025,02:01,700\n",
    "MIDC raw": "0,Year,DOY,EST,Direct Normal [W/m^2]\n0,2025,153,459,500\n0,2025,153,501,700\n",
    "MIDC hourly": "DATE (MM/DD/YYYY),HOUR-MST,Direct NIP\n6/2/2025,3,500\n6/2/2025,4,700\n",
    "SolarAnywhere": SOLAR_ANYWHERE.format("Timeseries", "End of Period")
    + "06/02/2025 12:00,500\n06/02/2025 12:30,700\n",
    "SolarAnywhere typical": SOLAR_ANYWHERE.format("Typical Year", "Beginning of Period")
    + "06/02/2000 11:00,500\n06/02/2000 12:00,700\n",
    "Solcast": "dni,period_end,period\n500,2025-06-02T10:00Z,PT30M\n700,2025-06-02T10:30Z,PT30M\n",
    "ends of periods": "period_end,dni\n2025-06-02T10:00Z,500\n2025-06-02T10:10Z,700\n",
    "Solargis": "#Time - time reference UTC+5.5, time step 15 min\n#No data value -9\n"
    "Date;Time;DNI\n02.06.2025;15:15;500\n02.06.2025;15:30;-9\n02.06.2025;15:45;700\n",
    "Solargis typical": "#TYPICAL METEOROLOGICAL YEAR\n#Time reference: UTC+2\nDay;Time;DNI\n"
    "153;11:30;500\n153;12:30;700\n",
    "pandas, from NSRDB": ",Year,Month,Day,Hour,Minute,dni\n"
    "2025-06-02 03:00:00-07:00,2025,6,2,3,0,600\n",
    "pandas, from EPW": ",hour,data_source_unct,dni\n2025-06-02 09:00Z,10,?,500\n"
    "2025-06-02 10:00Z,11,?,700\n",
    "pandas, from TMY3": ",Date (MM/DD/YYYY),Time (HH:MM),dni,DNI source\n"
    "2025-06-02 12:00:00+02:00,06/02/1991,12:00,500,E\n"
    "2025-06-02 13:00:00+02:00,06/02/1991,13:00,700,E\n",
    "pandas, with its index reset": ",index,dni\n0,2025-06-02 10:00:00+00:00,600\n",
    "minutes beside full hours": "time,minute,dni\n2025-06-02T09:00Z,45,500\n"
    "2025-06-02T10:00Z,15,700\n",
    "a minimum beside full hours": "time,min,dni\n2025-06-02T09:00Z,45,500\n"
    "2025-06-02T11:00Z,30,700\n",
    "Solcast, newest first": "dni,period_end,period\n700,2025-06-02T11:00Z,PT1H\n"
    "500,2025-06-02T10:00Z,PT1H\n",
    "MIDC's hourly means": "DATE (MM/DD/YYYY),HOUR-MST,Avg Direct Normal [W/m^2]\n"
    "6/2/2025,3,500\n6/2/2025,4,700\n",
    "a temperature T": "T,time,dni\n21,2025-06-02T09:00Z,500\n22,2025-06-02T11:00Z,700\n",
    "seconds beside dates": "time_s,time,dni\n0,2025-06-02T09:00Z,500\n9,2025-06-02T11:00Z,700\n",
    "empty cells": "time,dni,ghi\n2025-06-02T09:00Z,500,1\n,3,1\n2025-06-02T10:00Z,,1\n"
    "2025-06-02T10:30Z,NaN,1\n2025-06-02T11:00Z,700,1\n",
}


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize("source", SOURCES)
def test_a_source_gives_the_same_dni_as_it_came_or_saved_anew(saved, source, separator):
    path = saved(SOURCES[source].replace(",", separator))
    assert dni_at(path, "2025-06-02T10:00Z") == pytest.approx(600)


def test_the_rows_of_a_raw_midc_file_may_be_longer_than_its_header(saved):
    path = saved(SOURCES["MIDC raw"].replace("00\n", "00,-7999,0\n"))
    assert dni_at(path, "2025-06-02T10:00Z") == 600


def test_an_epw_file_may_have_several_rows_an_hour(saved):
    path = saved(epw({"12,30": 9, "12,60": 500, "13,30": 700, "13,60": 9}))
    assert dni_at(path, "2025-06-02T10:00Z") == 600


def test_the_columns_and_the_convention_are_said(saved, caplog):
    with caplog.at_level(logging.INFO, "heliobeam"):
        read_dni_series(saved(SOURCES["ends of periods"]))
    assert "using dni, period_end; each time ends its period" in caplog.text


def test_a_vague_column_is_refused_beside_a_better_one(saved):
    with pytest.raises(InputError, match="'Direct' and 'Normal irr.' could be the DNI"):
        read_dni_series(saved("time_s,Direct,Normal irr.\n0,300,800\n"))


@pytest.mark.parametrize("name", ["723170TYA.CSV", "703165TY.csv"])
def test_a_real_tmy3_file_covers_every_hour_of_any_year_but_a_leap_day(name):
    written = pd.read_csv(PVLIB_DATA / name, skiprows=1)["DNI (W/m^2)"]
    series = read_dni_series(PVLIB_DATA / name)
    new_year = series.start.replace(year=2031, minute=0)
    year = series.during(new_year, 365 * 86400)
    np.testing.assert_allclose(year.at(1800 + 3600 * np.arange(8760)), written)
    with pytest.raises(InputError, match="no 29 February"):
        series.during(parse_time("2028-02-29T18:00Z"))


def test_a_real_tmy2_file_ends_its_hours_too():
    line = (PVLIB_DATA / "12839.tm2").read_text().splitlines()[24 * 171 + 12]
    assert line[3:9] == "062112"
    assert dni_at(PVLIB_DATA / "12839.tm2", "2025-06-21T11:30-05:00") == int(line[23:27]) > 0


@pytest.mark.parametrize(
    ("time", "cause"),
    [
        ("2025-06-03T10:00Z", "only part of a typical year"),
        ("2025-06-02T08:59Z", "runs from 2025-06-02T09:00"),
    ],
)
def test_part_of_a_typical_year_covers_only_its_own_hours(saved, time, cause):
    path = saved(SOURCES["EPW"])
    assert dni_at(path, "2040-06-02T09:00Z") == 500
    with pytest.raises(InputError, match=cause):
        dni_at(path, time, max_gap_s=1e9)


@pytest.mark.parametrize(
    ("hours", "is_covered"),
    [([0, 1, 2, 5], True), ([0, 1, 2, 5.5], False), ([0, 2, 8], True), ([0, 2, 9], False)],
)
def test_a_gap_must_exceed_both_three_hours_and_three_steps(saved, hours, is_covered):
    series = read_dni_series(saved("time [h],dni\n" + "".join(f"{h},800\n" for h in hours)))
    start = parse_time("2025-06-02T10:00Z")
    assert series.during(start, 2 * 3600).at(0) == 800
    if is_covered:
        assert series.during(start, 4 * 3600).at(4 * 3600) == 800
    else:
        with pytest.raises(InputError, match="gap of"):
            series.during(start, 4 * 3600)


@pytest.mark.parametrize(
    ("content", "time"),
    [
        ("time,dni\n2024-12-31T23:00Z,1\n2025-01-01T00:00Z,2\n", "2030-12-31T23:30Z"),
        ("time,dni\n2024-06-20T11:00Z,100\n2025-06-21T11:00Z,900\n", "2030-06-20T11:00Z"),
        ("A typical summer day\ntime,dni\n2020-06-21T11:00Z,800\n", "2030-06-21T11:00Z"),
    ],
)
def test_real_years_are_not_taken_for_a_typical_one(saved, content, time):
    with pytest.raises(InputError, match="does not cover"):
        dni_at(saved(content), time)


def test_a_note_that_denies_a_typical_year_is_believed(saved):
    rows = "time,dni\n2020-06-01 10:00+00:00,100\n2020-06-01 12:00+00:00,300\n"
    assert dni_at(saved("# A typical year\n" + rows), "2030-06-01T11:00Z") == 200
    with pytest.raises(InputError, match="does not cover"):
        dni_at(saved("# Measured, not a typical year\n" + rows), "2030-06-01T11:00Z")


def test_a_series_that_looks_like_kilowatts_brings_a_warning(saved, caplog):
    with caplog.at_level(logging.WARNING, "heliobeam"):
        read_dni_series(saved("time_s,dni\n0,0.85\n60,0.9\n"))
    assert "if its unit is kW/m²" in caplog.text


def test_months_of_different_years_are_a_typical_year(saved):
    path = saved(",dni\n1998-05-31 23:00+00:00,100\n1991-06-01 01:00+00:00,300\n")
    assert dni_at(path, "2030-06-01T00:00Z") == 200
