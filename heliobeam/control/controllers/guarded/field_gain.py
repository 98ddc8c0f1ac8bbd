"""How bright the field is under a clear sky, by the flux maps. It rises at once and hardly falls.

From a flux map alone, a dim field, a dirty camera and a thin cloud look the same. So dim maps
lower the gain by `max_dimming` at most, unless the pyrheliometer or the salt confirms them.
"""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.settings import GuardedSettings

# The median of this many maps is proof against one that flashes.
_SMOOTHED_MAPS = 3
# A rise is undone after this many maps in a row at the level before it.
_RETURNED_MAPS = 6
# They may miss that level by this share of the rise, which has bent the fit that they are read by.
_RETURNED_WITHIN = 0.15


class FieldGain:
    """Keeps the light of the maps that were explained, as a clearness like that of `ClearSky`.

    `highest` is the most that has lasted, and 0 before there is any. `confirmed` is the share
    of the sky's clearness that an independent reading has last borne out; its giver saves it.
    `calm_lights` are those of the last maps under a calm sky, explained or not. A rise from the
    level `before_rise` can be undone until `doubted_until_s`.
    """

    STATE = ("highest", "lights", "calm_lights", "before_rise", "doubted_until_s")

    def __init__(self, settings: GuardedSettings) -> None:
        self.settings = settings
        self.highest = 0.0
        self.confirmed = 1.0
        self.lights = np.zeros(0)
        self.calm_lights = np.zeros(0)
        self.before_rise = np.nan
        self.doubted_until_s = -np.inf

    def take(self, now_s: float, light: float, reference: float, whole_field: bool) -> None:
        """Take a map's light. That of only part of the field is used, but not remembered."""
        settings = self.settings
        self.lights = np.append(self.lights, light)[-_RETURNED_MAPS:]
        if not whole_field or len(self.lights) == 1:
            return
        level = _lasting_level(self.lights[-_SMOOTHED_MAPS:])
        before = self.highest or reference
        if level > before * (1 + settings.light_tolerance) and now_s > self.doubted_until_s:
            self.before_rise = before
            self.doubted_until_s = now_s + settings.gain_withdrawal_s
        # No washing makes a field so much brighter than it was seen to be.
        is_unphysical = level > self.before_rise * (1 + settings.most_zone_gain)
        if self.highest and is_unphysical and now_s <= self.doubted_until_s:
            self.doubted_until_s = np.inf
        # Noise must not ratchet it up, so a small rise has to show in more maps.
        is_clear_rise = level > self.highest * (1 + settings.light_tolerance)
        self.highest = level if is_clear_rise else max(self.highest, _lasting_level(self.lights))

    def withdraw_ended_rise(self, now_s: float, calm_light: float) -> None:
        """Undo a rise if the maps are back where they were, though they now count as too dim."""
        self.calm_lights = np.append(self.calm_lights, calm_light)[-_RETURNED_MAPS:]
        if now_s > self.doubted_until_s:
            return
        rise = self.highest - self.before_rise
        within = max(self.settings.light_tolerance * self.before_rise, _RETURNED_WITHIN * rise)
        if (np.abs(self.calm_lights - self.before_rise) < within).sum() == _RETURNED_MAPS:
            self.lights = self.calm_lights
            self.highest = max(self.before_rise, _lasting_level(self.lights))
            self.doubted_until_s = -np.inf

    def confirm(self, of_sky: float, most_dimming: float) -> None:
        """Believe the last maps, down to `most_dimming`, since an independent reading agrees."""
        if len(self.lights) == _RETURNED_MAPS:
            level = max(float(np.median(self.lights)), (1 - most_dimming) * of_sky)
            self.confirmed = min(level / of_sky, 1.0)
            self.highest = min(self.highest, level)

    def scale(self, factor: float) -> None:
        """Follow a change of the clear sky that the pyrheliometer has confirmed."""
        self.highest *= factor
        self.before_rise *= factor

    def clearness(self, of_sky: float) -> float:
        """The clearness to plan for, if the pyrheliometer alone gives `of_sky`."""
        if not len(self.lights):
            return of_sky
        floor = (1 - self.settings.max_dimming) * max(self.confirmed * of_sky, self.highest)
        lasting = max(floor, float(np.median(self.lights)))
        latest = float(self.lights[-1])
        return latest if latest > lasting * (1 + self.settings.steady_light) else lasting

    def without_noise(self, light: float) -> float:
        """The mean of the last maps' light if this one differs from it by noise alone."""
        mean = float(self.lights.mean()) if len(self.lights) else light
        return mean if abs(light - mean) <= self.settings.steady_light * mean else light

    def shortfall(self, light: float, reference: float) -> float:
        """The share of the light that a map lacks, beyond what a sound plant may lack."""
        settings = self.settings
        allowed = settings.light_tolerance + settings.max_dimming
        of_twin = 1 - light / (self.confirmed * reference) - allowed
        of_highest = 1 - light / self.highest - settings.steady_light if self.highest else 0.0
        return max(of_twin, of_highest, 0.0)


def _lasting_level(lights: NDArray) -> float:
    """The median of some maps' light; of two maps the dimmer, since the other may be a flash."""
    return float(lights.min() if len(lights) < _SMOOTHED_MAPS else np.median(lights))
