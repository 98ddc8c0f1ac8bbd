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


def test_aim_warns_of_too_small_a_margin_and_auto_takes_enough(twin_file, tmp_path, capsys):
    assert main(["aim", twin_file, NOON, *GRID, f"out={tmp_path}/none"]) == 0
    assert "margin=auto takes it" in capsys.readouterr().err
    assert "not safe to use" in (tmp_path / "none/report.html").read_text("utf-8")
    assert main(["aim", twin_file, NOON, *GRID, "margin=auto", f"out={tmp_path}/auto"]) == 0
    assert "may be" not in capsys.readouterr().err
    none, auto = summary(tmp_path / "none"), summary(tmp_path / "auto")
    assert none["margin"] == 0 < none["margin_needed"] and none["worst_case_exceedance_pct"] > 0
    assert auto["margin_needed"] <= auto["margin"] < auto["margin_needed"] + 0.05
    assert auto["exceedance_pct"] <= -100 * auto["margin"]
    assert auto["worst_case_exceedance_pct"] <= 0 and auto["power_mw"] < none["power_mw"]


def test_the_sun_as_angles_gives_what_its_time_gives(twin_file, tmp_path):
    assert main(["predict", twin_file, "time=2025-03-01T09:00Z", f"out={tmp_path}/time"]) == 0
    by_time = summary(tmp_path / "time")
    angles = [f"{key}={by_time[key]}" for key in ("sun_azimuth_deg", "sun_elevation_deg")]
    assert main(["predict", twin_file, *angles, f"out={tmp_path}"]) == 0
    by_angles = summary(tmp_path)
    assert by_angles["time"] is None
    for key in ("power_mw", "peak_kw_m2", "dni_w_m2"):
        assert by_angles[key] == pytest.approx(by_time[key], rel=1e-4)
    first_paragraph = (tmp_path / "report.html").read_text("utf-8").split("<p>")[1]
    assert f"{by_angles['power_mw']:.4g} MW" in first_paragraph


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sun_azimuth_deg=180", "sun_elevation_deg= is missing"),
        (f"sun_azimuth_deg=180 sun_elevation_deg=40 {NOON}", "either time="),
        ("sun_azimuth_deg=40 sun_elevation_deg=180", "sun_elevation_deg=180 is not"),
        ("sun_azimuth_deg=south sun_elevation_deg=40", "sun_azimuth_deg=south is not"),
        (f"{NOON} margin=5", "margin=5 must be a share"),
        (f"{NOON} margin=safe", "margin=safe must be a share"),
        (f"{NOON} margin=auto target=flux.csv", "no effect with target="),
    ],
)
def test_aim_refuses_a_slip_in_the_sun_or_the_margin(twin_file, tmp_path, capsys, words, message):
    assert main(["aim", twin_file, *words.split(), f"out={tmp_path}/out"]) == 2
    assert message in capsys.readouterr().err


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
