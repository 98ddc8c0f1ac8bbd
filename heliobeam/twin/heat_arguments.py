"""Checks on the arguments of `Twin.heat_balance`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.arguments import as_numbers
from heliobeam.errors import InputError
from heliobeam.plant.receivers.salt_circuit import ZERO_C_IN_K
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import Air
from heliobeam.twin.arguments import checked_number, per_bin

# Beyond any weather on record.
AIR_RANGE_C = (-90.0, 70.0)
STRONGEST_WIND_M_S = 100.0
# No receiver's pumps drive the salt this fast, so such a flow is in another unit, such as kg/h.
FASTEST_SALT_M_S = 50.0
# No field gives this much, so such a map is in W/m².
_HIGHEST_FLUX_KW_M2 = 20_000.0
# Binning in single precision can leave a dark bin this far below zero.
_ROUNDING_KW_M2 = 1e-3


def checked_flux_map(value: Any, shape: tuple[int, int]) -> NDArray:
    """A map [R, C] of incident flux in kW/m², with a value in every bin."""
    flux_kw_m2 = per_bin("flux_kw_m2", value, shape).detach().cpu().double().numpy()
    if not np.isfinite(flux_kw_m2).all():
        raise InputError("flux_kw_m2 holds NaN or infinity; a heat balance needs every bin")
    if flux_kw_m2.min() < -_ROUNDING_KW_M2:
        raise InputError(f"flux_kw_m2 cannot be negative, but holds {flux_kw_m2.min():g}")
    if flux_kw_m2.max() > _HIGHEST_FLUX_KW_M2:
        raise InputError(f"flux_kw_m2 of {flux_kw_m2.max():g} is not plausible; its unit is kW/m²")
    return flux_kw_m2.clip(0).reshape(shape)


def checked_air(air_c: Any, wind_m_s: Any) -> Air:
    """Air with a temperature and a wind that weather can have."""
    coldest_c, hottest_c = AIR_RANGE_C
    air = Air(checked_number("air_c", air_c, coldest_c), checked_number("wind_m_s", wind_m_s, 0))
    if air.air_c > hottest_c:
        raise InputError(
            f"air_c: no air is at {air.air_c:g} °C; "
            f"if that is kelvin, give {air.air_c - ZERO_C_IN_K:g}"
        )
    if air.wind_m_s > STRONGEST_WIND_M_S:
        raise InputError(f"wind_m_s of {air.wind_m_s:g} is not plausible; its unit is m/s")
    return air


def one_or_per_path(name: str, value: Any, path_count: int) -> NDArray:
    """One value [1] for the whole receiver, or one for each flow path [K]. NaN passes."""
    values = as_numbers(name, value).detach().cpu().double().numpy().flatten()
    if len(values) not in (1, path_count):
        raise InputError(
            f"{name} has {len(values)} values; expected one, or one for each of the "
            f"{path_count} flow paths"
        )
    return values


def checked_flow(value: Any, receiver: SaltReceiver) -> NDArray:
    """The flow [K] through each path, from the receiver's total or from one for each path."""
    given = one_or_per_path("mass_flow_kg_s", value, receiver.path_count)
    if not (np.isfinite(given) & (given >= 0)).all():
        raise InputError(f"mass_flow_kg_s must be finite, and 0 or more, not {value}")
    flow_kg_s = receiver.shared_equally(given[0]) if len(given) == 1 else given
    speed_m_s = receiver.fastest_salt_m_s(flow_kg_s)
    if speed_m_s > FASTEST_SALT_M_S:
        raise InputError(
            f"mass_flow_kg_s of {value} would drive the salt at {speed_m_s:.0f} m/s; "
            "its unit is kg/s"
        )
    return flow_kg_s
