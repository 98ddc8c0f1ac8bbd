"""An observation checked and brought to arrays of known shape."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.observation import Observation
from heliobeam.errors import InputError

# Above the atmosphere the sun gives 1,410 W/m² at most; a pyrheliometer dips below 0 at night.
DNI_RANGE_W_M2 = (-50.0, 1500.0)


@dataclass(frozen=True)
class Readings:
    """Maps are flat [B]. A DNI that cannot be true is NaN; `flux_kw_m2` is not yet screened."""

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


def read(observation: Observation, count: int, shape: tuple[int, int]) -> Readings:
    """Refuses what the caller got wrong. What a sensor got wrong is left to the controller."""
    available = True if observation.available is None else observation.available
    return Readings(
        time_s=_number(observation.time_s, "time_s", lowest=-math.inf),
        sun=_sun(observation.sun),
        dni_w_m2=_dni(_per_heliostat(observation.dni_w_m2, count, "dni_w_m2")),
        dni_age_s=_number(observation.dni_age_s or 0.0, "dni_age_s"),
        forecast_w_m2=_forecast(observation.dni_forecast_w_m2, count),
        cloud_velocity_m_s=_velocity(observation.cloud_velocity_m_s),
        flux_kw_m2=_map(observation.flux_kw_m2, shape, "flux_kw_m2"),
        flux_age_s=_number(observation.flux_age_s or 0.0, "flux_age_s"),
        setpoint_kw=_setpoint_kw(observation.power_setpoint_mw),
        afd_kw_m2=_afd(observation.afd_kw_m2, shape),
        available=_per_heliostat(available, count, "available") > 0,
    )


def as_array(value: Any, name: str = "value") -> NDArray:
    """A float64 copy of a tensor, an array, a list or a number."""
    if isinstance(value, Tensor):
        value = value.detach().cpu().double().numpy()
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers ({error})") from error


def _number(value: Any, name: str, lowest: float = 0.0) -> float:
    number = as_array(value, name)
    if number.size != 1 or not np.isfinite(number).all() or number.item() < lowest:
        raise InputError(f"{name} must be one finite number of at least {lowest:g}, not {value}")
    return number.item()


def _sun(value: Any) -> Tensor:
    sun = as_array(value, "sun").ravel()
    if sun.shape != (3,) or not np.isfinite(sun).all() or not sun.any():
        raise InputError(f"sun must be a vector of east, north and up, not {value}")
    return torch.tensor(sun / np.linalg.norm(sun), dtype=torch.float32)


def _per_heliostat(value: Any, count: int, name: str) -> NDArray:
    values = as_array(value, name).ravel()
    if values.size not in (1, count):
        raise InputError(f"{name} has {values.size} values, but the field has {count} heliostats")
    return np.broadcast_to(values, count).copy()


def _dni(values: NDArray) -> NDArray:
    lowest, highest = DNI_RANGE_W_M2
    return np.where((values >= lowest) & (values <= highest), values.clip(0), np.nan)


def _forecast(value: Any, count: int) -> NDArray | None:
    if value is None:
        return None
    steps = np.atleast_2d(as_array(value, "dni_forecast_w_m2"))
    if not steps.size:
        return None
    return _dni(np.stack([_per_heliostat(step, count, "dni_forecast_w_m2") for step in steps]))


def _velocity(value: Any) -> NDArray | None:
    if value is None:
        return None
    velocity = as_array(value, "cloud_velocity_m_s").ravel()
    if velocity.size not in (2, 3):
        raise InputError(f"cloud_velocity_m_s must be east and north speed, not {value}")
    return velocity[:2] if np.isfinite(velocity).all() else None


def _map(value: Any, shape: tuple[int, int], name: str) -> NDArray | None:
    if value is None:
        return None
    values = as_array(value, name)
    if values.shape not in (shape, (shape[0] * shape[1],)):
        raise InputError(
            f"{name} has the shape {list(values.shape)}, "
            f"but the receiver has {shape[0]} × {shape[1]} bins"
        )
    return values.ravel()


def _afd(value: Any, shape: tuple[int, int]) -> NDArray | None:
    if value is None:
        return None
    values = as_array(value, "afd_kw_m2")
    afd = _map(np.full(shape, values.item()) if values.size == 1 else values, shape, "afd_kw_m2")
    if afd is None or not (afd >= 0).all():
        raise InputError("afd_kw_m2 must be zero or more in every bin, and not NaN")
    return afd


def _setpoint_kw(value: Any) -> float | None:
    return None if value is None else 1000 * _number(value, "power_setpoint_mw")
