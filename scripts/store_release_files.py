"""Stores small simulated samples of heliobeam's own files in tests/compatibility/<version>.

Run it for each release, and for one sample as soon as its format's version rises. Every later
release has to read these files, so a sample that is already stored is left as it is.
"""

import argparse
import logging
import os
import shutil
import signal
import tempfile
from contextlib import chdir, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import torch

from heliobeam import Observation, Twin, __version__, make_controller
from heliobeam.calibration.dataset import VERSION, open_dataset
from heliobeam.commands.dispatch import run_verb
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.storage.atomic import write_json
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.operation.comparison import FluxFigures
from heliobeam.operation.log.files import LogWriter
from heliobeam.operation.log.records import Header, RunDescription, Step
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.photographs.campaign import spread_subset
from heliobeam.simulation.photographs.spot_positions import simulate_records
from heliobeam.simulation.plant.mounts import TrueMounts, with_drives
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.runner import TrainingRun, run_stage
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.target_shifts import TargetShifts
from heliobeam.twin.export import build_twin

FOLDER = Path(__file__).resolve().parents[1] / "tests" / "compatibility" / __version__
SUN = [0.3, -0.6, 0.74]
TRAINING = {
    "steps": 4,
    "validations": 2,
    "batch_size": 2,
    "batches": 1,
    "learning_rate": 0.004,
    "channels": 4,
}
# A twin holds its weights, and the shipped ones would make it large.
SMALL_TRANSFORMER = {
    "vae": {"heliostats": 8, "latent": 8, "hidden": 8},
    "transformer": {"heliostats": 8, "width": 8, "heads": 2},
}
_SHORT = {"steps": 20, "validations": 2, "batch_size": 2, "learning_rate": 0.01, "heliostats": 2}
SMALL_GENERATORS = {
    "vae": _SHORT | {"latent": 4, "hidden": 2},
    "transformer": _SHORT | {"width": 4, "heads": 2, "decoder_layers": 1, "rounds": 2},
    "stylegan": _SHORT | {"vector": 4, "style": 4, "channels": 2, "mapping_layers": 1},
}


class StopHalfway(logging.Handler):
    """Stops a training run as a user would, so that it leaves a checkpoint."""

    def emit(self, record: logging.LogRecord) -> None:
        if "step 2:" in record.getMessage():
            os.kill(os.getpid(), signal.SIGTERM)


def store_twin_and_dataset(folder: Path) -> dict:
    """Store both, without the paths of this machine, and give the figures that they hold."""
    run_verb("simulate", ["heliostats=2", "images_per_heliostat=3", "out=campaign"])
    run_verb("prepare", ["data=campaign", "outliers=none", "out=dataset"])
    for stage, sizes in SMALL_TRANSFORMER.items():
        settings = [f"settings.{key}={value}" for key, value in sizes.items()]
        run_verb("train", [f"stage={stage}", "init=scratch", "steps=20", "out=small", *settings])
    run_verb("export", ["data=dataset", "checkpoints=small", "out=field.twin"])
    main_file = Path("dataset/dataset.safetensors")
    stored = read_tensors(main_file, "dataset", VERSION)
    write_tensors(
        main_file, "dataset", VERSION, stored.tensors, stored.info | {"source": "campaign"}
    )
    shutil.copytree("dataset", folder / "dataset", ignore=shutil.ignore_patterns("*.png", "*.yaml"))
    twin, spots = Twin.load("field.twin"), open_dataset("dataset").load()
    twin.provenance = {"source": "a simulated campaign"}
    twin.save(folder / "field.twin")
    return {
        "ids": twin.ids,
        "sun": SUN,
        "flux_by_row_kw_m2": twin.flux(SUN).mean(1).tolist(),
        "flux_by_column_kw_m2": twin.flux(SUN).mean(0).tolist(),
        "spot_peaks": dict(zip(spots.ids, spots.flux.amax((1, 2)).tolist(), strict=True)),
    }


def stop_halfway(stage: str, settings: dict, out: Path) -> None:
    """Leave the checkpoint and the best weights of a run that was stopped at its second step."""
    log = logging.getLogger("heliobeam")
    log.setLevel(logging.INFO)
    stopper = StopHalfway()
    log.addHandler(stopper)
    with suppress(Stopped):
        run_stage(stage, settings, TrainingRun(out, init="scratch"))
    log.removeHandler(stopper)


def store_stopped_training(folder: Path) -> None:
    """Store a run of the projector that was stopped halfway."""
    stop_halfway("projector", TRAINING, Path("train"))
    shutil.copytree("train", folder / "train", ignore=shutil.ignore_patterns("*.png", "*.csv"))


def store_generators(folder: Path) -> None:
    """Store small generators: their weights, a stopped run and a twin of each, and its spots."""
    dataset = open_dataset(FOLDER / "dataset")
    out = folder / "generators"
    expected = {}
    for stage, settings in SMALL_GENERATORS.items():
        run_stage(stage, settings, TrainingRun(out, init="scratch"))
        if stage != "vae":
            stop_halfway(stage, settings | {"steps": 4}, out)
            twin = build_twin(dataset.plant, dataset.load, stage, "linear", out)
            twin.provenance = {"source": "a simulated campaign"}
            twin.save(out / f"{stage}.twin")
            expected[stage] = twin.predict_like(dataset.load())[0].sum(0).tolist()
    for pattern in ("*/*.png", "*/*.csv", "*/config.json"):
        for path in out.glob(pattern):
            path.unlink()
    write_json(out / "generators.json", {"training": SMALL_GENERATORS, "first_spot": expected})


def store_learned_files(folder: Path) -> None:
    """Store a dataset, a twin, weights and a checkpoint, and what the tests expect of them."""
    expected = store_twin_and_dataset(folder)
    store_stopped_training(folder)
    write_json(folder / "expected.json", expected | {"training": TRAINING})


def store_campaign(folder: Path) -> None:
    """Store what `simulate` writes, which holds the exact plant and its true mirrors."""
    run_verb("simulate", ["heliostats=2", "images_per_heliostat=1", "out=campaign"])
    shutil.copytree("campaign", folder / "campaign", ignore=shutil.ignore_patterns("*.yaml"))
    truth = TrueField.load("campaign")
    variance_mrad2 = truth.slope_errors_mrad.float().square().mean((1, 2, 3))
    expected = {
        "ids": truth.plant.field.ids,
        "positions_m": truth.plant.field.positions_m.tolist(),
        "slope_error_rms_mrad": variance_mrad2.sqrt().tolist(),
    }
    write_json(folder / "campaign" / "expected-truth.json", expected)


def store_controller_state(folder: Path) -> None:
    """Store `guarded` after the steps that test_stored_controller_states.py carries on from."""
    twin = Twin.from_plant("small", spots="gaussian")
    sun = sun_vector(azimuth_deg=180.0, elevation_deg=55.0)
    dni_w_m2 = 950.0
    step_s = 7.5
    controller = make_controller("guarded", twin, step_s=step_s, deadline_s=1e9)
    flux_kw_m2 = None
    for step in range(4):
        command = controller.step(Observation(step_s * step, sun, dni_w_m2, flux_kw_m2))
        flux_kw_m2 = twin.flux(sun, command.aim_points_m, dni_w_m2, command.active)
    controller.save_state(folder / "controller.state")


def store_run_log(folder: Path) -> None:
    """Store three steps of a log, with NaN, flags and arrays that change from step to step."""
    twin = Twin.from_plant("small")
    run = RunDescription("sample", None, "small", "rendered", None, "saps", {}, 7.5, 0, True)
    controller = make_controller(run.controller, twin)
    writer = LogWriter(folder / "run-log", max_bytes=1e9)
    writer.begin(Header(run, fresh=True, state=None))
    for number in (1, 2, 3):
        flux_kw_m2 = np.full(twin.receiver.shape, 10.0 * number)
        flux_kw_m2[0, 0] = np.nan
        available = np.arange(len(twin.ids)) >= number
        observation = Observation(
            7.5 * number, np.array(SUN), 900.0, flux_kw_m2, available=available
        )
        step = Step(
            number=number,
            time=datetime(2025, 6, 21, 12, 0, number, tzinfo=UTC),
            observation=observation,
            withheld={},
            command=controller.step(observation),
            by_controller=True,
            heartbeat=number,
            alarms=("link_lost",),
            solve_s=0.1,
            link_s=0.01,
            figures=FluxFigures(peak_kw_m2=10.0 * number),
        )
        writer.append(step)


def store_tracking(folder: Path) -> None:
    """Store a tracking with a jump and shifted targets, its records, and a twin that holds it."""
    plant = with_drives(spread_subset(read_plant("juelich"), 3, 0))
    plant = plant.with_field(replace(plant.field, mirror_offset_m=torch.full((3,), 0.175)))
    zeros_mrad = np.zeros((3, 16, 2))
    zeros_mrad[0, 10:] = (12, -7)
    mounts = TrueMounts.draw(plant.field, 20, 0)
    records = simulate_records(plant, mounts, 16, 0.03, np.random.default_rng(0), zeros_mrad)
    records.save(folder / "tracking" / "records.safetensors")
    tracking = calibrate(plant, records).tracking
    targets = replace(TargetShifts.of(plant.targets), shifts_mm=np.diag([40.0, -30.0, 20.0]))
    tracking = replace(tracking, mechanics=replace(tracking.mechanics, targets=targets))
    tracking.save(folder / "tracking" / "field.tracking")
    twin = Twin.from_plant(plant, spots="gaussian").with_tracking(tracking)
    twin.save(folder / "tracking" / "field.twin")
    aim = (tracking.ids, SUN, plant.targets[0].center_m)
    early = "2024-01-01T12:00Z"
    expected = {
        "aim": aim,
        "early": early,
        "motor_positions": tracking.motor_positions(*aim).tolist(),
        "early_motor_positions": tracking.motor_positions(*aim, early).tolist(),
        "bound_mrad": tracking.error_bound_mrad(*aim).tolist(),
        "expected_error_mrad": tracking.expected_error_mrad.tolist(),
        "first_record_after_jump": tracking.jumps[0].record_after,
    }
    write_json(folder / "tracking" / "expected-tracking.json", expected)


# Each sample's function, and the file or folder that shows it to be stored.
SAMPLES = {
    "learned": (store_learned_files, "expected.json"),
    "generators": (store_generators, "generators"),
    "campaign": (store_campaign, "campaign"),
    "controller": (store_controller_state, "controller.state"),
    "tracking": (store_tracking, "tracking"),
    "log": (store_run_log, "run-log"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SAMPLES, help="store this sample alone")
    only = parser.parse_args().only
    for name in [only] if only else SAMPLES:
        store, stored_name = SAMPLES[name]
        if (FOLDER / stored_name).exists():
            print(f"The sample {name} is already in {FOLDER}, and is left as it is")
            continue
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            # Made aside, so that a run that fails leaves no part of a sample behind.
            store(Path("sample"))
            shutil.copytree("sample", FOLDER, dirs_exist_ok=True)
        print(f"Stored the sample {name} in {FOLDER}")


if __name__ == "__main__":
    main()
