"""The drives and the mirror's offset in a PAINT heliostat's properties."""

from dataclasses import dataclass
from typing import Any

from heliobeam.formats.paint.values import finite_number, look_up
from heliobeam.plant.drives import UNKNOWN_DRIVE, Drive

_OFFSET_KEY = "concentrator_translation_n"
_OTHER_TRANSLATIONS = (
    "concentrator_translation_e",
    "concentrator_translation_u",
    *(f"joint_translation_{axis}_{joint}" for axis in "enu" for joint in (1, 2)),
)


@dataclass(frozen=True)
class Kinematics:
    """Each drive's numbers, and the mirror's offset if the file states it in today's way.

    `fault` says why the drives that the file describes cannot be used.
    """

    drives: tuple[tuple[float, ...], ...] = (UNKNOWN_DRIVE, UNKNOWN_DRIVE)
    mirror_offset_m: float | None = None
    fault: str = ""


def read_kinematics(properties: Any) -> Kinematics:
    """A heliostat's kinematics. Faults raise nothing, since its photographs are of use without."""
    older = look_up(properties, "kinematic_properties", None)
    values = look_up(properties, "kinematics_properties", older)
    if values is None:
        return Kinematics()
    try:
        first, second = (_drive(actuator) for actuator in look_up(values, "actuators"))
        return Kinematics((first, second), _mirror_offset_m(values))
    except KeyError as error:
        return Kinematics(fault=f"{error.args[0]} is missing")
    except (AttributeError, TypeError, ValueError) as error:
        return Kinematics(fault=str(error))


def _drive(actuator: Any) -> tuple[float, ...]:
    def number(key: str, *default: float) -> float:
        return finite_number(look_up(actuator, key, *default), key)

    kind = look_up(actuator, "type_axis")
    if str(kind).lower() != "linear":
        raise ValueError(f"type_axis is {kind!r}, and only PAINT's linear drives are known")
    for key in ("offset_shift", "radius_shift"):
        if number(key, 0):
            raise ValueError(f"{key} is not 0, and PAINT does not say how it acts")
    return Drive(
        steps_per_unit=number("increment"),  # per metre, although PAINT says "per full stroke"
        zero_rad=number("initial_angle"),
        sign=-1 if int(look_up(actuator, "clockwise_axis_movement")) else 1,
        lowest_step=number("min_increment"),
        highest_step=number("max_increment"),
        stroke_m=number("initial_stroke_length"),
        first_side_m=number("offset"),
        second_side_m=number("pivot_radius"),
    ).checked_row()


def _mirror_offset_m(values: Any) -> float | None:
    """Older files spread the offset over several translations, in frames that PAINT has dropped."""
    if any(look_up(values, key, 0) for key in _OTHER_TRANSLATIONS):
        return None
    return finite_number(look_up(values, _OFFSET_KEY, 0), _OFFSET_KEY)
