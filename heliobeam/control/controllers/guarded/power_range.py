"""The power to expect until the next command, and a range that holds the truth."""

import numpy as np

from heliobeam.control.controllers.guarded.settings import GuardedSettings

# The range allows for this many times the largest recent change of the light in one step.
_SWING_FACTOR = 1.5
# The light that is read from the first few beams wanders by up to this under a steady sky.
_START_UP_CHANGE = 0.05


class PowerRange:
    """`swing` is the light's largest recent change in a step, as a share of the model sky's."""

    STATE = ("swing", "last_light", "from_map")

    def __init__(self, settings: GuardedSettings) -> None:
        self.settings = settings
        self.swing = 0.0
        self.last_light = np.nan
        self.from_map = False

    def take_light(self, light: float, from_map: bool, elapsed_s: float, starting: bool) -> None:
        """Take the field's light as a share of the model sky's, by a flux map or by the DNI.

        While the field is `starting`, a map shows other beams in every step.
        """
        self.swing *= float(np.exp(-elapsed_s / self.settings.cloud_memory_s))
        change = abs(light - self.last_light)
        least_change = _START_UP_CHANGE if starting and from_map else self.settings.power_tolerance
        if from_map == self.from_map and change > least_change:
            self.swing = max(self.swing, change)
        self.last_light = light
        self.from_map = from_map

    def range_kw(
        self, measured_kw: list[float], by_dni_kw: float, clear_kw: float, twin_error: float
    ) -> tuple[float, float]:
        """The low and the high end.

        `measured_kw` is the power at the step's start and end, under the light that was last seen.
        `by_dni_kw` is the twin's at the pyrheliometer's DNI, which is the truth if the camera reads
        wrong. `clear_kw` is the most that a clear sky gives.
        """
        tolerance = self.settings.power_tolerance
        if not self.from_map:
            tolerance = max(tolerance, twin_error)
        low_kw = min(measured_kw) * (1 - tolerance)
        high_kw = max(measured_kw) * (1 + tolerance)
        # Where camera and pyrheliometer disagree, either may be right.
        is_far_apart = abs(by_dni_kw - measured_kw[-1]) > 2 * tolerance * by_dni_kw
        doubt_kw = 2 * tolerance * by_dni_kw * is_far_apart
        high_kw = max(high_kw, by_dni_kw + doubt_kw)
        low_kw = min(low_kw, by_dni_kw - doubt_kw)
        swing_kw = _SWING_FACTOR * self.swing * clear_kw
        high_kw = max(high_kw, min(high_kw + swing_kw, clear_kw * (1 + tolerance)))
        return max(low_kw - swing_kw, 0.0), high_kw
