"""Runs a protocol as the command line does."""

import json
import re

from heliobeam.commands.dispatch import run_verb


def evaluate(out, protocol, *settings):
    run_verb("evaluate", [f"protocol={protocol}", f"out={out}", *settings])
    page = (out / "report.html").read_text()
    assert "data:image/png" in page
    assert re.findall("<h2>(.*?)</h2>", page)[0] == "Result"
    assert not re.findall("<th[^>]*>([^<]*_(?:pct|mw|mrad))</th>", page)
    return json.loads((out / "summary.json").read_text())
