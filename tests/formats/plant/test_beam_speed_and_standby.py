import pytest

from heliobeam import InputError, Twin
from heliobeam.formats.plant.file import read_plant

PLANT = """
site: {{latitude_deg: 37, longitude_deg: -2}}
layout: field.csv
heliostat: {{width_m: 3, height_m: 3, beam_speed_deg_s: {speed}}}
receiver: {{type: cylinder, center_m: [0, 0, 60], diameter_m: 4, height_m: 5, standby_m: {standby}}}
"""


def plant_file(folder, speed=0.5, standby="null"):
    (folder / "field.csv").write_text("id,east_m,north_m\nA,0,80\nB,10,90\n")
    (folder / "plant.yaml").write_text(PLANT.format(speed=speed, standby=standby))
    return folder / "plant.yaml"


@pytest.mark.parametrize(
    ("standby", "points_m"),
    [
        ("null", ()),
        ("[0, 0, 75]", ((0, 0, 75),)),
        ("[[12, 0, 60], [-12, 0, 60]]", ((12, 0, 60), (-12, 0, 60))),
    ],
)
def test_a_stored_twin_keeps_the_beam_speed_and_the_standby_points(tmp_path, standby, points_m):
    Twin.from_plant(plant_file(tmp_path, standby=standby)).save(tmp_path / "field.twin")
    plant = Twin.load(tmp_path / "field.twin").plant
    assert (plant.beam_speed_deg_s, plant.standby_m) == (0.5, points_m)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"speed": 0}, "beam_speed_deg_s"),
        ({"standby": "[0, 2, 61]"}, "standby_m .* on the receiver"),
        ({"standby": "[[0, 0, 75], [0, 0, 60]]"}, "standby_m .* on the receiver"),
        ({"standby": "[10, 0, 0]"}, "standby_m .* tower's foot"),
        ({"standby": "[10, 60]"}, "standby_m"),
    ],
)
def test_an_impossible_value_is_refused_by_name(tmp_path, values, message):
    with pytest.raises(InputError, match=message):
        read_plant(plant_file(tmp_path, **values))
