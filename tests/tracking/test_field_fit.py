from dataclasses import replace

import numpy as np
import pytest
from misaligned_fields import RECEIVER_M, MisalignedField, write_plant

from heliobeam.formats.campaign import read_campaign
from heliobeam.plant.field import MOUNTS
from heliobeam.simulation.photographs.spot_positions import simulate_records
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.history import as_time
from heliobeam.tracking.records import TrackingRecords


@pytest.mark.parametrize("mount", MOUNTS)
def test_errors_of_50_mrad_are_calibrated_away(tmp_path, mount):
    field = MisalignedField.draw(write_plant(tmp_path, mount=mount))
    tracking = calibrate(field.plant, field.records).tracking
    assert np.median(field.misses_mrad(tracking)) < 0.3
    assert not tracking.jumps


def test_a_jump_is_found_and_dated_and_wrong_records_are_set_aside(tmp_path):
    zeros_mrad = np.zeros((12, 14, 2))
    zeros_mrad[0, -2:] = (0, 5)
    zeros_mrad[1, 6:] = (130, -20)
    zeros_mrad[2, 4] = zeros_mrad[3, -1] = (20, 400)
    field = MisalignedField.draw(write_plant(tmp_path), 14, zeros_mrad=zeros_mrad)
    calibration = calibrate(field.plant, field.records)
    small, large = calibration.tracking.jumps
    assert (small.heliostat, small.record_after, large.record_after) == ("H0", "13", "21")
    assert [small.earliest, small.latest] == [as_time(s) for s in field.records.times_s[11:13]]
    assert large.size_mrad == pytest.approx((130, -20), abs=0.5)
    assert np.flatnonzero(calibration.wrong).tolist() == [2 * 14 + 4, 4 * 14 - 1]
    errors_mrad = calibration.tracking.expected_error_mrad
    assert errors_mrad[3] > 3 * errors_mrad.median()  # its last record may be a jump's first
    assert np.median(field.misses_mrad(calibration.tracking, large.earliest)[1]) < 0.5
    field.mounts = field.mounts.with_zeros_moved(zeros_mrad[:, -2])
    assert np.median(field.misses_mrad(calibration.tracking), axis=1).max() < 0.6


def test_drifting_zeros_are_followed_and_widen_the_error_with_time(tmp_path):
    zeros_mrad = np.random.default_rng(3).normal(0, 0.25, (12, 30, 2)).cumsum(1)
    field = MisalignedField.draw(write_plant(tmp_path), 30, zeros_mrad=zeros_mrad)
    tracking = calibrate(field.plant, field.records).tracking
    field.mounts = field.mounts.with_zeros_moved(zeros_mrad[:, -1])
    assert np.median(field.misses_mrad(tracking)) < 0.6
    # A year of 30 such steps moves each joint by 1.4 mrad, and the beam by up to twice that.
    later_mrad = tracking.at("2026-01-01T00:00Z").expected_error_mrad
    assert 1.5 < later_mrad.median() < 4 and (later_mrad > tracking.expected_error_mrad).all()


def test_a_heliostat_with_one_record_gains_from_the_others(tmp_path):
    field = MisalignedField.draw(write_plant(tmp_path), error_mrad=0.2)
    shared_mrad = np.array([10, -20, 30, -40, 8, 12])
    field.mounts = replace(field.mounts, errors_mrad=field.mounts.errors_mrad + shared_mrad)
    records = simulate_records(field.plant, field.mounts, 12, 0.03, np.random.default_rng(0))
    alone, helped = (
        np.median(field.misses_mrad(calibrate(field.plant, records.select(rows)).tracking)[0])
        for rows in ([0], [0, *range(12, len(records))])
    )
    assert helped < 1 and alone > 5 * helped


def test_the_bound_grows_away_from_the_poses_that_were_seen(tmp_path):
    field = MisalignedField.draw(write_plant(tmp_path), 20)
    mornings = field.records.select(np.flatnonzero(field.records.sun[:, 0] > 0.4))
    tracking = calibrate(field.plant, mornings).tracking
    morning, evening = (
        tracking.error_bound_mrad(tracking.ids, (east, -0.4, 0.55), RECEIVER_M)
        for east in (0.7, -0.7)
    )
    assert (evening > 1.5 * morning).all()


def test_a_target_that_lies_off_its_survey_is_found(tmp_path):
    plant = write_plant(tmp_path)
    field = MisalignedField.draw(plant, 24)
    records = field.records
    own = field.mounts.select(np.arange(12).repeat(24))
    spots_m = np.tile([[0.0, 0, 35], [0, 0, 45]], (len(records) // 2, 1))
    steps = own.steps_to(records.sun, spots_m)
    stated_m = spots_m + np.random.default_rng(0).normal(0, 0.01, spots_m.shape)
    stated_m[::2, 0] += 0.1
    calibration = calibrate(plant, replace(records, steps=steps, spots_m=stated_m))
    lower_mm, upper_mm = calibration.prior.shifts_mm
    assert lower_mm[0] - upper_mm[0] == pytest.approx(100, abs=10)
    assert np.median(calibration.residuals_mrad) < 0.1


def test_records_with_a_derived_sun_never_enter_the_fit(real_data):
    campaign = read_campaign(real_data / "paint")
    records = TrackingRecords.of(campaign)
    derived = {record.id for record in campaign.records if record.sun_derived}
    assert len(derived) == 86 and set(records.left_out) == derived and len(records) == 31
    tracking = calibrate(campaign.plant, records).tracking
    assert tracking.time is None
    assert ("AA39", "209075", None) in {
        (j.heliostat, j.record_after, j.latest) for j in tracking.jumps
    }
