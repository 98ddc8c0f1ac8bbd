"""Cut a window around a spot's centroid, so that tracking errors drop out (Kuhl 2025, 5.1.1)."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from heliobeam.calibration.flags import Spot
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.formats.records import Record
from heliobeam.models.unet_light import resampling_matrix
from heliobeam.optics.windows import PIXELS, target_window_m
from heliobeam.plant.frames import unit
from heliobeam.plant.plant import Plant
from heliobeam.plant.target import Target

# A window's pixel is masked if more than this share of it is overexposed or hidden.
_MASKED_SHARE = 0.25
# A pixel lies outside an image that covers less than this share of it, which allows for rounding.
_COVERED_SHARE = 0.98


@dataclass(frozen=True)
class _Window:
    """Matrices that carry a square image of a plane into a window in that plane."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def on(cls, plane: Target, pixels: int, middle_m: Tensor, size_m: float) -> "_Window":
        """The window of side `size_m` around `middle_m`, for an image with `pixels` a side."""
        across, down = map(float, plane.fractions(middle_m))
        steps_m = np.linspace(-0.5, 0.5, PIXELS + 1) * size_m
        edges = np.stack([down + steps_m / plane.height_m, across + steps_m / plane.width_m])
        return cls(*resampling_matrix(pixels, edges * pixels))

    def cut(self, image: np.ndarray) -> np.ndarray:
        """The part [PIXELS, PIXELS] of an image that lies in the window."""
        return self.rows @ image @ self.columns.T

    @property
    def outside(self) -> np.ndarray:
        """True for the window's pixels that lie beyond the image."""
        return np.outer(self.rows.sum(1), self.columns.sum(1)) < _COVERED_SHARE


def target_of(plant: Plant, record: Record) -> Target:
    """The calibration target on which a record was taken."""
    return next(target for target in plant.targets if target.name == record.target)


def centered(plant: Plant, record: Record, spot: Spot, plane: Target) -> SpotSet:
    """Cut the window around a spot's centroid, and return it as a set of one spot.

    `plane` is what the spot's image covers: the target, or a part of the target's plane.
    """
    target = target_of(plant, record)
    aim_point_m = plane.point_m(*spot.centroid)
    normal = unit(torch.tensor(target.normal).float())
    index = plant.field.index_of([record.heliostat])
    window_m = target_window_m(plant, index, aim_point_m[None], normal[None])
    window = _Window.on(plane, len(spot.flux), aim_point_m, float(window_m))
    unseen = window.outside | (window.cut(spot.hidden) > _MASKED_SHARE)
    if plane != target:
        unseen |= _Window.on(target, 2, aim_point_m, float(window_m)).outside
    flux = window.cut(spot.flux).clip(0)
    return SpotSet(
        ids=(record.id,),
        heliostats=(record.heliostat,),
        targets=(record.target,),
        sun=torch.tensor([record.sun], dtype=torch.float32),
        aim_points_m=aim_point_m[None],
        normals=normal[None],
        window_m=window_m,
        flux=torch.from_numpy(flux / max(float(flux.sum()), 1e-30))[None],
        overexposed=torch.from_numpy(window.cut(spot.overexposed) > _MASKED_SHARE)[None],
        unseen=torch.from_numpy(unseen)[None],
    )
