"""The simulated receiver: what it allows, and what its instruments report."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray


class SimulatedReceiver(Protocol):
    """A receiver in one run of a simulated plant. It may keep a state, such as its heat."""

    def readings(self, time_s: float) -> dict[str, Any]:
        """The fields of an `Observation` that it reports now, such as `afd_kw_m2`."""

    def absorb(self, times_s: NDArray, flux_kw_m2: NDArray) -> NDArray:
        """Take one step's flux [T, R, C] at `times_s` [T], and give the true AFD [T, R, C]."""


@dataclass(frozen=True)
class RatedReceiver:
    """A receiver whose allowable flux density [R, C] is the same whatever the flux."""

    afd_kw_m2: NDArray

    def readings(self, time_s: float) -> dict[str, Any]:
        """The AFD, which is all that it reports."""
        return {"afd_kw_m2": self.afd_kw_m2}

    def absorb(self, times_s: NDArray, flux_kw_m2: NDArray) -> NDArray:
        """The AFD at each moment [T, R, C]."""
        return np.broadcast_to(self.afd_kw_m2, flux_kw_m2.shape)
