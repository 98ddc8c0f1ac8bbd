"""The files of every release, from scripts/store_release_files.py, still mean what they meant."""

import json
import logging
import shutil
from pathlib import Path

import pytest
import torch

from heliobeam import Twin
from heliobeam.calibration.dataset import open_dataset
from heliobeam.commands.dispatch import run_verb
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.storage.weights import load_weights
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.stages.runner import TrainingRun, run_stage

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))
CAMPAIGNS = sorted(Path(__file__).parent.glob("*/campaign"))
FIRST_RELEASE = Path(__file__).parent / "0.1.0"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A copy of the release's folder, and what its files held when they were made."""
    folder = shutil.copytree(request.param, tmp_path / "release")
    return folder, json.loads((folder / "expected.json").read_text("utf-8"))


def test_the_first_releases_files_are_found():
    assert FIRST_RELEASE in RELEASES and FIRST_RELEASE / "campaign" in CAMPAIGNS


def test_a_stored_twin_gives_the_flux_that_it_gave(release):
    folder, expected = release
    twin = Twin.load(folder / "field.twin")
    flux_kw_m2 = twin.flux(expected["sun"])
    assert list(twin.ids) == expected["ids"]
    for axis, key in ((1, "flux_by_row_kw_m2"), (0, "flux_by_column_kw_m2")):
        tolerance_kw_m2 = 0.01 * max(expected[key])
        assert flux_kw_m2.mean(axis).tolist() == pytest.approx(expected[key], abs=tolerance_kw_m2)


def test_a_stored_dataset_gives_its_spots_and_a_twin_without_its_photographs(release):
    folder, expected = release
    spots = open_dataset(folder / "dataset").load()
    peaks = dict(zip(spots.ids, spots.flux.amax((1, 2)).tolist(), strict=True))
    assert peaks == pytest.approx(expected["spot_peaks"], rel=1e-4)
    run_verb(
        "export", [f"data={folder / 'dataset'}", "generator=gaussian", f"out={folder / 'new'}"]
    )
    assert Twin.load(folder / "new").image_counts.sum() == len(spots)


def test_a_stored_checkpoint_is_resumed(release, caplog):
    folder, expected = release
    with caplog.at_level(logging.INFO, "heliobeam"):
        result = run_stage(
            "projector", expected["training"], TrainingRun(folder / "train", init="scratch")
        )
    assert "Resuming projector" in caplog.text and "step 2:" not in caplog.text
    assert [point["step"] for point in load_weights(result).info["curve"]] == [0, 2, 4]


@pytest.mark.parametrize("folder", CAMPAIGNS, ids=lambda folder: folder.parent.name)
def test_a_stored_simulation_gives_its_plant_its_records_and_its_true_mirrors(folder):
    expected = json.loads((folder / "expected-truth.json").read_text("utf-8"))
    campaign = read_campaign(folder)
    truth = TrueField.load(folder)
    assert sorted(record.heliostat for record in campaign.records) == sorted(expected["ids"])
    for field in (campaign.plant.field, truth.plant.field):
        assert list(field.ids) == expected["ids"]
        assert torch.allclose(field.positions_m, torch.tensor(expected["positions_m"]))
    rms_mrad = truth.slope_errors_mrad.float().square().mean((1, 2, 3)).sqrt()
    assert rms_mrad.tolist() == pytest.approx(expected["slope_error_rms_mrad"], rel=1e-4)
