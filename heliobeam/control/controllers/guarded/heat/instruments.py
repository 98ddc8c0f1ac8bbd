"""The salt's instruments, with a safe stand-in for each reading that is missing or false."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.heat_readings import HeatReadings
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import Air
from heliobeam.twin.heat_arguments import FASTEST_SALT_M_S, one_or_per_path

# Without readings of the weather, a hot and still day leaves the tubes hottest.
_STILL_AIR = Air(air_c=40.0, wind_m_s=0.0)


@dataclass(frozen=True)
class SaltReadings:
    """One step's readings, for a receiver with K flow paths.

    `flow_kg_s` [K] is NaN for a path whose flow is not known. `outlet_c` [M] holds the outlets that
    were read, and `mixing` [M, K] says which paths' salt each of them sees. `invalid` names the
    alarms for readings that were given and cannot be true.
    """

    flow_kg_s: NDArray
    inlet_c: float
    outlet_c: NDArray
    mixing: NDArray
    air: Air
    invalid: list[str]

    @property
    def path_outlet_c(self) -> NDArray:
        """The outlet of each path [K], which is NaN where no thermocouple sees its salt."""
        sees = self.mixing > 0
        return np.where(sees.any(0), self.outlet_c @ sees, np.nan)


def salt_readings(heat: HeatReadings, receiver: SaltReceiver) -> SaltReadings:
    """Sort the readings by flow path. A wrong number of values is an InputError."""
    paths = receiver.path_count
    invalid = []

    def values(name: str, alarm: str) -> NDArray:
        given = getattr(heat, name)
        if given is None:
            return np.full(1, np.nan)
        if np.isnan(given).any():
            invalid.append(alarm)
        return one_or_per_path(name, given, paths)

    def number(name: str, alarm: str, stand_in: float) -> float:
        given = values(name, alarm)
        return stand_in if np.isnan(given).all() else float(np.nanmax(given))

    flow_kg_s = values("mass_flow_kg_s", "flow_invalid").clip(0)
    if len(flow_kg_s) == 1:
        flow_kg_s = receiver.shared_equally(flow_kg_s[0])
    if receiver.fastest_salt_m_s(np.nan_to_num(flow_kg_s)) > FASTEST_SALT_M_S:
        flow_kg_s = np.full(paths, np.nan)
        invalid.append("flow_invalid")

    outlet_c = values("outlet_c", "salt_temperature_invalid")
    mixing = np.eye(paths)
    if len(outlet_c) == 1:
        is_shared_out = flow_kg_s.sum() > 0
        mixing = (flow_kg_s / flow_kg_s.sum() if is_shared_out else mixing.mean(0))[None]
    is_read = np.isfinite(outlet_c)
    inlet_c = number("inlet_c", "salt_temperature_invalid", receiver.circuit.inlet_c)
    air = Air(
        number("air_c", "weather_invalid", _STILL_AIR.air_c),
        number("wind_m_s", "weather_invalid", _STILL_AIR.wind_m_s),
    )
    return SaltReadings(flow_kg_s, inlet_c, outlet_c[is_read], mixing[is_read], air, invalid)
