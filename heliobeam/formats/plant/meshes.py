"""Triangle meshes from STL or OBJ files."""

import io
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_MESH_BYTES, MAX_MESH_TRIANGLES
from heliobeam.formats.text import read_bytes

# Twice the area, in the file's units, below which a triangle is a line and has no normal.
_MIN_DOUBLE_AREA = 1e-12


def read_mesh(path: Path | str) -> tuple[Tensor, Tensor]:
    """Read a mesh: vertices [V, 3] in the file's units, and each triangle's vertices [T, 3].

    The triangles keep the file's order. Those with no area are left out.
    """
    import trimesh

    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in ("stl", "obj"):
        raise InputError(f"{path}: a receiver mesh must be an .stl or .obj file")
    content = read_bytes(path, MAX_MESH_BYTES)
    try:
        mesh = trimesh.load_mesh(io.BytesIO(content), kind, process=False, skip_materials=True)
        vertices = np.asarray(mesh.vertices, np.float32)
        faces = np.asarray(mesh.faces, np.int64)
        corners = vertices[faces]
    except Exception as error:  # trimesh has no error type of its own
        raise InputError(f"{path}: cut off, or not an {kind.upper()} mesh ({error})") from error
    if not len(faces):
        raise InputError(
            f"{path}: no triangles; the file is cut off, or not an {kind.upper()} mesh"
        )
    if len(faces) > MAX_MESH_TRIANGLES:
        raise InputError(
            f"{path}: {len(faces):,} triangles, over the limit of {MAX_MESH_TRIANGLES:,}"
        )
    if not np.isfinite(corners).all():
        raise InputError(f"{path}: a vertex is NaN or infinite")
    sides = corners[:, 1:] - corners[:, :1]
    has_area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) > _MIN_DOUBLE_AREA
    return torch.from_numpy(vertices), torch.from_numpy(faces[has_area])
