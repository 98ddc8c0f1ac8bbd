"""Compares the salt's measured outlet with the modelled one, which no camera's error can fool."""

import math

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.heat.observer import SaltObserver
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.thermal import salt


class OutletCheck:
    """Hands each surprise to the observer, with more noise the more the power has just changed.

    `hotter_k` [K] is how much hotter each outlet still is than the model's. `unrest_k` is that
    change, as the rise of the salt that it makes. `agreed_s` is the time for which model and
    outlets have agreed under a clear sky. `is_too_cool` says that an outlet was not believed.
    """

    STATE = ("time_s", "absorbed_w", "unrest_k", "agreed_s", "hotter_k", "is_too_cool")

    def __init__(self, observer: SaltObserver, settings: GuardedSettings) -> None:
        self.observer = observer
        self.settings = settings
        self.time_s = -math.inf
        self.absorbed_w = math.nan
        self.unrest_k = 0.0
        self.agreed_s = 0.0
        self.is_too_cool = False
        self.hotter_k = np.zeros(observer.drawn.path_count)

    @property
    def confirms_the_power(self) -> bool:
        """Whether the power has been as modelled, and steady, for longer than clouds last."""
        return self.agreed_s >= self.settings.confirming_s

    def compare(self, mixing: NDArray, has_map: bool, is_shaded: bool) -> None:
        """Learn from the outlets at the observer's time. `mixing` is that of `SaltReadings`."""
        observer = self.observer
        settings = self.settings
        elapsed_s = observer.time_s - self.time_s
        if elapsed_s <= 0:
            return
        self.time_s = observer.time_s
        inputs = observer.history.at(observer.time_s)
        self._take_unrest(elapsed_s, inputs.flow_kg_s.sum())
        mixing = mixing[mixing @ np.isnan(inputs.outlet_c) == 0]
        surprise_k = mixing @ np.nan_to_num(inputs.outlet_c - observer.outlet_c)
        # Without a map, salt that is cooler than modelled may be a cloud's doing.
        self.is_too_cool = False
        if has_map or not is_shaded:
            noise_k = math.hypot(settings.outlet_error_k, self.unrest_k)
            believed = observer.calibration.is_believable(mixing, surprise_k, noise_k)
            self.is_too_cool = not believed.all()
            if believed.any():
                observer.learn(mixing[believed], surprise_k[believed], noise_k)
        left_k = mixing @ np.nan_to_num(inputs.outlet_c - observer.outlet_c)
        self.hotter_k = left_k.clip(0) @ (mixing > 0)

        worst_k = max(np.abs(surprise_k).max(initial=0.0), self.unrest_k)
        agrees = len(mixing) and not is_shaded and worst_k < settings.agreeing_outlet_k
        self.agreed_s = self.agreed_s + min(elapsed_s, settings.blind_after_s) if agrees else 0.0

    def _take_unrest(self, elapsed_s: float, flow_kg_s: float) -> None:
        observer = self.observer
        receiver = observer.drawn
        absorbed_w_m2 = receiver.absorbed_w_m2(observer.flux_kw_m2(observer.time_s))
        absorbed_w = float((absorbed_w_m2 * receiver.cell_areas_m2).sum())
        carried_w_k = flow_kg_s * float(salt.heat_capacity_j_kg_k(receiver.circuit.outlet_c))
        change_k = abs(absorbed_w - self.absorbed_w) / max(carried_w_k, 1.0)
        self.absorbed_w = absorbed_w
        faded_k = self.unrest_k * math.exp(-elapsed_s / self.settings.unrest_s)
        self.unrest_k = float(np.fmax(faded_k, change_k))
