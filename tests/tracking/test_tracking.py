from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import torch
from misaligned_fields import RECEIVER_M, ROTARY, MisalignedField, write_plant

from heliobeam import InputError, Observation, Tracking, Twin, make_controller
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.mechanics import angle_mrad

SUN = (0.3, -0.6, 0.74)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """H0 has no record, and the azimuth drives turn from 100° to 260°."""
    drives = [ROTARY | {"range_steps": [-375_000, -135_000]}, ROTARY]
    plant = write_plant(tmp_path_factory.mktemp("plant"), 6, "azimuth_elevation", drives=drives)
    return MisalignedField.draw(plant, error_mrad=10)


@pytest.fixture(scope="module")
def tracking(field):
    return calibrate(field.plant, field.records.select(range(12, 72))).tracking


def test_motor_positions_and_beams_undo_each_other(tracking):
    ids = ["H3", "H1", "H3"]
    aims_m = np.array([RECEIVER_M, (2, 0, 35), (-3, 1, 45)])
    origins_m, directions = tracking.beams(ids, SUN, tracking.motor_positions(ids, SUN, aims_m))
    assert angle_mrad(directions.numpy(), aims_m - origins_m.numpy()).max() < 1e-4


def test_a_heliostat_without_records_has_the_nominal_model_and_a_large_error(field, tracking):
    assert tracking.without_records == ["H0"]
    sun = np.array(SUN) / np.linalg.norm(SUN)
    nominal = field.mounts.flawless().steps_to(sun, np.array(RECEIVER_M))[:1]
    assert tracking.motor_positions(["H0"], SUN, RECEIVER_M).numpy() == pytest.approx(
        nominal, abs=0.1
    )
    assert tracking.expected_error_mrad[0] > 10 > 1 > tracking.expected_error_mrad[1:].max()


def test_an_aim_outside_a_drives_range_is_nan_and_named(tracking, caplog):
    steps = tracking.motor_positions(["H1", "H2"], SUN, [RECEIVER_M, (300, 500, 60)])
    assert steps.isnan().tolist() == [[False, False], [True, True]]
    assert "H2" in caplog.text and "H1" not in caplog.text


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((["H9"], SUN, RECEIVER_M), "no heliostat named 'H9'"),
        ((["H1"], (0, 0, 0), RECEIVER_M), "zero vector"),
        ((["H1"], SUN, (0, np.nan, 1)), "NaN"),
        ((["H1"], SUN, np.ones((2, 3))), "shape"),
        ((["H1"], SUN, RECEIVER_M, datetime(2025, 1, 1)), "no time zone"),
    ],
)
def test_a_slip_in_the_arguments_is_refused(tracking, arguments, cause):
    with pytest.raises(InputError, match=cause):
        tracking.motor_positions(*arguments)


def test_each_heliostats_own_error_widens_its_beam_but_not_its_spot(field, tracking, tmp_path):
    plain = Twin.from_plant(field.plant, spots="gaussian")
    plain.with_tracking(tracking.select(tracking.ids[::-1])).save(tmp_path / "field.twin")
    twin = Twin.load(tmp_path / "field.twin")
    assert isinstance(twin.tracking, Tracking) and twin.tracking.ids == twin.ids
    assert torch.equal(twin.tracking_error_mrad[1:], tracking.expected_error_mrad[1:].float())
    for row in (0, 1):
        error_mrad = float(twin.tracking_error_mrad[row])
        alike = twin.with_plant(replace(field.plant, tracking_error_mrad=error_mrad))
        own, same, stated = (
            t.flux(SUN, active=torch.arange(6) == row) for t in (twin, alike, plain)
        )
        assert alike.tracking is None and torch.allclose(own, same, atol=1e-4)
        assert (own.max() > stated.max()) == (row == 1)
    assert torch.equal(twin.spots("H0", SUN, RECEIVER_M), plain.spots("H0", SUN, RECEIVER_M))


def test_the_tracking_of_another_field_is_refused(tracking, tmp_path):
    with pytest.raises(InputError, match="another field"):
        Twin.from_plant(write_plant(tmp_path, 5)).with_tracking(tracking)


def test_a_command_has_the_motor_positions_of_its_aim_points(field, tracking):
    twin = Twin.from_plant(field.plant, spots="gaussian").with_tracking(tracking)
    controller = make_controller("saps", twin)
    command = controller.step(Observation(0.0, SUN, 900.0, afd_kw_m2=1000))
    expected = tracking.motor_positions(twin.ids, SUN, command.aim_points_m)
    assert torch.allclose(command.motor_positions, expected, atol=0.1)
    at_dawn = controller.step(Observation(7.5, (0.8, 0.55, 0.1), 100.0))
    assert "out_of_range" in at_dawn.alarms and at_dawn.motor_positions.isnan().any()
