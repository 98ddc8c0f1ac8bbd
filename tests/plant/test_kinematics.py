import numpy as np
import pytest

from heliobeam.formats.campaign import read_campaign
from heliobeam.plant.drives import Drive, Drives
from heliobeam.plant.field import MOUNTS
from heliobeam.plant.kinematics import joint_angles_rad, mirror_normals

# The joints of PAINT's heliostat AA39 in its record 270398, worked out apart from heliobeam.
ANGLES_RAD = np.array([0.615883, -0.714284])


def test_a_tilt_roll_mount_gives_the_reference_normals():
    flawless = mirror_normals("tilt_roll", ANGLES_RAD, np.zeros(4))
    assert flawless == pytest.approx([-0.655076, -0.436473, 0.616738], abs=2e-6)
    errors_rad = np.array([30, -40, 5, -6]) / 1000
    flawed = mirror_normals("tilt_roll", ANGLES_RAD + [0.01, -0.02], errors_rad)
    assert flawed == pytest.approx([-0.668432, -0.405559, 0.623475], abs=2e-6)


def test_the_first_angle_of_an_azimuth_elevation_mount_is_a_compass_azimuth():
    normal = mirror_normals("azimuth_elevation", np.radians([90, 30]), np.zeros(4))
    assert normal == pytest.approx([np.sqrt(3) / 2, 0, 0.5])


@pytest.mark.parametrize("mount", MOUNTS)
def test_joint_angles_undo_mirror_normals(mount):
    rng = np.random.default_rng(0)
    angles_rad = rng.uniform([-3, -1.4], [3, 1.4], (500, 2))
    errors_rad = rng.normal(0, 0.1, (500, 4))
    normals = mirror_normals(mount, angles_rad, errors_rad)
    assert joint_angles_rad(mount, normals, errors_rad) == pytest.approx(angles_rad, abs=1e-9)


def test_a_rod_as_long_as_a_hypotenuse_stands_its_joint_at_a_right_angle():
    rod = Drive(1000, 0.0, -1, stroke_m=0.3, first_side_m=0.3, second_side_m=0.3)
    drives = Drives(np.array([rod.checked_row(), Drive(100, 1.0, -1).checked_row()]))
    steps = np.array([1000 * 0.3 * (np.sqrt(2) - 1), 50])
    assert drives.angles_rad(steps) == pytest.approx([-np.radians(90 - 60), 0.5])
    assert drives.steps(drives.angles_rad(steps)) == pytest.approx(steps)
    assert np.isnan(drives.steps(np.array([1.5, 0.0]))[0])


def test_paints_drives_give_the_reference_angles(real_data):
    campaign = read_campaign(real_data / "paint")
    record = next(record for record in campaign.records if record.id == "270398")
    field = campaign.plant.field
    drives = Drives(field.drives[field.index_of(["AA39"])[0]].numpy())
    assert drives.angles_rad(np.array(record.motor_positions)) == pytest.approx(
        ANGLES_RAD, abs=1e-6
    )
    assert field.mirror_offset_m.tolist() == pytest.approx([0.175] * 4)
