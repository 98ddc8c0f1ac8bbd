"""The DNI between the clouds, which any cloud can give way to within a step."""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.plant.sun import clear_sky_dni_at_elevation_w_m2

# The model falls to zero at the horizon, so a reading there says nothing about the hours after.
_LOWEST_ELEVATION_DEG = 10.0
# The light is compared with its own mean over about this time.
_MEAN_S = 60.0


class ClearSky:
    """Follows the sky's clearness, which is its DNI over that of the clear-sky model.

    `seen` is the clearest sky that two readings in a row have shown. It rises at once, and falls
    only under a sky that stays calm for longer than any cloud does. Until a still sky has
    `confirmed` it, a little more is planned for, and at least the model's own.
    """

    STATE = (
        "seen",
        "confirmed",
        "calm_s",
        "still_s",
        "was_cloudy",
        "readings",
        "means",
        "model_w_m2",
        "rise",
        "was_high",
        "high_s",
        "back_s",
    )

    def __init__(self, altitude_m: float, step_s: float, settings: GuardedSettings) -> None:
        self.altitude_m = altitude_m
        self.step_s = step_s
        self.settings = settings
        self.seen = 0.0
        self.confirmed = False
        self.calm_s = 0.0
        self.still_s = 0.0
        self.was_cloudy = False
        # The last three readings, and the running means of the readings and of the maps' light.
        self.readings = np.zeros(0)
        self.means = np.full(2, np.nan)
        self.model_w_m2 = np.nan
        # The factor by which the clear sky may brighten before the next command.
        self.rise = 1.0
        self.was_high = False
        # For how long readings have stood at `seen`, and for how long at the model's sky since.
        self.high_s = 0.0
        self.back_s = 0.0

    @property
    def is_confirmed(self) -> bool:
        """Whether a calm sky has shown `seen` to be the clear sky."""
        return self.confirmed and self.seen > 0

    @property
    def reference(self) -> float:
        """The clearness that a flux map has if there is no cloud in it."""
        if self.settings.clear_dni_w_m2 is not None:
            return max(self.settings.clear_dni_w_m2 / self.model_w_m2, self.seen, 1e-3)
        is_credible = self.is_confirmed or self.seen >= self.settings.clear_share
        return self.seen if is_credible else 1.0

    @property
    def highest(self) -> float:
        """The clearness to plan for, before `rise`."""
        is_known = self.is_confirmed or self.settings.clear_dni_w_m2 is not None
        clearness = self.reference if is_known else self._unconfirmed
        is_above = len(self.readings) and self.readings[-1] > self._above(clearness)
        return float(self.readings[-1]) if is_above else clearness

    @property
    def _unconfirmed(self) -> float:
        brightest = self.seen or float(self.readings.max(initial=0.0))
        return max(brightest * (1 + self.settings.cloud_headroom), self.settings.clearest_model)

    def follow_sun(self, sun_up: float, elapsed_s: float) -> None:
        """Take the model's DNI for a sun whose unit vector has the upward part `sun_up`."""
        elevation_deg = max(np.degrees(np.arcsin(min(sun_up, 1.0))), _LOWEST_ELEVATION_DEG)
        before_w_m2 = self.model_w_m2
        self.model_w_m2 = clear_sky_dni_at_elevation_w_m2(float(elevation_deg), self.altitude_m)
        self.rise = 1.0
        if self.model_w_m2 > before_w_m2:
            growth = (self.model_w_m2 / before_w_m2) ** min(self.step_s / elapsed_s, 1.0)
            self.rise = min(growth, 1 + self.settings.dni_glitch)

    def is_glitch(self, dni_w_m2: NDArray, map_light: float) -> bool:
        """Whether a reading above any clear sky lacks support, from the map or from repeating."""
        if np.isnan(dni_w_m2).all() or not len(self.readings):
            return False
        highest = max(self.seen, 1.0) * (1 + self.settings.dni_glitch)
        was_high = self.was_high
        self.was_high = bool(self._clearness(dni_w_m2) > highest)
        if not self.was_high or map_light > highest:
            return False
        return not was_high or abs(map_light / self.reference - 1) < self.settings.calm_change

    def take_reading(
        self, dni_w_m2: NDArray, map_light: float, elapsed_s: float, has_stray_beams: bool = False
    ) -> float:
        """Take the DNI [N] and the light of a settled map, either of which may be NaN.

        A map that `has_stray_beams` is bright by itself, and bears out no high reading.
        Returns the factor by which a calm sky has changed `seen`. The pyrheliometer has then
        confirmed, independently of the camera, that the field's light changes by that factor.
        """
        if np.isnan(dni_w_m2).all():
            return 1.0
        settings = self.settings
        self.readings = np.append(self.readings, self._clearness(dni_w_m2))[-3:]
        self._take_brighter_sky()
        signal = float(np.median(self.readings))
        # A jump of the clock is no evidence of calm.
        elapsed_s = min(elapsed_s, 2 * self.step_s)
        self._withdraw_brief_rise(signal, np.nan if has_stray_beams else map_light, elapsed_s)
        change = self._change(np.array([signal, map_light]), dni_w_m2, elapsed_s)
        self.calm_s = self.calm_s + elapsed_s if change <= settings.calm_change else 0.0
        self.still_s = self.still_s + elapsed_s if change <= settings.still_change else 0.0
        self.was_cloudy = self.was_cloudy or change > settings.calm_change

        needed_s = settings.calm_s if self.was_cloudy else settings.first_calm_s
        is_clear = signal >= settings.clear_share and self._above(signal) >= self.seen
        if self.still_s >= needed_s and is_clear:
            self.confirmed = True
        if self.calm_s < settings.haze_s or signal < settings.haziest_share or not self.seen:
            return 1.0
        self.confirmed = True
        factor = float(self.means[0]) / self.seen
        self.seen *= factor
        return factor

    def forget_map_light(self) -> None:
        """A new fit changes what a map's light means, which is no change of the sky."""
        self.means = np.array([self.means[0], np.nan])

    def _above(self, clearness: float) -> float:
        return clearness * (1 + self.settings.dni_tolerance)

    def _clearness(self, dni_w_m2: NDArray) -> float:
        """That of the field's sunlit part. Of an even map the mean, since its highest is noise."""
        known_w_m2 = dni_w_m2[np.isfinite(dni_w_m2)]
        sunlit_w_m2 = known_w_m2[known_w_m2 >= self._sunlit_w_m2(known_w_m2)]
        return float(sunlit_w_m2.mean()) / self.model_w_m2

    def _sunlit_w_m2(self, known_w_m2: NDArray) -> float:
        return float(np.quantile(known_w_m2, 0.99)) * (1 - 2 * self.settings.calm_change)

    def _take_brighter_sky(self) -> None:
        if len(self.readings) < 2:
            return
        before, now = self.readings[-2:]
        if before * self._above(1.0) >= self.seen > 0 and now > self._above(max(before, self.seen)):
            self.rise *= min(now / before, 1 + self.settings.dni_glitch)  # a haze is clearing
        supported = float(min(before, now))
        if supported > self._above(self.seen):
            self.confirmed = False
            if supported >= self.seen * (1 + self.settings.calm_change):
                self.high_s = 0.0
            self.seen = supported

    def _withdraw_brief_rise(self, signal: float, map_light: float, elapsed_s: float) -> None:
        """A few readings above any clear sky, which no map bore out, were the pyrheliometer's."""
        settings = self.settings
        near = 1 - settings.calm_change
        is_high = signal >= near * self.seen
        self.high_s += np.inf if map_light >= near * self.seen > 0 else is_high * elapsed_s
        is_back = not is_high and signal >= near**2
        self.back_s = self.back_s + elapsed_s if is_back else 0.0
        is_doubtful = self.seen > settings.clearest_model and self.high_s < settings.glitch_s
        if is_doubtful and self.back_s >= settings.first_calm_s:
            self.seen = signal
            self.confirmed = False
            self.means = np.full(2, np.nan)

    def _change(self, lights: NDArray, dni_w_m2: NDArray, elapsed_s: float) -> float:
        """The share by which the light has left its running mean. An uneven DNI map counts as 1."""
        means = np.where(np.isnan(self.means), lights, self.means)
        changes = np.nan_to_num(lights - means)
        self.means = means - np.expm1(-elapsed_s / _MEAN_S) * changes
        known_w_m2 = dni_w_m2[np.isfinite(dni_w_m2)]
        if np.quantile(known_w_m2, 0.1) < self._sunlit_w_m2(known_w_m2):
            return 1.0
        return float((np.abs(changes) / np.fmax(means, 1e-9)).max())
