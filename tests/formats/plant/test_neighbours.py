import pytest
import torch
from small_plants import CENTER_M, small_plant

from heliobeam import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.plant.neighbours import with_layout

PLANT = small_plant(positions_m=[[0.0, 60, 1], [10, 90, 1]], mount="tilt_roll")


def completed(tmp_path, text):
    (tmp_path / "layout.csv").write_text(text)
    return with_layout(PLANT, tmp_path / "layout.csv").field


@pytest.mark.parametrize(
    "text",
    [
        "id,east_m,north_m,up_m\nH1,8.5,90,0\nX,3.5,60,0\nH0,-1.5,60,0\n",
        "east_m,north_m\n8.5,90\n3.5,60\n-1.5,60\n",
    ],
    ids=["by name", "by place"],
)
def test_a_layout_adds_what_the_plant_lacks_in_the_plants_own_survey(tmp_path, text):
    field = completed(tmp_path, text)
    assert field.ids[:2] == ("H0", "H1") and field.mount == "tilt_roll"
    assert field.positions_m.tolist() == [[0, 60, 1], [10, 90, 1], [5, 60, 1]]
    assert field.size_m[2].tolist() == PLANT.field.size_m[0].tolist()
    range_m = (field.positions_m[2] - torch.tensor(CENTER_M)).norm()
    assert field.focal_length_m[2] == pytest.approx(float(range_m))


def test_a_layouts_columns_hold_only_for_the_heliostats_that_it_adds(tmp_path):
    field = completed(tmp_path, "id,east_m,north_m,focal_length_m\nH0,0,60,50\nX,5,60,70\n")
    assert field.focal_length_m.tolist() == [*PLANT.field.focal_length_m.tolist(), 70]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,east_m,north_m\nH0,60,0\nH1,90,10\n", "not this plant's layout, or has other axes"),
        ("id,east_m,north_m\nH0,0,60\nX,10,90\n", "'X' stands where the plant has 'H1'"),
    ],
)
def test_a_layout_that_does_not_fit_the_plant_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"layout.csv: .*{message}"):
        completed(tmp_path, text)


def test_juelichs_layout_puts_neighbours_one_pitch_from_a_downloaded_heliostat(real_data):
    plant = read_campaign(real_data / "paint", quiet=True).plant
    field = with_layout(plant, real_data / "layouts" / "juelich.csv").field
    west_m, own_m, east_m = field.positions_m[field.index_of(["AA38", "AA39", "AA40"])]
    assert [float(own_m[0] - west_m[0]), float(east_m[0] - own_m[0])] == pytest.approx(
        [4.4, 4.4], abs=0.1
    )
