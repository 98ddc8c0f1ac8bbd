"""`demo`: the whole chain on a simulated plant, through the verbs that a user would type."""

import logging
import shlex
import time
from pathlib import Path

from omegaconf import DictConfig

from heliobeam.commands.config import check_count, load_config, plain_values
from heliobeam.commands.dispatch import run_verb
from heliobeam.commands.overrides import flattened
from heliobeam.commands.train import all_stages, stage_settings
from heliobeam.errors import InputError
from heliobeam.evaluation.spots.unseen_suns import unseen_suns
from heliobeam.evaluation.tracking.true_misses import before_and_after
from heliobeam.formats.storage.atomic import write_json
from heliobeam.parts import part_names
from heliobeam.reports.control import control_twin
from heliobeam.reports.page import Section, write_report
from heliobeam.reports.sections import training_section, twin_sections
from heliobeam.simulation.plant.mounts import TrueMounts
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.tracking.tracking import Tracking
from heliobeam.twin import Twin
from heliobeam.twin.spot_models import find_spot_model

log = logging.getLogger(__name__)


def run(cfg: DictConfig) -> None:
    """Simulate, prepare, calibrate, train and export; then score the twin, and control with it."""
    out = Path(cfg.out)
    commands = _commands(cfg, out)
    rows = []
    _check(cfg, commands)
    for number, (verb, arguments) in enumerate(commands.items(), start=1):
        typed = shlex.join(["heliobeam", verb, *arguments])
        start = time.monotonic()
        log.info("[%d/%d] %s", number, len(commands) + 1, typed)
        run_verb(verb, arguments)
        rows.append({"command": typed, "seconds": round(time.monotonic() - start)})

    log.info("[%d/%d] Controlling the true field from the twin", *[len(commands) + 1] * 2)
    twin, truth = Twin.load(out / "field.twin"), TrueField.load(out / "campaign")
    accuracy = unseen_suns(twin, truth, cfg.seed + 1)
    mounts = TrueMounts.load(out / "campaign", truth.plant.field)
    aiming = before_and_after(
        truth.plant, mounts, Tracking.load(out / "field.tracking"), cfg.seed + 1
    )
    control = control_twin(twin, out, truth, plain_values(cfg.controllers), cfg.seed)
    about = (
        f"Everything here is simulated. {len(twin.ids)} heliostats with imperfect mirrors were "
        f"each photographed {cfg.images_per_heliostat} times on a white target. A twin "
        "was learned from those photographs, and then drove the aim points in a closed loop."
    )
    sections = [
        *twin_sections(twin, training=False),
        *aiming.sections,
        *accuracy.sections,
        training_section(out / "train", all_stages()),
        *control.sections,
        Section("What ran", tables=[rows]),
    ]
    write_json(out / "summary.json", control.summary | accuracy.summary | aiming.summary)
    result = "\n\n".join([about, f"{accuracy.result} {aiming.result}", control.result])
    report = write_report(out / "report.html", "heliobeam demo", sections, result)
    print(f"Report: {report.resolve()}")


def _commands(cfg: DictConfig, out: Path) -> dict[str, list[str]]:
    own, dataset = plain_values(cfg), out / "dataset"
    size = {key: own[key] for key in ("plant", "heliostats", "images_per_heliostat", "seed")}
    settings = {key: v for key, v in flattened(own) if key.startswith("settings.")}
    settings = {key: value for key, value in settings.items() if not isinstance(value, dict)}
    training = {"stage": "all", "data": dataset, "steps": cfg.steps, "seed": cfg.seed, **settings}
    learning = {"data": dataset, "checkpoints": out / "train", "generator": cfg.generator}
    tracking = out / "field.tracking"
    verbs = {
        "simulate": {**size, "out": out / "campaign"},
        "prepare": {"data": out / "campaign", "out": dataset},
        "calibrate": {"data": dataset, "centroids": "own", "out": tracking},
        "train": {**training, "out": out / "train"},
        "export": {**learning, "tracking": tracking, "out": out / "field.twin"},
    }
    return {
        verb: [f"{key}={value}" for key, value in keys.items() if value is not None]
        for verb, keys in verbs.items()
    }


def _check(cfg: DictConfig, commands: dict[str, list[str]]) -> None:
    """Refuse at once what a late step would refuse."""
    check_count(cfg, "heliostats")
    stage_settings(load_config("train", commands["train"]))
    find_spot_model(cfg.generator)
    known = part_names("controller")
    if not cfg.controllers or not set(cfg.controllers) <= set(known):
        raise InputError(f"controllers= takes a list of {', '.join(known)}")
