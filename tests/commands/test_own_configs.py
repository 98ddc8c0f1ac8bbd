"""A user's own experiment, scenario, controller and stage, from outside the package."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from heliobeam.commands.dispatch import main
from heliobeam.formats.storage.weights import load_weights

FILES = {
    "my_plant_code.py": """
import numpy as np
import torch

from heliobeam.control.controllers.base import Controller


class EveryNth(Controller):
    def __init__(self, twin, every, **common):
        super().__init__(twin, **common)
        self.every = every

    def decide(self, readings, model):
        return self.command(model.middle_m, np.arange(len(model.middle_m)) % self.every == 0)


def build_line(inputs, inputs_count):
    from heliobeam.stages.base import Stage
    from heliobeam.stages.batches import SeededBatches

    class LineStage(Stage):
        def loss(self, batch):
            return self.error(batch).mean()

        def error(self, batch):
            return (self.model(batch)[:, 0] - batch.sum(1)).abs()

    def points(seed):
        return torch.randn(8, inputs_count, generator=torch.Generator().manual_seed(seed))

    model = torch.nn.Linear(inputs_count, 1)
    model.settings = {}
    return LineStage(model), SeededBatches(points, lambda: [points(1)], inputs.seed)
""",
    "my configs/controller/nth.yaml": "_target_: my_plant_code.EveryNth\nevery: 2\n",
    "my configs/controller/lost.yaml": "_target_: nowhere.Lost\n",
    "my configs/stage/line.yaml": "_target_: my_plant_code.build_line\ninputs_count: 3\nsteps: 5\n",
    "my configs/experiment/third.yaml": """# @package _global_
defaults:
  - override /scenario: small
  - override /controller: nth
controller: {every: 3}
scenario: {steps: 1}
""",
    "my configs/experiment/slip.yaml": "# @package _global_\nsead: 3\n",
    "my configs/experiment/local.yaml": "seed: 3\n",
    "cases/field.csv": "x,y\n0,60\n20,90\n",
    "cases/plant.yaml": """
site: {latitude_deg: 37, longitude_deg: -2}
layout: field.csv
heliostat: {width_m: 3, height_m: 2}
receiver: {type: flat, center_m: [0, 0, 50], normal: [0, 1, 0], width_m: 4, height_m: 4}
""",
    "cases/Jülich (hazy).yaml": "plant: plant.yaml\nsteps: 2\nsensor: {noise: 2e-2}\n",
    "cases/slip.yaml": "plant: small\nsensor: {nois: 0.02}\n",
    "cases/broken.yaml": "plant: [small\n",
}
OWN = ["--config-dir", "my configs"]


@pytest.fixture(autouse=True)
def own_files(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, "utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_plant_code", None)


def printed_config(capsys, *words):
    assert main([*words, "--cfg", "job"]) == 0
    return yaml.safe_load(capsys.readouterr().out)


def last_row(path):
    header, *_, last = Path(path).read_text("utf-8-sig").splitlines()
    return dict(zip(header.split(","), last.split(","), strict=True))


def test_an_experiment_runs_a_controller_from_outside_the_package():
    assert main(["control", *OWN, "+experiment=third", "compare=[saps]", "out=out"]) == 0
    assert (last_row("out/steps.csv")["step"], last_row("out/steps.csv")["active"]) == ("1", "34")
    summary = json.loads(Path("out/summary.json").read_text())
    assert list(summary["controllers"]) == ["nth", "saps"]


def test_a_scenario_file_needs_only_the_keys_that_differ(capsys):
    words = ["control", "scenario=cases/Jülich (hazy).yaml", "controller=nth", *OWN]
    scenario = printed_config(capsys, *words, "steps=1")["scenario"]
    assert (scenario["steps"], scenario["step_s"], scenario["sensor"]["noise"]) == (1, 7.5, 0.02)
    assert main([*words, "out=out"]) == 0
    assert last_row("out/steps.csv")["active"] == "1"


def test_a_stage_from_outside_the_package_trains_and_its_weights_name_no_code():
    assert main(["train", "stage=line", *OWN, "settings.inputs_count=4", "out=out"]) == 0
    assert load_weights("out/line.safetensors").state["weight"].shape == (1, 4)
    assert b"my_plant_code" not in Path("out/line.safetensors").read_bytes()


def test_flags_and_keys_come_in_any_order(capsys):
    first = printed_config(capsys, "control", *OWN, "+experiment=third", "every=5")
    last = printed_config(
        capsys, "every=5", "--config-dir=my configs", "control", "experiment=third"
    )
    assert first == last and first["controller"]["every"] == 5


def test_a_key_holds_over_the_scenario_and_that_over_the_default(capsys):
    words = ["control", "scenario=small", "controller=soc"]
    controller = printed_config(capsys, *words, "gain=null", "grid.rows=13")["controller"]
    assert (controller["gain"], controller["headroom"]) == (5.0, 0.05)
    assert (controller["grid"]["rows"], controller["grid"]["columns"]) == (13, 5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scenario=cases/slip.yaml"], "cases/slip.yaml: scenario.sensor.nois"),
        (["scenario=cases/broken.yaml"], "cases/broken.yaml"),
        (["scenario=cases/none.yaml"], "cases/none.yaml"),
        (["scenario=small", *OWN, "+experiment=slip"], "did you mean seed"),
        (["scenario=small", *OWN, "+experiment=local"], "@package _global_"),
        (["scenario=small", "+experiment=third"], "--config-dir"),
        (["scenario=small", *OWN, "controller=lost"], "nowhere.Lost"),
        (["scenario=small", "--config-dir", "nowhere"], "no such folder"),
    ],
)
def test_a_slip_is_refused_with_its_cause(capsys, words, cause):
    assert main(["control", *words]) == 2
    assert cause in capsys.readouterr().err


def test_a_sweep_takes_own_configs(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    words = ["scenario=cases/Jülich (hazy).yaml", "controller=nth", "every=range(1,2)", *OWN]
    command = [sys.executable, "-m", "heliobeam", "control", "-m", *words]
    done = subprocess.run(
        [*command, "out=runs/${controller.every}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert last_row("runs/1/steps.csv")["active"] == "2"


def test_an_experiment_holds_over_the_scenario_even_with_a_default_value(capsys):
    overlay = "# @package _global_\ncontroller: {gain: 0.5}\nscenario: {steps: 7}\n"
    Path("my configs/experiment/gentle.yaml").write_text(overlay)
    words = ["control", *OWN, "+experiment=gentle", "controller=soc"]
    assert printed_config(capsys, *words, "scenario=small")["controller"]["gain"] == 0.5
    from_file = printed_config(capsys, *words, "scenario=cases/Jülich (hazy).yaml")
    assert from_file["scenario"]["steps"] == 7


def test_a_scenario_in_the_config_dir_needs_only_the_keys_that_differ(capsys):
    Path("my configs/scenario").mkdir()
    Path("my configs/scenario/short.yaml").write_text("plant: small\nsteps: 2\n")
    scenario = printed_config(capsys, "control", *OWN, "scenario=short")["scenario"]
    assert (scenario["name"], scenario["steps"], scenario["step_s"]) == ("short", 2, 7.5)


def test_a_scenario_file_may_name_its_one_parent_without_brackets(capsys):
    Path("child.yaml").write_text("defaults: small\n")
    assert printed_config(capsys, "control", "scenario=child.yaml")["scenario"]["plant"] == "small"


def test_a_config_that_the_package_would_hide_is_refused(capsys):
    Path("my configs/controller/saps.yaml").write_text("k: 7.0\n")
    assert main(["control", *OWN, "scenario=small", "controller=saps", "--cfg", "job"]) == 2
    assert "saps.yaml: heliobeam has a controller of that name" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ("_target_: my_plant_code.EveryNth\nevery: 2\nsead: 1\n", "argument 'sead'"),
        ("_target_: my_plant_code.Controller\n", "has to define decide"),
    ],
)
def test_a_controller_that_cannot_be_built_is_refused(capsys, config, cause):
    Path("my configs/controller/odd.yaml").write_text(config)
    assert main(["control", *OWN, "scenario=cases/Jülich (hazy).yaml", "controller=odd"]) == 2
    assert cause in capsys.readouterr().err


def test_a_sweep_prints_the_config_of_every_job(capsys):
    assert main(["control", "-m", *OWN, "+experiment=third", "every=2,5", "--cfg", "job"]) == 0
    jobs = yaml.safe_load_all(capsys.readouterr().out)
    assert [job["controller"]["every"] for job in jobs] == [2, 5]
