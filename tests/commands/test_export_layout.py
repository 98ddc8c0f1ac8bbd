import pytest

from heliobeam import Twin
from heliobeam.commands.dispatch import main, run_verb
from heliobeam.formats.campaign import read_campaign
from heliobeam.plant.sun import sun_vector


def test_export_adds_a_layouts_heliostats_which_then_shade_the_photographed_ones(tmp_path):
    data = tmp_path / "campaign"
    run_verb("simulate", ["heliostats=1", "images_per_heliostat=2", f"out={data}"])
    field = read_campaign(data).plant.field
    name, (east_m, north_m, _) = field.ids[0], field.positions_m[0].tolist()
    layout = tmp_path / "layout.csv"
    layout.write_text(f"id,east_m,north_m\n{name},{east_m},{north_m}\nX,{east_m},{north_m - 4.5}\n")
    settings = [f"data={data}", "generator=ideal", "projector=linear", f"layout={layout}"]
    run_verb("export", [*settings, f"out={tmp_path}/field.twin"])
    twin = Twin.load(tmp_path / "field.twin")
    assert twin.ids == (name, "X") and twin.without_images == ["X"]
    assert twin.losses(sun_vector(180.0, 8.0)).shading[0] < 0.6


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("export data=. layout=none.csv", "layout=none.csv: there is no such file"),
        ("predict plant=small spots=round time=2025-06-21T12:00Z", "not one of rendered, gaussian"),
        ("predict twin=a.twin spots=gaussian time=2025-06-21T12:00Z", "goes with plant="),
    ],
)
def test_a_wrong_layout_or_kind_of_spots_is_named(tmp_path, capsys, command, cause):
    assert main([*command.split(), f"out={tmp_path}/out"]) == 2
    assert cause in capsys.readouterr().err
