"""The signals that a link can carry: how many values each has, and which values can be true.

The keys are the fields of `Observation` and `Command`. A field that is not described here can be
linked all the same, and is then passed on unchecked.
"""

import math
from dataclasses import dataclass, fields
from typing import Literal

from heliobeam.control.observation import Command, Observation
from heliobeam.twin import Twin
from heliobeam.twin.arguments import MAX_DNI_W_M2

# `active` says which heliostats the plant itself has on the receiver, for a run that watches.
READ_KEYS = (*(field.name for field in fields(Observation)), "active", "enabled")
WRITE_KEYS = (*(field.name for field in fields(Command)), "heartbeat")

# A sound sensor reads a little below zero in the dark.
_DNI_RANGE_W_M2 = (-50.0, MAX_DNI_W_M2)
# No receiver takes a tenth of the upper end, so a map that passes it is in W/m².
_FLUX_RANGE_KW_M2 = (-200.0, 20_000.0)
_AIR_RANGE_C = (-60.0, 70.0)
_METAL_RANGE_C = (-60.0, 1500.0)
_SALT_RANGE_C = (-60.0, 800.0)
_FASTEST_WIND_M_S = 100.0
_LARGEST_FLOW_KG_S = 20_000.0
# Several times the largest plant's, and below any plant's in kW.
_LARGEST_POWER_MW = 5000.0
# Wider than any field, and narrower than a tower's height in millimetres.
_AIM_RANGE_M = (-10_000.0, 10_000.0)
_LONGEST_FORECAST_STEPS = 240
_USUAL_FLOW_PATHS = 2


@dataclass(frozen=True)
class Signal:
    """One key of a link file.

    `shapes` are those that its flat values may have, `()` being one number; None allows any.
    `kind` is `real` where rounding to whole numbers would do harm, `count` for the heartbeat,
    `flag` for true or false, and `text` or `names` for what a String node takes.
    A `setting` changes seldom, so its time stamp does not age. Where `has_gaps`, a value out of
    `bounds` becomes NaN and the others still count.
    """

    shapes: tuple[tuple[int, ...], ...] | None = ((),)
    bounds: tuple[float, float] = (-math.inf, math.inf)
    kind: Literal["number", "real", "count", "flag", "text", "names"] = "number"
    setting: bool = False
    has_gaps: bool = False

    def shape_for(self, length: int) -> tuple[int, ...] | None:
        """The shape of `length` flat values, or None if this signal cannot have so many."""
        if self.shapes is None:
            return (length,) if length > 1 else ()
        return next((shape for shape in self.shapes if math.prod(shape) == length), None)

    @property
    def lengths(self) -> str:
        """The lengths that it may have, in words."""
        lengths = list(dict.fromkeys(str(math.prod(shape)) for shape in self.shapes or ()))
        return " or ".join(lengths) if len(lengths) < 4 else f"{', '.join(lengths[:3])} or so on"


def signals_of(twin: Twin) -> dict[str, Signal]:
    """Every key's signal, for a twin's field and receiver."""
    count = len(twin.ids)
    bins = tuple(twin.receiver.shape)
    salt = twin.receiver.salt
    per_path = ((), (len(salt.flow_paths) if salt else _USUAL_FLOW_PATHS,))
    aims = Signal(((count, 3),), _AIM_RANGE_M, "real", has_gaps=True)
    flags = Signal(((count,),), (0, 1), "flag", setting=True)
    steps = range(1, _LONGEST_FORECAST_STEPS + 1)
    forecasts = (*((ahead, count) for ahead in steps), *((ahead, 1) for ahead in steps))
    described = {
        "time_s": Signal(),
        "sun": Signal(((3,),), (-1, 1), "real"),
        "dni_w_m2": Signal(((), (count,)), _DNI_RANGE_W_M2, has_gaps=True),
        "flux_kw_m2": Signal((bins,), _FLUX_RANGE_KW_M2, has_gaps=True),
        "dni_age_s": Signal(bounds=(0, math.inf), setting=True),
        "flux_age_s": Signal(bounds=(0, math.inf), setting=True),
        "cloud_velocity_m_s": Signal(((2,),), (-_FASTEST_WIND_M_S, _FASTEST_WIND_M_S)),
        "dni_forecast_w_m2": Signal(forecasts, _DNI_RANGE_W_M2, has_gaps=True),
        "power_setpoint_mw": Signal(bounds=(0, _LARGEST_POWER_MW), setting=True),
        "afd_kw_m2": Signal(((), bins), (0, _FLUX_RANGE_KW_M2[1]), setting=True),
        "available": flags,
        "stuck": flags,
        "active": flags,
        "aim_points_m": aims,
        "corrected_aim_points_m": aims,
        "surface_c": Signal((bins,), _METAL_RANGE_C, has_gaps=True),
        "mass_flow_kg_s": Signal(per_path, (0, _LARGEST_FLOW_KG_S)),
        "inlet_c": Signal(per_path, _SALT_RANGE_C),
        "outlet_c": Signal(per_path, _SALT_RANGE_C),
        "air_c": Signal(bounds=_AIR_RANGE_C),
        "wind_m_s": Signal(bounds=(0, _FASTEST_WIND_M_S)),
        "enabled": Signal(bounds=(0, 1), kind="flag", setting=True),
        "power_mw": Signal(),
        "bound_mw": Signal(),
        "power_range_mw": Signal(((2,),)),
        "motor_positions": Signal(((count, 2),)),
        "reason": Signal(kind="text"),
        "state": Signal(kind="text"),
        "alarms": Signal(None, kind="names"),
        "heartbeat": Signal(kind="count"),
    }
    return {key: described.get(key, Signal(None)) for key in (*READ_KEYS, *WRITE_KEYS)}
