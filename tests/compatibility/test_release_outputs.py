"""Each verb still writes the files, columns and summary keys that it wrote in release 0.1.0.

`0.1.0/outputs.json` lists them. A later release may add to them, and may take nothing away.
"""

import csv
import json
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image

from heliobeam.calibration.dataset import open_dataset
from heliobeam.commands.dispatch import main
from heliobeam.formats.campaign import read_campaign

OUTPUTS = json.loads((Path(__file__).parent / "0.1.0" / "outputs.json").read_text("utf-8"))
PLANT = """
site: {latitude_deg: 37.09, longitude_deg: -2.36, altitude_m: 500}
layout: field.csv
heliostat: {width_m: 6, height_m: 5, facets: [2, 3], reflectivity: 0.92, mirror_error_mrad: 1.8}
receiver: {type: flat, center_m: [0, 0, 60], normal: [0, 0.87, -0.5], width_m: 3, height_m: 3,
           bins: [12, 10], afd_kw_m2: 30}
targets:
  - {name: wall, center_m: [0, 2, 48], normal: [0, 1, 0], width_m: 8, height_m: 8}
"""
LAYOUT = "id,east_m,north_m,up_m\nA1,-12,70,2.5\nB2,20,110,2.5\n"
RAW_RECORDS = "image,heliostat,time,kind\nframe.png,A1,2025-03-20T10:15:00+01:00,raw\n"
REFERENCES = """
targets:
  wall: {image: frame.png, corners_px: [[100, 100], [300, 100], [300, 300], [100, 300]]}
"""
NOON = "time=2025-03-20T13:00:00+01:00"
GRID = "grid.rows=3 grid.columns=3"
# In the order of the chain, since each takes what earlier ones wrote.
COMMANDS = [
    "simulate plant=plant.yaml images_per_heliostat=2 out=simulate",
    "rectify data=. out=rectify",
    "segment images=rectify out=segment",
    "prepare data=simulate outliers=none out=prepare",
    "train stage=projector steps=1 settings.batches=1 settings.projector.batch_size=2 out=train",
    "export data=prepare checkpoints=train generator=gaussian out=export/field.twin",
    "evaluate protocol=shaping plant=plant.yaml counts=[1] seeds=1 out=evaluate",
    f"aim twin=export/field.twin {NOON} margin=0.05 {GRID} out=aim",
    f"predict twin=export/field.twin {NOON} dni=650 aims=aim/aims.csv out=predict",
    "predict plant=plant.yaml time=2025-03-20T00:00Z out=night",
    f"predict --multirun plant=plant.yaml {NOON} dni=range(600,700,100) out=sweep",
    f"control scenario=twin twin=export/field.twin steps=1 compare=[saps] {GRID} out=control",
]


def run_commands(folder):
    (folder / "plant.yaml").write_text(PLANT)
    (folder / "field.csv").write_text(LAYOUT)
    (folder / "records.csv").write_text(RAW_RECORDS)
    (folder / "references.yaml").write_text(REFERENCES)
    squares = np.random.default_rng(0).integers(40, 200, (50, 50), dtype=np.uint8)
    Image.fromarray(squares.repeat(8, 0).repeat(8, 1)).save(folder / "frame.png")
    with chdir(folder):
        for command in COMMANDS:
            assert main(command.split()) == 0, command


def dotted_keys(mapping, prefix=""):
    for key, value in mapping.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from dotted_keys(value, f"{prefix}{key}.")


def names_in(path):
    """The columns of a table, or the keys of a JSON file."""
    text = path.read_text("utf-8-sig")
    if path.suffix == ".json":
        return list(dotted_keys(json.loads(text)))
    return next(csv.reader(text.splitlines()))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    run_commands(folder)
    return folder


@pytest.mark.parametrize("name", OUTPUTS)
def test_a_file_is_written_with_its_columns_or_keys(written, name):
    assert (written / name).stat().st_size > 0
    if OUTPUTS[name]:
        assert set(OUTPUTS[name]) <= set(names_in(written / name))


def test_a_run_keeps_its_config_its_seed_and_the_version(written):
    config = yaml.safe_load((written / "aim" / "config.yaml").read_text("utf-8"))
    assert config["margin"] == 0.05 and config["seed"] == 0 and config["heliobeam_version"]


def test_the_flux_is_a_bare_matrix_and_the_losses_add_up(written):
    assert np.loadtxt(written / "predict" / "flux.csv", delimiter=",").shape == (12, 10)
    summary = json.loads((written / "predict" / "summary.json").read_text("utf-8"))
    total_mw = summary["power_mw"] + sum(summary["losses_mw"].values())
    assert total_mw == pytest.approx(summary["incident_mw"], rel=1e-3)


def test_a_campaigns_records_have_what_the_tutorial_reads(written):
    records = read_campaign(str(written / "simulate")).records
    assert sorted(record.heliostat for record in records) == ["A1", "A1", "B2", "B2"]
    assert len({record.id for record in records}) == 4
    for record in records:
        assert record.target == "wall" and len(record.sun) == 3
        assert Path(record.images["cropped"]).is_file()


def test_a_dataset_gives_the_first_spots_of_a_heliostat(written):
    spots = open_dataset(str(written / "prepare")).load(["A1"], first=1)
    assert spots.flux.shape == spots.overexposed.shape == spots.unseen.shape == (1, 64, 64)
