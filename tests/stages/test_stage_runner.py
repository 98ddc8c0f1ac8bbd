"""The runner, on a stage so small that every way of stopping it can be tried."""

import csv
import errno
import itertools
import multiprocessing
import os
import signal
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch import nn

from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import load_weights
from heliobeam.parts import Part, find_part
from heliobeam.stages.base import Stage
from heliobeam.stages.batches import SeededBatches
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.checkpoint import SafeCheckpoints
from heliobeam.stages.runner import TrainingRun, run_stage

SETTINGS = {"steps": 14, "validations": 4, "learning_rate": 0.1}


class Line(nn.Sequential):
    def __init__(self):
        super().__init__(nn.Dropout(0.1), nn.Linear(3, 1))
        self.settings = {}


class LineStage(Stage):
    def loss(self, batch):
        self.at_step(self.global_step)
        return self.error(batch).mean()

    def error(self, batch):
        return (self.model(batch)[:, 0] - batch.sum(1)).abs()

    def panel(self):
        return {"weights": self.model[1].weight.abs()[None]}


@pytest.fixture
def line(monkeypatch):
    """Registers the stages `line` and `later`. `line.at_step` is called in every step."""
    probe = SimpleNamespace(at_step=lambda step: None, steps=[])

    def points(seed):
        return torch.randn(32, 3, generator=torch.Generator().manual_seed(seed))

    def at_step(step):
        probe.steps.append(step)
        probe.at_step(step)

    def build(inputs, learning_rate):
        stage = LineStage(inputs.model(Line), learning_rate)
        stage.at_step = at_step
        return stage, SeededBatches(points, lambda: [points(1)], inputs.seed)

    def build_later(inputs, learning_rate):
        inputs.weights_of("line")
        return build(inputs, learning_rate)

    stages = {"line": Part("line", build, {}), "later": Part("later", build_later, {})}
    monkeypatch.setattr("heliobeam.stages.runner.find_part", lambda group, name, key: stages[name])
    return probe


def train(out, name="line", settings=SETTINGS, **run):
    return run_stage(name, settings, TrainingRun(out, **run))


def test_the_curve_runs_from_before_the_first_step_to_the_last(line, tmp_path):
    info = load_weights(train(tmp_path)).info
    assert [point["step"] for point in info["curve"]] == [0, 4, 8, 12, 14]
    assert info["val_error"] < 0.6 * info["curve"][0]["val_error"]
    assert {p.name for p in (tmp_path / "line").iterdir()} == {
        "config.json",
        "curve.csv",
        "panel.png",
    }


def test_training_that_does_harm_keeps_the_weights_that_it_started_from(line, tmp_path):
    good = train(tmp_path / "good")
    wrecked = train(tmp_path, settings=SETTINGS | {"learning_rate": 1e4}, init=str(good.parent))
    assert load_weights(wrecked).info["step"] == 0
    assert torch.equal(
        load_weights(wrecked).state["1.weight"], load_weights(good).state["1.weight"]
    )


def test_the_same_seed_gives_the_same_file_and_another_seed_does_not(line, tmp_path):
    first, again, other = (train(tmp_path / str(n), seed=s) for n, s in enumerate((1, 1, 2)))
    assert first.read_bytes() == again.read_bytes()
    assert load_weights(first).info["curve"] != load_weights(other).info["curve"]


def test_a_stage_is_skipped_until_its_settings_or_its_input_change(line, tmp_path):
    def runs(name, settings=SETTINGS, **run):
        line.steps.clear()
        train(tmp_path, name, settings, **run)
        return bool(line.steps)

    assert runs("line") and runs("later")
    assert not runs("line") and not runs("later")
    assert runs("line", overwrite=True)
    assert runs("line", SETTINGS | {"steps": 5}) and runs("later")


def test_a_missing_input_names_the_command_that_makes_it(line, tmp_path):
    with pytest.raises(InputError, match="python -m heliobeam.train stage=line"):
        train(tmp_path, "later")


@pytest.mark.parametrize(
    ("number", "step", "workers"),
    [(signal.SIGTERM, 5, 0), (signal.SIGINT, 7, 0), (signal.SIGTERM, 4, 2)],
)
def test_a_signal_loses_no_step_and_the_result_is_as_without_it(
    line, tmp_path, number, step, workers
):
    undisturbed = train(tmp_path / "undisturbed")
    handler = signal.getsignal(number)
    line.at_step = lambda now: now == step and os.kill(os.getpid(), number)
    with pytest.raises(Stopped):
        train(tmp_path, num_workers=workers)
    assert not multiprocessing.active_children()
    assert not (tmp_path / "line.safetensors").exists()
    assert signal.getsignal(number) == handler

    line.steps.clear()
    assert train(tmp_path, num_workers=workers + 1).read_bytes() == undisturbed.read_bytes()
    assert line.steps == list(range(step + 1, 14))


def test_a_full_disk_leaves_the_last_good_checkpoint_and_no_half_file(line, tmp_path, monkeypatch):
    undisturbed = train(tmp_path / "undisturbed")

    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "full"
    with monkeypatch.context() as disk:
        line.at_step = lambda now: now == 9 and disk.setattr(Path, "write_bytes", write_half)
        with pytest.raises(OSError, match="No space left") as caught:
            train(out)
    assert caught.value.filename.startswith(str(out))
    assert not list(out.rglob(".partial*"))
    (checkpoint,) = out.rglob("*.ckpt")
    assert SafeCheckpoints().load_checkpoint(checkpoint)["global_step"] == 8

    line.at_step = lambda now: None
    assert train(out).read_bytes() == undisturbed.read_bytes()


def test_a_damaged_checkpoint_is_refused_by_name(line, tmp_path):
    line.at_step = lambda now: now == 5 and os.kill(os.getpid(), signal.SIGTERM)
    with pytest.raises(Stopped):
        train(tmp_path)
    (checkpoint,) = tmp_path.rglob("*.ckpt")
    checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    with pytest.raises(InputError, match=checkpoint.name):
        train(tmp_path)
    line.at_step = lambda now: None
    assert train(tmp_path, overwrite=True).is_file()


def test_a_dashboard_gets_the_loss_the_rate_and_the_throughput_throughout_a_run(line, tmp_path):
    logger = find_part("logger", "csv", "logger")
    logger.defaults["save_dir"] = tmp_path / "csv"
    train(tmp_path, settings=SETTINGS | {"steps": 200}, logger=logger)
    with (tmp_path / "csv/line/version_0/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))

    def logged(name):
        return {int(row["step"]): float(row[name]) for row in rows if row[name]}

    for name in ("train_loss", "lr-AdamW", "throughput/steps_per_s"):
        assert len(logged(name)) >= 20 and min(logged(name).values()) > 0
    assert max(logged("lr-AdamW").values()) == pytest.approx(SETTINGS["learning_rate"], rel=0.02)
    assert list(logged("val_error")) == [0, 50, 100, 150, 200]


def test_batches_are_made_in_the_workers_and_even_unseeded_draws_do_not_depend_on_them():
    def first_batches(workers):
        data = SeededBatches(lambda seed: (os.getpid(), torch.rand(1).item()), list, seed=3)
        data.num_workers = workers
        return zip(*itertools.islice(data.train_dataloader(), 6), strict=True)

    (_, alone), (makers, shared) = first_batches(0), first_batches(2)
    assert shared == alone and len(set(alone)) == 6
    assert len(set(makers) - {os.getpid()}) == 2


@pytest.mark.parametrize(
    ("tasks", "nodes", "devices", "job", "fits"),
    [
        (1, 1, 1, "job", True),
        (2, 1, 2, "job", True),
        (1, 1, 2, "job", False),
        (2, 1, 1, "job", False),
        (1, 2, 1, "job", False),
        (1, 1, 2, "bash", True),
        (2, 1, 2, "bash", False),
    ],
)
def test_slurms_tasks_have_to_fit_the_devices(monkeypatch, tasks, nodes, devices, job, fits):
    slurm = {"NTASKS": tasks, "STEP_NUM_TASKS": tasks, "NNODES": nodes, "JOB_NAME": job}
    slurm |= {"PROCID": 0, "LOCALID": 0, "NODEID": 0}
    given = {f"SLURM_{name}": str(value) for name, value in slurm.items()}
    monkeypatch.setattr(os, "environ", {**os.environ, **given})
    run = TrainingRun(Path(), trainer={"accelerator": "cpu", "devices": devices})
    with nullcontext() if fits else pytest.raises(InputError, match=f"SLURM .* {tasks} task"):
        run.check()
