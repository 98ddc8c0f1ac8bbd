"""The flux sensor of the simulated plant."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError


@dataclass(frozen=True)
class SensorSettings:
    """The errors of the flux sensor, and how many control steps its readings are late.

    `noise` is a relative standard deviation, independent in each bin. `bias` is relative, and the
    same in all bins.
    """

    enabled: bool = True
    noise: float = 0.0
    bias: float = 0.0
    delay_steps: int = 0

    def __post_init__(self) -> None:
        if not (self.noise >= 0 and self.bias > -1 and self.delay_steps >= 0):
            raise InputError("a sensor needs noise and delay_steps of 0 or more, and bias over -1")


class FluxSensor:
    """A sensor that measures the receiver's flux map, with noise, bias and delay."""

    def __init__(self, settings: SensorSettings, rng: np.random.Generator) -> None:
        self.settings = settings
        self.rng = rng
        self._waiting: deque[NDArray] = deque()

    def measure(self, flux_kw_m2: NDArray) -> NDArray | None:
        """Take a reading of the true flux [R, C], and return the reading that arrives now.

        It is None if the sensor is off, and until the first reading has come through the delay.
        """
        settings = self.settings
        if not settings.enabled:
            return None
        noise = 1 + settings.noise * self.rng.standard_normal(flux_kw_m2.shape)
        self._waiting.append((flux_kw_m2 * (1 + settings.bias) * noise).clip(0))
        return self._waiting.popleft() if len(self._waiting) > settings.delay_steps else None
