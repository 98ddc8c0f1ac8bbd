import re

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


def test_a_page_opens_with_its_result(tmp_path):
    path = write_report(tmp_path / "report.html", "Run", [Section("Method", "How.")], "It held.")
    assert re.findall("<p>(.*)</p>", path.read_text("utf-8")) == ["It held.", "How."]


def test_names_from_the_code_become_headings_in_words(tmp_path):
    names = ["peak_kw_m2", "max_exceedance_pct", "mass_flow_kg_s", "steps_over_5_pct", "AA_m", 5]
    written = page(tmp_path, Section("Power", tables=[[dict.fromkeys(names, "")]]))
    assert re.findall("<th>(.*?)</th>", written) == [
        "peak (kW/m²)",
        "largest exceedance (%)",
        "mass flow (kg/s)",
        "steps more than 5% over the AFD",
        "AA_m",
        "5",
    ]
