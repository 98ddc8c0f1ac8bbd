import numpy as np
import pytest

from heliobeam import InputError
from heliobeam.formats.weather.sensor_network import read_sensor_network
from heliobeam.simulation.sky.recorded import RecordedShadows, RecordedSkySettings

POSITIONS = "sensor,east_m,north_m\nSW,900,0\nSE,1100,0\nNW,900,200\nNE,1100,200\n"
# The western sensors are in full shade at 20 s. Each has its own clear level.
READINGS = "time_s,NE,SE,SW,NW\n0,50,80,100,10\n10,50,,100,10\n20,50,80,20,2\n30,50,80,100,10\n"
FIELD_M = np.array([[-500.0, 0.0], [0.0, 0.0], [500.0, 0.0]])


def shadows(folder, readings=READINGS, duration_s=20, **settings):
    (folder / "readings.csv").write_text(readings)
    (folder / "positions.csv").write_text(POSITIONS)
    files = (str(folder / "readings.csv"), str(folder / "positions.csv"))
    return RecordedShadows(RecordedSkySettings(*files, **settings), FIELD_M, duration_s)


def test_a_wide_field_is_shrunk_under_the_sensors_and_sees_their_direct_light(tmp_path):
    sky = shadows(tmp_path, start_s=10, diffuse_share=0.2)
    assert sky.light(FIELD_M, 0) == pytest.approx([1, 1, 1])
    assert sky.light(FIELD_M, 5) == pytest.approx([0.5, 0.75, 1])
    assert sky.light(FIELD_M, 10) == pytest.approx([0, 0.5, 1])


def test_times_may_be_dates_and_a_silent_sensor_is_left_out(tmp_path, caplog):
    (tmp_path / "positions.csv").write_text(POSITIONS)
    (tmp_path / "readings.csv").write_text(
        "time;SW;SE;NW;NE\n2025-06-21T10:00Z;1,5;NaN;-999;4\n2025-06-21T10:01Z;2,5;;3;5\n"
    )
    network = read_sensor_network(tmp_path / "readings.csv", tmp_path / "positions.csv")
    assert network.times_s.tolist() == [0, 60] and "SE" in caplog.text
    assert network.readings.tolist() == [[1.5, 3, 4], [2.5, 3, 5]]
    assert network.xy_m.tolist() == [[900, 0], [900, 200], [1100, 200]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration_s": 31}, "covers 30 s"),
        ({"readings": READINGS.replace("20,2", "99,9.9")}, "too little shade"),
        ({"readings": READINGS.replace("30,", "20,")}, "line 5: the time is not later"),
        ({"readings": READINGS.replace("20,2", "20,dark")}, "line 4, column NW"),
        ({"readings": "time_s,a,b\n0,1,2\n40,1,2\n"}, "no column has readings"),
    ],
)
def test_a_recording_that_cannot_serve_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"readings.csv.*{message}"):
        shadows(tmp_path, **changes)


def test_a_real_recording_has_both_clear_sky_and_full_shade(real_data):
    files = (str(real_data / "clouds" / f"plant1-{name}.csv") for name in ("b", "sensors"))
    sky = RecordedShadows(RecordedSkySettings(*files), FIELD_M, 3600)
    light = [sky.light(FIELD_M, time_s) for time_s in range(0, 3600, 10)]
    assert np.min(light) == 0 and np.max(light) > 0.99
