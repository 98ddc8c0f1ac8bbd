"""Whether a flux map was taken under a calm sky, and how much light passing clouds took from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.settings import GuardedSettings

# The light that is read from the first few beams wanders by up to this under a steady sky.
_START_UP_CHANGE = 0.05


@dataclass(frozen=True)
class MapLight:
    """A map's `light`, the `clear_light` of one without cloud, and the DNI [N] at its time.

    While the field is `starting`, each map shows other beams. `has_been_still` says that the DNI
    has been steady for long enough to be that of a clear sky.
    """

    light: float
    clear_light: float
    dni_w_m2: NDArray
    starting: bool
    has_been_still: bool


@dataclass(frozen=True)
class MapSky:
    """`passing_share` is the share of a map's light that moving clouds may have taken.

    It is 0 under a calm sky. A map that `can_teach` is fit to learn from.
    """

    passing_share: float
    can_teach: bool


class PassingClouds:
    """Watches the light of successive maps, and the DNI, for the changes that clouds make."""

    STATE = ("last_light", "last_dni_w_m2", "restless_until_s")

    def __init__(self, settings: GuardedSettings) -> None:
        self.settings = settings
        self.last_light = np.nan
        self.last_dni_w_m2 = np.nan
        self.restless_until_s = -np.inf

    def is_restless(self, now_s: float) -> bool:
        """Whether the light has changed of late as it does under moving clouds."""
        return now_s < self.restless_until_s

    def take(self, now_s: float, seen: MapLight) -> MapSky:
        """Judge the sky under which a map was taken."""
        settings = self.settings
        mean_w_m2 = max(float(seen.dni_w_m2.mean()), 1.0)
        is_first = not self.last_light > 0
        change = 0.0 if is_first else abs(seen.light / self.last_light - 1)
        has_changed = change > (_START_UP_CHANGE if seen.starting else settings.calm_change / 2)
        if has_changed or abs(mean_w_m2 / self.last_dni_w_m2 - 1) > settings.calm_change:
            self.restless_until_s = now_s + settings.restless_s
        self.last_light = seen.light
        self.last_dni_w_m2 = mean_w_m2

        share = seen.light / seen.clear_light
        shaded_share = self._shaded_share(seen.dni_w_m2)
        # A first map has none to agree with, and a start's wandering hides a thin cloud's flicker.
        is_unproven = is_first or (seen.starting and not seen.has_been_still)
        if not (self.is_restless(now_s) or is_unproven or shaded_share):
            return MapSky(0.0, share >= settings.least_light)
        # Two maps in a row hardly ever agree while the edge of a cloud crosses the field.
        unnoticed = settings.light_tolerance * (change > settings.steady_light)
        passing_share = max(1 - share, shaded_share) + unnoticed
        # Shade that stands still on the same beams would be learned as a trait of the mirrors.
        is_new = has_changed or is_first or seen.starting
        is_telling = is_new and share >= settings.least_passing_light
        return MapSky(passing_share, is_telling or passing_share < settings.calm_change)

    def _shaded_share(self, dni_w_m2: NDArray) -> float:
        """The share of the field's light that a DNI map shows to be taken, beyond its scatter."""
        sunlit_w_m2 = max(float(np.quantile(dni_w_m2, 0.9)), 1.0)
        lacking = 1 - dni_w_m2 / sunlit_w_m2
        return float(np.mean(lacking * (lacking > 4 * self.settings.calm_change)))
