import json
import re

import pytest
import yaml
from salt_plants import small_salt_plant

from heliobeam.commands import aim
from heliobeam.commands.dispatch import main
from heliobeam.control.margin import Risk

QUICK = ["time=2025-06-21T09:00:00Z", "spots=gaussian", "grid={rows: 3, columns: 1, groups: 10}"]


def aimed(folder, margin, *keys, **salt):
    plant = small_salt_plant(folder)
    values = yaml.safe_load(plant.read_text())
    values["receiver"]["salt"] |= salt
    plant.write_text(yaml.safe_dump(values))
    keys = (*keys, f"margin={margin}", f"out={folder}/out")
    assert main(["aim", f"plant={plant}", *QUICK, *keys]) == 0
    return json.loads((folder / "out" / "summary.json").read_text("utf-8"))


@pytest.fixture
def risks(monkeypatch):
    """Each plan's risk in turn, in place of drawn fields. The last one repeats."""
    queue = [Risk(0.0, 0.0)]
    monkeypatch.setattr(aim, "_risk", lambda *_: queue.pop(0) if len(queue) > 1 else queue[0])
    return queue


def test_a_margin_that_costs_most_of_the_power_is_named(tmp_path, capsys, risks):
    lost = aimed(tmp_path, 0.6)
    assert "The margin of 60.0% costs most of the power" in lost["note"]
    assert "costs most of the power" in capsys.readouterr().err

    advice, promised_mw = re.search(r"(mass_flow_kg_s=\S+), .* up (\S+) MW", lost["note"]).groups()
    held_mw = aimed(tmp_path, 0.6, advice)["to_salt_mw"]
    assert held_mw == pytest.approx(float(promised_mw), rel=0.01)
    assert held_mw > 1.5 * lost["to_salt_mw"]


def test_laminar_salt_is_named_and_not_a_margin(tmp_path, risks):
    note = aimed(tmp_path, 0, panels=4, tube_outer_mm=60)["note"]
    assert "laminar" in note and "narrower tubes" in note and "margin" not in note


def test_auto_stops_at_the_first_safe_plan_and_tells_that_it_calls_for_more(
    tmp_path, capsys, risks
):
    risks[:] = [Risk(1.0, 1.02), Risk(0.7, 0.99)]
    summary = aimed(tmp_path, "auto")
    assert summary["margin"] == 0.023 and summary["worst_case_exceedance_pct"] < 0
    assert "calls for margin=0.293, not 0.023" in capsys.readouterr().err
    assert "note" not in summary
