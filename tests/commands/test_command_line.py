"""The command line: help, values as typed, slips, multirun, and `predict` from end to end."""

import csv
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from hydra import compose, initialize_config_dir

from heliobeam import Twin, __version__
from heliobeam.commands.config import load_config
from heliobeam.commands.dispatch import main
from heliobeam.commands.usage import CONFIGS, VERBS
from heliobeam.formats.storage.weights import read_tensors, write_tensors

PLANT = """
site: {latitude_deg: 37.4, longitude_deg: -6.2}
layout: field.csv
heliostat: {width_m: 4, height_m: 3, reflectivity: 0.9, soiling: 0.95}
receiver: {type: flat, center_m: [0, 0, 50], normal: [0, 1, 0], width_m: 3, height_m: 3,
           bins: [6, 8], afd_kw_m2: 500}
"""
NOON = "time=2025-06-21T12:30:00Z"


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working folder with plant.yaml, whose heliostats are named `=1+1` and `<b>`."""
    (tmp_path / "plant.yaml").write_text(PLANT)
    (tmp_path / "field.csv").write_text("id,x,y\n=1+1,10,80\n<b>,10,84\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def predict(*arguments):
    assert main(["predict", "out=out", *arguments]) == 0
    return json.loads(Path("out/summary.json").read_text())


def test_help_imports_nothing_that_is_slow():
    script = (
        "import sys; from heliobeam.commands.dispatch import main, VERBS\n"
        "assert not any(main([*verb, '--help']) for verb in [[], *zip(VERBS)])\n"
        "assert not {'torch', 'numpy', 'hydra', 'lightning', 'pandas'} & set(sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert shown.returncode == 0, shown.stderr
    assert all(f"\n  {verb} " in shown.stdout for verb in VERBS)


@pytest.mark.parametrize("verb", VERBS)
def test_a_verbs_help_gives_every_key_and_an_example_that_is_valid(verb, capsys):
    assert main([verb, "--help"]) == 0
    shown = capsys.readouterr().out
    example = shlex.split(re.search(rf"Example: heliobeam {verb}(.*)", shown)[1])
    for key in set(load_config(verb, example)) - {"choices"}:
        assert f"\n  {key}:" in shown


@pytest.mark.parametrize(
    "value",
    ["/x/Jülich", "a (TMY3).csv", "a,b", "[old]", "007", "1e3", "true", "a=b", "it's", "${HOME}",
     r"C:\data\new", "{a: 1}", "a #1"],
)  # fmt: skip
def test_a_path_is_taken_as_typed(value):
    cfg = load_config("export", [f"data={value}", f"out={value}", f"checkpoints={value}"])
    assert (cfg.data, cfg.out, cfg.checkpoints) == (value, value, value)


def test_other_values_have_their_type_and_a_groups_key_needs_no_prefix():
    cfg = load_config("control", ["scenario=small", "sensor.noise=2e-2", "sun_deg=[180,40]"])
    assert (cfg.scenario.sensor.noise, cfg.scenario.sun_deg) == (0.02, [180, 40])


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("predcit", "did you mean predict"),
        ("predict plant.yaml", "not of the form key=value"),
        ("predict plant=plant.yaml", "time= is missing"),
        (f"predict plnat=plant.yaml {NOON}", "no key 'plnat'; did you mean plant"),
        (f"predict {NOON}", "either twin=FILE or plant=FILE"),
        (f"predict plant=nowhere.yaml {NOON}", "nowhere.yaml: there is no such plant file"),
        (f"predict twin=field.csv {NOON}", "field.csv: damaged, or not a heliobeam twin"),
        ("predict plant=plant.yaml time=2025-06-21T12:00", "no time zone"),
        (f"predict plant=plant.yaml {NOON} dni=nan", "not a finite number"),
        (f"predict plant=plant.yaml {NOON} dni=-5", "dni=-5"),
        (f"predict plant=plant.yaml {NOON} out=field.csv", "must be a folder"),
        ("simulate heliostats=0", "whole number above 0"),
        ("simulate seed=1,2", "--multirun"),
        ("export data=. generator=gan", "generator=gan is not one of"),
        ("export data=.", "neither PAINT's tower file"),
        ("train stage=vea", "no stage 'vea'; choose one of"),
        ("train preset=fast", "preset=fast"),
        ("train logger=mlflow", "no logger 'mlflow'; choose one of csv"),
        ("train num_workers=-1", "num_workers=-1"),
        ("train settings.batchsize=4", "did you mean batch_size"),
        ("train stage=vae steps=0", "steps=0"),
        ("train stage=transformer", "python -m heliobeam.train stage=vae"),
        ("evaluate", "protocol= is missing; choose one of"),
        ("evaluate protocol=series data=nowhere", "no such folder"),
        (f"predict -m plant=plant.yaml {NOON} din=1,2", "no key 'din'"),
    ],
)
def test_a_slip_is_refused_in_one_line_before_anything_is_written(here, capsys, command, cause):
    before = set(here.rglob("*"))
    assert main(command.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message
    assert set(here.rglob("*")) == before


def test_the_losses_add_up_for_the_field_and_for_each_heliostat(here):
    summary = predict("plant=plant.yaml", NOON, "dni=800")
    flux_kw_m2 = np.loadtxt("out/flux.csv", delimiter=",")
    assert flux_kw_m2.shape == (6, 8)
    assert summary["heliostats"] == 2
    assert summary["peak_kw_m2"] == pytest.approx(flux_kw_m2.max())
    assert summary["power_mw"] == pytest.approx(flux_kw_m2.mean() * 9 / 1000)
    assert summary["incident_mw"] == pytest.approx(2 * 12 * 800 / 1e6)
    lost_mw = summary["losses_mw"]
    assert summary["power_mw"] + sum(lost_mw.values()) == pytest.approx(0.0192, rel=1e-4)
    assert min(lost_mw[n] for n in ("cosine", "soiling", "blocking", "attenuation", "spillage")) > 0

    _, *rows = csv.reader((here / "out/losses.csv").read_text().splitlines())
    assert [row[0] for row in rows] == ["'=1+1", "<b>"]
    for _, incident_kw, *parts_kw in rows:
        assert sum(map(float, parts_kw)) == pytest.approx(float(incident_kw))


def test_an_aim_that_misses_is_spillage_and_an_inactive_heliostat_sends_nothing(here):
    (here / "aims.csv").write_text("id,east_m,north_m,up_m,active\n<b>,0,0,50,0\n=1+1,30,0,50,1\n")
    summary = predict("plant=plant.yaml", NOON, "dni=1000", "aims=aims.csv")
    assert summary["power_mw"] == 0
    assert summary["losses_mw"]["inactive"] == pytest.approx(0.012)
    assert summary["losses_mw"]["spillage"] > 0.008


def test_a_sun_below_the_horizon_gives_zero_flux_and_says_why(here, capsys):
    summary = predict("plant=plant.yaml", "time=2025-06-21T00:00Z", "dni=900")
    assert (summary["power_mw"], summary["peak_kw_m2"]) == (0, 0)
    assert "below the horizon" in summary["note"] and summary["note"] in capsys.readouterr().err
    assert summary["losses_mw"]["night"] == summary["incident_mw"]


def test_the_dni_is_looked_up_in_a_series(here):
    (here / "dni (1).csv").write_text("time,dni\n2025-06-21T12:00Z,600\n2025-06-21T13:00Z,800\n")
    assert predict("plant=plant.yaml", NOON, "dni=dni (1).csv")["dni_w_m2"] == 700


def test_a_run_keeps_its_config_and_spares_a_file_of_the_users(here):
    predict("plant=plant.yaml", NOON, "dni=800")
    kept = yaml.safe_load((here / "out/config.yaml").read_text())
    assert (kept["heliobeam_version"], kept["dni"], kept["aims"]) == (__version__, 800, None)
    (here / "out/config.yaml").write_text("mine: 1\n")
    predict("plant=plant.yaml", NOON)
    assert (here / "out/config.yaml").read_text() == "mine: 1\n"
    assert (here / "out/config-predict.yaml").is_file()


def test_a_damaged_twin_and_a_newer_one_are_refused_by_name(here, capsys):
    Twin.from_plant("plant.yaml").save("good.twin")
    assert predict("twin=good.twin", NOON) == predict("plant=plant.yaml", NOON)
    content = (here / "good.twin").read_bytes()
    (here / "cut.twin").write_bytes(content[:-10])
    (here / "flipped.twin").write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    stored = read_tensors("good.twin", "twin", 99)
    write_tensors("newer.twin", "twin", stored.version + 1, stored.tensors, stored.info)
    for name, cause in (("cut", "damaged"), ("flipped", "damaged"), ("newer", "is newer")):
        assert main(["predict", f"twin={name}.twin", NOON]) == 2
        assert re.search(rf"{name}\.twin: .*{cause}", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["dni=400,800", "out=all runs"], {"0": 400, "1": 800}),
        (
            ["dni=range(500,501)", "out=all runs/at-${dni}", "hydra/launcher=submitit_local"],
            {"at-500": 500},
        ),
    ],
)
def test_a_multirun_gives_each_job_its_own_folder(here, arguments, expected):
    (here / "plant.yaml").rename(here / "Jülich (a,b).yaml")
    command = [sys.executable, "-m", "heliobeam", "predict", "-m", "plant=Jülich (a,b).yaml", NOON]
    done = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = (here / "all runs").glob("*/summary.json")
    assert {p.parent.name: json.loads(p.read_text())["dni_w_m2"] for p in found} == expected


def test_the_slurm_config_composes_with_the_submitit_launcher():
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        overrides = ["hydra/launcher=slurm", "hydra.launcher.partition=gpu"]
        launcher = compose("train", overrides, return_hydra_config=True).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher")
    assert (launcher.partition, launcher.gpus_per_node) == ("gpu", 1)
