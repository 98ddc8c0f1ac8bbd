"""Stores a small simulated twin, dataset and checkpoint in tests/compatibility/<version>.

Run it once for each release. Every later release has to read these files.
"""

import logging
import os
import shutil
import signal
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

from heliobeam import Twin, __version__
from heliobeam.calibration.dataset import VERSION, open_dataset
from heliobeam.commands.dispatch import run_verb
from heliobeam.formats.storage.atomic import write_json
from heliobeam.formats.storage.weights import read_tensors, write_tensors
from heliobeam.stages.callbacks import Stopped
from heliobeam.stages.runner import Run, run_stage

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


class StopHalfway(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if "step 2:" in record.getMessage():
            os.kill(os.getpid(), signal.SIGTERM)


def store_twin_and_dataset() -> dict:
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
    shutil.copytree("dataset", FOLDER / "dataset", ignore=shutil.ignore_patterns("*.png", "*.yaml"))
    twin, spots = Twin.load("field.twin"), open_dataset("dataset").load()
    twin.provenance = {"source": "a simulated campaign"}
    twin.save(FOLDER / "field.twin")
    return {
        "ids": twin.ids,
        "sun": SUN,
        "flux_by_row_kw_m2": twin.flux(SUN).mean(1).tolist(),
        "flux_by_column_kw_m2": twin.flux(SUN).mean(0).tolist(),
        "spot_peaks": dict(zip(spots.ids, spots.flux.amax((1, 2)).tolist(), strict=True)),
    }


def store_stopped_training() -> None:
    log = logging.getLogger("heliobeam")
    log.setLevel(logging.INFO)
    log.addHandler(StopHalfway())
    with suppress(Stopped):
        run_stage("projector", TRAINING, Run(Path("train"), init="scratch"))
    shutil.copytree("train", FOLDER / "train", ignore=shutil.ignore_patterns("*.png", "*.csv"))


def main() -> None:
    if FOLDER.exists():
        raise SystemExit(f"{FOLDER} exists, and a release's files are never made anew")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        expected = store_twin_and_dataset()
        store_stopped_training()
    write_json(FOLDER / "expected.json", expected | {"training": TRAINING})


if __name__ == "__main__":
    main()
