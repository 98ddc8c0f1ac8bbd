"""The neighbours that the plant does not list, but whose shadows a mirror's images may show."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_state import MirrorPose

# Where they are expected, in mirror widths: east, west and towards the noon sun.
_PLACES = ((1.4, 0.0, 0.0), (-1.4, 0.0, 0.0), (0.0, 1.4, 0.0))
# A heliostat is the neighbour sought if it is within this share of the way from that place.
_LISTED_WITHIN = 0.7
# The distances that are tried, as shares of the expected one.
_DISTANCES = (0.85, 0.93, 1.0, 1.08, 1.17, 1.28)
# Shadows that together cover this share of one mirror give half of the opacity that they suggest.
_HALF_TELLING_SHADOW = 0.01
# A network that is unsure of a shadow's edge draws it this much too faint.
_FAINTNESS = 1.2


@dataclass(frozen=True)
class UnlistedNeighbours:
    """`places_m` [H, SHADOWS, 3] are where each mirror's neighbours are expected, seen from it.

    Only those that are `unlisted` [H, SHADOWS] are to be learned. Where the plant has a heliostat,
    the renderer casts that one's shadow.
    """

    places_m: Tensor
    unlisted: Tensor

    @classmethod
    def of(cls, measured: CalibrationSpots) -> Self:
        """The neighbours of the heliostats that made these spots."""
        reflection = measured.reflection
        width_m = measured.mean_per_heliostat(reflection.field.width_m)
        places_m = width_m[:, None, None] * width_m.new_tensor(_PLACES)
        sun_north = measured.mean_per_heliostat(reflection.sun[:, 1:2])
        places_m[..., 1] *= torch.where(sun_north > 0, 1, -1)
        if reflection.surroundings is None:
            return cls(places_m, torch.ones_like(places_m[..., 0], dtype=torch.bool))
        own_m = measured.mean_per_heliostat(reflection.field.positions_m)
        others_m = reflection.surroundings.positions_m
        gaps_m = ((own_m[:, None] + places_m)[:, :, None] - others_m).norm(dim=-1)
        return cls(places_m, gaps_m.amin(-1) > _LISTED_WITHIN * places_m.norm(dim=-1))

    def that_cast(self, shade: Tensor, measured: CalibrationSpots) -> tuple[Tensor, Tensor]:
        """The places [H, SHADOWS, 3] and the opacities [H, SHADOWS] that best explain `shade`.

        `shade` [n, rows, columns] is the share of the sun that each spot's mirror lacked.
        """
        tried_m = self.places_m[:, :, None] * shade.new_tensor(_DISTANCES)[:, None]
        pose = MirrorPose.of(measured.reflection)
        in_rows, in_columns = (
            functional.adaptive_avg_pool1d(inside, size)
            for inside, size in zip(
                pose.in_shadows(tried_m.flatten(1, 2)[measured.heliostat_index]),
                shade.shape[1:],
                strict=True,
            )
        )

        def summed(values: Tensor) -> Tensor:
            return measured.sum_per_heliostat(values).view(tried_m.shape[:3])

        overlap = summed(((in_rows @ shade) * in_columns).mean(-1) / shade.shape[1])
        area = summed(in_rows.square().mean(-1) * in_columns.square().mean(-1))
        opacity = overlap / (area + _HALF_TELLING_SHADOW)
        best = (opacity * overlap).argmax(-1, keepdim=True)
        places_m = tried_m.take_along_dim(best[..., None], 2)[:, :, 0]
        opacity = (_FAINTNESS * opacity.take_along_dim(best, 2)[..., 0]).clamp_max(1)
        return places_m, opacity * self.unlisted
