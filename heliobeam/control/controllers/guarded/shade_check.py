"""Shade is planned on only as far as the receiver confirms it."""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.corrected_twin import CorrectedTwin
from heliobeam.control.controllers.guarded.sky import Outlook

# The outlook leaves room for the nowcast to be wrong. Trust starts to fall when the measured flux
# takes up the first share of that room, and is gone at the second.
_MISFIT = (0.4, 0.8)
_RECOVERY = 0.25


class ShadeCheck:
    """Holds the nowcast against the measured flux; `misfit` remembers how badly it has done."""

    STATE = ("misfit",)

    def __init__(self) -> None:
        self.misfit = 0.0

    @property
    def trust(self) -> float:
        return float(np.interp(self.misfit, _MISFIT, (1.0, 0.0)))

    def confirmed_w_m2(
        self, twin: CorrectedTwin, outlook: Outlook, lit_m2: NDArray, measured_kw_m2: NDArray
    ) -> tuple[NDArray, bool]:
        """The brightest DNI [N] to plan for, and whether the outlook was already too dark.

        `lit_m2` [N] is each beam's kW per W/m² of DNI, and 0 for those off the receiver.
        """
        clear_w_m2 = np.full_like(outlook.brightest_w_m2, outlook.clear_w_m2)
        dni_w_m2 = np.stack([clear_w_m2, outlook.expected_w_m2, outlook.brightest_w_m2])
        clear, expected, brightest = twin.flux_kw_m2(dni_w_m2 * lit_m2)
        if (clear - expected).sum() <= 1e-3 * clear.sum():
            return clear_w_m2, False
        even = np.ones_like(clear)
        missed = twin.smoother.mean(measured_kw_m2 - expected, even)
        chance = np.sqrt(twin.residual.sensor_var * twin.smoother.noise_share(even)) * expected
        room = (brightest - expected + 0.003 * clear).sum()
        misfit = (missed - chance).clip(0).sum() / room
        self.misfit = min(max(misfit, self.misfit + _RECOVERY * (misfit - self.misfit)), 1.0)

        # Light above the brightest outlook must come from heliostats that it has in shade.
        above = (missed + expected - brightest - 2 * chance - 0.005 * clear).clip(0)
        false_share = (above / (clear - brightest + 0.005 * clear + 1e-9)).clip(0, 1)
        maps = twin.maps.maps
        doubt = (2 * (maps @ false_share.astype(np.float32)) / (maps.sum(1) + 1e-12)).clip(0, 1)
        shade_w_m2 = (clear_w_m2 - outlook.brightest_w_m2) * self.trust * (1 - doubt)
        return clear_w_m2 - shade_w_m2, bool(above.sum() > 0.005 * clear.sum())
