from datetime import UTC, datetime

import numpy as np
import pytest
import torch
from small_plants import SUN, receivers, small_plant

from heliobeam.errors import InputError
from heliobeam.plant.frames import enu_from_wgs84, unit, wgs84_from_enu
from heliobeam.plant.heliostat import design_slopes, mirror_axes, mirror_grid
from heliobeam.plant.sun import Site, clear_sky_dni_w_m2, random_suns, sun_angles_deg, sun_at
from heliobeam.plant.target import Target

ORIGIN = (50.913421122592574, 6.387824755874856, 87.0)


def test_wgs84_keeps_a_millimetre():
    point_m = np.array([123.456, -78.901, 55.234])
    assert enu_from_wgs84(wgs84_from_enu(point_m, ORIGIN), ORIGIN) == pytest.approx(
        point_m, abs=1e-5
    )
    # A degree of latitude is 111,247 m long there.
    north = enu_from_wgs84([ORIGIN[0] + 1e-7, *ORIGIN[1:]], ORIGIN)
    assert north == pytest.approx([0, 0.011125, 0], abs=1e-5)


def test_the_sun_is_where_the_example_of_nrels_algorithm_has_it():
    sun = sun_at(
        Site(39.742476, -105.1786, 1830), datetime.fromisoformat("2003-10-17T12:30:30-07:00")
    )
    assert [float(a) for a in sun_angles_deg(sun)] == pytest.approx([194.340, 39.888], abs=0.01)


def test_south_of_the_equator_the_noon_sun_stands_in_the_north():
    site, noon = Site(-28.0, 23.0), datetime(2026, 6, 21, 10, 30, tzinfo=UTC)
    assert sun_at(site, noon)[1] > 0.7
    assert random_suns(-28.0, 500, torch.Generator().manual_seed(0))[:, 1].mean() > 0.2
    assert 700 < clear_sky_dni_w_m2(site, noon) < 1100


def test_the_clear_sky_is_plausible_at_3000_m_and_dark_at_night():
    # The brightest hour of a typical year at this site has about 1,035 W/m².
    site = Site(38.25, 90.85, 2945)
    for time in ("2025-02-17T14:30+08:00", "2025-06-21T14:00+08:00"):
        assert 850 < clear_sky_dni_w_m2(site, datetime.fromisoformat(time)) < 1035
    assert clear_sky_dni_w_m2(site, datetime.fromisoformat("2025-02-17T02:00+08:00")) == 0


def test_a_time_without_a_zone_is_refused():
    with pytest.raises(InputError, match="no zone"):
        sun_at(Site(0, 0), datetime(2026, 6, 21, 12))


@pytest.mark.parametrize("mount", ["azimuth_elevation", "tilt_roll"])
def test_a_mount_reflects_the_sun_onto_its_aim_and_keeps_its_own_axis(mount):
    aim = unit(torch.tensor([0.5, -0.7, 0.4]))
    x, y, normal = axes = mirror_axes(SUN, aim, mount)
    assert torch.allclose(axes @ axes.T, torch.eye(3), atol=1e-6) and torch.det(axes) > 0
    assert torch.allclose(2 * (SUN @ normal) * normal - SUN, aim, atol=1e-6)
    assert abs(x[2] if mount == "azimuth_elevation" else y[0]) < 1e-6


def test_each_heliostat_has_its_own_number_of_facets():
    field = small_plant(facets=[[1, 1], [2, 2], [3, 4]], facet_shape="flat").field
    slopes = design_slopes(field, mirror_grid(12, 12))
    assert [len(mirror.unique(dim=0)) for mirror in slopes] == [1, 4, 12]


def test_a_north_facing_image_has_east_on_the_left_and_row_0_on_top():
    target = Target("t", (0.0, 0.0, 30.0), (0.0, 1.0, 0.0), 8.0, 6.0)
    assert target.point_m(0.0, 0.0).tolist() == [4, 0, 33]
    assert [float(f) for f in target.fractions(torch.tensor([-2.0, 0, 27]))] == [0.75, 1.0]


def test_a_cylinders_columns_run_from_the_south_through_east_north_and_west():
    normals = receivers(4.0)[1].normals[0]
    compass = torch.tensor([[0.0, -1, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0]])
    assert ((normals[::9] * compass).sum(-1) > 0.99).all()


def test_bins_add_up_to_the_receivers_area():
    areas_m2 = [float(receiver.areas_m2.sum()) for receiver in receivers(4.0)[:5]]
    pi = np.pi
    assert areas_m2 == pytest.approx([19.2, 19.2 * pi, 16 * pi / 3, 12 * pi + 4 * pi, 16], rel=1e-5)
