"""Measured mirror surfaces, as PAINT and ARTIST store them."""

from pathlib import Path

import h5py
import numpy as np
import torch
from torch import Tensor

from heliobeam.errors import InputError


def read_deflectometry(path: Path | str) -> tuple[Tensor, Tensor]:
    """Read a measured mirror surface: points [n, 3] in metres and unit normals [n, 3].

    Both are in the mirror's frame, with the facets' canting included. Points that the measurement
    missed (NaN) are left out.
    """
    try:
        with h5py.File(path) as file:
            if "Points" in file:
                parts = [(file["Points"][:], file["Normals"][:])]
            else:
                facets = [file[name] for name in file if name.lower().startswith("facet")]
                parts = [(f["surface_points"][:], f["surface_normals"][:]) for f in facets]
        points_m, normals = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        both = np.concatenate([points_m[:, :3], normals[:, :3]], 1).astype(np.float32)
    except (OSError, KeyError, IndexError, ValueError) as error:
        raise InputError(f"{path}: cut off, or not a deflectometry file ({error})") from error
    faces_forward = both[:, -1] > 0
    usable = torch.from_numpy(both[np.isfinite(both).all(1) & faces_forward])
    if not len(usable):
        raise InputError(f"{path}: the deflectometry file holds no measured point")
    return usable[:, :3], torch.nn.functional.normalize(usable[:, 3:], dim=-1)
