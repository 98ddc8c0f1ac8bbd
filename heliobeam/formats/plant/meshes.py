"""Triangle meshes from STL or OBJ files, with their triangles in the file's order.

An AFD map has a row for each triangle, so the order matters. trimesh regroups the faces of a text
file by material, solid and number of corners, and so reads only binary STL here.
"""

import io
import logging
import re
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_MESH_BYTES, MAX_MESH_TRIANGLES
from heliobeam.formats.text import decode, read_bytes

log = logging.getLogger(__name__)

# Twice the area, in the file's units, below which a triangle is a line and has no normal.
_MIN_DOUBLE_AREA = 1e-12
# A binary STL file has a title, the number of its triangles, and a record for each.
_STL_TITLE_BYTES = 80
_STL_HEADER_BYTES = 84
_STL_TRIANGLE_BYTES = 50


def read_mesh(path: Path | str) -> tuple[Tensor, Tensor]:
    """Read a mesh: vertices [V, 3] in the file's units, and each triangle's vertices [T, 3].

    The triangles keep the file's order, and a face with n corners gives n - 2 in its place. Those
    with no area are left out, with a warning.
    """
    content = read_bytes(path, MAX_MESH_BYTES)
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("stl", "obj"):
        raise InputError(f"{path}: a receiver mesh must be an .stl or .obj file")
    try:
        vertices, faces = _read_obj(path, content) if kind == "obj" else _read_stl(path, content)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: cut off, or not an {kind.upper()} mesh ({error})") from error
    if not len(faces):
        raise InputError(
            f"{path}: no triangles; the file is cut off, or not an {kind.upper()} mesh"
        )
    if len(faces) > MAX_MESH_TRIANGLES:
        raise InputError(
            f"{path}: {len(faces):,} triangles, over the limit of {MAX_MESH_TRIANGLES:,}"
        )
    if not (np.abs(vertices[faces]) < np.finfo(np.float32).max).all():
        raise InputError(f"{path}: a vertex is NaN or infinite")
    has_area = np.linalg.norm(_double_areas(vertices[faces]), axis=1) > _MIN_DOUBLE_AREA
    if not has_area.any():
        raise InputError(f"{path}: none of its triangles has an area")
    if not has_area.all():
        log.warning(
            "%s: leaving out %d triangles without area, the first being number %d; "
            "a flux map has no rows for them",
            *(path, (~has_area).sum(), has_area.argmin() + 1),
        )
    used, corners = np.unique(faces[has_area], return_inverse=True)
    return torch.from_numpy(vertices[used]).float(), torch.from_numpy(corners.reshape(-1, 3))


def _double_areas(corners: NDArray) -> NDArray:
    """The normals [T, 3] of triangles [T, 3, 3], each twice as long as its area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _read_stl(path: Path | str, content: bytes) -> tuple[NDArray, NDArray]:
    count = int.from_bytes(content[_STL_TITLE_BYTES:_STL_HEADER_BYTES], "little")
    if count and len(content) == _STL_HEADER_BYTES + count * _STL_TRIANGLE_BYTES:
        from trimesh.exchange.stl import load_stl_binary

        vertices = np.array(load_stl_binary(io.BytesIO(content))["vertices"], np.float64)
    else:
        if re.match(rb"(?!\xff\xfe|\xfe\xff).{80}..\x00\x00", content, re.DOTALL):
            raise ValueError(f"its length does not fit its {count:,} triangles")
        text = decode(path, content).content.lower()
        points = re.findall(r"(?:^|[\r\n])[ \t]*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
        if len(points) % 3 or text.rfind("endsolid") < text.rfind("endfacet"):
            raise ValueError("its last solid has no end")
        vertices = np.array(points, np.float64).reshape(-1, 3)
    return vertices, np.arange(len(vertices)).reshape(-1, 3)


def _read_obj(path: Path | str, content: bytes) -> tuple[NDArray, NDArray]:
    """Only the lines of vertices and faces count: not materials, groups, objects or normals."""
    points: list[tuple[float, float, float]] = []
    polygons = []
    for line in re.sub(r"\\\r?\n", " ", decode(path, content).content).splitlines():
        keyword, *values = line.partition("#")[0].split() or [""]
        if keyword == "v":
            east, north, up = map(float, values[:3])
            points.append((east, north, up))
        elif keyword == "f":
            # Vertices count from 1, or back from the latest one.
            numbers = [int(value.partition("/")[0]) for value in values]
            polygons.append([n - 1 if n >= 0 else len(points) + n for n in numbers])
    vertices = np.array(points, np.float64).reshape(-1, 3)
    triangles = []
    for number, polygon in enumerate(polygons, start=1):
        if len(polygon) < 3 or not 0 <= min(polygon) <= max(polygon) < len(points):
            raise ValueError(f"face {number} lacks a vertex")
        fan = [polygon] if len(polygon) == 3 else _fan(vertices, polygon)
        if not fan:
            raise InputError(f"{path}: face {number} is not convex; export the mesh as triangles")
        triangles += fan
    return vertices, np.array(triangles, np.int64).reshape(-1, 3)


def _fan(vertices: NDArray, polygon: list[int]) -> list[list[int]]:
    """A polygon's triangles around the first corner from which none folds over, if there is one."""
    for start in range(len(polygon)):
        apex, *rim = polygon[start:] + polygon[:start]
        fan = [[apex, *rim[side : side + 2]] for side in range(len(rim) - 1)]
        normals = _double_areas(vertices[fan])
        whole = normals.sum(0)
        # Rounded corners on a straight edge may fold by a millionth of the area.
        if not (normals @ whole < -1e-6 * (whole @ whole)).any():
            return fan
    return []
