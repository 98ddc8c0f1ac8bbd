"""The salt's flow, and how far it may fall before the next command has taken effect.

The plant's pumps follow the power. So a cloud over part of the field cuts the flow, and with it
the AFD of the bins that are still in full sun.
"""

import math

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.heat.safe_afd import FlowOutlook
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.thermal import salt
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import SurfaceLosses

# The sky's light is judged only from beams that give this share of the power at the least flow.
_TELLING_SHARE = 0.3
# The next cloud may be this many times as quick as the quickest of late.
_QUICKER = 1.5


class FlowWatch:
    """Keeps the flow `flow_kg_s` [K] at `time_s`, and its change per second `trend_kg_s2` [K].

    `light` is the flux over a clear sky's, and `light_fall` the largest share of it that was lost
    in one step of late. `clear_kg_s` is the flow that the beams would need under a clear sky.
    `has_meter` says whether any flow was ever read.
    """

    STATE = (
        "time_s",
        "flow_kg_s",
        "trend_kg_s2",
        "has_meter",
        "light",
        "light_at_s",
        "light_fall",
        "clear_kg_s",
    )

    def __init__(
        self, receiver: SaltReceiver, least_kg_s: float, settings: GuardedSettings
    ) -> None:
        self.receiver = receiver
        self.least_kg_s = receiver.shared_equally(least_kg_s)
        self.settings = settings
        self.time_s = -math.inf
        self.flow_kg_s = self.least_kg_s
        self.trend_kg_s2 = np.zeros_like(self.least_kg_s)
        self.has_meter = False
        self.is_guessed = False
        self.light = math.nan
        self.light_at_s = -math.inf
        self.light_fall = 0.0
        self.clear_kg_s = 0.0

    def take_reading(self, now_s: float, read_kg_s: NDArray) -> NDArray:
        """Take the meters' readings [K], and give the flow. One that is NaN sinks to the least."""
        is_read = np.isfinite(read_kg_s)
        self.has_meter = bool(self.has_meter or is_read.any())
        self.is_guessed = not is_read.all()
        elapsed_s = now_s - self.time_s
        sinking = FlowOutlook(self.flow_kg_s, self.least_kg_s, self.settings.flow_lag_s)
        flow_kg_s = np.where(is_read, read_kg_s, sinking.after(elapsed_s))
        self.trend_kg_s2 = (flow_kg_s - self.flow_kg_s) / elapsed_s
        self.time_s = now_s
        self.flow_kg_s = flow_kg_s
        return flow_kg_s

    def take_light(self, now_s: float, flux_kw_m2: NDArray, clear_kw_m2: NDArray) -> None:
        """Note how fast clouds take light away, from the flux [B] and that of a clear sky [B]."""
        self.light_fall *= math.exp((self.light_at_s - now_s) / self.settings.cloud_memory_s)
        self.light_at_s = now_s
        before = self.light
        self.light = math.nan
        clear_kg_s = self._flow_for_kg_s(clear_kw_m2, self.receiver.circuit.inlet_c)
        if clear_kg_s > _TELLING_SHARE * self.least_kg_s.sum():
            self.light = float(flux_kw_m2.sum() / clear_kw_m2.sum())
        if self.light < before:
            # The tubes show new beams late, which looks like a cloud of up to their share.
            new_share = max(1 - self.clear_kg_s / clear_kg_s, 0.0)
            self.light_fall = max(self.light_fall, before - self.light - new_share)
        self.clear_kg_s = clear_kg_s

    @property
    def light_left(self) -> float:
        """The share of the present light that a cloud is sure to leave until the next command."""
        return max(1 - max(self.settings.sudden_shade, _QUICKER * self.light_fall), 0.0)

    def outlook(
        self, dimmest_kw_m2: NDArray, inlet_c: float, leaving_c: NDArray, losses: SurfaceLosses
    ) -> FlowOutlook:
        """The least flow to expect, under the least flux [B] and with the salt [R, S] of now.

        It heads for what that flux needs, or for where its own trend leads. The pumps keep the
        least flow, unless they are seen to go below it.
        """
        settings = self.settings
        lost_w_m2 = losses.total_w_m2(leaving_c).mean() / self.receiver.circuit.absorptance
        left_kw_m2 = dimmest_kw_m2 - lost_w_m2 / 1000
        needed_kg_s = self.flow_kg_s * self._flow_for_kg_s(left_kw_m2, inlet_c)
        needed_kg_s /= self.flow_kg_s.sum() or 1.0
        heading_kg_s = self.flow_kg_s + self.trend_kg_s2 * settings.flow_lag_s
        is_kept_up = self.flow_kg_s > (1 - settings.calm_change) * self.least_kg_s
        lowest_kg_s = np.minimum(np.maximum(needed_kg_s, self.least_kg_s), heading_kg_s)
        lowest_kg_s = np.maximum(lowest_kg_s, is_kept_up * self.least_kg_s)
        return FlowOutlook(self.flow_kg_s, lowest_kg_s, settings.flow_lag_s)

    def carried_kw(self, inlet_c: float, now_outlet_c: float, losses: SurfaceLosses) -> float:
        """The incident power that would leave this flow `ramp_overshoot_k` too hot.

        Salt that now leaves too cool can take as much more. The losses are a warm receiver's.
        """
        receiver = self.receiver
        outlet_c = receiver.circuit.outlet_c + self.settings.ramp_overshoot_k
        cool_k = max(receiver.circuit.outlet_c - now_outlet_c, 0.0)
        to_salt_w = self.flow_kg_s.sum() * salt.enthalpy_rise_j_kg(inlet_c, outlet_c + cool_k)
        warm_c = inlet_c + receiver.strips.along_paths(
            np.full(receiver.path_count, outlet_c - inlet_c)
        )
        area_m2 = receiver.width_m * receiver.exposure.height_m
        resistance = receiver.mean_resistance_m2_k_w(self.flow_kg_s, warm_c, warm_c)
        lost_w = area_m2 * losses.total_w_m2(warm_c + resistance * to_salt_w / area_m2).mean()
        return float(to_salt_w + lost_w) / receiver.circuit.absorptance / 1000

    def _flow_for_kg_s(self, flux_kw_m2: NDArray, inlet_c: float) -> float:
        """The flow that this flux [B] would heat to the outlet temperature, without losses."""
        receiver = self.receiver
        absorbed_w = (receiver.absorbed_w_m2(flux_kw_m2) * receiver.cell_areas_m2).sum()
        rise_j_kg = salt.enthalpy_rise_j_kg(inlet_c, receiver.circuit.outlet_c)
        return float(absorbed_w / max(rise_j_kg, 1.0))
