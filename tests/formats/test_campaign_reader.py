"""Every form of a PAINT download, and the folder of a plant that is not in PAINT."""

import json
import math
import shutil

import cv2
import h5py
import numpy as np
import pytest
import torch

from heliobeam.calibration.rectify import Rectifier
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spots import examine
from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.images import write_png
from heliobeam.formats.paint.deflectometry import read_deflectometry
from heliobeam.formats.paint.writer import TOWER_FILE, clear_campaign, write_plant, write_record
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.tables.times import parse_time
from heliobeam.plant.sun import sun_at, sun_vector

PLANT = """
site: {latitude_deg: -28.5, longitude_deg: 21.1, altitude_m: 800}
layout: field.csv
heliostat: {width_m: 4, height_m: 3, facets: [2, 3]}
receiver: {type: curved, center_m: [0, 0, 60], normal: [0, -1, 0], radius_m: 4, opening_deg: 60,
           height_m: 5}
targets:
  wall: {center_m: [1, -3, 45], normal: [0, -1, 0], width_m: 8, height_m: 7}
"""
SUN = tuple(sun_vector(70.0, 35.0).tolist())
SPOT_M = (2.0, -3.0, 44.0)
IMAGE = np.zeros((4, 4), np.uint8)


def own_plant(folder, names=("A1", "B2")):
    """Write a plant file and its layout into `folder`, and read them."""
    folder.mkdir(exist_ok=True)
    rows = (f"{name},{10 * n + 0.123},-80,1.5\n" for n, name in enumerate(names))
    (folder / "field.csv").write_text("id,x,y,z\n" + "".join(rows))
    (folder / "plant.yaml").write_text(PLANT)
    return read_plant(folder / "plant.yaml")


def write_campaign(root, plant):
    """Write a PAINT folder with two records of each heliostat, numbered from 9."""
    write_plant(root, plant)
    for number, name in enumerate(plant.field.ids * 2, start=9):
        write_record(root, plant, str(number), name, "wall", SUN, SPOT_M, IMAGE)


def edit(path, change):
    """Rewrite a JSON file as `change` gives it."""
    path.write_text(json.dumps(change(json.loads(path.read_text()))))


@pytest.fixture
def paint(tmp_path):
    """A download as PAINT itself serves it: records 9 and 11 of A1, 10 and 12 of B2."""
    root = tmp_path / "paint"
    write_campaign(root, own_plant(tmp_path / "own"))
    (root / "plant.safetensors").unlink()
    for path in root.glob("*/*/*.json"):
        edit(path, lambda v: {k: v[k] for k in v if k not in ("heliostat", "simulated")})
    return root


def test_paints_own_files_give_the_plant_to_a_millimetre(paint, tmp_path):
    plant = own_plant(tmp_path / "own")
    campaign = read_campaign(paint)
    for name in ("positions_m", "focal_length_m", "facets", "size_m"):
        read = getattr(campaign.plant.field, name)
        true = getattr(plant.field, name)
        torch.testing.assert_close(read, true, atol=1e-3, rtol=0)
    torch.testing.assert_close(campaign.plant.receiver.centers_m, plant.receiver.centers_m)
    assert campaign.plant.target("wall").width_m == pytest.approx(8)
    assert [record.id for record in campaign.records] == ["9", "10", "11", "12"]
    assert campaign.records[0].sun == pytest.approx(SUN, abs=1e-6)
    assert campaign.records[0].focal_spot_m == pytest.approx(SPOT_M, abs=1e-3)


@pytest.mark.parametrize(
    ("level", "ids"),
    [
        (".", "9 10 11 12"),
        ("datasets", "9 10 11 12"),
        ("datasets/bench", "9 10 11 12"),
        ("datasets/bench/flux_image", "9 10 11 12"),
        ("datasets/bench/flux_image/train", "9 10"),
        ("datasets/bench/calibration_properties/test", "11 12"),
    ],
)
def test_a_benchmark_is_read_from_any_of_its_levels(paint, monkeypatch, level, ids):
    for number, name in enumerate(["A1", "B2"] * 2, start=9):
        for path in list(paint.glob(f"{name}/Calibration/{number}-*")):
            kind = "flux_image" if path.suffix == ".png" else "calibration_properties"
            folder = paint / "datasets/bench" / kind / ("train" if number < 11 else "test")
            folder.mkdir(parents=True, exist_ok=True)
            path.rename(folder / path.name)
    (paint / "splits").mkdir()
    (paint / "splits/bench.csv").write_text("Id,HeliostatId\n9,A1\n10,B2\n11,A1\n12,B2\n")
    monkeypatch.chdir(paint / level)
    campaign = read_campaign(".")
    assert [record.id for record in campaign.records] == ids.split() and not campaign.skipped
    assert campaign.records[1].heliostat == "B2"


def test_a_simulated_folder_keeps_any_name_and_writes_nothing_outside_itself(tmp_path):
    names = ("=1+1", "<b>", "..", "../up", "a/b")
    write_campaign(tmp_path / "out" / "paint", own_plant(tmp_path / "own", names))
    campaign = read_campaign(tmp_path / "out" / "paint")
    assert tuple(record.heliostat for record in campaign.records) == names * 2
    assert campaign.plant.field.mount == "azimuth_elevation"
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["paint"]


def test_a_new_simulation_replaces_an_old_one_but_never_real_records(paint, tmp_path):
    write_campaign(tmp_path / "simulated", own_plant(tmp_path / "own"))
    clear_campaign(tmp_path / "simulated")
    assert not list((tmp_path / "simulated").glob("*/*"))
    with pytest.raises(InputError, match="not from a simulation"):
        clear_campaign(paint)
    assert len(read_campaign(paint).records) == 4


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda v: v | {"sun_elevation": math.nan}, "sun_elevation is nan"),
        (lambda v: v | {"sun_elevation": -3}, "horizon"),
        (lambda v: v | {"sun_azimuth": None}, "no sun angles"),
        (lambda v: v | {"target_name": "door"}, "no target named 'door'"),
        (lambda v: v | {"focal_spot": {"UTIS": [1, 2, 3]}}, "focal_spot"),
        (lambda v: [v], "JSON object"),
    ],
)
def test_one_broken_record_is_skipped_and_listed(paint, change, reason):
    edit(paint / "A1/Calibration/11-calibration-properties.json", change)
    campaign = read_campaign(paint)
    (skipped,) = campaign.skipped
    assert len(campaign.records) == 3 and skipped.id == "11"
    assert reason in skipped.reason and "11-calibration-properties.json" in skipped.reason


def test_an_interrupted_download_loses_only_what_is_cut_or_missing(paint):
    (paint / "B2/Properties/B2-heliostat-properties.json").write_text('{"heliostat_posi')
    (paint / "A1/Calibration/11-calibration-properties.json").unlink()
    campaign = read_campaign(paint)
    assert [record.id for record in campaign.records] == ["9"]
    assert [skipped.id for skipped in campaign.skipped] == ["10", "11", "12"]
    (paint / TOWER_FILE).write_text("{")
    with pytest.raises(InputError, match=f"{TOWER_FILE}: cut off"):
        read_campaign(paint)


def test_older_names_and_keys_are_read(paint):
    folder = paint / "A1/Calibration"
    (folder / "9-cropped.png").rename(folder / "9_flux_centered.png")
    edit(folder / "9-calibration-properties.json", lambda v: {k.capitalize(): v[k] for k in v})
    record = read_campaign(paint).records[0]
    assert list(record.images) == ["flux-centered"]
    assert record.sun == pytest.approx(SUN, abs=1e-6)


def test_one_heliostats_folder_finds_the_tower_file_above_it(paint):
    assert [record.id for record in read_campaign(paint / "B2").records] == ["10", "12"]


def test_a_flat_benchmark_takes_its_heliostats_from_the_split_table(paint):
    (paint / "train").mkdir()
    for path in list(paint.glob("*/Calibration/*")):
        path.rename(paint / "train" / path.name)
    with pytest.raises(InputError, match="needs the split or metadata CSV"):
        read_campaign(paint)
    (paint / "split.csv").write_text("Id,HeliostatId,Split\n9,A1,train\n10,B2,train\n")
    campaign = read_campaign(paint)
    assert [record.heliostat for record in campaign.records] == ["A1", "B2"]
    assert len(campaign.skipped) == 2


def test_the_metadata_table_supplies_missing_sun_angles(paint):
    edit(paint / "A1/Calibration/9-calibration-properties.json", lambda v: {"target_name": "wall"})
    (paint / "metadata.csv").write_text("Id,HeliostatId,Azimuth,Elevation\n9,A1,90,30\n")
    due_east = (math.cos(math.pi / 6), 0, 0.5)
    assert read_campaign(paint).records[0].sun == pytest.approx(due_east, abs=1e-6)


def test_the_newest_filled_deflectometry_is_read_without_its_gaps(paint):
    folder = paint / "A1/Deflectometry"
    folder.mkdir()
    for name in (
        "filled-2021-01-01Z10-00-00Z",
        "2023-01-01Z10-00-00Z",
        "filled-2023-01-01Z10-00-00Z",
    ):
        with h5py.File(folder / f"A1-{name}-deflectometry.h5", "w") as file:
            for number, count in ((1, 2), (2, 3)):
                file[f"facet{number}/surface_points"] = np.full((count, 3), float(number))
                file[f"facet{number}/surface_normals"] = [[0, 0, 2]] * (count - 1) + [[np.nan] * 3]
    path = read_campaign(paint).deflectometry["A1"]
    points_m, normals = read_deflectometry(path)
    assert "filled-2023" in path.name
    assert points_m[:, 0].tolist() == [1, 2, 2] and normals[0].tolist() == [0, 0, 1]
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="deflectometry.h5: cut off"):
        read_deflectometry(path)


def test_the_real_download_is_read_whole(real_data):
    campaign = read_campaign(real_data / "paint")
    assert (len(campaign.records), campaign.skipped) == (117, [])
    assert sum(record.sun_derived for record in campaign.records) == 86
    assert campaign.plant.field.focal_length_m[0] == pytest.approx(81.6, abs=0.1)
    for record in campaign.records:
        across, down = campaign.plant.target(record.target).fractions(
            torch.tensor(record.focal_spot_m)
        )
        assert 0 < across < 1 and 0 < down < 1


def test_a_2024_download_gives_the_record_that_todays_does(real_data, tmp_path):
    shutil.copytree(real_data / "paint-variants/2024-download", tmp_path / "old")
    for pattern in ("*.json", "AA39/Properties/*"):
        shutil.copy(next((real_data / "paint").glob(pattern)), tmp_path)
    (old,) = read_campaign(tmp_path).records
    new = read_campaign(real_data / "paint" / "AA39").records[0]
    assert (old.id, old.heliostat, old.target) == (new.id, new.heliostat, new.target)
    assert old.sun == pytest.approx(new.sun)


@pytest.fixture
def own(tmp_path):
    def with_records(text):
        own_plant(tmp_path)
        for name in ("a.png", "b.png", "c.png"):
            write_png(tmp_path / "images" / name, IMAGE)
        (tmp_path / "records.csv").write_text(text)
        return read_campaign(tmp_path)

    return with_records


def test_another_plants_records_give_a_time_or_sun_angles(own):
    campaign = own(
        "File;Heliostat;Time;Sun azimuth;Sun elevation;Kind\n"
        "images\\a.png;A1;2025-06-21T12:00+02:00;;;\n"
        "B;b2;;70;35,0;raw\n"
    )
    timed, angled = campaign.records
    noon = sun_at(campaign.plant.site, parse_time("2025-06-21T10:00Z"))
    assert timed.sun == pytest.approx(noon.tolist(), abs=1e-6) and timed.sun[1] > 0
    assert angled.sun == pytest.approx(SUN)
    assert (timed.id, timed.target, list(timed.images)) == ("a", "wall", ["cropped"])
    assert (angled.heliostat, angled.images["raw"].name) == ("B2", "b.png")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("b.png,C3,2025-06-21T10:00Z", "no heliostat named 'C3'"),
        ("b,1.png,A1,2025-06-21T10:00Z", "4 cells under a header of 3"),
        ("z.png,A1,2025-06-21T10:00Z", "no image 'z.png'"),
        ("b.png,A1,2025-06-21 10:00", "no time zone"),
        ("b.png,A1,2025-06-21T23:00Z", "below the horizon"),
    ],
)
def test_another_plants_broken_row_is_skipped_and_listed(own, row, reason):
    campaign = own(f"image,heliostat,time\na.png,A1,2025-06-21T10:00Z\n{row}\n")
    assert len(campaign.records) == 1
    assert "line 3" in campaign.skipped[0].reason and reason in campaign.skipped[0].reason


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("image,heliostat,time\na.png,A1,2025-06-21 10:00\n", "no time zone"),
        ("image,heliostat\na.png,A1\n", "no column time"),
        ("id,image,heliostat,time\n1,a.png,A1,1750500000\n1,b.png,A1,1750500000\n", "duplicate id"),
    ],
)
def test_a_table_of_records_that_is_wrong_as_a_whole_is_refused(own, text, cause):
    with pytest.raises(InputError, match=f"records.csv.*{cause}"):
        own(text)


def test_the_plant_file_states_the_cameras_bit_depth(tmp_path):
    own_plant(tmp_path)
    (tmp_path / "records.csv").write_text("image,heliostat,time\na.png,A1,2025-06-21T10:00Z\n")
    rows, columns = np.mgrid[-64:64, -64:64]
    spot = (300 + 1500 * np.exp(-(rows**2 + columns**2) / 200)).clip(max=1023)
    cv2.imwrite(str(tmp_path / "a.png"), spot.astype(np.uint16))
    segmenter = Segmenter.load()
    for depth in (10, 12):
        (tmp_path / "plant.yaml").write_text(f"{PLANT}camera_bit_depth: {depth}\n")
        campaign = read_campaign(tmp_path)
        (result,) = examine(campaign.records, segmenter, Rectifier.of(campaign))
        assert result.flags.overexposed == (depth == 10)
