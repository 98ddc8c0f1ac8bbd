"""One step's AFD, which depends on the command: on the heat that it brings, and on its power."""

from dataclasses import dataclass
from functools import cached_property

from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.heat.flow_watch import FlowWatch
from heliobeam.control.controllers.guarded.heat.safe_afd import SaltState

# The flux that is added to every bin, to find what its heat does to the AFD. It is about as much as
# a search adds to a receiver that is nearly full.
_PROBE_KW_M2 = 30.0


@dataclass(frozen=True)
class HeatLimit:
    """The receiver now has the flux `flux_kw_m2` [B], and could have `brightest_kw_m2` [B].

    The next command will have taken effect in `horizon_s`.
    """

    state: SaltState
    flow: FlowWatch
    flux_kw_m2: NDArray
    brightest_kw_m2: NDArray
    horizon_s: float

    @cached_property
    def as_aimed_kw_m2(self) -> NDArray:
        """The AFD [B] if the beams stay as they are."""
        return self.afd_kw_m2(self.brightest_kw_m2)

    def afd_kw_m2(self, brightest_kw_m2: NDArray, kept_share: float = 1.0) -> NDArray:
        """The AFD [B] under a command whose flux [B] is at most this bright.

        The command keeps `kept_share` of the present power, and the pumps will follow that too.
        """
        state = self.state
        dimmest_kw_m2 = kept_share * self.flow.light_left * self.flux_kw_m2
        flow = self.flow.outlook(dimmest_kw_m2, state.inlet_c, state.leaving_c, state.losses)
        return state.safe_afd_kw_m2(flow, dimmest_kw_m2, brightest_kw_m2, self.horizon_s)

    def cost_of_flux(self) -> NDArray:
        """The AFD that each bin [B] loses for each kW/m² that all bins gain."""
        warmer_kw_m2 = self.afd_kw_m2(self.brightest_kw_m2 + _PROBE_KW_M2)
        return (self.as_aimed_kw_m2 - warmer_kw_m2).clip(0) / _PROBE_KW_M2
