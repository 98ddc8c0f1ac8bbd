"""Layouts and aim points: switches, other programs' columns, and positions on the globe."""

import logging

import numpy as np
import pyproj
import pytest

from heliobeam.errors import InputError
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.plant.layouts import read_layout
from heliobeam.formats.tables.aims import read_aims
from heliobeam.plant.sun import Site

SITE = Site(35.0, -116.0, 600.0)
POSITIONS_M = np.array([[-900, 1200, 4], [30, 120, -2], [700, -500, 0]])


def table(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows])


def on_the_globe():
    """Longitude and latitude along geodesics, which share no code with the reader's way back."""
    east, north, _ = POSITIONS_M.T
    start = np.full(3, SITE.longitude_deg), np.full(3, SITE.latitude_deg)
    at_sea_level_m = np.hypot(east, north) / (1 + SITE.altitude_m / 6.371e6)
    return pyproj.Geod(ellps="WGS84").fwd(
        *start, np.degrees(np.arctan2(east, north)), at_sea_level_m
    )


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("Enabled", "1 0 1"),
        ("In layout", "TRUE FALSE TRUE"),
        ("is_active", "yes no yes"),
        ("Disabled", "0 1 0"),
        ("Status", "OK offline on"),
        ("State", "tracking stow tracking"),
        ("Included", "yes no yes"),
        ("enabled_flag", "1 0 1"),
        ("maintenance", "0 1 0"),
    ],
)
def test_a_heliostat_that_is_switched_off_is_left_out_or_inactive(saved, column, cells):
    path = saved(table(f"x,y,z,{column}", *POSITIONS_M.T, cells.split()))
    assert read_layout(path).ids == ("1", "3")
    assert read_aims(path, "abc")[1].tolist() == [True, False, True]
    assert read_aims(path, "ac")[0].tolist() == POSITIONS_M[[0, 2]].tolist()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,status\n0,90,0\n9,90,1\n", "line 2.*may mean on or off"),
        ("x,y,enabled\n0,90,0\n", "every heliostat is switched off"),
        ("E,N\n0,90\n", "no column east_m"),
        ("-30,120,0,150\n30,120,0,150\n", "no column east_m"),
        ("lat,lon\n35.001,116.0001\n", "km from the plant file's site"),
        ("lat,lon,altitude\n35.001,-116.0001,3\n", "597 m above or below"),
    ],
)
def test_a_layout_that_could_mean_two_things_is_refused(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_layout(saved(content), site=SITE)


def test_a_column_that_is_only_named_like_a_switch_switches_nothing(saved):
    path = saved("x,y,z,installed,state\n0,90,0,2019,CA\n9,90,0,0,NV\n")
    assert read_layout(path).ids == ("1", "2")
    assert read_aims(path, "ab")[1].all()


@pytest.mark.parametrize(
    ("content", "projection", "warning"),
    [
        ("x,y,betrieb\n0,90,1\n9,90,0\n", None, "'betrieb' looks like a switch"),
        ("x,y,azimuth,elevation\n0,90,170,45\n", None, "if it is an angle"),
        ("x,y,z\n0,300,9\n", "+proj=tmerc +lat_0=35 +lon_0=-116 +units=ft", "read in metres"),
    ],
)
def test_a_column_that_may_be_misread_brings_a_warning(saved, caplog, content, projection, warning):
    with caplog.at_level(logging.WARNING, "heliobeam"):
        read_layout(saved(content), site=SITE, projection=projection)
    assert warning in caplog.text


def test_a_lone_letter_is_no_height(saved):
    assert read_layout(saved("x,y,U\n0,90,24\n")).positions_m.tolist() == [[0, 90, 0]]


@pytest.mark.parametrize(
    "content",
    [
        ",id,x_location,y_location,z_location,x_aimpoint,y_aimpoint,z_aimpoint\n0,1,5,90,2,1,3,80\n",
        "Pos-x,Pos-y,Pos-z,Aim-x,Aim-y,Aim-z\n5,90,2,1,3,80\n",
        "x,y,z,X aim,Y aim,Z aim\n5,90,2,1,3,80\n",
        "0,5,90,2,NULL,NULL,NULL,NULL,NULL,1,3,80\n",
        "0.0e+00 5 90 2 0 0 0 0 0 1 3 80\n",
        "0,1,1,5,90,2,NULL,NULL,NULL,NULL,NULL,1,3,80\n",
    ],
)
def test_one_file_gives_both_positions_and_aim_points(saved, content, caplog):
    with caplog.at_level(logging.INFO, "heliobeam"):
        assert read_layout(saved(content)).positions_m.tolist() == [[5, 90, 2]]
    assert "using the columns" in caplog.text and "also holds aim points" in caplog.text
    assert read_aims(saved(content), ["1"])[0].tolist() == [[1, 3, 80]]


@pytest.mark.parametrize("header", ["x,y,z,aim_x,aim_y,other", "x,y,z,aim 1,aim 2,aim 3"])
def test_positions_are_not_taken_for_aim_points(saved, header):
    with pytest.raises(InputError, match="may be a heliostat's position"):
        read_aims(saved(f"{header}\n5,90,2,1,3,80\n"), ["1"])


def test_solarpilots_focal_lengths_count(saved):
    layout = read_layout(saved("Loc. X,Loc. Y,X focus,Y focus\n5,90,140.5,140.5\n"))
    assert layout.properties["focal_length_m"].tolist() == [140.5]


@pytest.mark.parametrize(("height", "zero_m"), [("altitude", 600), ("z", 600), ("up_m", 0)])
def test_latitude_and_longitude_become_metres_from_the_tower(saved, height, zero_m):
    longitude, latitude, _ = on_the_globe()
    content = table(
        f"Lon [deg],Lat [deg],{height}", longitude, latitude, POSITIONS_M[:, 2] + zero_m
    )
    found_m = read_layout(saved(content), site=SITE).positions_m
    np.testing.assert_allclose(found_m[:, :2], POSITIONS_M[:, :2], atol=0.01)
    # Over 1.5 km, the Earth's surface drops 18 cm below the tower's horizon.
    drop_m = (POSITIONS_M[:, :2] ** 2).sum(1) / (2 * 6.371e6) if zero_m else 0
    np.testing.assert_allclose(found_m[:, 2], POSITIONS_M[:, 2] - drop_m, atol=0.01)


@pytest.mark.parametrize(
    ("crs", "header", "factor"),
    [
        ("EPSG:32611", "easting,northing", 1),
        ("EPSG:32611", "x [km],y [km]", 0.001),
        ("EPSG:2229", "x,y", 1),  # in US survey feet
        ("EPSG:2229", "x [ft],y [ft]", 1),
        ("EPSG:2229", "east_m,north_m", 1200 / 3937),
        ("EPSG:4326", "x,y", 1),
    ],
)
def test_a_maps_scale_and_north_are_removed(tmp_path, crs, header, factor):
    to_map = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    east, north = to_map.transform(*on_the_globe()[:2])
    (tmp_path / "field.csv").write_text(table(header, east * factor, north * factor))
    (tmp_path / "plant.yaml").write_text(
        "site: {latitude_deg: 35, longitude_deg: -116, altitude_m: 600}\n"
        f"layout: field.csv\nlayout_crs: {crs}\nheliostat: {{width_m: 6, height_m: 6}}\n"
        "receiver: {type: cylinder, center_m: [0, 0, 90], diameter_m: 6, height_m: 8}\n"
    )
    found_m = read_plant(tmp_path / "plant.yaml").field.positions_m
    np.testing.assert_allclose(found_m[:, :2], POSITIONS_M[:, :2], atol=0.01)


@pytest.mark.parametrize("read", [read_layout, read_plant])
@pytest.mark.parametrize(
    ("name", "content", "program"),
    [
        ("a.spt", "<data/>", "SolarPILOT"),
        ("a.xml", "<data>\n<version>1</version><variable>\n<component>land", "SolarPILOT"),
        ("a.txt", "# SOLTRACE VERSION 3.1.0 INPUT FILE\nSUN\tPTSRC\t0\n", "SolTrace"),
    ],
)
def test_a_project_file_is_named_with_what_to_export(tmp_path, read, name, content, program):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"a {program} project.*xport.*CSV"):
        read(tmp_path / name)
