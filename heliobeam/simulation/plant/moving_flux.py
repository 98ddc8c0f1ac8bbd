"""The true flux through one control step, while beams and clouds move."""

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.optics.beams import beam_frames

# Beams whose flux maps are binned in one call, which bounds the memory.
_BEAMS_AT_ONCE = 4096


class MovingFlux:
    """The flux of a field's beams under one sun. It bins a beam again only if that has moved.

    `middle_intercepts` [N] is the share of each beam that lands when it aims at the middle.
    """

    def __init__(self, model: FieldModel) -> None:
        self.model = model
        count = len(model.beams)
        self.middle_intercepts = model.intercepts(
            np.arange(count), model.middle_m, np.ones(len(model.areas_m2))
        )
        beams = model.beams.to("cpu")
        axes = beam_frames(beams.positions_m, torch.from_numpy(model.middle_m))[:, 1:3]
        self._metres_per_mrad = (axes * beams.range_m[:, None, None] / 1000).numpy()
        centers_m = model.plant.receiver.centers_m.cpu().numpy().reshape(-1, 3)
        self._center_m = centers_m.mean(0)
        radius_m = np.linalg.norm(centers_m - self._center_m, axis=1).max()
        bin_side_m = np.sqrt(model.areas_m2.max())
        # A beam that passes further from the center than this has no ray on the receiver.
        self._reach_m = radius_m + bin_side_m + beams.size_m.numpy() / np.sqrt(2)
        self._aims_m = np.full((count, 3), np.nan, np.float32)
        self._maps = np.zeros((count, len(model.areas_m2)), np.float32)

    def shifted_m(self, aims_m: NDArray, shift_mrad: NDArray) -> NDArray:
        """The aim points [N, 3] of beams that are moved to the right and upwards [N, 2]."""
        return aims_m + (self._metres_per_mrad * shift_mrad[..., None]).sum(1)

    def flux_kw_m2(self, aims_m: NDArray, power_kw: NDArray) -> NDArray:
        """The flux [T, B] at T moments, of beams at `aims_m` [T, N, 3] with `power_kw` [T, N]."""
        shining = power_kw.max(0) > 0
        moved = (aims_m[1:] != aims_m[:-1]).any((1, 2))
        flux_kw_m2 = []
        for still in np.split(np.arange(len(aims_m)), np.flatnonzero(moved) + 1):
            self._bin(aims_m[still[0]], shining)
            flux_kw_m2.append(power_kw[still].astype(np.float32) @ self._maps)
        return np.concatenate(flux_kw_m2).astype(np.float64)

    def _bin(self, aims_m: NDArray, shining: NDArray) -> None:
        """Bring the maps of the `shining` [N] beams to `aims_m` [N, 3]."""
        moved = np.flatnonzero((aims_m != self._aims_m).any(1) & shining)
        if not len(moved):
            return
        self._aims_m[moved] = aims_m[moved]
        self._maps[moved] = 0
        positions_m = self.model.positions_m[moved]
        along_m = aims_m[moved] + self.model.miss_m[moved] - positions_m
        across_m2 = np.linalg.norm(np.cross(along_m, self._center_m - positions_m), axis=1)
        near = moved[across_m2 < self._reach_m[moved] * np.linalg.norm(along_m, axis=1)]
        for start in range(0, len(near), _BEAMS_AT_ONCE):
            part = near[start : start + _BEAMS_AT_ONCE]
            self._maps[part] = self.model.maps(part, aims_m[part])
