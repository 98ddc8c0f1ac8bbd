"""An observation's readings of a salt receiver, checked and brought to arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.observation import Observation
from heliobeam.errors import InputError
from heliobeam.twin.arguments import as_numbers, per_bin
from heliobeam.twin.heat_arguments import AIR_RANGE_C, STRONGEST_WIND_M_S

# What a working sensor can read. Salt in kelvin lies above these, and a broken wire outside them.
# A flow meter may dip a little below zero at rest.
_PLAUSIBLE = {
    "surface_c": (-90.0, 1500.0),
    "mass_flow_kg_s": (-1.0, np.inf),
    "inlet_c": (200.0, 500.0),
    "outlet_c": (150.0, 750.0),
    "air_c": AIR_RANGE_C,
    "wind_m_s": (0.0, STRONGEST_WIND_M_S),
}


@dataclass(frozen=True)
class HeatReadings:
    """Each field is None if the plant did not give it, and NaN where a value cannot be true.

    `surface_c` is [B]. Air and wind are [1], and the salt's readings [1] or one for each path.
    """

    surface_c: NDArray | None = None
    mass_flow_kg_s: NDArray | None = None
    inlet_c: NDArray | None = None
    outlet_c: NDArray | None = None
    air_c: NDArray | None = None
    wind_m_s: NDArray | None = None


def read_heat(observation: Observation, shape: tuple[int, int]) -> HeatReadings:
    """Check the readings of the heat. A wrong shape is an InputError, and a wrong value is NaN."""
    given = {name: getattr(observation, name) for name in _PLAUSIBLE}
    return HeatReadings(
        **{name: _checked(name, value, shape) for name, value in given.items() if value is not None}
    )


def _checked(name: str, value: Any, shape: tuple[int, int]) -> NDArray:
    given = per_bin(name, value, shape) if name == "surface_c" else as_numbers(name, value)
    values = given.detach().cpu().double().numpy().flatten()
    if name in ("air_c", "wind_m_s") and len(values) != 1:
        raise InputError(f"{name} must be one number, not {len(values)}")
    lowest, highest = _PLAUSIBLE[name]
    return np.where(np.isfinite(values) & (values >= lowest) & (values <= highest), values, np.nan)
