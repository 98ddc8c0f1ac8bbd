"""What a controller is told, and what it answers."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

STATES = ("standby", "starting", "running", "degraded", "tripped")


@dataclass(frozen=True)
class Observation:
    """The plant's readings at one control step. Values may be tensors, arrays, lists or numbers.

    sun: [3], pointing at the sun.
    dni_w_m2: one number, or one per heliostat; measured `dni_age_s` ago.
    flux_kw_m2: [R, C], measured under the previous command; None at the first step. NaN marks a
        bin that the sensor does not see. A slow sensor sets `flux_age_s`, and the map then belongs
        to the command that held at that time.
    cloud_velocity_m_s: east and north speed of the shadows.
    dni_forecast_w_m2: the DNI expected one step on, as one number or [N]; or for each of the next
        P steps, as [P, N] or [P, 1].
    power_setpoint_mw: the power to hold on the receiver; None asks for the most.
    afd_kw_m2: a number or [R, C]. It replaces the receiver's limit until another is given.
    available: [N], False for a heliostat that is out of service and sends no light.
    aim_points_m: [N, 3], where the drives say that the beams are now; NaN where they do not say.
    stuck: [N], True for a heliostat that sends light but does not obey.
    surface_c: [R, C], the tubes' temperature from an infrared camera; NaN where unseen.
    mass_flow_kg_s, inlet_c, outlet_c: the salt, as one number or one for each flow path.
    air_c, wind_m_s: the weather at the tower, with the wind at 10 m.
    """

    time_s: float
    sun: Any
    dni_w_m2: Any
    flux_kw_m2: Any = None
    dni_age_s: float = 0.0
    cloud_velocity_m_s: Any = None
    dni_forecast_w_m2: Any = None
    power_setpoint_mw: float | None = None
    afd_kw_m2: Any = None
    available: Any = None
    flux_age_s: float = 0.0
    aim_points_m: Any = None
    stuck: Any = None
    surface_c: Any = None
    mass_flow_kg_s: Any = None
    inlet_c: Any = None
    outlet_c: Any = None
    air_c: Any = None
    wind_m_s: Any = None


@dataclass(frozen=True)
class Command:
    """Where each heliostat aims [N, 3], and whether it is on the receiver or defocused [N].

    `power_mw` is what the controller expects. `bound_mw`, where its optimizer gives one, caps the
    power of every choice among its candidate aim points that keeps the same limits. `reason` is
    empty in normal operation, and otherwise says why the controller fell back to a safe command.

    Where the plant states a beam speed, an inactive heliostat's row is where its beam waits, so a
    plant may send every beam straight to its row and ignore `active`.

    `state` is one of `STATES`, and `alarms` names what is wrong. `power_range_mw` is the low and
    the high end of the power to expect until the next step. `motor_positions` [N, 2] are given if
    the twin knows its heliostats' tracking, or `corrected_aim_points_m` [N, 3] if the plant takes
    only aim points. In either, a row that its drives cannot reach is NaN.
    """

    aim_points_m: Tensor
    active: Tensor
    power_mw: float | None = None
    bound_mw: float | None = None
    reason: str = ""
    state: str = "running"
    alarms: tuple[str, ...] = ()
    power_range_mw: tuple[float, float] | None = None
    motor_positions: Tensor | None = None
    corrected_aim_points_m: Tensor | None = None
