"""An observation, checked and brought to arrays of known shape for the controllers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.heat_readings import HeatReadings, read_heat
from heliobeam.control.observation import Observation
from heliobeam.errors import InputError
from heliobeam.twin.arguments import (
    MAX_DNI_W_M2,
    as_numbers,
    checked_number,
    checked_sun,
    per_bin,
    per_heliostat,
)

# A sound pyrheliometer dips a little below zero at night. Down to here, that counts as no sun.
_LOWEST_DNI_READING_W_M2 = -50.0


@dataclass(frozen=True)
class Readings:
    """What a controller knows at one step, for N heliostats and B receiver bins.

    `sun` is a unit vector [3]. `dni_w_m2` [N] and `forecast_w_m2` [steps, N] are NaN where a value
    cannot be true. `cloud_velocity_m_s` [2] is east and north. `flux_kw_m2` [B] is as the sensor
    gave it, faults included. `afd_kw_m2` is [B], and `available` [N] is false for a heliostat that
    is out of service. `aims_m` [N, 3] is where the drives say that the beams are, and `stuck` [N]
    who does not obey. `heat` holds the readings of a salt receiver.
    What the plant did not give is None.
    """

    time_s: float
    sun: Tensor
    dni_w_m2: NDArray
    dni_age_s: float
    forecast_w_m2: NDArray | None
    cloud_velocity_m_s: NDArray | None
    flux_kw_m2: NDArray | None
    flux_age_s: float
    setpoint_kw: float | None
    afd_kw_m2: NDArray | None
    available: NDArray
    aims_m: NDArray | None
    stuck: NDArray
    heat: HeatReadings


def read(observation: Observation, count: int, shape: tuple[int, int]) -> Readings:
    """Check an observation of a plant with `count` heliostats and a receiver of `shape` bins.

    What the caller got wrong, such as a shape, raises an `InputError`. What a sensor got wrong
    passes, since the controller must still answer with a safe command.
    """
    available = True if observation.available is None else observation.available
    stuck = False if observation.stuck is None else observation.stuck
    return Readings(
        time_s=checked_number("time_s", observation.time_s),
        sun=_unit_sun(observation.sun),
        dni_w_m2=_plausible_dni_w_m2("dni_w_m2", observation.dni_w_m2, count),
        dni_age_s=checked_number("dni_age_s", observation.dni_age_s or 0.0, lowest=0),
        forecast_w_m2=_forecast_w_m2(observation.dni_forecast_w_m2, count),
        cloud_velocity_m_s=_cloud_velocity_m_s(observation.cloud_velocity_m_s),
        flux_kw_m2=_flux_kw_m2(observation.flux_kw_m2, shape),
        flux_age_s=checked_number("flux_age_s", observation.flux_age_s or 0.0, lowest=0),
        setpoint_kw=_setpoint_kw(observation.power_setpoint_mw),
        afd_kw_m2=_afd_kw_m2(observation.afd_kw_m2, shape),
        available=_for_each_heliostat("available", available, count) > 0,
        aims_m=_reported_aims_m(observation.aim_points_m, count),
        stuck=_for_each_heliostat("stuck", stuck, count) > 0,
        heat=read_heat(observation, shape),
    )


def _copied(values: Tensor) -> NDArray:
    """A float64 array that stays as it is when the caller reuses its own."""
    return values.detach().cpu().double().numpy().copy()


def _for_each_heliostat(name: str, value: Any, count: int) -> NDArray:
    values = per_heliostat(name, as_numbers(name, value).flatten(), count)
    return _copied(values.expand(count))


def _reported_aims_m(value: Any, count: int) -> NDArray | None:
    if value is None:
        return None
    aims_m = per_heliostat("aim_points_m", as_numbers("aim_points_m", value), count, 3)
    return _copied(aims_m.expand(count, 3))


def _unit_sun(value: Any) -> Tensor:
    given = as_numbers("sun", value).flatten()
    checked_sun(given, 1)
    sun = _copied(given)
    return torch.tensor(sun / np.linalg.norm(sun), dtype=torch.float32)


def _plausible_dni_w_m2(name: str, value: Any, count: int) -> NDArray:
    """The DNI [count], with NaN for each value that no working sensor gives."""
    dni_w_m2 = _for_each_heliostat(name, value, count)
    plausible = (dni_w_m2 >= _LOWEST_DNI_READING_W_M2) & (dni_w_m2 <= MAX_DNI_W_M2)
    return np.where(plausible, dni_w_m2.clip(0), np.nan)


def _forecast_w_m2(value: Any, count: int) -> NDArray | None:
    if value is None:
        return None
    steps = torch.atleast_2d(as_numbers("dni_forecast_w_m2", value))
    if not steps.numel():
        return None
    return np.stack([_plausible_dni_w_m2("dni_forecast_w_m2", step, count) for step in steps])


def _cloud_velocity_m_s(value: Any) -> NDArray | None:
    if value is None:
        return None
    velocity_m_s = _copied(as_numbers("cloud_velocity_m_s", value).flatten())
    if velocity_m_s.size not in (2, 3):
        raise InputError(f"cloud_velocity_m_s must be east and north speed, not {value}")
    return velocity_m_s[:2] if np.isfinite(velocity_m_s).all() else None


def _flux_kw_m2(value: Any, shape: tuple[int, int]) -> NDArray | None:
    return None if value is None else _copied(per_bin("flux_kw_m2", value, shape))


def _afd_kw_m2(value: Any, shape: tuple[int, int]) -> NDArray | None:
    if value is None:
        return None
    given = as_numbers("afd_kw_m2", value)
    if given.numel() == 1:
        given = given.flatten().expand(shape)
    afd_kw_m2 = _copied(per_bin("afd_kw_m2", given, shape))
    if not (afd_kw_m2 >= 0).all():
        raise InputError("afd_kw_m2 must be zero or more in every bin, and not NaN")
    return afd_kw_m2


def _setpoint_kw(value_mw: Any) -> float | None:
    if value_mw is None:
        return None
    return 1000 * checked_number("power_setpoint_mw", value_mw, lowest=0)
