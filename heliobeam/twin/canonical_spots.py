"""Spots as the neural generators take them: in the canonical window, with masks and conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.canonical import CANONICAL_PIXELS, MOST_MASKED_SHARE, CanonicalFrame
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.optics.windows import centroids, resample, resample_layers
from heliobeam.twin.calibration_spots import CalibrationSpots

# An overexposed pixel's residual is the mean of the known ones within about this distance. It fades
# where less than this share of them is known.
_FILLING_PX = 2.0
_LEAST_KNOWN_NEARBY = 0.02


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
    def of(
        cls,
        measured: CalibrationSpots,
        per_heliostat: int | None = None,
        pixels: int = CANONICAL_PIXELS,
    ) -> Self:
        """Resample measured spots, and cut or pad them to `per_heliostat`: by default, the most."""
        images, conditions = _canonical_images(measured, pixels)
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

    def first(self, count: int) -> Self:
        """The first `count` spots of each heliostat."""
        return type(self)(*(part[:, :count] for part in vars(self).values()))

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
    return spot_error(predicted, flux, overexposed + unseen > MOST_MASKED_SHARE)


def canonical_residuals(measured: CalibrationSpots, predicted: Tensor) -> Tensor:
    """Measured less `predicted` spots [n, P, P], in the canonical window; 0 where unseen.

    Each is a share of the predicted spot's whole light.
    """
    reflection, known = measured.reflection, ~measured.unknown
    flux = normalized(measured.flux * known)
    # A spot that was overexposed or cut off was centered on the wrong point.
    offset = centroids(predicted * known) - centroids(flux)
    unturned = torch.eye(2, device=flux.device).expand(len(flux), 2, 2)
    drawn = resample(predicted, unturned, flux.shape[-1], offset, "bilinear") * known
    residuals = flux * drawn.sum((1, 2), keepdim=True) - drawn
    # Where the camera saturated, the spot is likely to differ as it does around there.
    nearby = _smoothed(residuals) / (_smoothed(known.float()) + _LEAST_KNOWN_NEARBY)
    residuals = residuals.where(~measured.overexposed, nearby)
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    to_window = frame.to_window(measured.windows)
    areas = to_window.det().abs() * (flux.shape[-1] / CANONICAL_PIXELS) ** 2
    gathered = resample_layers(residuals[:, None], to_window, CANONICAL_PIXELS, -offset, "bilinear")
    return gathered[:, 0] * areas[:, None, None]


def _smoothed(images: Tensor) -> Tensor:
    places = torch.arange(images.shape[-1], device=images.device)
    apart = ((places[:, None] - places) / _FILLING_PX).square().clamp_max(40)
    bell = (-apart / 2).exp() / (_FILLING_PX * (2 * torch.pi) ** 0.5)
    return bell @ images @ bell


def _canonical_images(measured: CalibrationSpots, pixels: int) -> tuple[Tensor, Tensor]:
    """Images [n, 3, P, P] and conditions [n, C], in windows sized by the stated mirror errors."""
    reflection, windows = measured.reflection, measured.windows
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    flux = normalized(frame.gather(measured.flux * ~measured.unseen, windows, pixels=pixels))
    overexposed = frame.gather(measured.overexposed.float(), windows, "bilinear", pixels)
    unseen = 1 - frame.gather((~measured.unseen).float(), windows, "bilinear", pixels)
    return torch.stack([flux, overexposed, unseen], 1), frame.conditions
