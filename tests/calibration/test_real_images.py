"""The shipped weights keep the figures of their model card."""

from dataclasses import replace

from heliobeam.calibration.spots import spots_from_records
from heliobeam.evaluation.segmenter import composites, empty_targets, rectify
from heliobeam.evaluation.segmenter import real_images as segmenter_real
from heliobeam.formats.campaign import read_campaign
from heliobeam.optics.spot_error import spot_error


def test_composites_keep_their_error(real_data, tmp_path):
    summary = composites.run(tmp_path, real_data).summary
    assert summary["images"] == 100 and summary["mean_error_pct"] <= 2.3


def test_real_spots_agree_with_paint(real_data, tmp_path):
    summary = segmenter_real.run(tmp_path, real_data).summary
    assert summary["within_10_cm_pct"] >= 94 and summary["median_error_pct"] <= 6


def test_real_empty_targets_have_no_spot(real_data, tmp_path):
    assert empty_targets.run(tmp_path, real_data).summary["no_spot_pct"] >= 99


def test_raw_images_are_rectified_as_paint_does(real_data, tmp_path):
    assert rectify.run(tmp_path, real_data).summary["worst_shift_px"] <= 1.5


def test_every_kind_of_image_gives_the_same_spot(real_data, segmenter):
    campaign = read_campaign(real_data / "paint")
    record = next(record for record in campaign.records if record.id == "106293")
    kinds = [replace(record, images={kind: path}) for kind, path in record.images.items()]
    spots = spots_from_records(campaign, kinds, segmenter)
    assert len(spots) == 4
    assert spot_error(spots.flux, spots.flux[0]).max() < 0.08
    assert (spots.aim_points_m - spots.aim_points_m[0]).norm(dim=1).max() < 0.07
