"""The command line still takes every verb, flag, group option and key of release 0.1.0.

`0.1.0/keys.yaml` lists the keys. A later release may add to them, and may take nothing away.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from heliobeam import InputError, __version__
from heliobeam.commands.dispatch import main

KEYS = yaml.safe_load((Path(__file__).parent / "0.1.0" / "keys.yaml").read_text("utf-8"))
VERBS = sorted({command.split()[0] for command in KEYS})
GROUPS = ("stage", "protocol", "scenario", "controller", "optimizer")


def as_typed(value):
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def value_at(config, dotted_key):
    for name in dotted_key.split("."):
        config = config[name]
    return config


def resolved_config(capsys, words):
    status = main([*words, "--config"])
    printed = capsys.readouterr()
    assert status == 0, printed.err
    return yaml.safe_load(printed.out)


@pytest.mark.parametrize("command", KEYS)
def test_a_command_takes_its_keys(capsys, command):
    words = [f"{key}={as_typed(value)}" for key, value in KEYS[command].items()]
    config = resolved_config(capsys, [*command.split(), *words])
    config |= {"logger": config["choices"]["logger"]} if command == "train" else {}  # a group now
    for key, value in KEYS[command].items():
        if value is not None:
            assert value_at(config, key) == value, key


@pytest.mark.parametrize("verb", VERBS)
def test_help_lists_a_verbs_keys_and_an_example(capsys, verb):
    command = next(command for command in KEYS if command.split()[0] == verb)
    own_keys = {key.partition(".")[0] for key in KEYS[command]} - set(GROUPS)
    assert main([verb, "--help"]) == 0
    text = capsys.readouterr().out
    assert f"heliobeam {verb} " in text and all(key in text for key in own_keys)


@pytest.mark.parametrize(
    ("command", "key", "value"),
    [
        ("control scenario=small sensor.noise=0.02", "scenario.sensor.noise", 0.02),
        ("control scenario=small controller=soc gain=0.3", "controller.gain", 0.3),
        ("control scenario=small compare=[soc,daps]", "compare", ["soc", "daps"]),
        ("evaluate protocol=field context_images=[25]", "protocol.context_images", [25]),
        ("train stage=vae settings.learning_rate=1e-3", "settings.learning_rate", 1e-3),
        ("train settings.unet.loss=thesis", "settings.unet.loss", "thesis"),
        ("train +trainer.max_time=60", "trainer.max_time", 60),
        ("train preset=gpu init=scratch logger=tensorboard", "preset", "gpu"),
        ("aim time=2025-06-21T12:00Z controller=saps settings.k=2.5", "settings.k", 2.5),
        ("demo settings.batch_size=2", "settings.batch_size", 2),
        ("simulate heliostats=null", "heliostats", None),
        ("simulate -m seed=3", "seed", 3),
    ],
)
def test_the_short_forms_of_the_docs_reach_their_keys(capsys, command, key, value):
    assert value_at(resolved_config(capsys, command.split()), key) == value


def test_a_value_is_taken_as_typed(capsys):
    out = "outputs/Jülich (noon, clear)"
    config = resolved_config(capsys, ["predict", "time=2025-06-21T12:00+02:00", f"out={out}"])
    assert (config["out"], config["time"]) == (out, "2025-06-21T12:00+02:00")


def test_an_unknown_key_is_refused_with_the_nearest_and_debug_shows_the_traceback(capsys):
    assert main(["simulate", "heliostat=3"]) == 2
    assert "heliostats" in capsys.readouterr().err
    with pytest.raises(InputError):
        main(["simulate", "heliostat=3", "--debug"])


@pytest.mark.parametrize(
    ("words", "wanted"),
    [(["heliobeam", "--version"], __version__), (["heliobeam.train", "--help"], "preset")],
)
def test_the_modules_run_as_commands(words, wanted):
    done = subprocess.run([sys.executable, "-m", *words], capture_output=True, text=True)
    assert done.returncode == 0 and wanted in done.stdout
