import pandas as pd
from matplotlib.figure import Figure

from heliobeam.reports.page import Section, write_report


def page(tmp_path, section):
    return write_report(tmp_path / "report.html", "<b>", [section]).read_text("utf-8")


def test_text_stays_text_wherever_it_stands(tmp_path):
    section = Section("<b>", "<b>", {"<b>": [{"<b>_<b>": "<b>"}]}, {'"><b>': Figure()})
    written = page(tmp_path, section)
    assert "<b>" not in written and written.count("&lt;b&gt;") == 10


def test_a_data_frame_gives_the_table_that_its_rows_give(tmp_path):
    rows = [{"id": "007", "power_mw": 0.123456}, {"id": "A", "power_mw": float("nan")}]
    written = page(tmp_path, Section("Power", tables=[rows]))
    assert written == page(tmp_path, Section("Power", tables=[pd.DataFrame(rows)]))
    assert ">007<" in written and ">0.1235<" in written and ">–<" in written
