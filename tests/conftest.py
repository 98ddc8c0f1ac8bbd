import os
from pathlib import Path

import numpy as np
import pytest
import torch

from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import (
    CavityReceiver,
    CurvedReceiver,
    CylinderReceiver,
    FlatReceiver,
    MeshReceiver,
)
from heliobeam.plant.sun import Site, sun_vector
from heliobeam.twin import Twin

CENTER_M = (0.0, 0.0, 50.0)
NORTH = (0.0, 1.0, -0.3)


def _mesh(afd_kw_m2):
    x, z = torch.meshgrid(torch.linspace(-2, 2, 7), torch.linspace(48, 52, 7), indexing="ij")
    corner = (torch.arange(6)[:, None] * 7 + torch.arange(6)).reshape(-1, 1)
    faces = torch.cat([corner + torch.tensor([0, 1, 7]), corner + torch.tensor([1, 8, 7])])
    vertices_m = torch.stack([x, 0 * x, z], -1).reshape(-1, 3)
    return MeshReceiver(vertices_m=vertices_m, faces=faces, normal=(0, 1, 0), afd_kw_m2=afd_kw_m2)


def _receiver(kind, afd_kw_m2):
    common = {"center_m": CENTER_M, "bins": (12, 12), "afd_kw_m2": afd_kw_m2}
    return {
        "flat": lambda: FlatReceiver(normal=NORTH, width_m=4, height_m=4, **common),
        "cylinder": lambda: CylinderReceiver(diameter_m=3, height_m=4, **common),
        "curved": lambda: CurvedReceiver(
            normal=NORTH, radius_m=4, opening_deg=60, height_m=4, **common
        ),
        "cavity": lambda: CavityReceiver(
            normal=NORTH, aperture_diameter_m=3, diameter_m=4, depth_m=2, **common
        ),
        "mesh": lambda: _mesh(afd_kw_m2),
    }[kind]()


@pytest.fixture(scope="session")
def sun():
    return sun_vector(170.0, 50.0)


@pytest.fixture(scope="session")
def make_twin(sun):
    """A north field whose AFD is `afd_of_peak` of the peak with all aimed at the middle."""

    def make(count=30, kind="flat", afd_of_peak=0.4, spots="gaussian"):
        rng = np.random.default_rng(count)
        columns = int(np.ceil(np.sqrt(count)))
        row, column = np.divmod(np.arange(count), columns)
        east_m = 90 * ((column + 0.5) / columns - 0.5) + rng.uniform(-1, 1, count)
        positions_m = np.stack([east_m, 60 + 90 * row / columns, 0 * east_m], -1)
        field = Field.build(
            [f"H{number}" for number in range(count)],
            positions_m,
            width_m=3,
            height_m=3,
            focal_length_m=np.linalg.norm(positions_m - CENTER_M, axis=1),
        )
        plant = Plant(Site(37, -2, 500), field, _receiver(kind, None))
        twin = Twin.from_plant(plant, "cpu", spots)
        if afd_of_peak is None:
            return twin
        afd_kw_m2 = afd_of_peak * float(twin.flux(sun, dni_w_m2=900).max())
        plant = Plant(Site(37, -2, 500), field, _receiver(kind, afd_kw_m2))
        return Twin.from_plant(plant, "cpu", spots)

    return make


@pytest.fixture(scope="session")
def twin(make_twin):
    return make_twin()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data that HELIOBEAM_TEST_DATA names."""
    folder = os.environ.get("HELIOBEAM_TEST_DATA")
    if not folder:
        pytest.skip("HELIOBEAM_TEST_DATA is not set")
    return Path(folder).resolve()
