"""Completes a command with what the drives need, from the twin's tracking."""

from dataclasses import replace

from torch import Tensor

from heliobeam.control.observation import Command
from heliobeam.twin import Twin

OUT_OF_RANGE_ALARM = "out_of_range"


def with_drive_commands(command: Command, twin: Twin, sun: Tensor) -> Command:
    """The command with its motor positions, or with corrected aim points if the plant takes those.

    Without a tracking, or after sunset, it stays as it is. A row that its drives cannot reach is
    NaN, and raises an alarm.
    """
    tracking = twin.tracking
    if tracking is None or sun[2] <= 0:
        return command
    if tracking.has_motor_positions:
        rows = tracking.motor_positions(twin.ids, sun, command.aim_points_m)
        command = replace(command, motor_positions=rows)
    else:
        rows = tracking.corrected_aim_points_m(twin.ids, sun, command.aim_points_m)
        command = replace(command, corrected_aim_points_m=rows)
    if rows.isnan().any():
        command = replace(command, alarms=(*command.alarms, OUT_OF_RANGE_ALARM))
    return command
