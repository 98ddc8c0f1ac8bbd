"""The measured mirrors of the real data, for the deflectometry baseline and nothing else."""

from pathlib import Path

import h5py
import numpy as np
import torch
from scipy.interpolate import BSpline
from torch import Tensor

from heliobeam.formats.paint.deflectometry import read_deflectometry
from heliobeam.formats.records import Campaign
from heliobeam.twin.spot_models.surface import DeflectometrySpots

# Points along each side of a facet at which ARTIST's fit is evaluated.
_SAMPLES = 100


def measured_codes(campaign: Campaign, data: Path) -> dict[str, Tensor]:
    """The deflectometry baseline's code for each heliostat whose mirror was measured, by its id.

    A mirror comes from PAINT's deflectometry file, or else from ARTIST's fit in `data`/surfaces.
    """
    field = campaign.plant.field
    surfaces = {}
    for path in sorted((data / "surfaces").glob("artist-*.h5")):
        with h5py.File(path) as file:
            for name in set(file["heliostats"]) & set(field.ids):
                surfaces[name] = _sampled(file[f"heliostats/{name}/surface/facets"])
    surfaces |= {name: read_deflectometry(path) for name, path in campaign.deflectometry.items()}
    return {
        name: DeflectometrySpots.code(
            field.select(field.index_of([name])), *(torch.as_tensor(v).float() for v in surface)
        )
        for name, surface in surfaces.items()
    }


def _sampled(facets: h5py.Group) -> tuple:
    """Points and normals [n, 3] of facets that are cubic B-splines with evenly spaced knots."""
    points, normals = [], []
    where = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    for facet in facets.values():
        control = facet["control_points"][()]
        knots = np.pad(np.linspace(0, 1, len(control) - 2), 3, mode="edge")
        spline = BSpline(knots, np.eye(len(control)), 3)
        value = spline(where)
        slope = spline(where, 1)
        point, along_u, along_v = (
            np.einsum("ui,vj,ijk->uvk", u, v, control, optimize=True).reshape(-1, 3)
            for u, v in ((value, value), (slope, value), (value, slope))
        )
        points.append(point)
        normals.append(np.cross(along_u, along_v))
    return np.concatenate(points), np.concatenate(normals)
