"""Small plants and ray-traced spots that tests of several packages share."""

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

SUN = sun_vector(160.0, 45.0)
CENTER_M = (0.0, 0.0, 50.0)


def plate(side_m, north_m=0.0, cells=12):
    """The vertices and faces of a north-facing square at the height of CENTER_M."""
    steps = torch.linspace(-side_m / 2, side_m / 2, cells + 1)
    east, up = torch.meshgrid(steps, steps, indexing="ij")
    vertices = torch.stack([east, 0 * east + north_m, up + CENTER_M[2]], -1).view(-1, 3)
    first = torch.arange((cells + 1) ** 2).view(cells + 1, -1)[:-1, :-1].flatten()[:, None]
    corners = ([0, 1, cells + 1], [1, cells + 2, cells + 1])
    return vertices, torch.cat([first + torch.tensor(corner) for corner in corners])


def receivers(size_m):
    """One receiver of each type, about `size_m` across."""
    tilted, common = (0.0, 0.95, -0.3), {"center_m": CENTER_M}
    vertices_m, faces = plate(size_m)
    return [
        FlatReceiver(**common, normal=tilted, width_m=size_m, height_m=1.2 * size_m, bins=(24, 20)),
        CylinderReceiver(**common, diameter_m=size_m, height_m=1.2 * size_m, bins=(12, 36)),
        CurvedReceiver(
            **common, normal=tilted, radius_m=size_m, opening_deg=60, height_m=size_m, bins=(20, 20)
        ),
        CavityReceiver(
            **common, normal=tilted, aperture_diameter_m=size_m, diameter_m=size_m, depth_m=3.0
        ),
        MeshReceiver(vertices_m=vertices_m, faces=faces),
    ]


def small_plant(receiver=None, positions_m=None, **heliostat):
    receiver = receiver or receivers(4.0)[0]
    positions_m = positions_m or [[-25.0, 60, 0], [10, 90, 0], [40, 150, 0]]
    range_m = (torch.tensor(positions_m) - torch.tensor(CENTER_M)).norm(dim=-1)
    settings = {"width_m": 3.0, "height_m": 2.4, "facets": (2, 2), "focal_length_m": range_m}
    ids = [f"H{number}" for number in range(len(positions_m))]
    field = Field.build(ids, positions_m, **(settings | {"mirror_error_mrad": 1.3} | heliostat))
    return Plant(Site(37.0, -2.4, 500.0), field, receiver)
