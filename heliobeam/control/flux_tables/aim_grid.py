"""Grouping a field, and laying candidate aim points for each group on the receiver."""

import warnings
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from torch import Tensor

from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.errors import InputError
from heliobeam.plant.frames import unit
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import Receiver

# Table entries allowed, at 4 bytes each; past this the field gets fewer groups.
_MAX_ENTRIES = 150e6
# The sun widens a beam about as much as a slope error of this variance, even off a perfect mirror.
_SUN_AS_SLOPE_MRAD2 = 1.3
# In grouping, a radian between two beams counts as much as this difference in a log size.
_DIRECTION_WEIGHT = 2
# The groups need only be alike, not the best possible, so k-means stops early.
_KMEANS_ITERATIONS = 15


@dataclass(frozen=True)
class AimGrid:
    """`rows` by `columns` aim points, for each of at most `groups` groups of heliostats.

    On a receiver that goes all the way round, `around` columns would fill the circle, and a group
    gets the `columns` nearest to it. With `shared`, all groups choose from one fixed grid, as in
    the papers; without, each group's grid is centered on the side that it faces.
    """

    rows: int = 15
    columns: int = 9
    groups: int = 384
    around: int = 30
    shared: bool = False

    def __post_init__(self) -> None:
        if min(self.rows, self.columns, self.groups, self.around) < 1:
            raise InputError("an aim grid needs at least one row, one column and one group")

    def candidates(self, plant: Plant) -> Candidates:
        """Group the plant's heliostats, and lay each group's aim points on the receiver."""
        receiver = plant.receiver
        entries = (self.rows * self.columns + 2) * receiver.areas_m2.numel()
        group = group_field(plant, max(1, min(self.groups, int(_MAX_ENTRIES / entries))))
        count = group.max() + 1
        sums_m = torch.zeros(count, 3)
        sums_m.index_add_(0, torch.from_numpy(group), plant.field.positions_m.cpu())
        positions_m = sums_m / torch.from_numpy(np.bincount(group)[:, None])
        across = self._across(receiver, positions_m)
        down = (torch.arange(self.rows) + 0.5) / self.rows
        lattice = torch.broadcast_tensors(across[:, None, :], down[None, :, None])
        beyond = torch.tensor([-0.5 / self.rows, 1 + 0.5 / self.rows]).expand(count, 2)
        points_m = torch.cat(
            [
                receiver.aim_surface(*lattice).flatten(1, 2),
                receiver.aim_surface(across[:, self.columns // 2, None].expand(count, 2), beyond),
            ],
            1,
        )
        return Candidates(group, points_m.numpy(), self.rows, self.columns)

    def _across(self, receiver: Receiver, positions_m: Tensor) -> Tensor:
        """Where each group's columns lie across the aiming surface [G, columns], 1 being all."""
        columns = torch.arange(self.columns)
        if not receiver.aim_wraps:
            return ((columns + 0.5) / self.columns).expand(len(positions_m), -1)
        first = facing_across(receiver, positions_m) * self.around - (self.columns - 1) / 2
        if self.shared:
            first = first.round()
        return (first[:, None] + columns) / self.around


def facing_across(receiver: Receiver, positions_m: Tensor) -> Tensor:
    """Where across the aiming surface [N], from 0 to 1, each position sees the middle."""
    if not receiver.aim_wraps:
        return torch.full((len(positions_m),), 0.5)
    quarters_m = receiver.aim_surface(torch.arange(4) / 4, torch.full((4,), 0.5))
    axis_m = quarters_m.mean(0)
    along = (receiver.middle_m(positions_m) - axis_m) @ (quarters_m[:2] - axis_m).T
    return along[:, 1].atan2(along[:, 0]) / (2 * torch.pi) % 1


def group_field(plant: Plant, groups: int) -> NDArray:
    """Sort the heliostats into at most `groups` groups of like beams, numbered from 0 [N].

    It is k-means on each beam's direction, and on the logarithms of its range, its mirror's size
    and its angular width. The same plant always gives the same groups.
    """
    field = plant.field.to("cpu")
    if len(field) <= groups:
        return np.arange(len(field))
    beam_m = plant.receiver.middle_m(field.positions_m) - field.positions_m
    sizes = [
        beam_m.norm(dim=-1),
        field.area_m2.sqrt(),
        (field.mirror_error_mrad**2 + _SUN_AS_SLOPE_MRAD2).sqrt(),
    ]
    features = (
        torch.cat([_DIRECTION_WEIGHT * unit(beam_m), torch.stack(sizes, -1).log()], -1)
        .double()
        .numpy()
    )
    first = features[np.random.default_rng(0).choice(len(field), groups, replace=False)]
    with warnings.catch_warnings():
        # A group that ends up empty is dropped by the numbering below.
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, labels = kmeans2(features, first, iter=_KMEANS_ITERATIONS, minit="matrix")
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)
