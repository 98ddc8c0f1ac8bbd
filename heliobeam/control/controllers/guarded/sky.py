"""The brightest sky that can reach each heliostat before the next command."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from heliobeam.control.readings import Readings
from heliobeam.plant.sun import clear_sky_dni_at_elevation_w_m2

# Shade is graded in these shares of the clear sky's DNI, and rounded up.
_LEVELS = np.array([0.05, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85])
_CELLS = 128
# A sky darker than this share of the clear-sky model is taken for cloud, not haze.
_HAZE = 0.8
# How quickly the memory of a bright sky, and of a wrong nowcast, fades.
_BRIGHT_MEMORY_S = 7200.0
_ERROR_MEMORY_S = 600.0
# The model falls to 0 at the horizon. Without this floor, its value for a sun 2° high, a reading at
# dawn would be many times the model, and be remembered for hours as a very bright sky.
_DAWN_DNI_W_M2 = 100.0


def clear_dni_w_m2(sun_up: float, altitude_m: float) -> float:
    """The clear sky's DNI for a sun vector whose upward part is `sun_up`, with a floor at dawn."""
    elevation_deg = float(np.degrees(np.arcsin(np.clip(sun_up, 0, 1))))
    return max(clear_sky_dni_at_elevation_w_m2(elevation_deg, altitude_m), _DAWN_DNI_W_M2)


@dataclass(frozen=True)
class Outlook:
    """DNI [N]: `expected` now, and the most that can arrive, `brightest`, which is ≤ `clear`."""

    expected_w_m2: NDArray
    brightest_w_m2: NDArray
    clear_w_m2: float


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
        self.seen[[0, -1]] = self.seen[:, [0, -1]] = False

    def cells(self, shift_m: NDArray | float = 0.0) -> tuple[NDArray, ...]:
        index = np.floor((self.xy_m - shift_m - self.origin_m) / self.cell_m).astype(int)
        return tuple(index.clip(0, np.array(self.shape) - 1).T)

    def depths_m(self, shares: NDArray) -> NDArray:
        """[levels, X, Y]: how far it is from each cell to a sky brighter than each level."""
        image = np.where(self.seen, shares[self.nearest], 1.0)
        np.maximum.at(image, self.cells(), shares)
        depths = [ndimage.distance_transform_edt(image <= level) for level in _LEVELS]
        return (np.stack(depths) - 1).clip(0) * self.cell_m


class Sky:
    """Keeps the clear sky's DNI, and how far the nowcast has misplaced cloud edges of late."""

    STATE = ("error_m", "clearness", "time_s", "map_time_s", "map_shares", "sun_up")

    def __init__(
        self,
        positions_m: NDArray,
        altitude_m: float,
        step_s: float,
        max_speed_m_s: float,
        edge_error_m: float,
        clear_w_m2: float | None,
    ) -> None:
        self.raster = _Raster(positions_m)
        self.altitude_m, self.step_s, self.max_speed_m_s = altitude_m, step_s, max_speed_m_s
        self.least_error_m, self.given_clear_w_m2 = edge_error_m, clear_w_m2
        self.error_m, self.clearness, self.time_s = edge_error_m, 0.0, np.nan
        self.map_time_s, self.map_shares = np.nan, np.ones(len(positions_m))
        self.sun_up = np.nan
        self._depths: tuple[NDArray, NDArray] | None = None

    def outlook(self, readings: Readings) -> Outlook:
        elapsed_s = max(np.nan_to_num(readings.time_s - self.time_s), 0.0)
        self.time_s = readings.time_s
        self.error_m = max(self.least_error_m, self.error_m * np.exp(-elapsed_s / _ERROR_MEMORY_S))
        clear_w_m2 = self._clear_w_m2(readings, elapsed_s) * self._rise(readings, elapsed_s)
        shares = np.nan_to_num(readings.dni_w_m2 / clear_w_m2, nan=1.0)
        self._learn_from(shares, readings)
        # One number for the whole field says nothing about where the cloud ends.
        if shares.min() > _LEVELS[-1] or np.ptp(shares) == 0:
            return Outlook(shares * clear_w_m2, np.full_like(shares, clear_w_m2), clear_w_m2)
        brightest_w_m2 = self._brightest(shares, readings) * clear_w_m2
        if readings.forecast_w_m2 is not None:
            brightest_w_m2 = np.fmax(brightest_w_m2, readings.forecast_w_m2[0])
        expected_w_m2 = self._advected(shares, readings) * clear_w_m2
        return Outlook(expected_w_m2, np.maximum(brightest_w_m2, expected_w_m2), clear_w_m2)

    def was_wrong(self) -> None:
        """The receiver got more light than the brightest outlook allowed."""
        self.error_m = min(1.5 * self.error_m + self.raster.cell_m, _CELLS * self.raster.cell_m)

    def _clear_w_m2(self, readings: Readings, elapsed_s: float) -> float:
        told = [readings.dni_w_m2] + (
            [] if readings.forecast_w_m2 is None else [readings.forecast_w_m2[0]]
        )
        seen_w_m2 = float(np.nan_to_num(told).max())
        if self.given_clear_w_m2 is not None:
            return max(self.given_clear_w_m2, seen_w_m2, 1.0)
        model_w_m2 = clear_dni_w_m2(float(readings.sun[2]), self.altitude_m)
        faded = self.clearness * np.exp(-elapsed_s / _BRIGHT_MEMORY_S)
        # The memory fades only towards what is seen under a sky that may be clear.
        may_be_clear = seen_w_m2 >= _HAZE * model_w_m2
        self.clearness = max(seen_w_m2 / model_w_m2, faded if may_be_clear else self.clearness)
        return model_w_m2 * (self.clearness if self.clearness >= _HAZE else 1.1)

    def _rise(self, readings: Readings, elapsed_s: float) -> float:
        """The factor by which a climbing sun brightens the clear sky before the next command."""
        before, self.sun_up = self.sun_up, float(readings.sun[2])
        if not (self.sun_up > before and elapsed_s > 0):
            return 1.0
        ahead = self.sun_up + (self.sun_up - before) * self.step_s / elapsed_s
        now_w_m2, next_w_m2 = (
            clear_dni_w_m2(up, self.altitude_m) for up in (self.sun_up, min(ahead, 1.0))
        )
        return max(next_w_m2 / now_w_m2, 1.0)

    def _learn_from(self, shares: NDArray, readings: Readings) -> None:
        """Where a new map shows sun deep inside the last map's shade, edges are that uncertain."""
        map_time_s = readings.time_s - readings.dni_age_s
        between_s, velocity = map_time_s - self.map_time_s, readings.cloud_velocity_m_s
        sunny = shares > 0.7
        if (
            between_s > 1e-6
            and velocity is not None
            and sunny.any()
            and self.map_shares.min() < 0.4
        ):
            depths_m = self._depths_m(self.map_shares)[3][self.raster.cells(velocity * between_s)]
            missed_m = (
                np.quantile(depths_m[sunny], 0.995) - self._speed_error_m_s(velocity) * between_s
            )
            self.error_m = max(self.error_m, float(missed_m))
        self.map_time_s, self.map_shares = map_time_s, shares

    def _depths_m(self, shares: NDArray) -> NDArray:
        if self._depths is None or not np.allclose(self._depths[0], shares, atol=2e-3):
            self._depths = shares, self.raster.depths_m(shares)
        return self._depths[1]

    @staticmethod
    def _speed_error_m_s(velocity: NDArray) -> float:
        return 0.5 + 0.15 * float(np.linalg.norm(velocity))

    def _brightest(self, shares: NDArray, readings: Readings) -> NDArray:
        """A heliostat stays shaded if all of the sky that can drift over it is shaded."""
        depths_m, velocity = self._depths_m(shares), readings.cloud_velocity_m_s
        stray_m_s = self.max_speed_m_s if velocity is None else self._speed_error_m_s(velocity)
        velocity = np.zeros(2) if velocity is None else velocity
        samples = 2 + int(np.linalg.norm(velocity) * self.step_s / self.raster.cell_m)
        stays = np.ones((len(_LEVELS), len(shares)), bool)
        for age_s in readings.dni_age_s + np.linspace(0, self.step_s, min(samples, 2 * _CELLS)):
            x, y = self.raster.cells(velocity * age_s)
            stays &= depths_m[:, x, y] > self.error_m + stray_m_s * age_s
        return np.where(stays, _LEVELS[:, None], 1.0).min(0)

    def _advected(self, shares: NDArray, readings: Readings) -> NDArray:
        if readings.cloud_velocity_m_s is None or readings.dni_age_s == 0:
            return shares
        source = self.raster.cells(readings.cloud_velocity_m_s * readings.dni_age_s)
        return shares[self.raster.nearest[source]]
