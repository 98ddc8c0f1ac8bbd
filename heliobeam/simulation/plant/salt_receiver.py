"""A simulated molten-salt receiver, with heat capacity, travelling salt and a flow controller.

Each cell has three temperatures: the salt with the tubes' shaded half, their lit half, and the
crown. A controller's model has only the first, and other properties.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.simulation.plant.salt_instruments import SaltInstruments, SaltInstrumentSettings
from heliobeam.thermal import salt
from heliobeam.thermal.crown import Crown
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.steady import steady_salt
from heliobeam.twin import Twin
from heliobeam.twin.heat_arguments import checked_air

# Properties and the flow are held for at most this long, and the salt is moved in shorter steps.
_LONGEST_HOLD_S = 0.5
# The outlet's thermocouples sit in wells, and follow the salt with this time constant.
_THERMOCOUPLE_LAG_S = 2.0


@dataclass(frozen=True)
class SaltSettings:
    """`configs/scenario/_base.yaml` explains each field, under `salt`."""

    air_c: float = 25.0
    wind_m_s: float = 3.0
    absorptance: float = 1.0
    emissivity: float = 1.0
    resistance: float = 1.0
    heat_capacity: float = 1.0
    flow_lag_s: float = 15.0
    outlet_gain: float = 0.5
    full_flow_s: float = 0.0
    instruments: SaltInstrumentSettings = SaltInstrumentSettings()

    def __post_init__(self) -> None:
        checked_air(self.air_c, self.wind_m_s)
        factors = (self.absorptance, self.emissivity, self.resistance, self.heat_capacity)
        if not (all(0.5 <= factor <= 2 for factor in factors)):
            raise InputError("the factors on the receiver's properties must be from 0.5 to 2")
        if not (self.flow_lag_s > 0 and self.outlet_gain >= 0 and self.full_flow_s >= 0):
            raise InputError("flow_lag_s must be over 0, and outlet_gain and full_flow_s 0 or more")


@dataclass(frozen=True)
class HeatStep:
    """The receiver's true heat during one control step.

    `to_salt_mw` is the mean of what the salt carried off. The flow and the mixed outlet are those
    at the step's end. The rest are the worst of any tube at any moment: `film_over_k` is the film
    above its limit, and `stress_over_pct` the stress above its own. Both are negative while the
    limits are kept, and None where a maker's table stands in for them.
    """

    to_salt_mw: float
    mass_flow_kg_s: float
    outlet_c: float
    peak_film_c: float
    peak_surface_c: float
    film_over_k: float | None
    stress_over_pct: float | None


class SimulatedSaltReceiver:
    """Starts dark. `last_step` tells of the last call of `absorb`.

    It reports no AFD, unless the scenario caps it with a finite `afd_cap_kw_m2` [R, C].
    """

    def __init__(
        self, twin: Twin, settings: SaltSettings, afd_cap_kw_m2: NDArray, rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.receiver = receiver = _true_receiver(twin.salt_receiver, settings, afd_cap_kw_m2)
        self.losses = receiver.exposure.losses_in(checked_air(settings.air_c, settings.wind_m_s))
        self.instruments = SaltInstruments(settings.instruments, receiver.strips.shape, rng)
        self.least_flow_kg_s = twin.min_flow_kg_s
        self.flow_kg_s = receiver.shared_equally(
            twin.noon_flow_kg_s if settings.full_flow_s else self.least_flow_kg_s
        )
        dark_w_m2 = receiver.absorbed_w_m2(np.zeros(receiver.strips.shape))
        start = steady_salt(
            receiver, dark_w_m2, self.losses, receiver.circuit.inlet_c, self.flow_kg_s
        )
        self.leaving_c = start.leaving_c
        self.lit_half_c = start.mean_surface_c
        self.crown = receiver.crown(dark_w_m2, start.bulk_c, self.flow_kg_s, self.losses)
        self.sensed_outlet_c = self._outlet_c()
        self.last_step: HeatStep | None = None
        self._readings = self._read_instruments()

    def readings(self, time_s: float) -> dict[str, Any]:
        """What the camera, the flow meters, the thermocouples and the weather mast report."""
        return self._readings

    def absorb(self, times_s: NDArray, flux_kw_m2: NDArray) -> NDArray:
        """Take one step's flux [T, R, C] at `times_s` [T], and give the true AFD [T, R, C]."""
        receiver = self.receiver
        afd_kw_m2 = [self._afd_kw_m2()]
        crowns = []
        carried_j = 0.0
        for moment, span_s in enumerate(np.diff(times_s)):
            holds = math.ceil(round(span_s / _LONGEST_HOLD_S, 6))
            before, after = flux_kw_m2[moment : moment + 2]
            for share in (np.arange(holds) + 0.5) / holds:
                absorbed_w_m2 = receiver.absorbed_w_m2(before + share * (after - before))
                if times_s[moment] >= self.settings.full_flow_s:
                    self._control_flow(absorbed_w_m2, span_s / holds)
                self._hold(absorbed_w_m2, span_s / holds)
                crowns.append(self.crown)
                rise_j_kg = salt.enthalpy_rise_j_kg(receiver.circuit.inlet_c, self._outlet_c())
                carried_j += float(self.flow_kg_s @ rise_j_kg * span_s / holds)
            afd_kw_m2.append(self._afd_kw_m2())
        self.last_step = self._step(crowns, carried_j / float(times_s[-1] - times_s[0]))
        self._readings = self._read_instruments()
        return np.stack(afd_kw_m2)

    def _control_flow(self, absorbed_w_m2: NDArray, span_s: float) -> None:
        """The pumps follow the power with a lag, and trim the flow by the outlet's error."""
        circuit = self.receiver.circuit
        net_w_m2 = absorbed_w_m2 - self.losses.total_w_m2(self.lit_half_c)
        net_w = (net_w_m2 * self.receiver.cell_areas_m2).sum()
        needed_kg_s = net_w / salt.enthalpy_rise_j_kg(circuit.inlet_c, circuit.outlet_c)
        too_hot = (self.sensed_outlet_c.mean() - circuit.outlet_c) / (
            circuit.outlet_c - circuit.inlet_c
        )
        wanted_kg_s = max(
            float(needed_kg_s * (1 + self.settings.outlet_gain * too_hot)), self.least_flow_kg_s
        )
        lacking_kg_s = self.receiver.shared_equally(wanted_kg_s) - self.flow_kg_s
        self.flow_kg_s = self.flow_kg_s - lacking_kg_s * math.expm1(
            -span_s / self.settings.flow_lag_s
        )

    def _hold(self, absorbed_w_m2: NDArray, span_s: float) -> None:
        """Advance every temperature by `span_s`, under a steady flux and flow."""
        receiver = self.receiver
        tube = receiver.tube
        bulk_c = self.crown.bulk_c
        tube_flow_kg_s = receiver.tube_flow_kg_s(self.flow_kg_s)
        half_wall_j_m_k = self.settings.heat_capacity * tube.wall_heat_capacity_j_m_k / 2
        heat_capacity_j_kg_k = salt.heat_capacity_j_kg_k(bulk_c)
        salt_j_m_k = salt.density_kg_m3(bulk_c) * tube.bore_area_m2 * heat_capacity_j_kg_k
        cell_j_m_k = self.settings.heat_capacity * salt_j_m_k + half_wall_j_m_k
        flushing_per_s = tube_flow_kg_s * heat_capacity_j_kg_k / cell_j_m_k / receiver.cell_length_m
        lit_m2_k_w = receiver.mean_resistance_m2_k_w(
            self.flow_kg_s, bulk_c, (bulk_c + self.lit_half_c) / 2
        )
        lit_lag_s = lit_m2_k_w * half_wall_j_m_k / receiver.pitch_m
        lit_rise_k = lit_m2_k_w * (absorbed_w_m2 - self.losses.total_w_m2(self.lit_half_c))

        # The salt must not pass more than one cell in a step, nor the wall overshoot.
        count = math.ceil(span_s * max(flushing_per_s.max(), 2 / lit_lag_s.min()))
        step_s = span_s / count
        for _ in range(count):
            entering_c = receiver.strips.entering(self.leaving_c, receiver.circuit.inlet_c)
            bulk_c = (entering_c + self.leaving_c) / 2
            gained_w_m = (self.lit_half_c - bulk_c) / lit_m2_k_w * receiver.pitch_m
            self.lit_half_c = self.lit_half_c + step_s / lit_lag_s * (
                bulk_c + lit_rise_k - self.lit_half_c
            )
            self.leaving_c = self.leaving_c + step_s * (
                flushing_per_s * (entering_c - self.leaving_c) + gained_w_m / cell_j_m_k
            )
        entering_c = receiver.strips.entering(self.leaving_c, receiver.circuit.inlet_c)
        self._follow_with_crown(absorbed_w_m2, (entering_c + self.leaving_c) / 2, span_s)
        sensed_share = -math.expm1(-span_s / _THERMOCOUPLE_LAG_S)
        self.sensed_outlet_c += sensed_share * (self._outlet_c() - self.sensed_outlet_c)

    def _follow_with_crown(self, absorbed_w_m2: NDArray, bulk_c: NDArray, span_s: float) -> None:
        """The crown moves towards its steady temperature over the salt, which is now `bulk_c`."""
        tube = self.receiver.tube
        before = self.crown
        tube_flow_kg_s = self.receiver.tube_flow_kg_s(self.flow_kg_s)
        film_m2_k_w = tube.film_resistance_m2_k_w(tube_flow_kg_s, bulk_c)
        wall_c = (before.film_c + before.surface_c) / 2
        resistance = film_m2_k_w + tube.wall_resistance_m2_k_w(wall_c)
        net_w_m2 = absorbed_w_m2 - self.losses.total_w_m2(before.surface_c)
        steady_c = (bulk_c + before.bulk_c) / 2 + resistance * net_w_m2
        kept = np.exp(-span_s / (self.settings.heat_capacity * tube.crown_lag_s(resistance)))
        surface_c = steady_c + kept * (before.surface_c - steady_c)
        film_c = bulk_c + (surface_c - bulk_c) * film_m2_k_w / resistance
        self.crown = Crown(bulk_c, film_c, surface_c)

    def _outlet_c(self) -> NDArray:
        return self.receiver.strips.path_outlets(self.leaving_c[-1])

    def _afd_kw_m2(self) -> NDArray:
        return self.receiver.afd_kw_m2(self.crown.bulk_c, self.flow_kg_s, self.losses)

    def _read_instruments(self) -> dict[str, Any]:
        receiver = self.receiver
        surface_c = receiver.strips.mean_in_bins(self.crown.surface_c)
        readings = self.instruments.read(
            surface_c, self.flow_kg_s, receiver.circuit.inlet_c, self.sensed_outlet_c
        )
        if np.isfinite(receiver.afd_cap_kw_m2).any():
            readings["afd_kw_m2"] = receiver.afd_cap_kw_m2
        return readings | {"air_c": self.settings.air_c, "wind_m_s": self.settings.wind_m_s}

    def _step(self, crowns: list[Crown], to_salt_w: float) -> HeatStep:
        limits = self.receiver.limits
        film_c = max(float(crown.film_c.max()) for crown in crowns)
        stress = max(float((crown.stress_mpa / crown.stress_limit_mpa).max()) for crown in crowns)
        return HeatStep(
            to_salt_mw=to_salt_w / 1e6,
            mass_flow_kg_s=float(self.flow_kg_s.sum()),
            outlet_c=float(self._outlet_c().mean()),
            peak_film_c=film_c,
            peak_surface_c=max(float(crown.surface_c.max()) for crown in crowns),
            film_over_k=None if limits.film_c is None else film_c - limits.film_c,
            stress_over_pct=100 * (stress - 1) if limits.table is None else None,
        )


def _true_receiver(drawn: SaltReceiver, settings: SaltSettings, cap_kw_m2: NDArray) -> SaltReceiver:
    """The receiver as it was built, whose properties differ from those on its drawing."""
    absorptance = min(drawn.circuit.absorptance * settings.absorptance, 1.0)
    emissivity = min(drawn.circuit.emissivity * settings.emissivity, 1.0)
    return replace(
        drawn.with_resistance(settings.resistance),
        circuit=replace(drawn.circuit, absorptance=absorptance),
        exposure=replace(drawn.exposure, emissivity=emissivity),
        afd_cap_kw_m2=cap_kw_m2,
    )
