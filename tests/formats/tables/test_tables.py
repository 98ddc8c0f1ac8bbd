"""However a table was saved, it reads the same, or the message names the cause."""

import numpy as np
import openpyxl
import pytest

from heliobeam.errors import InputError
from heliobeam.formats.plant.layouts import read_layout
from heliobeam.formats.tables import sheet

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


@pytest.mark.parametrize("form", SAVED)
def test_a_layout_reads_the_same_however_it_was_saved(saved, form):
    layout = read_layout(saved(SAVED[form]))
    assert layout.ids == ("Süd 1", "007")
    np.testing.assert_allclose(layout.positions_m, POSITIONS_M)


@pytest.mark.parametrize(("form", "warnings"), [("Windows-1252", 1), ("byte-order mark", 0)])
def test_a_guessed_encoding_is_warned_of_at_each_reading(saved, caplog, form, warnings):
    path = saved(SAVED[form])
    read_layout(path)
    read_layout(path)
    assert caplog.text.count("taken to be Windows-1252") == 2 * warnings


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_a_faulty_layout_is_refused_with_its_file_and_cause(saved, content):
    with pytest.raises(InputError, match=rf"table \(1\)\.csv.*{REFUSED[content]}"):
        read_layout(saved(content))


def test_a_workbook_is_read_from_the_sheet_that_holds_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    worksheet = book.create_sheet()
    for row in (["Field A"], [], ["ID", "X", "Y"], [1.0, 1.234, 20], [2, "7,5", -3]):
        worksheet.append(row)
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
    monkeypatch.setattr(sheet, "MAX_TABLE_ROWS", 2)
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
