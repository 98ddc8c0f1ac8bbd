import json

import pytest
import torch
import trimesh
from small_plants import example_value, required_keys

from heliobeam.errors import InputError
from heliobeam.formats.plant import meshes
from heliobeam.formats.plant.file import built_in_plants, read_plant
from heliobeam.formats.plant.receiver_types import receiver_types
from heliobeam.formats.plant.state import plant_from_state, plant_to_state

CYLINDER = "type: cylinder, center_m: [0, 0, 190], diameter_m: 16, height_m: 18, bins: [2, 3]"
PLANT = f"""
site: {{latitude_deg: 38.24, longitude_deg: -117.36, altitude_m: 1.5e3}}
layout: field.csv
heliostat: {{width_m: 11, height_m: 11, facets: [4, 4], reflectivity: 0.92}}
receiver: {{{CYLINDER}, afd_kw_m2: 800}}
"""
LAYOUT = "id,x,y,z\na,0,308,0\nb,20,310,0\nc,-208,0,0\nd,-210,20,0\n"
MESH = "type: mesh, file: box.stl, scale: 0.001, offset_m: [0, 0, 190]"


def receiver_keys(kind):
    if kind == "mesh":
        return MESH
    values = {key: json.dumps(example_value(key, 4.0)) for key in required_keys(kind)}
    return ", ".join(f"{key}: {value}" for key, value in {"type": kind, **values}.items())


@pytest.fixture
def plant_file(tmp_path):
    def write(old="", new="", layout=LAYOUT):
        assert old in PLANT
        (tmp_path / "field.csv").write_text(layout)
        (tmp_path / "plant.yaml").write_text(PLANT.replace(old, new))
        trimesh.creation.box([1000, 2000, 3000]).export(tmp_path / "box.stl")
        return tmp_path / "plant.yaml"

    return write


def test_heliostats_focus_at_their_slant_range_unless_the_layout_says_otherwise(plant_file):
    plant = read_plant(plant_file())
    assert plant.site.altitude_m == 1500
    assert plant.field.focal_length_m[0] == pytest.approx((300**2 + 190**2) ** 0.5)
    stated = read_plant(plant_file(layout="x,y,focal_length_m\n0,300,420\n"))
    assert stated.field.focal_length_m.tolist() == [420]


def test_a_layout_column_serves_only_where_the_plant_file_is_silent(plant_file):
    field = read_plant(plant_file(layout="x,y,Reflectivity,Soiling (%)\n0,300,0.5,75\n")).field
    assert (field.reflectivity.item(), field.soiling.item()) == pytest.approx((0.92, 0.75))


def test_an_afd_map_is_read_from_beside_the_plant_file(plant_file, tmp_path):
    (tmp_path / "afd.csv").write_text("900;800;700\n600;500;400,5\n")
    receiver = read_plant(plant_file("800", "afd.csv")).receiver
    assert receiver.afd_map_kw_m2.tolist() == [[900, 800, 700], [600, 500, 400.5]]


@pytest.mark.parametrize("kind", receiver_types())
def test_a_plant_with_each_receiver_comes_back_from_its_stored_state(plant_file, kind):
    plant = read_plant(plant_file(CYLINDER, receiver_keys(kind)))
    tensors, info = plant_to_state(plant)
    again = plant_from_state(tensors, json.loads(json.dumps(info)))
    assert again.receiver.type == kind and again.towers == plant.towers
    assert torch.equal(again.receiver.centers_m, plant.receiver.centers_m)
    assert torch.equal(again.field.positions_m, plant.field.positions_m)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("reflectivity", "reflectivty", "unknown key heliostat.reflectivty .*mean reflectivity"),
        ("0.92", "92", "heliostat.reflectivity"),
        ("0.92", ".nan", "heliostat.reflectivity"),
        ("800", "nan", "afd_kw_m2"),
        ("800", "800000", "kW/m²"),
        ("width_m: 11, ", "", "heliostat.width_m is missing"),
        ("layout:", "layout: a.csv\nlayout:", "line 4.*layout is given twice"),
        ("cylinder", "sphere", "receiver.type is 'sphere'"),
        (CYLINDER, receiver_keys("curved").replace("60", "200"), "opening_deg.* 180"),
        ("[2, 3]", "[2000, 3000]", "limit of 1,000,000 bins"),
        ("site:", "version: 2\nsite:", "version 2 is newer"),
        ("site:", "version: ²\nsite:", "version"),
        ("field.csv", "f" * 300, "cannot be a file's name"),
        ("field.csv", '"a\\0"', "cannot be a file's name"),
        ("layout:", "layout_crs: UTM\nlayout:", "layout_crs: not a map projection"),
        ("[4, 4]", "[4, 4", "not valid YAML"),
    ],
)
def test_a_faulty_plant_file_is_refused_with_the_key(plant_file, old, new, cause):
    with pytest.raises(InputError, match=f"plant.yaml.*{cause}"):
        read_plant(plant_file(old, new))


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("x,y\n0,0.308\n0.02,0.31\n-0.208,0\n", "must be in metres"),
        ("x,y\n-117.361,38.241\n-117.362,38.241\n", "must be in metres"),
        ("x,y\n0,30800\n2000,31000\n", "must be in metres"),
        ("x,y,z\n0,308,1500\n20,310,1501\n", "not from sea level"),
        (LAYOUT + "e,0,308,0\n", "'a' and 'e' stand at the same position"),
    ],
)
def test_a_layout_that_cannot_be_in_metres_from_the_tower_is_refused(plant_file, layout, cause):
    with pytest.raises(InputError, match=f"field.csv.*{cause}"):
        read_plant(plant_file(layout=layout))


def test_a_mesh_in_millimetres_or_cut_or_past_the_limit_is_refused(plant_file, monkeypatch):
    with pytest.raises(InputError, match="box.stl.*scale: 0.001"):
        read_plant(plant_file(CYLINDER, "type: mesh, file: box.stl"))
    path = plant_file(CYLINDER, MESH)
    assert read_plant(path).receiver.areas_m2.sum() == pytest.approx(22, rel=1e-4)
    monkeypatch.setattr(meshes, "MAX_MESH_TRIANGLES", 11)
    with pytest.raises(InputError, match="box.stl: 12 triangles, over the limit"):
        read_plant(path)
    mesh = path.with_name("box.stl")
    mesh.write_bytes(mesh.read_bytes()[:300])
    with pytest.raises(InputError, match="box.stl.*cut off"):
        read_plant(path)


@pytest.mark.parametrize("name", built_in_plants())
def test_each_built_in_plant_is_found_by_its_name(name):
    assert len(read_plant(name).field) > 1
