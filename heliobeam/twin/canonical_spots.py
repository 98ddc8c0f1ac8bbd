"""Spots as the neural generators take them: in the canonical window, with masks and conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.twin.calibration_spots import CalibrationSpots

# Resampling smears the masks. A pixel counts as unknown once more than this share of it is masked.
_MOST_MASKED_SHARE = 0.1


@dataclass(frozen=True)
class CanonicalSpots:
    """K spots for each of H heliostats. Those that are not `present` [H, K] are padding.

    `images` [H, K, 3, P, P] holds the spot, summing to 1, and the overexposed and the unseen share
    of each pixel. `conditions` [H, K, C] describe the sun and the aim, as `CanonicalFrame` does.
    """

    images: Tensor
    conditions: Tensor
    present: Tensor

    @classmethod
    def of(cls, measured: CalibrationSpots, per_heliostat: int | None = None) -> Self:
        """Resample measured spots, and cut or pad them to `per_heliostat`: by default, the most."""
        images, conditions = _canonical_images(measured)
        number = measured.image_number
        if per_heliostat is None:
            per_heliostat = int(number.max()) + 1
        kept = number < per_heliostat

        def padded(values: Tensor) -> Tensor:
            out = values.new_zeros(measured.heliostat_count, per_heliostat, *values.shape[1:])
            return out.index_put((measured.heliostat_index[kept], number[kept]), values[kept])

        return cls(padded(images), padded(conditions), padded(kept))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The heliostats of all `parts`, which must have the same K."""
        return cls(
            torch.cat([part.images for part in parts]),
            torch.cat([part.conditions for part in parts]),
            torch.cat([part.present for part in parts]),
        )

    def pick(self, heliostats: Tensor, image_numbers: Tensor) -> Self:
        """The spots `image_numbers` [h, k] of `heliostats` [h, 1], in float32."""
        index = (heliostats, image_numbers)
        return type(self)(self.images[index].float(), self.conditions[index], self.present[index])

    def half(self) -> Self:
        """The same spots in float16, to halve their memory."""
        return replace(self, images=self.images.half())

    def to(self, device: torch.device | str) -> Self:
        """The same spots on `device`."""
        return type(self)(
            self.images.to(device), self.conditions.to(device), self.present.to(device)
        )

    def mean_error(self, predicted: Tensor) -> Tensor:
        """The mean spot error of predictions [H, K, P, P], over the spots that are present."""
        errors = canonical_spot_errors(predicted, self.images)
        return (errors * self.present).sum() / self.present.sum()


def canonical_spot_errors(predicted: Tensor, images: Tensor) -> Tensor:
    """The spot error [...] of `predicted` [..., P, P] on the known pixels of [..., 3, P, P]."""
    flux, overexposed, unseen = images.unbind(-3)
    return spot_error(predicted, flux, overexposed + unseen > _MOST_MASKED_SHARE)


def _canonical_images(measured: CalibrationSpots) -> tuple[Tensor, Tensor]:
    """Images [n, 3, P, P] and conditions [n, C], in windows sized by the stated mirror errors."""
    reflection, windows = measured.reflection, measured.windows
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    flux = normalized(frame.gather(measured.flux * ~measured.unseen, windows))
    overexposed = frame.gather(measured.overexposed.float(), windows, "bilinear")
    unseen = 1 - frame.gather((~measured.unseen).float(), windows, "bilinear")
    return torch.stack([flux, overexposed, unseen], 1), frame.conditions
