"""A mesh's triangles keep the file's order, since an AFD map has a row for each."""

import numpy as np
import pytest
import trimesh

from heliobeam.errors import InputError
from heliobeam.formats.plant.meshes import read_mesh

# The height of each face, which tells it from the others.
HEIGHTS = [3, 1, 4, 0, 2]
SQUARE = "v 0 0 0\nv 2 0 0\nv 2 2 0\nv 0 2 0\n"


def corners(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    vertices, faces = read_mesh(path)
    return vertices[faces].numpy()


@pytest.mark.parametrize("divider", ["usemtl m{}", "g group{}", "o object{}", "s {}"])
@pytest.mark.parametrize("corner", ["{}", "{}/1", "{}//1", "{}/1/1"])
def test_an_obj_file_keeps_its_order_across_its_parts(tmp_path, divider, corner):
    lines, expected = ["mtllib none.mtl", "vt 0 0", "vn 0 0 1"], []
    for number, height in enumerate(HEIGHTS):
        count = 3 + number % 2
        lines += [divider.format(number % 2), SQUARE.replace(" 0\n", f" {height}\n")]
        first = -4 if number == 2 else 4 * number + 1
        lines.append("f " + " ".join(corner.format(first + n) for n in range(count)))
        expected += [height] * (count - 2)
    assert corners(tmp_path / "a.obj", "\r\n".join(lines))[:, 0, 2].tolist() == expected


@pytest.mark.parametrize("kind", ["stl", "stl_ascii", "several solids"])
def test_an_stl_file_keeps_its_order(tmp_path, kind):
    parts = [trimesh.Trimesh([[0, 0, h], [1, 0, h], [0, 1, h]], [[0, 1, 2]]) for h in HEIGHTS]
    if kind == "several solids":
        content = "\n".join(part.export(file_type="stl_ascii") for part in parts)
    else:
        content = trimesh.util.concatenate(parts).export(file_type=kind)
    assert corners(tmp_path / "a.stl", content)[:, 0, 2].tolist() == HEIGHTS


def test_a_face_with_a_dent_keeps_its_area(tmp_path):
    found = corners(tmp_path / "a.obj", "v 0 0 0\nv 2 1 0\nv 4 0 0\nv 2 3 0\nf 1 2 3 4\n")
    assert trimesh.triangles.area(found.astype(np.float64)).sum() == 4


def test_a_triangle_without_area_is_left_out_with_a_warning(tmp_path, caplog):
    assert len(corners(tmp_path / "a.obj", SQUARE + "f 1 2 3\nf 1 1 2\nf 1 3 4\n")) == 2
    assert "the first being number 2" in caplog.text


@pytest.mark.parametrize("face", ["f 1 2 5", "f 1 2", "f 0 1 2", "f 1 2 x", "f 1 2 -5"])
def test_a_face_without_its_vertices_is_refused(tmp_path, face):
    with pytest.raises(InputError, match="a.obj: cut off"):
        corners(tmp_path / "a.obj", SQUARE + face)
