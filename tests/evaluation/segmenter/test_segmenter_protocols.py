"""The shipped weights keep the figures of their model card."""

from heliobeam.evaluation.segmenter import composites, empty_targets, glow, rectify
from heliobeam.evaluation.segmenter import real_images as segmenter_real


def test_composites_keep_their_error(real_data, tmp_path):
    summary = composites.run(tmp_path, real_data).summary
    assert summary["images"] == 100 and summary["mean_error_pct"] <= 2.3


def test_real_spots_agree_with_paint(real_data, tmp_path):
    summary = segmenter_real.run(tmp_path, real_data).summary
    assert summary["within_10_cm_pct"] >= 94 and summary["median_error_pct"] <= 6


def test_real_empty_targets_have_no_spot(real_data, tmp_path):
    assert empty_targets.run(tmp_path, real_data).summary["no_spot_pct"] >= 99


def test_glows_are_no_spots_and_wide_spots_are_kept(tmp_path):
    summary = glow.run(tmp_path, 6, 5, 3.0, [0.15]).summary
    assert summary["no_spot_pct"] == 100 and summary["spots"][0]["found_pct"] == 100


def test_raw_images_are_rectified_as_paint_does(real_data, tmp_path):
    assert rectify.run(tmp_path, real_data).summary["worst_shift_px"] <= 1.5
