"""Follows the salt's temperature through the receiver, which no instrument measures.

The model is heated by the twin's flux plus the `excess` that the last image showed. The flux in an
image depends on the salt's temperature in turn: salt that is modelled too cold makes the flux look
higher, which warms it. So an error dies away within seconds wherever the camera sees.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.heat.calibration import (
    CAMERA,
    GAINS,
    RESISTANCE,
    Calibration,
)
from heliobeam.control.controllers.guarded.heat.history import History, Inputs
from heliobeam.control.controllers.guarded.heat.infrared import (
    InferredFlux,
    filled,
    infer_flux,
    without_spikes,
)
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.plant.receivers.salt_circuit import ZERO_C_IN_K
from heliobeam.thermal import salt
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.steady import steady_salt
from heliobeam.thermal.surroundings import SurfaceLosses
from heliobeam.thermal.transient import advanced, bulk_of, heat_capacity_j_m2_k

# The salt is moved on in spans of at most this length, with its inputs held.
LONGEST_SPAN_S = 2.0
# An image and the salt's temperature are brought to agree in this many rounds.
_ROUNDS = 3


@dataclass(frozen=True)
class _Course:
    """Where the model ends [R, S], and how fast the salt was warming there."""

    leaving_c: NDArray
    warming_k_s: NDArray


class SaltObserver:
    """The salt leaves each cell at `leaving_c` [R, S] at `time_s`, the time of the latest image.

    `excess_kw_m2` [B] is the flux beyond the twin's then. `drawn` is the plant file's receiver.
    """

    STATE = ("time_s", "leaving_c", "excess_kw_m2")

    def __init__(self, drawn: SaltReceiver, settings: GuardedSettings) -> None:
        self.drawn = drawn
        self.settings = settings
        self.history = History()
        self.calibration = Calibration(drawn.strips, settings)
        rows, columns = drawn.strips.shape
        self.time_s = math.nan
        self.leaving_c = np.zeros((rows, len(drawn.strips.panel)))
        self.excess_kw_m2 = np.zeros(rows * columns)

    @property
    def receiver(self) -> SaltReceiver:
        """The receiver with the resistance that was learned."""
        return self.drawn.with_resistance(self.calibration.factors[RESISTANCE])

    @property
    def outlet_c(self) -> NDArray:
        """The modelled outlet of each path [K]."""
        return self.drawn.strips.path_outlets(self.leaving_c[-1])

    @property
    def gains(self) -> NDArray:
        """The learned factor on the power of each bin's path [B]."""
        return self.calibration.factors[GAINS] @ self.drawn.strips.path_shares

    def start(self, time_s: float, inputs: Inputs, losses: SurfaceLosses) -> None:
        """Begin from the steady state, warmed along each path to its measured outlet."""
        receiver = self.drawn
        absorbed_w_m2 = receiver.absorbed_w_m2(inputs.twin_kw_m2)
        steady = steady_salt(receiver, absorbed_w_m2, losses, inputs.inlet_c, inputs.flow_kg_s)
        self.time_s = time_s
        self.leaving_c = steady.leaving_c
        lacking_k = np.nan_to_num(inputs.outlet_c - self.outlet_c)
        self.leaving_c = self.leaving_c + receiver.strips.along_paths(lacking_k)
        self.excess_kw_m2 = np.zeros_like(self.excess_kw_m2)
        self.history.times_s = np.zeros(0)
        self.history.add(time_s, inputs)

    def flux_kw_m2(self, time_s: float) -> NDArray:
        """The best estimate of the flux [B] at a time."""
        return self.gains * self.history.at(time_s).twin_kw_m2 + self.excess_kw_m2

    def leaving_c_at(self, time_s: float, losses: SurfaceLosses) -> NDArray:
        """The salt [R, S] at a later time, if the excess stays as it is."""
        return self._course(time_s, self.excess_kw_m2, losses).leaving_c

    def follow_camera(
        self, time_s: float, surface_c: NDArray, losses: SurfaceLosses
    ) -> InferredFlux:
        """Move on to an image [B] that was taken at `time_s`, and give the flux that it shows."""
        receiver = self.receiver
        inputs = self.history.at(time_s)
        surface_k = (surface_c + ZERO_C_IN_K) / self.calibration.factors[CAMERA]
        capacity_j_m2_k = heat_capacity_j_m2_k(receiver, self.leaving_c).mean()
        excess_kw_m2 = self.excess_kw_m2
        for _ in range(_ROUNDS):
            course = self._course(time_s, excess_kw_m2, losses)
            bulk_c = bulk_of(receiver, course.leaving_c, inputs.inlet_c)
            inferred = infer_flux(
                receiver,
                surface_k - ZERO_C_IN_K,
                bulk_c,
                course.warming_k_s,
                inputs.flow_kg_s,
                losses,
            )
            then = self.history.at(time_s - inferred.lag_s)
            shown_kw_m2 = inferred.flux_kw_m2 - self.gains * then.twin_kw_m2
            shown_kw_m2 = without_spikes(shown_kw_m2, receiver, self.settings)
            # More excess warms the salt, and so shows as less. This step allows for that.
            feedback = (time_s - self.time_s) / (2 * capacity_j_m2_k * inferred.resistance_m2_k_w)
            step_kw_m2 = filled(shown_kw_m2, then.clear_kw_m2, receiver) - excess_kw_m2
            excess_kw_m2 = excess_kw_m2 + step_kw_m2 / (1 + feedback)

        # Unseen bins are filled from the seen ones, so the camera's errors act on all of them.
        seen = np.isfinite(inferred.rise_k)
        pull_w_m2_k = 1 / inferred.resistance_m2_k_w
        sources_w_m2 = np.zeros((len(self.calibration.mean), len(seen)))
        sources_w_m2[CAMERA] = -pull_w_m2_k * np.where(seen, surface_k, surface_k[seen].mean())
        rise_k = np.where(seen, inferred.rise_k, inferred.rise_k[seen].mean())
        sources_w_m2[RESISTANCE] = -pull_w_m2_k * rise_k
        self._arrive(time_s, course.leaving_c, excess_kw_m2, pull_w_m2_k, sources_w_m2)
        return inferred

    def follow_flux(self, time_s: float, flux_kw_m2: NDArray | None, losses: SurfaceLosses) -> None:
        """Move on to `time_s` without an image: by a flux sensor's map [B], or by the twin."""
        inputs = self.history.at(time_s)
        gains = self.gains
        excess_kw_m2 = np.zeros_like(self.excess_kw_m2)
        if flux_kw_m2 is not None:
            shown_kw_m2 = gains * (flux_kw_m2 - inputs.twin_kw_m2)
            excess_kw_m2 = filled(shown_kw_m2, inputs.clear_kw_m2, self.drawn)
        leaving_c = self._course(time_s, excess_kw_m2, losses).leaving_c
        heating_kw_m2 = gains * inputs.twin_kw_m2 + excess_kw_m2
        sources_w_m2 = np.zeros((len(self.calibration.mean), len(gains)))
        absorbed_w_m2 = 1000 * self.drawn.circuit.absorptance * heating_kw_m2
        sources_w_m2[GAINS] = self.drawn.strips.path_shares * absorbed_w_m2
        self._arrive(time_s, leaving_c, excess_kw_m2, np.zeros_like(gains), sources_w_m2)

    def learn(self, mixing: NDArray, surprise_k: NDArray, noise_k: float) -> None:
        """Correct the errors and the salt by the outlets, as in `Calibration.learn`."""
        rise_k = self.calibration.learn(mixing, surprise_k, noise_k)
        self.leaving_c = self.leaving_c + rise_k[self.drawn.strips.panel]

    def _course(self, to_s: float, excess_kw_m2: NDArray, losses: SurfaceLosses) -> _Course:
        """Run the model from `time_s` to `to_s`, while the excess changes evenly to this one."""
        receiver = self.receiver
        gains = self.gains
        leaving_c = self.leaving_c
        warming_k_s = np.zeros_like(leaving_c)
        spans = math.ceil((to_s - self.time_s) / LONGEST_SPAN_S)
        for start_s, end_s in pairwise(np.linspace(self.time_s, to_s, spans + 1)):
            middle_s = (start_s + end_s) / 2
            inputs = self.history.at(middle_s)
            share = (middle_s - self.time_s) / (to_s - self.time_s)
            flux_kw_m2 = gains * inputs.twin_kw_m2 + share * excess_kw_m2
            absorbed_w_m2 = receiver.absorbed_w_m2(flux_kw_m2 + (1 - share) * self.excess_kw_m2)
            before_c = leaving_c
            leaving_c = advanced(
                receiver,
                before_c,
                absorbed_w_m2,
                inputs.flow_kg_s,
                inputs.inlet_c,
                losses,
                end_s - start_s,
            )
            warming_k_s = (leaving_c - before_c) / (end_s - start_s)
        return _Course(leaving_c, warming_k_s)

    def _arrive(
        self,
        time_s: float,
        leaving_c: NDArray,
        excess_kw_m2: NDArray,
        pull_w_m2_k: NDArray,
        sources_w_m2: NDArray,
    ) -> None:
        """Take on the new state, and tell the calibration how its errors acted on the way [B]."""
        receiver = self.drawn
        strips = receiver.strips
        panel_area_m2 = receiver.width_m * receiver.exposure.height_m / receiver.circuit.panels

        def panel_means(values: NDArray) -> NDArray:
            return strips.mixing @ values.mean(0)

        def panel_sums(per_m2: NDArray) -> NDArray:
            return panel_area_m2 * panel_means(strips.from_bins(per_m2))

        if time_s > self.time_s:
            flow_kg_s = self.history.at(time_s).flow_kg_s[strips.path]
            self.calibration.pass_time(
                time_s - self.time_s,
                capacity_j_k=panel_area_m2 * panel_means(heat_capacity_j_m2_k(receiver, leaving_c)),
                carried_w_k=panel_means(flow_kg_s * salt.heat_capacity_j_kg_k(leaving_c)),
                pull_w_k=panel_sums(pull_w_m2_k),
                sources_w=np.stack([panel_sums(source) for source in sources_w_m2], -1),
            )
        self.time_s = time_s
        self.leaving_c = leaving_c
        self.excess_kw_m2 = excess_kw_m2
