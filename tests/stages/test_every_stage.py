"""What holds for every stage: loggers, seeds, DDP, a GPU's devices, and being killed."""

import json
import os
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
from lightning.pytorch.utilities import move_data_to_device
from small_training import small
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch._subclasses.fake_tensor import FakeTensorMode
from wandb.proto.wandb_internal_pb2 import Record

from heliobeam import Twin
from heliobeam.calibration.dataset import open_dataset
from heliobeam.commands.config import load_config
from heliobeam.commands.dispatch import run_verb
from heliobeam.commands.train import PRESETS, all_stages, stage_settings
from heliobeam.formats.storage.weights import load_weights
from heliobeam.stages.base import StageInputs
from heliobeam.stages.checkpoint import SafeCheckpoints
from heliobeam.stages.runner import build_stage
from heliobeam.twin.export import build_twin
from heliobeam.twin.spot_models import spot_model_names

STAGES = all_stages()
TINY = small(steps=2)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    root = tmp_path_factory.mktemp("data")
    run_verb("simulate", ["heliostats=2", "images_per_heliostat=12", f"out={root / 'paint'}"])
    run_verb("prepare", [f"data={root / 'paint'}", f"out={root / 'dataset'}"])
    return root / "dataset"


@pytest.fixture(scope="module")
def trained(dataset, tmp_path_factory):
    """The folder of the same run under each logger: one without workers, and one with two."""
    outs = {logger: tmp_path_factory.mktemp(logger) for logger in ("tensorboard", "wandb")}
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("WANDB_MODE", raising=False)
        for name in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp("home")))
        for workers, (logger, out) in enumerate(outs.items()):
            own = [f"logger={logger}", f"num_workers={2 * workers}", f"out={out}"]
            run_verb("train", [*TINY, f"data={dataset}", *own])
        twin = outs["wandb"] / "field.twin"
        run_verb("export", [f"data={dataset}", "generator=gaussian", "logger=wandb", f"out={twin}"])
    return outs


def wandb_runs(folder):
    """Each offline run's records by its name. Its file is a LevelDB log, in blocks of 32 KiB."""
    runs = {}
    for path in folder.glob("wandb/offline-run-*/*.wandb"):
        content, at, pending, records = path.read_bytes(), 7, b"", []
        while at + 7 <= len(content):
            _, length, kind = struct.unpack_from("<IHB", content, at)
            pending += content[at + 7 : at + 7 + length]
            at += 7 + length
            at += -at % 32768 if -at % 32768 < 7 else 0
            if kind in (1, 4):  # a whole record, or the last piece of one
                records.append(Record.FromString(pending))
                pending = b""
        runs[next(r.run.display_name for r in records if r.HasField("run"))] = path.parent, records
    return runs


def items(updates):
    return {u.key or ".".join(u.nested_key): json.loads(u.value_json) for u in updates}


def curve(folder, stage):
    points = load_weights(folder / f"{stage}.safetensors").info["curve"]
    return [(point["step"], pytest.approx(point["val_error"])) for point in points]


@pytest.mark.parametrize("stage", STAGES)
def test_tensorboard_holds_the_config_the_curve_and_the_panels(trained, stage):
    events = EventAccumulator(str(trained["tensorboard"] / "tensorboard" / stage)).Reload()
    logged = [(event.step, event.value) for event in events.Scalars("val_error")]
    assert logged == curve(trained["tensorboard"], stage)
    assert [event.step for event in events.Scalars("train_loss")] == [1, 2]
    assert [event.step for event in events.Images("panel")] == [0, 2]
    (config,) = events.Tensors("config/text_summary")
    assert f"stage: {stage}" in config.tensor_proto.string_val[0].decode()


@pytest.mark.parametrize("stage", STAGES)
def test_wandb_holds_the_config_the_curve_and_the_panels_offline(trained, stage):
    folder, records = wandb_runs(trained["wandb"])[stage]
    config = items(update for r in records if r.HasField("config") for update in r.config.update)
    history = [items(r.history.item) for r in records if r.HasField("history")]
    assert (config["stage"], config["settings"]["steps"]) == (stage, 2)
    errors = [
        (row["trainer/global_step"], row["val_error"]) for row in history if "val_error" in row
    ]
    assert errors == curve(trained["wandb"], stage)
    (panel,) = history[-1]["panel.filenames"]
    assert (folder / "files" / panel).read_bytes().startswith(b"\x89PNG")


def test_wandb_gets_the_exported_twin_as_an_artifact(trained):
    _, records = wandb_runs(trained["wandb"])["export"]
    (artifact,) = (record.artifact for record in records if record.HasField("artifact"))
    (entry,) = artifact.manifest.contents
    assert (artifact.type, entry.path) == ("twin", "field.twin")
    assert Path(entry.local_path).is_relative_to(trained["wandb"])
    assert Twin.load(entry.local_path).ids == Twin.load(trained["wandb"] / "field.twin").ids


@pytest.mark.parametrize("stage", STAGES)
def test_the_same_seed_gives_the_same_weights_file_with_any_logger_and_workers(trained, stage):
    first, second = (out / f"{stage}.safetensors" for out in trained.values())
    assert first.read_bytes() == second.read_bytes()


def test_the_same_seed_gives_the_same_twin_file(dataset, tmp_path):
    for name in ("first", "second"):
        run_verb("export", [f"data={dataset}", f"out={tmp_path / name}"])
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_each_preset_has_settings_for_every_stage_and_only_gpu_mixes_precision():
    plans = {p: stage_settings(load_config("train", [f"preset={p}"])) for p in PRESETS}
    for stage in STAGES:
        quick, cpu, gpu = (plans[preset][stage] for preset in PRESETS)
        assert quick["steps"] < cpu["steps"] <= gpu["steps"]
    assert plans["gpu"]["transformer"]["precision"] == "bf16-mixed"
    assert plans["cpu"]["transformer"]["precision"] is None


@pytest.fixture
def fake_cuda():
    """Tensors that have a shape and the device `cuda`, and fail when they meet a CPU tensor."""
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    yield FakeTensorMode(allow_non_fake_inputs=True)
    torch.__future__.set_overwrite_module_params_on_conversion(False)


def test_fake_cuda_notices_a_tensor_left_on_the_cpu(fake_cuda):
    left = torch.ones(3)
    with fake_cuda, pytest.raises(RuntimeError, match="[Dd]evice"):
        left.to("cuda:0") + left


@pytest.mark.parametrize("name", STAGES)
def test_a_step_of_the_gpu_preset_takes_its_precision_and_leaves_nothing_on_the_cpu(
    trained, dataset, fake_cuda, name
):
    settings = stage_settings(load_config("train", ["preset=gpu", *TINY]))[name]
    stage, batches = build_stage(name, StageInputs(dataset, trained["wandb"], 0), settings)
    batch = next(iter(batches.train_dataloader()))
    with torch.autocast("cpu", torch.bfloat16, enabled=settings["precision"] == "bf16-mixed"):
        loss = stage.loss(batch)
    gradients = torch.autograd.grad(loss, list(stage.parameters()), allow_unused=True)
    assert torch.cat([g.flatten() for g in gradients if g is not None]).isfinite().all()
    with fake_cuda, torch.no_grad():
        loss = stage.to("cuda:0").loss(move_data_to_device(batch, "cuda:0"))
    assert (loss.device.type, loss.shape) == ("cuda", ())


@pytest.mark.parametrize(
    "generator", [name for name in spot_model_names() if name != "deflectometry"]
)
def test_a_twins_flux_leaves_nothing_on_the_cpu(dataset, fake_cuda, monkeypatch, generator):
    spots = open_dataset(dataset)
    twin = build_twin(spots.plant, lambda names: spots.load(names, first=2), generator)
    sun, aims_m, dni = torch.tensor([0.0, -0.6, 0.8]), twin.default_aim_points_m, torch.ones(2)
    twin.flux(sun)
    # The checks of the arguments read values, which a fake tensor does not have.
    for check in ("checked_sun", "checked_aims", "checked_dni"):
        monkeypatch.setattr(f"heliobeam.twin.twin.{check}", lambda value, _: value)
    with fake_cuda:
        flux_kw_m2 = twin.to("cuda:0").flux(sun, aims_m.to("cuda:0"), dni)
    assert (flux_kw_m2.device.type, flux_kw_m2.shape) == ("cuda", twin.receiver.shape)


def start(entry, *arguments):
    command = [sys.executable, "-m", *entry.split(), *arguments]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)


def test_every_stage_runs_under_ddp_with_two_cpu_processes(trained, dataset, tmp_path):
    arguments = [*TINY, f"data={dataset}", f"out={tmp_path}", "trainer.devices=2"]
    process = start("heliobeam train", *arguments, "trainer.accelerator=cpu")
    messages = process.communicate(timeout=900)[1]
    assert process.returncode == 0, messages
    for stage in STAGES:
        assert messages.count(f"{stage}, step 2:") == 1
        assert [step for step, _ in curve(tmp_path, stage)] == [0, 2]
    # The second process brought batches of its own.
    assert curve(tmp_path, "vae")[1] != curve(trained["wandb"], "vae")[1]


def test_the_same_command_resumes_after_sigterm_under_ddp_and_after_sigkill(dataset, tmp_path):
    own = ["settings.heliostats=2", "settings.batch_size=2", "settings.validations=10000"]
    arguments = ["stage=vae", "steps=100000", *own, f"data={dataset}", f"out={tmp_path}"]

    def saved_step():
        paths = list(tmp_path.glob("vae/resume-*.ckpt"))
        return SafeCheckpoints().load_checkpoint(paths[0])["global_step"] if paths else 0

    def run_until_it_saves(number, *more):
        before, process = saved_step(), start("heliobeam.train", *arguments, *more)
        try:
            while process.poll() is None and saved_step() == before:
                time.sleep(0.2)
            os.killpg(process.pid, number)  # the workers too, as SLURM and a terminal do
            messages = process.communicate(timeout=300)[1]
        finally:
            process.kill()
        return process.returncode, messages

    status, messages = run_until_it_saves(signal.SIGKILL)
    killed_at = saved_step()
    assert status == -signal.SIGKILL and killed_at > 0, messages

    status, messages = run_until_it_saves(signal.SIGTERM, "trainer.devices=2", "num_workers=1")
    assert status == 128 + signal.SIGTERM, messages
    assert "Resuming vae" in messages and "step 0:" not in messages
    assert "Traceback" not in messages and saved_step() > killed_at
    assert not (tmp_path / "vae.safetensors").exists()
