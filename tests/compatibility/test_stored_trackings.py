"""Stored trackings, alone and within a twin, still give the motor positions that they gave."""

import json
from pathlib import Path

import numpy as np
import pytest

from heliobeam import Tracking, Twin
from heliobeam.formats.records import Record
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.records import TrackingRecords

FOLDERS = sorted(Path(__file__).parent.glob("*/tracking"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.parent.name)
def test_a_stored_tracking_means_what_it_meant(folder):
    expected = json.loads((folder / "expected-tracking.json").read_text("utf-8"))
    twin = Twin.load(folder / "field.twin")
    aim = expected["aim"]
    for tracking in (Tracking.load(folder / "field.tracking"), twin.tracking):
        assert np.allclose(tracking.motor_positions(*aim), expected["motor_positions"], 0, 0.1)
        early = tracking.motor_positions(*aim, expected["early"])
        assert np.allclose(early, expected["early_motor_positions"], 0, 0.1)
        assert np.allclose(tracking.error_bound_mrad(*aim), expected["bound_mrad"], 1e-3)
    assert np.allclose(twin.tracking_error_mrad, expected["expected_error_mrad"], 1e-3)
    again = calibrate(twin.plant, TrackingRecords.load(folder / "records.safetensors")).tracking
    assert [jump.record_after for jump in again.jumps] == [expected["first_record_after_jump"]]


def test_a_record_has_the_repr_that_the_first_releases_fingerprints_hashed():
    record = Record("1", "A", "t", (0.0, 0.0, 1.0), motor_positions=(1, 2), tracking_fault="x")
    assert repr(record) == (
        "Record(id='1', heliostat='A', target='t', sun=(0.0, 0.0, 1.0), focal_spot_m=None, "
        "images={}, sun_derived=False)"
    )
