"""The run log, and its replay."""

import json

import numpy as np
import pandas as pd
import pytest
from opcua_plant import DNI_W_M2

from heliobeam.commands.dispatch import main
from heliobeam.operation.log.files import log_files


def replayed(operator, *words):
    out = operator.folder / "replay"
    assert main(["replay", f"log={operator.out}", f"out={out}", *words]) == 0
    return json.loads((out / "summary.json").read_text("utf-8"))


def test_a_rotated_log_of_two_starts_stays_in_its_bound_and_replays_to_the_same_commands(
    operator, monkeypatch
):
    monkeypatch.setattr("heliobeam.operation.log.files._FILES", 10**6)  # a file for each step
    assert operator.run("write=true", "steps=5") == 0
    bound_bytes = 8 * log_files(operator.out / "log")[-1].stat().st_size
    for steps in (16, 4):
        assert operator.run("write=true", f"steps={steps}", f"log_mb={bound_bytes / 1e6}") == 0
    files = log_files(operator.out / "log")
    assert files[0].stem != "00000001" and len(files) > 2
    assert sum(path.stat().st_size for path in files) <= bound_bytes

    summary = replayed(operator)
    assert summary["replayed"] == len(operator.logged()) > 4
    assert (summary["different"], summary["without_their_past"]) == (0, 0)
    assert summary["max_aim_difference_m"] == 0
    steps = pd.read_csv(operator.folder / "replay" / "steps.csv")
    assert steps.step.tolist()[-5:] == [16, 1, 2, 3, 4]
    assert replayed(operator, "controller=saps")["different"] > 0


def test_the_report_of_a_watched_run_says_how_well_the_twin_predicts(operator, tower, small_twin):
    tower.add("read", "aim_points_m", small_twin.default_aim_points_m.numpy())
    tower.set("flux_kw_m2", small_twin.flux(tower.sun, dni_w_m2=DNI_W_M2).numpy() / 1.1)
    assert operator.run("steps=4") == 0
    summary = replayed(operator)
    assert summary["twin_median_power_error_pct"] == pytest.approx(10, abs=0.5)
    assert (summary["commands_sent"], summary["replayed"], summary["different"]) == (0, 4, 0)
    report = (operator.folder / "replay" / "report.html").read_text("utf-8")
    assert "How well the twin predicts" in report


def test_the_report_accounts_for_a_step_that_was_not_the_controllers(operator):
    assert operator.run("write=true", "controller=saps", "steps=2") == 0
    assert replayed(operator)["replayed"] == 1
    report = (operator.folder / "replay" / "report.html").read_text("utf-8")
    assert "In 1 of the 2 steps, heliobeam chose standby without the controller" in report


def test_a_damaged_log_is_read_as_far_as_it_goes_and_a_newer_one_is_refused(operator, capsys):
    assert operator.run("steps=4") == 0
    (path,) = log_files(operator.out / "log")
    whole = path.read_bytes()
    lines = whole.splitlines(keepends=True)
    assert all(json.loads(line, parse_constant=pytest.fail) for line in lines)

    path.write_bytes(whole[:-20])
    assert [step.number for step in operator.logged()] == [1, 2, 3]
    path.write_bytes(b"".join([*lines[:3], lines[3][:50] + b"\n", lines[4]]))
    assert [step.number for step in operator.logged()] == [1, 2]
    assert "damaged from line 4 on" in capsys.readouterr().err

    for content, message in (
        (whole.replace(b'"version":1', b'"version":2', 1), "version 2 is newer"),
        (whole.replace(b'"twin_sha256":"', b'"twin_sha256":"0', 1), "has changed; give twin="),
        (b"time,power\n", "not a heliobeam run log"),
        (lines[0], "holds no step"),
    ):
        path.write_bytes(content)
        assert main(["replay", f"log={operator.out}", f"out={operator.folder / 'replay'}"]) == 2
        assert message in capsys.readouterr().err


def test_a_state_that_cannot_be_used_gives_a_fresh_start(operator, capsys):
    assert operator.run("steps=2") == 0
    (operator.out / "controller.state").write_bytes(b"rubbish")
    assert operator.run("steps=2") == 0
    assert "starting afresh" in capsys.readouterr().err
    assert operator.run("write=true", "steps=2") == 0
    assert "another controller or write=" in capsys.readouterr().err
    first_times_s = [step.observation.time_s for step in operator.logged() if step.number == 1]
    assert len(first_times_s) == 3 and np.isfinite(first_times_s).all()
