"""Measured spots together with their geometry: what a spot model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import cv2
import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import Windows
from heliobeam.plant.plant import Plant

_TENSOR_FIELDS = ("flux", "overexposed", "unseen", "heliostat_index")
# An overexposed rim counts as closed across gaps up to this wide.
_WIDEST_GAP_PX = 4
_MARGIN_PX = _WIDEST_GAP_PX
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


@dataclass(frozen=True, eq=False)
class CalibrationSpots:
    """n measured spots of H heliostats, each with the sun, mirror and window that it was seen in.

    `flux` [n, P, P] sums to 1 for each spot. `overexposed` and `unseen` [n, P, P] mark the pixels
    that saturated the camera and those that lay off the target. `heliostat_index` [n] says which
    of the `heliostat_count` heliostats made each spot. It counts within this set, not in the field.
    """

    reflection: Reflection
    windows: Windows
    flux: Tensor
    overexposed: Tensor
    unseen: Tensor
    heliostat_index: Tensor
    heliostat_count: int

    @classmethod
    def of(cls, plant: Plant, spots: SpotSet, heliostats: Sequence[str] | None = None) -> Self:
        """Add the plant's geometry to a dataset's spots.

        Heliostats are numbered as in `heliostats`, or in the order in which they first appear.
        """
        names = dict.fromkeys(heliostats or spots.heliostats)
        numbers = {name: number for number, name in enumerate(names)}
        field_rows = plant.field.index_of(spots.heliostats)
        return cls(
            Reflection.of(plant, spots.sun, spots.aim_points_m, field_rows),
            spots.windows,
            spots.flux,
            _with_holes_filled(spots.overexposed),
            spots.unseen,
            torch.tensor([numbers[name] for name in spots.heliostats], dtype=torch.long),
            len(numbers),
        )

    def __len__(self) -> int:
        return len(self.heliostat_index)

    @property
    def unknown(self) -> Tensor:
        """The pixels [n, P, P] whose true flux the camera did not record."""
        return self.overexposed | self.unseen

    @property
    def image_counts(self) -> Tensor:
        """How many spots [H] each heliostat has."""
        return self.sum_per_heliostat(torch.ones_like(self.heliostat_index))

    @property
    def image_number(self) -> Tensor:
        """For each spot [n], how many of the same heliostat come before it."""
        heliostats, order = self.heliostat_index.sort(stable=True)
        first_of_heliostat = torch.searchsorted(heliostats, heliostats)
        numbers = torch.arange(len(self), device=heliostats.device) - first_of_heliostat
        return torch.empty_like(numbers).scatter(0, order, numbers)

    def sum_per_heliostat(self, values: Tensor) -> Tensor:
        """The sum [H, ...] of `values` [n, ...] over each heliostat's spots."""
        zeros = values.new_zeros(self.heliostat_count, *values.shape[1:])
        return zeros.index_add(0, self.heliostat_index, values)

    def mean_per_heliostat(self, values: Tensor) -> Tensor:
        """The mean [H, ...] of `values` [n, ...] over each heliostat's spots; 0 if it has none."""
        counts = self.image_counts.clamp_min(1).view(-1, *[1] * (values.ndim - 1))
        return self.sum_per_heliostat(values) / counts

    def errors(self, predicted: Tensor) -> Tensor:
        """The spot error [n] of predictions [n, P, P], on the pixels that the camera recorded."""
        return spot_error(predicted, self.flux, self.unknown)

    def select(self, index: Tensor | slice) -> Self:
        """Some of the spots. The heliostats keep their numbers."""
        return replace(
            self,
            reflection=self.reflection.select(index),
            windows=self.windows.select(index),
            **{name: getattr(self, name)[index] for name in _TENSOR_FIELDS},
        )

    def select_and_renumber(self, index: Tensor) -> tuple[Self, Tensor]:
        """Some of the spots with their heliostats numbered anew, and the numbers that those had."""
        old_numbers, new_index = self.heliostat_index[index].unique(return_inverse=True)
        return self.select(index).with_heliostat_index(new_index, len(old_numbers)), old_numbers

    def with_mirror_error(self, mirror_error_mrad: Tensor) -> Self:
        """The same spots, with another stated mirror error [H] for each heliostat."""
        per_spot_mrad = mirror_error_mrad[self.heliostat_index]
        field = replace(self.reflection.field, mirror_error_mrad=per_spot_mrad)
        return replace(self, reflection=replace(self.reflection, field=field))

    def with_heliostat_index(self, heliostat_index: Tensor, heliostat_count: int) -> Self:
        """The same spots, grouped otherwise: a model learns one heliostat from each group."""
        return replace(self, heliostat_index=heliostat_index, heliostat_count=heliostat_count)

    def to(self, device: torch.device | str) -> Self:
        """The same spots on `device`."""
        return replace(
            self,
            reflection=self.reflection.to(device),
            windows=self.windows.to(device),
            **{name: getattr(self, name).to(device) for name in _TENSOR_FIELDS},
        )


def _with_holes_filled(overexposed: Tensor) -> Tensor:
    """The masks [n, P, P], together with the gaps that they surround.

    A camera that sharpens its image passes the threshold only along a saturated area's rim. What
    lies inside is no truth either, and a model that learned it would predict too low a peak.
    """
    if not overexposed.any():
        return overexposed
    # All masks make one tall image, whose margins join up all that lies outside them.
    framed = functional.pad(overexposed.to(torch.uint8), (_MARGIN_PX,) * 4)
    closed = cv2.morphologyEx(
        framed.flatten(0, 1).numpy(), cv2.MORPH_CLOSE, _CROSS, iterations=_WIDEST_GAP_PX // 2
    )
    outside = 2
    cv2.floodFill(closed, None, (0, 0), (outside,))
    inside = torch.from_numpy(closed != outside).view(framed.shape)
    return overexposed | inside[:, _MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX]
