"""The AFD that holds until the next command has taken effect, and not only now.

The receiver is run ahead twice, with the least flow that can be left. Under the most light that can
come, the salt warms by several kelvin a second, and the last panels bear less. Under the least, it
cools and thickens, and the first panels bear less. The true salt lies between the two.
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
class SaltState:
    """A receiver whose salt leaves each cell at `leaving_c` [R, S] now, give or take `error_k`."""

    receiver: SaltReceiver
    leaving_c: NDArray
    inlet_c: float
    losses: SurfaceLosses
    error_k: float

    def safe_afd_kw_m2(
        self, flow: FlowOutlook, dimmest_kw_m2: NDArray, brightest_kw_m2: NDArray, horizon_s: float
    ) -> NDArray:
        """The lowest AFD [B] that each bin has within `horizon_s`, under any flux between the two.

        No bin is heated by more than its lowest AFD so far, since the controller keeps the flux
        under that.
        """
        spans = math.ceil(horizon_s / LONGEST_SPAN_S)
        span_s = horizon_s / spans
        hottest_c = coolest_c = self.leaving_c
        lowest_kw_m2 = self._afd_kw_m2(hottest_c, coolest_c, flow.now_kg_s)
        for start_s in span_s * np.arange(spans):
            flow_kg_s = flow.after(start_s + span_s / 2)
            hottest_c, coolest_c = (
                self._advanced(salt_c, np.minimum(flux_kw_m2, lowest_kw_m2), flow_kg_s, span_s)
                for salt_c, flux_kw_m2 in ((hottest_c, brightest_kw_m2), (coolest_c, dimmest_kw_m2))
            )
            then_kw_m2 = self._afd_kw_m2(hottest_c, coolest_c, flow.after(start_s + span_s))
            lowest_kw_m2 = np.minimum(lowest_kw_m2, then_kw_m2)
        return lowest_kw_m2

    def _advanced(
        self, leaving_c: NDArray, flux_kw_m2: NDArray, flow_kg_s: NDArray, span_s: float
    ) -> NDArray:
        receiver = self.receiver
        absorbed_w_m2 = receiver.absorbed_w_m2(flux_kw_m2)
        return advanced(
            receiver, leaving_c, absorbed_w_m2, flow_kg_s, self.inlet_c, self.losses, span_s
        )

    def _afd_kw_m2(self, hottest_c: NDArray, coolest_c: NDArray, flow_kg_s: NDArray) -> NDArray:
        """The AFD has one peak over the salt's temperature, so it is lowest at one of the ends."""
        receiver = self.receiver
        hot_c = bulk_of(receiver, hottest_c, self.inlet_c) + self.error_k
        cool_c = bulk_of(receiver, coolest_c, self.inlet_c) - self.error_k
        ends_kw_m2 = (
            receiver.afd_kw_m2(end_c, flow_kg_s, self.losses) for end_c in (hot_c, cool_c)
        )
        return np.minimum(*ends_kw_m2).ravel()
