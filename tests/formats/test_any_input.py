"""Whatever a file holds, a parser gives a result or an InputError.

The examples are few and seeded. To fuzz, set HELIOBEAM_FUZZ_EXAMPLES to some thousands.
"""

import os
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from heliobeam.errors import InputError
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.plant.layouts import read_layout
from heliobeam.formats.plant.meshes import read_mesh
from heliobeam.formats.tables.aims import read_aims
from heliobeam.formats.tables.maps import read_flux_map
from heliobeam.formats.tables.times import parse_time
from heliobeam.formats.weather.dni_series import read_dni_series
from heliobeam.plant.sun import Site

CASES = Path(__file__).parent / "cases"
EXAMPLES = int(os.environ.get("HELIOBEAM_FUZZ_EXAMPLES", 0))
fuzzed = settings(
    max_examples=EXAMPLES or 40,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
AWKWARD = st.sampled_from(
    [
        *("", "0", "-1", "1", "24", "29", "60", "366", "0001", "9999", "1e308", "-1e308", "1e-320"),
        *("9" * 30, "9" * 5000, "nan", "NULL", "1,234", "²", "٣", "\0", "\n", "\r", "\t", "\ufeff"),
        *("Z", "+99:00", "Europe/Berlin", "UTC+", "null", "[]", "{}", "*a", "&a ", "!!set ", "? "),
        *(
            "time",
            "date",
            "hour",
            "minute",
            "period_end",
            "doy",
            "tz",
            "lat",
            "lon",
            "status",
            "<<",
        ),
        *",;:.-/#\"'()[]{} ",
    ]
)


@st.composite
def damaged(draw, samples):
    """One of the samples, with a few of its words and marks replaced, or with its end cut off."""
    pieces = re.findall(r"\w+|\W", draw(st.sampled_from(samples)))
    for _ in range(draw(st.integers(1, 4))):
        words = [place for place, piece in enumerate(pieces) if piece.isalnum()] or [0]
        place = draw(st.one_of(st.sampled_from(words), st.integers(0, len(pieces) - 1)))
        other = st.one_of(AWKWARD, AWKWARD, st.sampled_from(pieces), st.text(max_size=3))
        pieces[place] = draw(other) + draw(st.sampled_from(["", "", pieces[place]]))
    return "".join(pieces[: draw(st.one_of(st.none(), st.none(), st.integers(0, len(pieces))))])


def texts(pattern):
    return sorted({path.read_text() for path in CASES.glob(pattern)})


TABLES = [*texts("*/field.csv"), *texts("*/a*.csv"), ",0,1,2,3\n0,1,2,3,4\n1,5,6,7,8\n"]
WEATHER = [
    *texts("*/dni.*"),
    "time_s,dni\n0,800\n60,700\n",
    "#typical year, time reference UTC+2\nDay;Time;DNI\n60;11:30;500\n60;12:30;700\n",
    "date,hour,minute,tz,dni\n2025-06-21,11,0,Europe/Berlin,500\n2025-06-21,13,0,Z,700\n",
    "dni,period_end,period\n500,2025-06-21T11:00Z,PT30M\n700,2025-06-21T11:30Z,PT30M\n",
]
TIMES = ["2025-06-21T12:00:00.5+02:00", "21.06.2025 24:00 Europe/Berlin", "20250621T1200Z"]
TIMES += ["Jun 21, 2025 1:30 PM UTC-8", "12/31/9999 23:59:60", "1750500000", "20250621:1200"]
EVERY_KEY = """version: 1
site: {latitude_deg: 35, longitude_deg: -116}
layout: map.csv
layout_crs: EPSG:32611
camera_bit_depth: 12
heliostat: {width_m: 6, height_m: 6, facets: [2, 2], focal_length_m: 150, pivot_height_m: 3}
receiver: {type: cylinder, center_m: [0, 0, 80], diameter_m: 8, height_m: 9, bins: [4, 6]}
targets:
  wall: {center_m: [1, 3, 45], normal: [0, 1, 0], width_m: 8, height_m: 7}
towers: [{diameter_m: 8, height_m: 70}]
sun_shape: {type: gaussian, sigma_mrad: 2}
"""
PLANTS = [*texts("*/pla*.yaml"), EVERY_KEY]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A function that saves a text under a name, beside the files that the plant files name."""
    folder = tmp_path_factory.mktemp("fuzz")
    for path in (CASES / "obj-materials").iterdir():
        (folder / path.name).write_bytes(path.read_bytes())
    (folder / "map.csv").write_text("x,y\n591240,3873620\n591260,3873620\n")

    def write(name, text):
        (folder / name).write_bytes(text.encode())
        return folder / name

    return write


@fuzzed
@given(text=damaged(TABLES))
def test_any_table(written, text):
    path = written("table.csv", text)
    with suppress(InputError):
        assert np.isfinite(read_layout(path, site=Site(35, -116, 600)).positions_m).all()
    with suppress(InputError):
        assert read_aims(path, "1234")[0].isfinite().all()
    with suppress(InputError):
        assert read_flux_map(path, (3, 4)).isfinite().all()
    with suppress(InputError):
        assert read_flux_map(path).numel() > 0


@fuzzed
@given(text=damaged(WEATHER))
def test_any_weather_file(written, text):
    with suppress(InputError):
        series = read_dni_series(written("dni.csv", text))
        assert 0 <= series.during(datetime(2025, 6, 21, 11, tzinfo=UTC), 60).at(0) <= 1500


@fuzzed
@given(text=damaged(TIMES))
def test_any_time(text):
    with suppress(ValueError):  # which each caller turns into an InputError that names the place
        assert parse_time(text, UTC).astimezone(UTC).year > 1000


@fuzzed
@given(text=damaged(PLANTS))
def test_any_plant_file(written, text):
    with suppress(InputError):
        plant = read_plant(written("damaged.yaml", text))
        assert plant.field.positions_m.isfinite().all()
        assert plant.receiver.centers_m.isfinite().all()


@fuzzed
@given(text=damaged(texts("*/*.obj")))
def test_any_mesh(written, text):
    with suppress(InputError):
        vertices, faces = read_mesh(written("damaged.obj", text))
        assert vertices[faces].isfinite().all()


@fuzzed
@given(
    time=st.datetimes(datetime(1950, 1, 1), datetime(2100, 1, 1)),
    quarters=st.integers(-48, 56),
    form=st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S %z", "%Y/%m/%d %H:%M:%S%z"]),
)
def test_a_written_time_reads_back(time, quarters, form):
    time = time.replace(microsecond=0, tzinfo=timezone(timedelta(minutes=15 * quarters)))
    assert parse_time(time.strftime(form)) == time
