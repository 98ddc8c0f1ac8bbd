"""The clear sky and the clouds, as the guarded controller reads them."""

import numpy as np
import pytest
from steered_plant import default_settings

from heliobeam import Observation
from heliobeam.control.controllers.guarded.clear_sky import ClearSky
from heliobeam.control.controllers.guarded.clouds import Clouds
from heliobeam.control.controllers.guarded.passing_clouds import MapLight, PassingClouds
from heliobeam.control.readings import read


def planned_w_m2(readings_w_m2, elapsed_s=7.5):
    sky = ClearSky(600.0, 7.5, default_settings())
    for dni_w_m2 in readings_w_m2:
        sky.follow_sun(0.8, elapsed_s)
        sky.take_reading(np.array([dni_w_m2], float), np.nan, elapsed_s)
    return sky.highest * sky.model_w_m2


def test_a_steady_haze_is_believed_only_after_a_quarter_of_an_hour():
    assert planned_w_m2([650] * 100) > 900
    assert planned_w_m2([650] * 10, elapsed_s=3600) > 900
    assert planned_w_m2([650] * 140) == pytest.approx(650, rel=0.01)


def test_clouds_never_lower_the_clear_sky():
    restless = 500 + 300 * np.sin(np.arange(1000) / 5)
    assert planned_w_m2([980] * 10 + list(restless)) == pytest.approx(980)
    assert planned_w_m2([980] * 10 + [300] * 1000) == pytest.approx(980)


@pytest.mark.parametrize("velocity", [None, [10.0, 0.0]])
def test_the_brightest_sky_covers_all_that_can_drift_in(velocity):
    east_m, north_m = (axis.ravel() for axis in np.meshgrid(*[np.arange(-900.0, 900, 20)] * 2))
    positions_m = np.stack([east_m, north_m, 0 * east_m], -1)
    clouds = Clouds(positions_m, 10.0, default_settings(cloud_edge_error_m=0.0))
    shares = np.where(np.hypot(east_m, north_m) < 700, 0.1, 1.0)
    seen = Observation(0, [0, 0, 1], 1000 * shares, dni_age_s=10.0, cloud_velocity_m_s=velocity)
    brightest = clouds.brightest(shares, read(seen, len(east_m), (1, 1)))
    drifts_m = [(100, 0), (200, 0)] if velocity else [(400, 0), (-400, 0), (0, 400), (283, -283)]
    for x_m, y_m in drifts_m:
        assert (brightest[np.hypot(east_m - x_m, north_m - y_m) >= 700] == 1).all()
    deep = np.hypot(east_m - 150 * bool(velocity), north_m) < (500 if velocity else 230)
    assert (brightest[deep] < 0.2).all()


def test_a_few_readings_above_any_clear_sky_are_forgotten_but_a_lasting_sky_is_not():
    clear_w_m2 = planned_w_m2([950] * 40)
    assert planned_w_m2([1150] * 3 + [950] * 30) == pytest.approx(clear_w_m2)
    assert planned_w_m2([950] * 10 + [1150] * 3 + [950] * 30) == pytest.approx(clear_w_m2)
    assert planned_w_m2([1150] * 20 + [950] * 30) == pytest.approx(1150)


def test_a_short_gap_in_a_thin_cloud_is_remembered():
    assert planned_w_m2([800] * 10 + [950] * 3 + [800] * 30) >= 950


def sky_of_last(lights, dni_w_m2=(950.0,) * 20):
    clouds = PassingClouds(default_settings())
    for step, light in enumerate(lights):
        sky = clouds.take(7.5 * step, MapLight(light, 1.0, np.array(dni_w_m2), False, True))
    return sky


def test_the_light_that_moving_clouds_take_counts_as_noise_until_the_sky_is_calm():
    passing = sky_of_last([1.0, 1.0, 0.8, 0.9])
    assert passing.can_teach and passing.passing_share >= 0.1
    assert sky_of_last([1.0, 1.0, 0.8] + [1.0] * 8).passing_share == 0
    assert not sky_of_last([1.0, 1.0, 0.3]).can_teach


def test_shade_that_stands_still_teaches_nothing():
    assert not sky_of_last([1.0, 1.0] + [0.7] * 3).can_teach
    assert not sky_of_last([0.7] * 20).can_teach
    assert not sky_of_last([0.9] * 20, dni_w_m2=[950.0] * 18 + [50.0] * 2).can_teach


def test_a_high_reading_is_forgotten_although_maps_had_borne_out_the_sky_before_it():
    sky = ClearSky(600.0, 7.5, default_settings())
    for dni_w_m2 in [950.0] * 10 + [1150.0] * 3 + [950.0] * 30:
        sky.follow_sun(0.8, 7.5)
        sky.take_reading(np.array([dni_w_m2]), 950.0 / sky.model_w_m2, 7.5)
    assert sky.highest * sky.model_w_m2 < 1000


@pytest.mark.parametrize(("has_stray_beams", "is_kept"), [(False, True), (True, False)])
def test_a_bright_map_bears_out_a_high_reading_unless_beams_stray(has_stray_beams, is_kept):
    sky = ClearSky(600.0, 7.5, default_settings())
    for dni_w_m2 in [950.0] * 10 + [1150.0] * 3 + [950.0] * 30:
        sky.follow_sun(0.8, 7.5)
        sky.take_reading(np.array([dni_w_m2]), dni_w_m2 / sky.model_w_m2, 7.5, has_stray_beams)
    assert (sky.highest * sky.model_w_m2 > 1100) == is_kept
