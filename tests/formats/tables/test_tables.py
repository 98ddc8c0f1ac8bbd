"""However a table was saved, it reads the same, or the message names the cause."""

import csv
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest
import torch

from heliobeam.errors import InputError
from heliobeam.formats.plant.layouts import read_layout
from heliobeam.formats.tables import grid
from heliobeam.formats.tables.aims import read_aims, write_aims
from heliobeam.formats.tables.maps import read_flux_map, write_flux_map
from heliobeam.formats.tables.times import parse_time
from heliobeam.formats.weather.dni_series import read_dni_series

CLEAN = "id,east_m,north_m,up_m\nSüd 1,-58.663,1025.5,1.7\n007,12,-30.25,2\n"
POSITIONS_M = [[-58.663, 1025.5, 1.7], [12, -30.25, 2]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BODY = CLEAN.partition("\n")[2]
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": GERMAN.encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed letters": CLEAN.replace("ü", "u\u0308"),
    "thousands": GERMAN.replace("1025", "1.025"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "sep line": "sep=;\n" + GERMAN,
    "title": "Field A, surveyed in 2024\n\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n  \n"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "spelling": " Heliostat ID , POS-X,Pos y (m),Z [m]\n" + BODY,
    "order": "z,y,note,x,name\n1.7,1025.5,new,-58.663,Süd 1\n2,-30.25,,12,007\n",
    "unit in the header": "id,x [mm],y_km,z (cm)\nSüd 1,-58663,1.0255,170\n007,12000,-.03025,200\n",
    "row of units": "id,x,y,z\n,m,m,m\n" + BODY,
    "minus sign": CLEAN.replace("-", "\u2212"),
    "totals": CLEAN + "Total,-46.663,995.25,3.7\n",
}
REFUSED = {
    "": "empty",
    "id,x,y\n": "no rows",
    "id,x,height\na,1,2\n": "no column north_m",
    "id,x,y\na,1,2\na,30,4\n": "line 3.*duplicate id 'a'",
    "id,x,y\na,1,NaN\n": "line 2, column y: 'NaN' is not a number",
    "id,x,y\na,1,\n": "line 2, column y: the cell is empty",
    "id,x,y\na,1,5,2,5\n": "decimal commas",
    'id,x,y\na,"1,234",20\n': "decimal mark or a thousands separator",
    "id;x;y\na;1,5;2.5\nb;3,5;7,25\n": "line 2, column y.*decimal mark",
    "id,x,x,y\na,1,2,3\n": "remove or rename",
    "id,x [yd],y\na,1,2\n": "unit 'yd'",
    "id,x,y\na,58663,25075\n": "metres",
    "id,x,y,reflectivity\na,1,2,94\n": "94 is outside 0 to 1",
    "id,x,y\nЮжный,1,2\n".encode("cp1251"): "save the file as UTF-8",
    b"PK\x03\x04 cut off": "not an xlsx workbook",
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table (1).csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("form", SAVED)
def test_a_layout_reads_the_same_however_it_was_saved(saved, form):
    layout = read_layout(saved(SAVED[form]))
    assert layout.ids == ("Süd 1", "007")
    np.testing.assert_allclose(layout.positions_m, POSITIONS_M)


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_a_faulty_layout_is_refused_with_its_file_and_cause(saved, content):
    with pytest.raises(InputError, match=rf"table \(1\)\.csv.*{REFUSED[content]}"):
        read_layout(saved(content))


def test_a_workbook_is_read_from_the_sheet_that_holds_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in (["Field A"], [], ["ID", "X", "Y"], [1.0, 1.234, 20], [2, "7,5", -3]):
        sheet.append(row)
    book.save(tmp_path / "field.xlsx")
    layout = read_layout(tmp_path / "field.xlsx")
    assert layout.ids == ("1", "2")
    assert layout.positions_m.tolist() == [[1.234, 20, 0], [7.5, -3, 0]]


@pytest.mark.parametrize(
    "content", ["x,y\n1,20\n3.5,40\n", "1,20\n3.5,40\n", "1  20\n3.5 40\n", "# x y\n1 20\n3.5 40\n"]
)
def test_a_layout_needs_no_ids_heights_or_header(saved, content):
    layout = read_layout(saved(content), default_up_m=2)
    assert layout.ids == ("1", "2")
    assert layout.positions_m.tolist() == [[1, 20, 2], [3.5, 40, 2]]


def test_height_is_the_mirrors_beside_a_width_and_otherwise_the_positions(saved):
    assert read_layout(saved("x,y,height\n1,20,3\n")).positions_m.tolist() == [[1, 20, 3]]
    sized = read_layout(saved("x,y,width,height\n1,20,4,3\n"))
    assert (sized.positions_m[0, 2], sized.properties["height_m"][0]) == (0, 3)


def test_a_table_past_the_row_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr(grid, "MAX_TABLE_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read_layout(saved(CLEAN))


@pytest.mark.parametrize(
    ("name", "count", "first", "position_m"),
    [
        ("juelich", 1355, "AA23", [-58.663, 25.075, 1.711]),
        ("nsttf", 218, "5E10", [92.61, 57.92, 5.45]),
        ("solarpilot-flat-daggett-50", 656, "2419", [239.97, 582.86, 0]),
        ("solarpilot-radial-daggett-250", 3302, "6114", [-877.3, 971.82, 0]),
    ],
)
def test_the_layouts_of_other_tools_are_read(real_data, name, count, first, position_m):
    layout = read_layout(real_data / "layouts" / f"{name}.csv")
    assert (len(layout.ids), layout.ids[0]) == (count, first)
    assert layout.positions_m[0].tolist() == position_m


def test_names_that_look_like_formulas_stay_text_and_read_back(tmp_path):
    ids = ["=1+1", "<b>", "-5", "@x", "'=quoted", "'plain", 'a,"b"', "#3", "# 4", "NA", "Total"]
    aims_m, active = torch.arange(-3.0, 3 * len(ids) - 3).view(-1, 3), torch.arange(len(ids)) > 2
    write_aims(tmp_path / "aims.csv", ids, aims_m, active)
    with (tmp_path / "aims.csv").open() as file:
        assert not any(row[0].startswith(("=", "+", "-", "@")) for row in csv.reader(file))
    read_m, read_active = read_aims(tmp_path / "aims.csv", ids[::-1])
    assert torch.equal(read_m, aims_m.flip(0)) and torch.equal(read_active, active.flip(0))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,0,0,9,1\n", "no aim point.*'b'"),
        ("c,0,0,9,1\n", "named 'c'"),
        ("a,0,0,9,1\nb,0,0,9,2", "'2'"),
    ],
)
def test_aims_must_fit_the_field(saved, rows, cause):
    with pytest.raises(InputError, match=cause):
        read_aims(saved("id,east_m,north_m,up_m,active\n" + rows), ["a", "b"])


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2,3,4\n5,6,7,1200\n",
        "AFD map\n\n1,5;2;3;4\n;;;\n5;6;7;1.200\n",
        ",0,1,2,3\n0,1.5,2,3,4\n1,5,6,7,1200\n",
        "# kW/m2\n1.5e0 2 3 4\n5 6 7 1.2e3\n",
        "row,a,b,c,d\ntop,1.5,2,3,4\nbottom,5,6,7,1200\n",
    ],
)
def test_a_flux_map_keeps_its_orientation_however_it_was_saved(saved, content):
    assert read_flux_map(saved(content), (2, 4)).tolist() == [[1.5, 2, 3, 4], [5, 6, 7, 1200]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2\n3,4\n5,6\n", "3 × 2 values.*2 × 3 bins"),
        ("#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 1, value 1"),
        ("1,2,3\n4,5\n", "line 2: 2 values"),
        ("1,2,3\n4,-5,6\n", "cannot be -5"),
    ],
)
def test_a_faulty_flux_map_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_flux_map(saved(content), (2, 3))


@pytest.mark.parametrize("shape", [(3, 5), (4, 1)])
def test_a_written_flux_map_reads_back(tmp_path, shape):
    flux_kw_m2 = 900 * torch.rand(shape, generator=torch.Generator().manual_seed(0))
    write_flux_map(tmp_path / "flux.csv", flux_kw_m2)
    torch.testing.assert_close(read_flux_map(tmp_path / "flux.csv"), flux_kw_m2)


@pytest.mark.parametrize(
    "text",
    [
        "2025-06-21T10:00:00Z",
        "2025-06-21 12:00+02:00",
        "2025-06-21Z10:00:00Z",
        "20250621T153000+0530",
        "21.06.2025 12:00 Europe/Berlin",
        "6/21/2025 2:00 AM -0800",
        "21 Jun 2025 10:00 UTC",
        "1750500000",
    ],
)
def test_a_time_reads_the_same_however_it_is_written(text):
    assert parse_time(text) == datetime(2025, 6, 21, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2025-06-21T10:00:00", "no time zone"),
        ("01/02/2025 10:00Z", "day or the month first"),
        ("2025-06-21 10:00 CST", "not a time zone"),
        ("2025-10-26 02:30 Europe/Berlin", "changes its clocks"),
        ("2025-02-30T10:00Z", "not a date"),
    ],
)
def test_a_time_that_could_mean_two_moments_or_none_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(text)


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
    import h5py

    with h5py.File(tmp_path / "weather.h5", "w") as file:
        file["time"] = [f"2022-03-23Z13:45:4{second}Z" for second in range(3)]
        file["direct_irradiation"] = [700, np.nan, 800]
    series = read_dni_series(tmp_path / "weather.h5")
    assert series.at(series.seconds_to(parse_time("2022-03-23T13:45:41Z"))) == 750
