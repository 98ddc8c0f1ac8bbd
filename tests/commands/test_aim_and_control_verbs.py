import json

import pandas as pd
import pytest

from heliobeam.commands.dispatch import main

NOON = "time=2025-06-21T12:00Z"
GRID = ["grid.rows=5", "grid.columns=5"]


@pytest.fixture(scope="module")
def twin_file(twin, tmp_path_factory):
    twin.save(path := tmp_path_factory.mktemp("control") / "field.twin")
    return f"twin={path}"


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_predict_confirms_what_aim_found(twin_file, tmp_path):
    assert main(["aim", twin_file, NOON, "margin=0.1", *GRID, f"out={tmp_path}"]) == 0
    assert main(["predict", twin_file, NOON, f"aims={tmp_path}/aims.csv", f"out={tmp_path}/p"]) == 0
    aimed, predicted = summary(tmp_path), summary(tmp_path / "p")
    assert predicted["power_mw"] == pytest.approx(aimed["power_mw"], rel=1e-4)
    assert 0.9 * aimed["bound_mw"] < aimed["power_mw"] <= aimed["bound_mw"]
    assert -15 < predicted["exceedance_pct"] <= -9.99


def test_aim_matches_the_flux_of_another_strategy(twin_file, tmp_path):
    saps = ["controller=saps", "settings.k=3", f"out={tmp_path}/saps"]
    assert main(["aim", twin_file, NOON, *GRID, *saps]) == 0
    target = [f"target={tmp_path}/saps/flux.csv", "shaping.iterations=60", f"out={tmp_path}"]
    assert main(["aim", twin_file, NOON, *GRID, *target]) == 0
    assert summary(tmp_path)["target_error_pct"] < 5


def test_aim_at_night_defocuses_everyone(twin_file, tmp_path):
    assert main(["aim", twin_file, "time=2025-06-21T00:00Z", f"out={tmp_path}"]) == 0
    assert summary(tmp_path)["bound_mw"] == summary(tmp_path)["active"] == 0


def test_control_compares_controllers_and_repeats_with_its_seed(twin_file, tmp_path):
    words = ["control", "scenario=twin", twin_file, "steps=2", "sensor.noise=0.02", *GRID]
    assert main([*words, "compare=[saps]", f"out={tmp_path}/a"]) == 0
    assert main([*words, f"out={tmp_path}/b"]) == 0
    first, second = (pd.read_csv(tmp_path / name / "steps.csv") for name in "ab")
    assert list(first)[:5] == ["step", "power_mw", "peak_kw_m2", "exceedance_pct", "solve_s"]
    assert first.step.tolist() == [0, 1, 2] and first.power_mw.equals(second.power_mw)
    assert set(summary(tmp_path / "a")["controllers"]) == {"guarded", "saps"}
    assert "Controller saps" in (tmp_path / "a" / "report.html").read_text()


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("compare=[sock]", "no controller 'sock'"),
        ("sensor.noise=-1", "noise"),
        ("optimizer=highs", "priced"),
    ],
)
def test_control_refuses_a_slip_before_it_runs(twin_file, tmp_path, capsys, word, message):
    assert main(["control", "scenario=twin", twin_file, word, f"out={tmp_path}/out"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
