import csv
from dataclasses import replace

import numpy as np
import pytest
import torch

from heliobeam.calibration.dataset import open_dataset
from heliobeam.calibration.outliers import outlier_limit
from heliobeam.calibration.prepare import Selection, prepare
from heliobeam.calibration.sampling import balanced_splits, max_distance_order
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spots import spots_from_records
from heliobeam.commands.dispatch import main
from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.images import write_png
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import centroids, covariances


def listed(out):
    return {row["id"]: row for row in csv.DictReader((out / "records.csv").open())}


def as_flux(flux):
    return {"kind": "flux", "image": np.round(255 * flux / flux.max()).astype(np.uint8)}


@pytest.fixture
def segmented(monkeypatch):
    """Gathers an entry for each image that goes through the segmenter."""
    seen, segment = [], Segmenter.segment

    def counting(self, images):
        seen.extend(image.shape for image in images)
        return segment(self, images)

    monkeypatch.setattr(Segmenter, "segment", counting)
    return seen


def test_a_spot_keeps_its_size_in_metres_on_pixels_that_are_not_square(own, segmenter, gaussian):
    own.add("round", **as_flux(gaussian(0.4, 0.55, (1.2 / 20, 1.2 / 16))))
    campaign = read_campaign(own.root)
    spots = spots_from_records(campaign, campaign.records, segmenter)
    covariance_m2 = covariances(spots.flux)[0] * spots.window_m**2
    assert covariance_m2.flatten().tolist() == pytest.approx([1.44, 0, 0, 1.44], abs=0.04)
    assert centroids(spots.flux).abs().max() < 1e-3


def test_images_are_seen_from_the_field_on_every_side(own, segmenter, gaussian):
    lopsided = gaussian(0.4, 0.45) + 0.5 * gaussian(0.5, 0.37, (0.04, 0.04))
    own.add("a", gaussian(0.3, 0.4))
    own.add("b", gaussian(0.3, 0.4), "E1", "east")
    own.add("c", lopsided)
    campaign = read_campaign(own.root)
    spots = spots_from_records(campaign, campaign.records, segmenter)
    assert spots.aim_points_m[0].tolist() == pytest.approx([4, 10, 151.6], abs=0.15)
    assert spots.aim_points_m[1].tolist() == pytest.approx([10, -4, 152], abs=0.15)
    assert spots.window_m[1] > spots.window_m[0]
    assert covariances(spots.flux)[2, 0, 1] > 5e-4  # The lobe is up and to the right.
    assert spots.unseen[0, 32, 0] and not spots.unseen[0, 32, 32:].any()


def test_a_centered_flux_image_gives_the_same_spot_as_a_whole_one(own, segmenter, gaussian):
    own.add("whole", **as_flux(gaussian(0.4, 0.5, (0.7 / 20, 0.5 / 16))))
    write_png(
        own.root / "c.png", as_flux(gaussian(sigma=(0.7 / 6, 0.5 / 6), shape=(64, 64)))["image"]
    )
    campaign = read_campaign(own.root)
    images = {"flux-centered": own.root / "c.png"}
    other = replace(campaign.records[0], id="c", images=images, focal_spot_m=(2.0, 10.0, 150.0))
    spots = spots_from_records(campaign, [*campaign.records, other], segmenter)
    assert spot_error(spots.flux[0], spots.flux[1]) < 0.02
    assert torch.allclose(spots.aim_points_m[0], spots.aim_points_m[1], atol=0.01)


def test_every_record_is_kept_or_says_why_not(own, tmp_path, gaussian):
    for number in range(8):
        own.add(f"good{number}")
    own.add("wrong", gaussian(sigma=(0.04, 0.12)))
    own.add("empty", np.zeros((256, 256), np.float32))
    own.add("two", gaussian(0.25, 0.3, (0.05, 0.05)) + gaussian(0.7, 0.7, (0.05, 0.05)))
    own.add("half", gaussian(0.99, 0.5))
    own.add("stranger", heliostat="nobody")
    own.add("cut")
    (own.root / "cut.png").write_bytes(b"\x89PNG")
    out = tmp_path / "out"
    assert main(["prepare", f"data={own.root}", f"out={out}"]) == 0
    rows = listed(out)
    causes = {"wrong": "outlier", "empty": "no spot", "two": "more than one", "half": "edge"}
    for name, cause in (causes | {"stranger": "nobody", "cut": "cut.png"}).items():
        assert rows[name]["kept"] == "0" and cause in rows[name]["reason"]
    spots = open_dataset(out).load()
    assert sorted(spots.ids) == [f"good{number}" for number in range(8)]
    assert spots.flux.sum((1, 2)).tolist() == pytest.approx([1] * 8, abs=1e-5)
    overexposed = [rows[name]["overexposed"] == "1" for name in spots.ids]
    assert any(overexposed) and spots.overexposed[overexposed].flatten(1).any(1).all()
    assert (out / "set-aside.png").is_file()


def test_the_plant_files_gamma_reaches_the_spots_of_a_dataset_made_without_it(own, tmp_path):
    own.add("one")
    out = tmp_path / "out"

    def peak():
        assert main(["prepare", f"data={own.root}", f"out={out}"]) == 0
        return open_dataset(out).load().flux.max()

    linear = peak()
    plant = own.root / "plant.yaml"
    plant.write_text(f"{plant.read_text()}\ncamera_gamma: 2.2\n")
    assert peak() > 1.05 * linear


def test_preparing_again_does_only_the_new_work(own, tmp_path, segmented, gaussian):
    for number in range(3):
        own.add(f"old{number}")
    out = tmp_path / "out"
    prepare(read_campaign(own.root), out)
    table = (out / "records.csv").read_bytes()
    prepare(read_campaign(own.root), out)
    assert len(segmented) == 3 and (out / "records.csv").read_bytes() == table

    own.add("new", heliostat="E1", target="east")
    write_png(own.root / "old1.png", np.uint8(130 + 90 * gaussian(0.3)))
    again = prepare(read_campaign(own.root), out).load()
    assert len(segmented) == 5
    fresh = prepare(read_campaign(own.root), tmp_path / "fresh").load()
    assert again.ids == fresh.ids and torch.allclose(again.flux, fresh.flux, atol=1e-5)


def test_a_damaged_chunk_is_refused_and_then_made_again(own, tmp_path):
    own.add("one")
    dataset = prepare(read_campaign(own.root), tmp_path / "out")
    [chunk] = dataset.root.rglob("chunk-*")
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(InputError, match=chunk.name):
        dataset.load()
    assert prepare(read_campaign(own.root), dataset.root).load().ids == ("one",)


def test_a_users_own_table_is_not_overwritten(own):
    own.add("one")
    with pytest.raises(InputError, match=r"records\.csv"):
        prepare(read_campaign(own.root), own.root)
    assert "one.png" in (own.root / "records.csv").read_text()


def test_the_splits_are_apart_and_heliostats_with_few_images_are_left_out(own, tmp_path, gaussian):
    for number in range(7):
        own.add(f"n{number}", **as_flux(gaussian()))
    own.add("lonely", heliostat="E1", target="east", **as_flux(gaussian()))
    selection = Selection(first_model=None, per_target=5, min_images=2)
    dataset = prepare(read_campaign(own.root), tmp_path / "out", selection=selection)
    train, validation = (set(dataset.load(split=name).ids) for name in ("train", "validation"))
    assert dataset.heliostats == ("N/1",)
    assert (len(train), len(validation - train), len(dataset.load())) == (4, 1, 7)
    assert dataset.load(first=3).ids == dataset.load().ids[:3]


def test_each_next_sample_is_the_farthest_from_those_before():
    assert max_distance_order([[0], [1], [4], [10], [10]], start=1) == [1, 3, 2, 0, 4]


def test_a_crowded_target_does_not_crowd_out_another():
    features = np.random.default_rng(0).normal(size=(60, 6))
    splits = balanced_splits(features, ["a"] * 50 + ["b"] * 10, per_target=10)
    for wanted, count in (("train", 8), ("validation", 2)):
        rows = np.array([row for row, split in splits.items() if split == wanted])
        assert ((rows < 50).sum(), (rows >= 50).sum()) == (count, count)
    assert [row < 50 for row in list(splits)[:4]] == [True, False, True, False]


def test_the_outlier_limit_is_two_deviations_above_the_median():
    assert outlier_limit(np.array([0.1, 0.1, 0.1, 0.1, 0.6])) == pytest.approx(0.1 + 2 * 0.05**0.5)
    assert outlier_limit(np.array([0.1] * 9 + [0.11])) > 0.11
