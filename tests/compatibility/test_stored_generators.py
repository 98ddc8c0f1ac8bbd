"""Each release's generators go on working with the networks that they were made with."""

import json
import logging
import shutil
from pathlib import Path

import pytest

from heliobeam import Twin
from heliobeam.calibration.dataset import open_dataset
from heliobeam.formats.storage.weights import load_weights
from heliobeam.optics.spot_error import spot_error
from heliobeam.stages.runner import TrainingRun, run_stage
from heliobeam.twin.export import build_twin

FOLDERS = sorted(Path(__file__).parent.glob("*/generators"))
FIRST_RELEASE = Path(__file__).parent / "0.1.0"
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.parent.name)
each_generator = pytest.mark.parametrize("name", ["transformer", "stylegan"])


def stored(folder):
    return json.loads((folder / "generators.json").read_text("utf-8"))


@each_release
@each_generator
def test_a_stored_twin_and_one_made_anew_from_stored_weights_give_the_stored_spot(folder, name):
    dataset = open_dataset(folder.parent / "dataset")
    expected = stored(folder)["first_spot"][name]
    anew = build_twin(dataset.plant, dataset.load, name, "linear", folder)
    for twin, tolerance in ((Twin.load(folder / f"{name}.twin"), 1e-4), (anew, 1e-2)):
        by_column = twin.predict_like(dataset.load())[0].sum(0).tolist()
        assert by_column == pytest.approx(expected, abs=tolerance * max(expected))


@each_release
@each_generator
def test_a_stopped_run_goes_on_with_its_own_network(folder, name, tmp_path, caplog):
    out = shutil.copytree(folder, tmp_path / "train")
    settings = stored(folder)["training"][name] | {"steps": 4}
    with caplog.at_level(logging.INFO, "heliobeam"):
        result = load_weights(run_stage(name, settings, TrainingRun(out, init="scratch")))
    assert f"Resuming {name}" in caplog.text
    assert [point["step"] for point in result.info["curve"]] == [0, 2, 4]
    assert result.settings == load_weights(folder / f"{name}.safetensors").settings


def test_the_default_twin_of_the_first_releases_weights_is_its_blend(tmp_path):
    dataset = open_dataset(FIRST_RELEASE / "dataset")
    spots = dataset.load(dataset.heliostats[:1], first=1)
    twins = [
        build_twin(
            dataset.plant,
            lambda names: spots.select([0] if spots.heliostats[0] in names else []),
            name,
            "linear",
            FIRST_RELEASE / "generators",
        )
        for name in (None, "surface", "transformer")
    ]
    twins[0].save(tmp_path / "field.twin")
    twins[0] = Twin.load(tmp_path / "field.twin")
    joined, surface, transformer = (twin.predict_like(spots) for twin in twins)
    assert spot_error(joined, 0.8 * surface + 0.2 * transformer).max() < 1e-3
