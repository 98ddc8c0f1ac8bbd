"""A command that release 0.1.0 left unfinished goes on, although today's settings differ."""

import logging
import os
import signal

import pytest

from heliobeam.commands.config import load_config
from heliobeam.commands.dispatch import run_verb
from heliobeam.commands.train import first_release_settings, stage_settings
from heliobeam.formats.storage.weights import load_weights
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.runner import TrainingRun, run_stage
from heliobeam.stages.unet import UNetStage

SMALL = {"batch_size": 2, "traced": 2, "variety": 2, "validation_scenes": 16}
WORDS = ["stage=unet", "steps=2", *(f"settings.{key}={value}" for key, value in SMALL.items())]
# What the release made of those words.
RELEASED = SMALL | {
    "steps": 2,
    "validations": 2,
    "gradient_clip": 1.0,
    "precision": None,
    "empty_targets": None,
    "spots": None,
    "first_files": None,
    "loss": "spot",
    "learning_rate": 0.003,
    "model": {},
}


def test_the_same_command_resumes_a_run_with_the_releases_settings(tmp_path, monkeypatch, caplog):
    assert stage_settings(load_config("train", WORDS))["unet"] != RELEASED
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        patch.setattr(
            UNetStage, "on_after_backward", lambda _: os.kill(os.getpid(), signal.SIGTERM)
        )
        run_stage("unet", RELEASED, TrainingRun(tmp_path))
    with caplog.at_level(logging.INFO, "heliobeam"):
        run_verb("train", [*WORDS, f"out={tmp_path}"])
        run_verb("train", [*WORDS, f"out={tmp_path}"])
    assert "Resuming unet" in caplog.text and "already trained" in caplog.text
    resumed = tmp_path / "unet.safetensors"
    assert load_weights(resumed).info["settings"] == RELEASED
    undisturbed = run_stage("unet", RELEASED, TrainingRun(tmp_path / "undisturbed"))
    assert load_weights(resumed).info == load_weights(undisturbed).info


def test_a_users_keys_apply_to_the_releases_presets_and_a_newer_key_rules_them_out():
    def released(*words):
        return first_release_settings(load_config("train", ["stage=unet", "preset=gpu", *words]))

    settings = released("stage.gpu.traced=7", "settings.variety=5")["unet"]
    assert (settings["steps"], settings["traced"], settings["variety"]) == (100000, 7, 5)
    assert not released("settings.glow_share=0.5")
