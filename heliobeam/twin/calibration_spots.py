"""Measured spots together with their geometry: what a spot model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from scipy import ndimage
from torch import Tensor

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import Windows
from heliobeam.plant.plant import Plant


@dataclass(frozen=True, eq=False)
class CalibrationSpots:
    """One row per spot. `owner` [n] numbers the `count` heliostats that they belong to."""

    reflection: Reflection
    windows: Windows
    flux: Tensor
    overexposed: Tensor
    unseen: Tensor
    heliostat_index: Tensor
    heliostat_count: int

    @classmethod
    def of(cls, plant: Plant, spots: SpotSet, owners: Sequence[str] | None = None) -> Self:
        """Heliostats are numbered as in `owners`, or in the order in which they first appear."""
        numbers = {
            name: number for number, name in enumerate(dict.fromkeys(owners or spots.heliostats))
        }
        index = plant.field.index_of(spots.heliostats)
        return cls(
            Reflection.of(plant, spots.sun, spots.aim_points_m, index),
            spots.windows,
            spots.flux,
            _filled(spots.overexposed),
            spots.unseen,
            torch.tensor([numbers[name] for name in spots.heliostats], dtype=torch.long),
            len(numbers),
        )

    def __len__(self) -> int:
        return len(self.heliostat_index)

    @property
    def unknown(self) -> Tensor:
        return self.overexposed | self.unseen

    @property
    def image_counts(self) -> Tensor:
        """How many spots [count] each heliostat has."""
        return self.sum_per_heliostat(torch.ones_like(self.heliostat_index))

    @property
    def image_number(self) -> Tensor:
        """For each spot, how many of the same heliostat come before it."""
        owners, order = self.heliostat_index.sort(stable=True)
        ranks = torch.arange(len(self), device=owners.device) - torch.searchsorted(owners, owners)
        return torch.empty_like(ranks).scatter(0, order, ranks)

    def sum_per_heliostat(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.heliostat_count, *values.shape[1:]).index_add(
            0, self.heliostat_index, values
        )

    def mean_per_heliostat(self, values: Tensor) -> Tensor:
        return self.sum_per_heliostat(values) / self.image_counts.clamp_min(1).view(
            -1, *[1] * (values.ndim - 1)
        )

    def errors(self, predicted: Tensor) -> Tensor:
        """The spot error [n] of predictions, on the pixels that the camera really saw."""
        return spot_error(predicted, self.flux, self.unknown)

    def select(self, index: Tensor | slice) -> Self:
        """Some of the spots. The heliostats keep their numbers."""
        tensors = {name: getattr(self, name)[index] for name in _TENSORS}
        reflection, windows = self.reflection.select(index), self.windows.select(index)
        return replace(self, reflection=reflection, windows=windows, **tensors)

    def select_and_renumber(self, index: Tensor) -> tuple[Self, Tensor]:
        """Some of the spots with their heliostats numbered anew, and the numbers that those had."""
        owners, numbers = self.heliostat_index[index].unique(return_inverse=True)
        return self.select(index).with_heliostat_index(numbers, len(owners)), owners

    def with_mirror_error(self, mirror_error_mrad: Tensor) -> Self:
        """With another stated error [count] for each heliostat."""
        field = replace(
            self.reflection.field, mirror_error_mrad=mirror_error_mrad[self.heliostat_index]
        )
        return replace(self, reflection=replace(self.reflection, field=field))

    def with_heliostat_index(self, owner: Tensor, count: int) -> Self:
        return replace(self, heliostat_index=owner, heliostat_count=count)

    def to(self, device: torch.device | str) -> Self:
        tensors = {name: getattr(self, name).to(device) for name in _TENSORS}
        reflection, windows = self.reflection.to(device), self.windows.to(device)
        return replace(self, reflection=reflection, windows=windows, **tensors)


_TENSORS = ("flux", "overexposed", "unseen", "heliostat_index")


def _filled(overexposed: Tensor) -> Tensor:
    """With the gaps that the mask surrounds.

    A camera that sharpens its image passes the threshold only along a saturated area's rim. What
    lies inside is no truth either, and a model that learned it would predict too low a peak.
    """
    filled = overexposed.clone()
    for row in overexposed.flatten(1).any(-1).nonzero()[:, 0].tolist():
        closed = ndimage.binary_closing(overexposed[row].numpy(), iterations=2)
        filled[row] |= torch.from_numpy(ndimage.binary_fill_holes(closed))
    return filled
