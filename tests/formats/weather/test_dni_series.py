"""The DNI over time, from a table, a SAM weather file or PAINT's weather file."""

import csv

import h5py
import numpy as np
import pytest

from heliobeam.errors import InputError
from heliobeam.formats.tables.times import parse_time
from heliobeam.formats.weather.dni_series import read_dni_series


@pytest.mark.parametrize(
    "content",
    [
        "time,dni\n2025-06-21T10:00Z,800\n2025-06-21T10:01Z,-2\n",
        "Time (UTC);DNI [kW/m²]\n21.06.2025 10:00;0,8\n21.06.2025 10:01;0\n",
        "Date,Time (UTC),DNI\n2025-06-21,10:00,800\n2025-06-21,10:01,0\n",
        "time_s,dni_w_m2\n30,800\n90,0\n",
        "time [min],dni_w_m2\n0,800\n1,0\n",
    ],
)
def test_a_dni_series_is_interpolated_between_its_rows(saved, content):
    assert read_dni_series(saved(content)).at([0, 15, 60]).tolist() == [800, 600, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,dni\n2025-06-21 10:00,800\n", "line 2.*no time zone"),
        ("time_s,dni\n5,800\n5,700\n", "line 3.*not later"),
        ("time_s,dni\n5,-9999\n", "-9999 is outside"),
        ("Year,Month,Day,Hour,DNI\n2020,1,1,0,0\n", "no time zone"),
    ],
)
def test_a_faulty_dni_series_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_dni_series(saved(content))


def test_a_sam_weather_file_serves_any_year_in_its_own_time_zone(real_data):
    (path,) = (real_data / "weather").glob("*.csv")
    with path.open() as file:
        (noon,) = (row for row in csv.reader(file) if row[1:4] == ["6", "21", "12"])
    series = read_dni_series(path)
    assert len(series.times_s) == 8760
    assert series.at(series.seconds_to(parse_time("2031-06-21T20:30Z"))) == float(noon[5]) > 0


def test_paints_weather_file_is_read_across_its_gaps(tmp_path):
    with h5py.File(tmp_path / "weather.h5", "w") as file:
        file["time"] = [f"2022-03-23Z13:45:4{second}Z" for second in range(3)]
        file["direct_irradiation"] = [700, np.nan, 800]
    series = read_dni_series(tmp_path / "weather.h5")
    assert series.at(series.seconds_to(parse_time("2022-03-23T13:45:41Z"))) == 750
