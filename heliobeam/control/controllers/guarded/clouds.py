"""How deep in a cloud's shade each heliostat is sure to stay, by the plant's map of the DNI."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.readings import Readings

# Shade is graded in these shares of the clear sky's DNI, and rounded up.
_LEVELS = np.array([0.05, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85])
# A map has misplaced an edge if it showed the first of these shares where the second is then seen.
_DEEP_LEVEL = 3
_SUNNY_SHARE = 0.7
# Cells along the longer side of the field.
_CELLS = 128
# A reported cloud velocity is taken to be wrong by this much, plus this share of itself.
_SPEED_ERROR_M_S = 0.5
_SPEED_ERROR_SHARE = 0.15
# The factor on the error of cloud edges each time that the receiver contradicts the DNI map.
_DISTRUST = 1.5


class _Raster:
    """The field on a square grid. A cell far from every heliostat is unseen, so may be clear."""

    def __init__(self, positions_m: NDArray) -> None:
        self.xy_m = positions_m[:, :2].astype(np.float64)
        self.cell_m = max(np.ptp(self.xy_m, axis=0).max() / _CELLS, 1.0)
        self.origin_m = self.xy_m.min(0) - 2 * self.cell_m
        self.shape = tuple((np.ptp(self.xy_m, axis=0) / self.cell_m).astype(int) + 5)
        middles_m = self.origin_m + (np.moveaxis(np.indices(self.shape), 0, -1) + 0.5) * self.cell_m
        tree = KDTree(self.xy_m)
        gaps_m = tree.query(self.xy_m, k=[min(5, len(self.xy_m))])[0][:, 0]
        distance_m, self.nearest = tree.query(middles_m)
        self.seen = distance_m <= np.maximum(gaps_m[self.nearest], self.cell_m)
        self.seen[[0, -1]] = False
        self.seen[:, [0, -1]] = False
        self.deepest_m = float(ndimage.distance_transform_edt(self.seen).max()) * self.cell_m

    def cells(self, shift_m: NDArray | float = 0.0) -> tuple[NDArray, ...]:
        """The cell of each heliostat's position less `shift_m`, as an index."""
        index = np.floor((self.xy_m - shift_m - self.origin_m) / self.cell_m).astype(int)
        return tuple(index.clip(0, np.array(self.shape) - 1).T)

    def depths_m(self, shares: NDArray, levels: NDArray) -> NDArray:
        """[levels, X, Y]: how far it is from each cell to a sky brighter than each level."""
        image = np.where(self.seen, shares[self.nearest], 1.0)
        np.maximum.at(image, self.cells(), shares)
        depths = [ndimage.distance_transform_edt(image <= level) for level in levels]
        return (np.stack(depths) - 1).clip(0) * self.cell_m


class Clouds:
    """Reads DNI maps, given as `shares` [N] of the clear sky's DNI.

    `error_m` is how far they have misplaced cloud edges of late. Shade has to last for
    `horizon_s`, in which the beams can be back at their clear-sky aim points.
    """

    STATE = ("error_m", "map_time_s", "map_shares")

    def __init__(self, positions_m: NDArray, horizon_s: float, settings: GuardedSettings) -> None:
        self.raster = _Raster(positions_m)
        self.horizon_s = horizon_s
        self.settings = settings
        self.error_m = settings.cloud_edge_error_m
        self.map_time_s = np.nan
        self.map_shares = np.ones(len(positions_m))

    def take_map(self, shares: NDArray, readings: Readings, elapsed_s: float) -> None:
        """Where a new map shows sun deep inside the last map's shade, edges are that uncertain."""
        faded_m = self.error_m * np.exp(-elapsed_s / self.settings.cloud_memory_s)
        self.error_m = max(self.settings.cloud_edge_error_m, faded_m)
        map_time_s = readings.time_s - readings.dni_age_s
        between_s = map_time_s - self.map_time_s
        sunny = shares > _SUNNY_SHARE
        was_shaded = self.map_shares.min() < _LEVELS[_DEEP_LEVEL] < self.map_shares.max()
        if between_s > 1e-6 and sunny.any() and was_shaded:
            velocity_m_s, stray_m_s = self._drift(readings)
            depths_m = self.raster.depths_m(self.map_shares, _LEVELS[[_DEEP_LEVEL]])[0]
            depths_m = depths_m[self.raster.cells(velocity_m_s * between_s)]
            missed_m = np.quantile(depths_m[sunny], 0.995) - stray_m_s * between_s
            self.error_m = max(self.error_m, float(missed_m))
        self.map_time_s = map_time_s
        self.map_shares = shares

    def was_wrong(self) -> None:
        """The receiver got more light than `brightest` allowed."""
        grown_m = _DISTRUST * self.error_m + self.raster.cell_m
        self.error_m = min(grown_m, _CELLS * self.raster.cell_m)

    def brightest(self, shares: NDArray, readings: Readings) -> NDArray:
        """The largest share [N] of the clear sky that can reach each heliostat in the horizon."""
        velocity_m_s, stray_m_s = self._drift(readings)
        needed_m = self.error_m + stray_m_s * (readings.dni_age_s + self.horizon_s)
        # One number for the whole field says nothing about where the cloud ends.
        if shares.min() > _LEVELS[-1] or np.ptp(shares) == 0 or needed_m > self.raster.deepest_m:
            return np.ones(len(shares))
        # No shade is deeper than the lightest, which is quick to rule out.
        if self.raster.depths_m(shares, _LEVELS[-1:]).max() <= needed_m:
            return np.ones(len(shares))
        depths_m = self.raster.depths_m(shares, _LEVELS)
        samples = 2 + int(np.linalg.norm(velocity_m_s) * self.horizon_s / self.raster.cell_m)
        stays = np.ones((len(_LEVELS), len(shares)), bool)
        for age_s in readings.dni_age_s + np.linspace(0, self.horizon_s, min(samples, 2 * _CELLS)):
            x, y = self.raster.cells(velocity_m_s * age_s)
            stays &= depths_m[:, x, y] > self.error_m + stray_m_s * age_s
        return np.where(stays, _LEVELS[:, None], 1.0).min(0)

    def expected(self, shares: NDArray, readings: Readings) -> NDArray:
        """The shares [N] now, which are those of the map carried along by the wind."""
        if readings.cloud_velocity_m_s is None or readings.dni_age_s == 0:
            return shares
        source = self.raster.cells(readings.cloud_velocity_m_s * readings.dni_age_s)
        return shares[self.raster.nearest[source]]

    def _drift(self, readings: Readings) -> tuple[NDArray, float]:
        """The clouds' velocity [2], and the speed at which they may stray from it."""
        velocity_m_s = readings.cloud_velocity_m_s
        if velocity_m_s is None:
            return np.zeros(2), self.settings.max_cloud_speed_m_s
        speed_m_s = float(np.linalg.norm(velocity_m_s))
        return velocity_m_s, _SPEED_ERROR_M_S + _SPEED_ERROR_SHARE * speed_m_s
