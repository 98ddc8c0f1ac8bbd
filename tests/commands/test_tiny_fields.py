"""Every verb works on a field of 1, 2 or a few heliostats, with one image of each or none.

`demo` is left out, since it only runs the other verbs in turn.
"""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from heliobeam import InputError, Observation, Twin, make_controller
from heliobeam.calibration.dataset import open_dataset
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.commands.dispatch import run_verb
from heliobeam.formats.images import write_png
from heliobeam.parts import part_names
from heliobeam.plant.sun import sun_vector
from heliobeam.twin.export import build_twin

PLANT = """
site: {latitude_deg: 35.0, longitude_deg: -116.0, altitude_m: 600}
layout: field.csv
heliostat: {width_m: 4, height_m: 3}
receiver: {type: flat, center_m: [0, 0, 60], normal: [0, 1, 0], width_m: 6, height_m: 6,
           bins: [8, 8], afd_kw_m2: 800}
"""
NOON = "time=2025-06-21T12:00-08:00"
GRID = ["grid.rows=3", "grid.columns=3"]


@dataclass(frozen=True)
class TinyField:
    folder: Path
    ids: tuple
    photographed: tuple

    def run(self, verb, *words, out=None):
        out = self.folder / (out or verb)
        run_verb(verb, [*words, f"out={out}"])
        return out

    @property
    def twin_file(self):
        """The learned twin, or the plant file's where nothing was photographed."""
        return self.folder / ("field.twin" if self.photographed else "plain.twin")

    @property
    def twin(self):
        return f"twin={self.twin_file}"


def random_plant(folder, count):
    rng = np.random.default_rng(count)
    ids = tuple(f"H{number}" for number in range(count))
    rows = [
        f"{name},{rng.uniform(-40, 40):.1f},{80 + 20 * number + rng.uniform(0, 10):.1f},0"
        for number, name in enumerate(ids)
    ]
    (folder / "field.csv").write_text("\n".join(["id,x,y,z", *rows]))
    (folder / "plant.yaml").write_text(PLANT)
    return ids


def summary(folder):
    return json.loads((folder / "summary.json").read_text("utf-8"))


@pytest.fixture(
    scope="module",
    params=[(1, 1), (1, 0), (2, 1), (3, 3)],
    ids=lambda sizes: f"{sizes[1]} of {sizes[0]} photographed",
)
def field(request, tmp_path_factory):
    """A simulated download, and the dataset and the twins that can be made from it."""
    count, photographed = request.param
    folder = tmp_path_factory.mktemp("tiny")
    ids = random_plant(folder, count)
    field = TinyField(folder, ids, ids[:photographed])
    Twin.from_plant(folder / "plant.yaml").save(folder / "plain.twin")
    paint = field.run("simulate", f"plant={folder}/plant.yaml", "images_per_heliostat=1")
    for name in ids[photographed:]:
        shutil.rmtree(paint / name / "Calibration")
    if photographed:
        dataset = field.run("prepare", f"data={paint}")
        field.run("export", f"data={dataset}", "generator=transformer", out="field.twin")
    return field


def test_prepare_keeps_each_only_image_or_says_that_there_is_none(field):
    if field.photographed:
        assert open_dataset(field.folder / "prepare").load().heliostats == field.photographed
    else:
        with pytest.raises(InputError, match="record"):
            field.run("prepare", f"data={field.folder}/simulate")


def test_segment_finds_each_spot_or_says_that_there_is_no_image(field):
    images = f"images={field.folder}/simulate"
    if field.photographed:
        spots = pd.read_csv(field.run("segment", images) / "spots.csv")
        assert spots.no_spot.tolist() == [False] * len(field.photographed)
    else:
        with pytest.raises(InputError, match="no image"):
            field.run("segment", images)


def test_the_twin_holds_every_heliostat_and_predicts_the_plant_files_power(field):
    twin = Twin.load(field.twin_file)
    assert twin.ids == field.ids
    assert twin.image_counts.tolist() == [int(name in field.photographed) for name in field.ids]
    learned = summary(field.run("predict", field.twin, NOON))
    plain = summary(field.run("predict", f"plant={field.folder}/plant.yaml", NOON, out="plain"))
    assert learned["power_mw"] == pytest.approx(plain["power_mw"], rel=0.1)
    assert 0.5 * learned["incident_mw"] < learned["power_mw"] < learned["incident_mw"]


def test_aim_uses_every_heliostat_where_the_afd_allows_it(field):
    aimed = summary(field.run("aim", field.twin, NOON, *GRID))
    assert aimed["active"] == len(field.ids)
    assert aimed["power_mw"] == pytest.approx(aimed["bound_mw"], rel=0.05)


def test_aim_matches_a_flux_map_that_the_field_can_make(field):
    wanted = field.run("predict", field.twin, NOON, out="wanted") / "flux.csv"
    words = [f"target={wanted}", "shaping.iterations=20", *GRID]
    assert summary(field.run("aim", field.twin, NOON, *words))["target_error_pct"] < 15


def test_control_runs_a_closed_loop(field):
    out = field.run("control", "scenario=twin", field.twin, "steps=1", *GRID)
    steps = pd.read_csv(out / "steps.csv")
    assert steps.step.tolist() == [0, 1]
    assert np.isfinite(steps[["power_mw", "peak_kw_m2", "exceedance_pct"]]).all(axis=None)


@pytest.mark.parametrize("name", part_names("controller"))
def test_every_controller_commands_every_heliostat(field, name):
    twin = Twin.load(field.twin_file)
    controller = make_controller(name, twin)
    sun = sun_vector(170.0, 60.0)
    first = controller.step(Observation(0.0, sun, 900.0))
    flux_kw_m2 = twin.flux(sun, first.aim_points_m, 900.0, first.active)
    command = controller.step(Observation(10.0, sun, 900.0, flux_kw_m2=flux_kw_m2))
    assert command.aim_points_m.shape == (len(field.ids), 3)
    assert command.aim_points_m.isfinite().all()


@pytest.mark.parametrize("name", part_names("optimizer"))
def test_every_optimizer_finds_power(field, name):
    assert summary(field.run("aim", field.twin, NOON, *GRID, f"optimizer={name}"))["power_mw"] > 0


@pytest.mark.parametrize("generator", ["ideal", "gaussian", "stylegan", "joined"])
def test_a_generator_gives_a_twin_that_is_stored_whole_or_asks_for_a_spot(field, generator):
    if field.photographed:
        dataset = open_dataset(field.folder / "prepare")
        twin = build_twin(dataset.plant, dataset.load, generator)
    else:
        plant = Twin.load(field.twin_file).plant
        if generator != "ideal":
            with pytest.raises(InputError, match="no usable spot"):
                build_twin(plant, lambda names: SpotSet.empty(), generator)
            return
        twin = build_twin(plant, lambda names: SpotSet.empty(), generator)
    twin.save(field.folder / "stored.twin")
    sun = sun_vector(170.0, 60.0)
    flux_kw_m2 = twin.flux(sun)
    assert flux_kw_m2.sum() > 0
    torch.testing.assert_close(Twin.load(field.folder / "stored.twin").flux(sun), flux_kw_m2)


def test_train_takes_the_download_or_says_that_it_has_no_record(field):
    words = ["stage=vae", "steps=1", "settings.validations=1", "settings.batch_size=2"]
    words.append("settings.heliostats=2")
    if field.photographed:
        out = field.run("train", f"data={field.folder}/prepare", *words)
        assert (out / "vae.safetensors").is_file()
    else:
        with pytest.raises(InputError, match="record"):
            field.run("train", f"data={field.folder}/simulate", *words)


def test_rectify_cuts_out_each_target_or_says_that_there_is_no_record(field):
    raw = shutil.copytree(field.folder / "simulate", field.folder / "raw")
    wall = np.full((400, 400), 140, np.uint8)
    for corner in (wall, wall[:, ::-1], wall[::-1], wall[::-1, ::-1]):
        corner[50:58, 50:90] = corner[50:90, 50:58] = 40
    for path in list(raw.rglob("*cropped.png")):
        write_png(path.with_name(path.name.replace("cropped", "raw")), wall)
    if field.photographed:
        out = field.run("rectify", f"data={raw}")
        assert len(list(out.glob("*-cropped.png"))) == len(field.photographed)
    else:
        with pytest.raises(InputError, match="record"):
            field.run("rectify", f"data={raw}")


@pytest.mark.parametrize("count", [1, 3])
def test_evaluate_scores_a_tiny_field(count, tmp_path):
    rays = [f"rays.{part}=20000" for part in ("spot", "receiver", "cavity")]
    run_verb("evaluate", ["protocol=projection", f"heliostats={count}", *rays, f"out={tmp_path}"])
    assert summary(tmp_path)["heliostats"] == count
