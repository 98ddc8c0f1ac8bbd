"""Small plants and ray-traced spots that tests of several packages share."""

from dataclasses import MISSING, fields

import torch

from heliobeam.formats.plant.receiver_types import build_receiver, find_receiver, receiver_types
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant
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


def required_keys(kind):
    """The fields of a receiver that have no default, in its class or in its config."""
    part = find_receiver(kind)
    without = [field.name for field in fields(part.cls) if field.default is MISSING]
    return [key for key in without if key not in part.defaults]


def example_value(key, size_m):
    """A value for a receiver's key, from its name or else its unit."""
    vertices_m, faces = plate(size_m)
    by_name = {
        "center_m": CENTER_M,
        "normal": (0.0, 0.95, -0.3),
        "vertices_m": vertices_m,
        "faces": faces,
    }
    by_unit = {"m": size_m, "deg": 60}
    value = by_name.get(key, by_unit.get(key.rpartition("_")[2]))
    assert value is not None, f"give {key} a default in the receiver's config"
    return value


def receivers(size_m):
    """One receiver for each config in configs/receiver/, about `size_m` across.

    Those that tests pick by their position come first, with sides and bins that differ.
    """
    shaped = {
        "flat": {"height_m": 1.2 * size_m, "bins": (24, 20)},
        "cylinder": {"height_m": 1.2 * size_m, "bins": (12, 36)},
        "curved": {"bins": (20, 20)},
        "cavity": {"depth_m": 3.0},
        "mesh": {},
    }
    found = []
    for kind in dict.fromkeys([*shaped, *receiver_types()]):
        values = {key: example_value(key, size_m) for key in required_keys(kind)}
        found.append(build_receiver(kind, values | shaped.get(kind, {})))
    return found


def small_plant(receiver=None, positions_m=None, **heliostat):
    receiver = receiver or receivers(4.0)[0]
    positions_m = positions_m or [[-25.0, 60, 0], [10, 90, 0], [40, 150, 0]]
    range_m = (torch.tensor(positions_m) - torch.tensor(CENTER_M)).norm(dim=-1)
    settings = {"width_m": 3.0, "height_m": 2.4, "facets": (2, 2), "focal_length_m": range_m}
    ids = [f"H{number}" for number in range(len(positions_m))]
    field = Field.build(ids, positions_m, **(settings | {"mirror_error_mrad": 1.3} | heliostat))
    return Plant(Site(37.0, -2.4, 500.0), field, receiver)
