"""The AFD that holds until the next command has taken effect, and not only now.

Salt warms by several kelvin a second when the sun returns to a flow that was cut. So the receiver
is run ahead, under the most light that can come and the least flow that can be left.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.heat.observer import LONGEST_SPAN_S
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import SurfaceLosses
from heliobeam.thermal.transient import advanced, bulk_of


@dataclass(frozen=True)
class FlowOutlook:
    """The flow [K] falls from `now_kg_s` towards `lowest_kg_s`, with the time constant `lag_s`."""

    now_kg_s: NDArray
    lowest_kg_s: NDArray
    lag_s: float

    def after(self, span_s: float) -> NDArray:
        """The flow [K] that is left after this time."""
        kept = math.exp(-span_s / self.lag_s)
        return kept * self.now_kg_s + (1 - kept) * np.minimum(self.lowest_kg_s, self.now_kg_s)


@dataclass(frozen=True)
class HeatOutlook:
    """The receiver with its salt `leaving_c` [R, S] now, and its flow over the next `horizon_s`."""

    receiver: SaltReceiver
    leaving_c: NDArray
    inlet_c: float
    flow: FlowOutlook
    losses: SurfaceLosses
    horizon_s: float

    def safe_afd_kw_m2(self, brightest_kw_m2: NDArray) -> NDArray:
        """The lowest AFD [B] that each bin has within the horizon.

        The salt is heated by `brightest_kw_m2` [B], but in no bin by more than the lowest AFD so
        far, since the controller keeps the flux under that. Any such flux leaves the salt cooler.
        """
        receiver = self.receiver
        spans = math.ceil(self.horizon_s / LONGEST_SPAN_S)
        span_s = self.horizon_s / spans
        leaving_c = self.leaving_c
        lowest_kw_m2 = self._afd_kw_m2(leaving_c, 0.0)
        for start_s in span_s * np.arange(spans):
            absorbed_w_m2 = receiver.absorbed_w_m2(np.minimum(brightest_kw_m2, lowest_kw_m2))
            flow_kg_s = self.flow.after(start_s + span_s / 2)
            leaving_c = advanced(
                receiver, leaving_c, absorbed_w_m2, flow_kg_s, self.inlet_c, self.losses, span_s
            )
            lowest_kw_m2 = np.minimum(lowest_kw_m2, self._afd_kw_m2(leaving_c, start_s + span_s))
        return lowest_kw_m2

    def _afd_kw_m2(self, leaving_c: NDArray, ahead_s: float) -> NDArray:
        bulk_c = bulk_of(self.receiver, leaving_c, self.inlet_c)
        return self.receiver.afd_kw_m2(bulk_c, self.flow.after(ahead_s), self.losses).ravel()
