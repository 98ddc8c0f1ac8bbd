"""Real cloud shadows, replayed from a network of light sensors on the ground."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from heliobeam.errors import InputError
from heliobeam.formats.weather.sensor_network import SensorNetwork, read_sensor_network

# A sensor's clear level, and the diffuse floor of all, as quantiles of the readings.
_CLEAR_QUANTILE = 0.95
_DIFFUSE_QUANTILE = 0.1
# A higher floor than this is no shade: the recording is too clear to show its diffuse light.
_HIGHEST_DIFFUSE_SHARE = 0.9


@dataclass(frozen=True)
class RecordedSkySettings:
    """The tables of a sensor network's `readings` and `positions`, replayed from `start_s` on.

    `diffuse_share` is what a sensor reads in full shade, as a share of its clear level. It is 0 for
    sensors of DNI, and by default the 10th percentile of all readings.
    """

    readings: str | None = None
    positions: str | None = None
    start_s: float = 0.0
    diffuse_share: float | None = None

    def __post_init__(self) -> None:
        if (self.readings is None) != (self.positions is None):
            raise InputError("a recorded sky needs both readings and positions")
        if self.start_s < 0 or not 0 <= (self.diffuse_share or 0) < 1:
            raise InputError(
                "a recorded sky needs start_s of 0 or more, and a diffuse_share from 0 to under 1"
            )


class RecordedShadows:
    """The shadows that a sensor network saw, over heliostats at `xy_m` [N, 2] for `duration_s`.

    The field's middle is put under the network's, and a field that is wider than the network is
    shrunk to fit. Light is linear between the sensors and the times, and outside the network it is
    the nearest sensor's.
    """

    velocity_m_s = None

    def __init__(self, settings: RecordedSkySettings, xy_m: NDArray, duration_s: float) -> None:
        network = read_sensor_network(str(settings.readings), str(settings.positions))
        if settings.start_s + duration_s > network.times_s[-1]:
            raise InputError(
                f"{settings.readings} covers {network.times_s[-1]:g} s, but the run lasts "
                f"{duration_s:g} s from recorded_sky.start_s={settings.start_s:g}"
            )
        self.times_s = network.times_s - settings.start_s
        self.direct = _direct_shares(network, settings)
        self._sensors_m = network.xy_m - np.median(network.xy_m, axis=0)
        self._field_middle_m = (xy_m.min(0) + xy_m.max(0)) / 2
        field_m = max(np.ptp(xy_m, axis=0).max(), 1.0)
        self._scale = min(1.0, np.ptp(self._sensors_m, axis=0).max() / field_m)
        self._xy_m = xy_m
        self._weights = self._weights_at(xy_m)

    def light(self, xy_m: NDArray, time_s: float, grown_m: float = 0.0) -> NDArray:
        """The share of the DNI [N] at `xy_m` [N, 2]. A recording has no edges to be grown."""
        place = float(np.interp(time_s, self.times_s, np.arange(len(self.times_s))))
        before = min(int(place), len(self.times_s) - 2)
        earlier, later = self.direct[before : before + 2]
        weights = self._weights if np.array_equal(xy_m, self._xy_m) else self._weights_at(xy_m)
        return (weights @ (earlier + (place - before) * (later - earlier))).clip(0, 1)

    def _weights_at(self, xy_m: NDArray) -> NDArray:
        """How much each sensor counts [N, S] at each place in the field [N, 2]."""
        under_network_m = (xy_m - self._field_middle_m) * self._scale
        each = np.eye(len(self._sensors_m))
        nearest = each[KDTree(self._sensors_m).query(under_network_m)[1]]
        try:
            linear = LinearNDInterpolator(self._sensors_m, each)(under_network_m)
        except (QhullError, ValueError):  # fewer than three sensors, or all in one line
            return nearest
        return np.where(np.isnan(linear), nearest, linear)


def _direct_shares(network: SensorNetwork, settings: RecordedSkySettings) -> NDArray:
    """The share of the clear sky's direct light [T, S] that each sensor had.

    What a sensor reads above its clear level is diffuse light, which mirrors do not focus.
    """
    clear = np.quantile(network.readings, _CLEAR_QUANTILE, axis=0)
    shares = network.readings / np.where(clear > 0, clear, network.readings.max(0))
    floor = settings.diffuse_share
    if floor is None:
        floor = float(np.quantile(shares, _DIFFUSE_QUANTILE))
        if floor > _HIGHEST_DIFFUSE_SHARE:
            raise InputError(
                f"{settings.readings} has too little shade to show what its sensors read without "
                "direct light; give that as recorded_sky.diffuse_share, which is 0 for DNI"
            )
    return ((shares - floor) / (1 - floor)).clip(0, 1)
