"""Runs a protocol as the command line does."""

import json

from heliobeam.commands.dispatch import run_verb


def evaluate(out, protocol, *settings):
    run_verb("evaluate", [f"protocol={protocol}", f"out={out}", *settings])
    assert "data:image/png" in (out / "report.html").read_text()
    return json.loads((out / "summary.json").read_text())
