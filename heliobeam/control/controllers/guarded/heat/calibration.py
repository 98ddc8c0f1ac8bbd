"""The salt's own heat balance as a check: a Kalman filter on each path's outlet temperature.

It learns three kinds of error, each as a logarithm: of the camera's absolute temperature, of the
tubes' thermal resistance, and of the power on each path where that is not known from the camera.
"""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.thermal.strips import Strips

CAMERA = 0
RESISTANCE = 1
GAINS = slice(2, None)
# A surface radiates with this power of its temperature, so a camera's error in emissivity is this
# many times its error in temperature.
_RADIANCE_EXPONENT = 4


class Calibration:
    """The errors' `mean` [2 + K] and `covariance`, for a receiver with P panels and K paths.

    `effects_k` [P, 2 + K] is how much warmer the modelled salt would leave each panel, had each
    error been larger by 1 all along. It builds up as the salt travels.
    """

    STATE = ("mean", "covariance", "effects_k")

    def __init__(self, strips: Strips, settings: GuardedSettings) -> None:
        self.strips = strips
        self.settings = settings
        camera_error = settings.emissivity_error / _RADIANCE_EXPONENT
        gain_errors = [settings.path_gain_error] * len(strips.flow_paths)
        self.prior_sigmas = np.array([camera_error, settings.resistance_error, *gain_errors])
        self.mean = np.zeros_like(self.prior_sigmas)
        self.covariance = np.diag(self.prior_sigmas**2)
        self.effects_k = np.zeros((len(strips.mixing), len(self.mean)))

    @property
    def factors(self) -> NDArray:
        """The errors [2 + K] as factors."""
        return np.exp(self.mean)

    @property
    def sigmas(self) -> NDArray:
        """How uncertain each error [2 + K] still is."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def camera_is_off(self) -> bool:
        """Whether the camera needs more correction than a sound one would."""
        sigmas = np.abs(self.mean / self.prior_sigmas)[[CAMERA, RESISTANCE]]
        return bool(sigmas.max() > self.settings.camera_alarm_sigmas)

    def pass_time(
        self,
        span_s: float,
        capacity_j_k: NDArray,
        carried_w_k: NDArray,
        pull_w_k: NDArray,
        sources_w: NDArray,
    ) -> None:
        """Let the errors drift, and carry their effects down the paths, panel by panel [P].

        A panel stores `capacity_j_k`, and its salt carries `carried_w_k` on. The camera takes back
        `pull_w_k` for each kelvin that the model is too warm. Each error adds its column of
        `sources_w` [P, 2 + K].
        """
        kept = np.exp(-span_s / self.settings.calibration_memory_s)
        self.covariance = kept * self.covariance + (1 - kept) * np.diag(self.prior_sigmas**2)
        stored_w_k = capacity_j_k / span_s
        for path in self.strips.flow_paths:
            entering_k = np.zeros_like(self.mean)
            for panel in path:
                held_w = stored_w_k[panel] * self.effects_k[panel] + carried_w_k[panel] * entering_k
                total_w_k = stored_w_k[panel] + carried_w_k[panel] + pull_w_k[panel]
                entering_k = self.effects_k[panel] = (held_w + sources_w[panel]) / total_w_k

    def is_believable(self, mixing: NDArray, surprise_k: NDArray, noise_k: float) -> NDArray:
        """Which outlets [M] are no cooler than the errors of a sound plant could make them.

        Any other may come from a broken thermocouple, and believing it would hide real heat.
        """
        design = self._design(mixing)
        spread_k = np.hypot(np.linalg.norm(design * self.prior_sigmas, axis=1), noise_k)
        return surprise_k + design @ self.mean > -self.settings.camera_alarm_sigmas * spread_k

    def learn(self, mixing: NDArray, surprise_k: NDArray, noise_k: float) -> NDArray:
        """Take in outlets that are `surprise_k` [M] above the model's. Gives each panel's rise [P].

        `mixing` [M, K] says of which paths each thermocouple sees the salt. A surprise beyond what
        the filter expects means that something has changed, so it then learns afresh.
        """
        design = self._design(mixing)
        noise = noise_k**2 * np.eye(len(surprise_k))
        spread_k = np.sqrt((design @ self.covariance @ design.T + noise).diagonal())
        if (np.abs(surprise_k) > self.settings.camera_alarm_sigmas * spread_k).any():
            self.covariance = self.covariance + np.diag(self.prior_sigmas**2)
        shared = self.covariance @ design.T
        gain = shared @ np.linalg.inv(design @ shared + noise)
        self.covariance = self.covariance - gain @ shared.T
        bound = self.settings.calibration_bound_sigmas * self.prior_sigmas
        change = np.clip(self.mean + gain @ surprise_k, -bound, bound) - self.mean
        self.mean = self.mean + change
        return self.effects_k @ change

    def _design(self, mixing: NDArray) -> NDArray:
        return mixing @ self.effects_k[[path[-1] for path in self.strips.flow_paths]]
