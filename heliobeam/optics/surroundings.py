"""What stands around a mirror, and which of it is near enough to a ray to be in the way."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from heliobeam.optics.threads import as_array, in_parallel, kernel
from heliobeam.plant.frames import unit
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun_shape import DISC_MRAD

# A heliostat that stands this near to a mirror is that mirror's own.
SAME_PLACE_M = 0.01
# The rays from a mirror fan out by the sun's radius.
_FAN_RAD = DISC_MRAD * 1e-3
# Room for this many mirrors along a ray is enough, unless the sun is low.
_USUAL_COUNT = 16
# A GPU needs a fixed number, and takes the nearest. The built-in fields have fewer at 2° of sun.
_COUNT_ON_A_GPU = 128


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A plant's M heliostats, sorted from south to north, and its T towers.

    The heliostats track the sun, and send it along `directions` [M, 3]. `size_m` [M, 2] is their
    width and height. `towers_m` [T, 5] is each tower's foot, diameter and height.
    """

    positions_m: Tensor
    directions: Tensor
    size_m: Tensor
    focal_length_m: Tensor
    towers_m: Tensor

    @classmethod
    def of(cls, plant: Plant, aim_points_m: Tensor | None = None) -> Self:
        """The plant with its heliostats aimed at these points [M, 3], or else at the receiver."""
        field = plant.field
        if aim_points_m is None:
            aim_points_m = plant.receiver.middle_m(field.positions_m)
        order = field.positions_m[:, 1].argsort()
        towers = [(*tower.foot_m, tower.diameter_m, tower.height_m) for tower in plant.towers]
        return cls(
            positions_m=field.positions_m[order],
            directions=unit(aim_points_m.detach() - field.positions_m)[order],
            size_m=field.size_m[order],
            focal_length_m=field.focal_length_m[order],
            towers_m=field.positions_m.new_tensor(towers).view(len(towers), 5),
        )

    def to(self, device: torch.device | str) -> Self:
        """The same surroundings on `device`."""
        moved = {column.name: getattr(self, column.name).to(device) for column in fields(self)}
        return replace(self, **moved)

    def along(self, starts_m: Tensor, rays: Tensor, lengths_m: Tensor, radii_m: Tensor) -> Tensor:
        """The heliostats [n, K] that may stand in each of n bundles of rays; -1 fills a row.

        A bundle leaves a mirror at `starts_m` [n, 3], whose corners are `radii_m` [n] from its
        middle, and runs along the unit vector in `rays` [n, 3] for `lengths_m` [n].
        """
        search = search_compiled if starts_m.device.type == "cpu" else search_torch
        own_radii_m = self.size_m.norm(dim=-1) / 2
        return search(self.positions_m, own_radii_m, starts_m, rays, lengths_m, radii_m)


def search_torch(
    positions_m: Tensor, sizes_m: Tensor, starts_m: Tensor, rays: Tensor, lengths_m: Tensor,
    radii_m: Tensor,
) -> Tensor:  # fmt: skip
    """`Surroundings.along` for mirrors of radius `sizes_m` [M], in plain torch, for any device."""
    offsets_m = positions_m - starts_m[:, None]
    ahead_m = (offsets_m @ rays[..., None])[..., 0]
    apart_m2 = offsets_m.square().sum(-1)
    reach_m = radii_m[:, None] + sizes_m
    beside = apart_m2 - ahead_m**2 < (reach_m + _FAN_RAD * ahead_m) ** 2
    between = (ahead_m > -reach_m) & (ahead_m < lengths_m[:, None])
    in_reach = beside & between & (apart_m2 > SAME_PLACE_M**2)
    count = min(_COUNT_ON_A_GPU, len(positions_m))
    nearest = ahead_m.where(in_reach, torch.inf).topk(count, largest=False).indices
    return nearest.where(in_reach.gather(1, nearest), -1)


def search_compiled(
    positions_m: Tensor, sizes_m: Tensor, starts_m: Tensor, rays: Tensor, lengths_m: Tensor,
    radii_m: Tensor,
) -> Tensor:  # fmt: skip
    """As `search_torch`, on the CPU, with no limit on the number that it finds."""
    inputs = [as_array(v) for v in (positions_m.T, sizes_m, starts_m, rays, lengths_m, radii_m)]
    counts = np.zeros(len(starts_m), np.int64)
    room = _USUAL_COUNT
    while True:
        found = np.full((len(starts_m), room), -1, np.int64)
        in_parallel(_search, len(found), found, counts, *inputs)
        most = counts.max(initial=0)
        if most <= room:
            return torch.from_numpy(found[:, :most])
        room = most


@kernel
def _search(
    first: int, step: int, found: np.ndarray, counts: np.ndarray, positions: np.ndarray,
    sizes: np.ndarray, starts: np.ndarray, rays: np.ndarray, lengths: np.ndarray, radii: np.ndarray,
) -> None:  # fmt: skip
    """Look at the heliostats as far north and south as a bundle runs before it clears them all."""
    east, north, up = positions[0], positions[1], positions[2]
    highest, largest = up[0], sizes[0]
    for other in range(len(up)):
        highest = max(highest, up[other])
        largest = max(largest, sizes[other])
    for row in range(first, len(found), step):
        x, y, z = starts[row, 0], starts[row, 1], starts[row, 2]
        to_x, to_y, to_z = rays[row, 0], rays[row, 1], rays[row, 2]
        length = np.float64(lengths[row])
        if to_z > _FAN_RAD:
            length = min(length, (highest - z + radii[row] + largest) / (to_z - _FAN_RAD))
        margin = 2 * (radii[row] + largest) + _FAN_RAD * length
        south_end = np.searchsorted(north, y + min(0.0, to_y * length) - margin)
        north_end = np.searchsorted(north, y + max(0.0, to_y * length) + margin)
        count = 0
        for other in range(south_end, north_end):
            dx, dy, dz = east[other] - x, north[other] - y, up[other] - z
            ahead = dx * to_x + dy * to_y + dz * to_z
            apart = dx * dx + dy * dy + dz * dz
            reach = radii[row] + sizes[other]
            if apart - ahead * ahead >= (reach + _FAN_RAD * ahead) ** 2:
                continue
            if -reach < ahead < lengths[row] and apart > SAME_PLACE_M**2:
                if count < found.shape[1]:
                    found[row, count] = other
                count += 1
        counts[row] = count
