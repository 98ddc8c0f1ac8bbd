"""Spots as the neural generators take them: in the canonical window, with masks and conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.twin.calibration_spots import CalibrationSpots


@dataclass(frozen=True)
class CanonicalSpots:
    """K views for each of H heliostats, of which those that are `present` [H, K] are real.

    `images` [H, K, 3, P, P] holds the spot, summing to 1, and its overexposed and unseen share.
    """

    images: Tensor
    conditions: Tensor
    present: Tensor

    @classmethod
    def of(cls, measured: CalibrationSpots, slots: int | None = None) -> Self:
        """With `slots`, each heliostat has that many views, and further ones are left out."""
        images, conditions = canonical_views(measured)
        rank = measured.image_number
        slots = int(rank.max()) + 1 if slots is None else slots
        kept = rank < slots

        def padded(values: Tensor) -> Tensor:
            out = values.new_zeros(measured.heliostat_count, slots, *values.shape[1:])
            return out.index_put((measured.heliostat_index[kept], rank[kept]), values[kept])

        return cls(padded(images), padded(conditions), padded(kept))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = zip(
            *((part.images, part.conditions, part.present) for part in parts), strict=True
        )
        return cls(*(torch.cat(column) for column in columns))

    def pick(self, heliostats: Tensor, slots: Tensor) -> Self:
        index = (heliostats, slots)
        return type(self)(self.images[index].float(), self.conditions[index], self.present[index])

    def half(self) -> Self:
        """In half the memory; `pick` gives float32 again."""
        return replace(self, images=self.images.half())

    def to(self, device: torch.device | str) -> Self:
        return type(self)(
            self.images.to(device), self.conditions.to(device), self.present.to(device)
        )

    def mean_error(self, spots: Tensor) -> Tensor:
        """Of predictions [H, K, P, P], over the views that are present."""
        return (view_errors(spots, self.images) * self.present).sum() / self.present.sum()


def canonical_views(measured: CalibrationSpots) -> tuple[Tensor, Tensor]:
    """Images [n, 3, P, P] and conditions [n, C], in frames for the field's mirror errors."""
    reflection, windows = measured.reflection, measured.windows
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    flux = normalized(frame.gather(measured.flux * ~measured.unseen, windows))
    overexposed = frame.gather(measured.overexposed.float(), windows, "bilinear")
    unseen = 1 - frame.gather((~measured.unseen).float(), windows, "bilinear")
    return torch.stack([flux, overexposed, unseen], 1), frame.conditions


def view_errors(spots: Tensor, images: Tensor) -> Tensor:
    """The spot error [...] of spots [..., P, P] on what the views [..., 3, P, P] really show."""
    flux, overexposed, unseen = images.unbind(-3)
    return spot_error(spots, flux, overexposed + unseen > 0.1)
