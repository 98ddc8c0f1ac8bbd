"""How the emulated plant's watchdog takes the beams off the receiver."""

import numpy as np
import torch

from heliobeam.control.observation import Command
from heliobeam.control.standby import standby_points_m
from heliobeam.simulation.simulated_plant import SimulatedPlant


class Defocusing:
    """Lifts all beams that `last` has on the receiver at one pace, and then parks them.

    The flux then slides off the receiver as a whole. At their full speed, the far heliostats'
    beams would overtake the near ones', and pile up over the AFD at the upper edge. Beams without
    a stated speed are just switched off.
    """

    def __init__(self, plant: SimulatedPlant, last: Command) -> None:
        twin = plant.twin
        self._last = last
        self._aims_m = plant.drives.aims_m.copy()
        self._standby_m = standby_points_m(twin)[:, 0]
        top_m = float(twin.receiver.centers_m[..., 2].max())
        self._clear_up_m = np.maximum(self._standby_m[:, 2], top_m)
        self._lift_m = None
        if twin.plant.beam_speed_deg_s is not None:
            nearest_m = float((twin.default_aim_points_m - twin.positions_m).norm(dim=-1).min())
            turn_deg = twin.plant.beam_speed_deg_s * plant.scenario.step_s
            self._lift_m = float(np.radians(turn_deg)) * nearest_m

    def next_command(self) -> Command:
        """The command for one more tick."""
        nobody = torch.zeros_like(self._last.active)
        if self._lift_m is None:
            return Command(self._last.aim_points_m, nobody)
        is_clear = self._aims_m[:, 2] >= self._clear_up_m
        self._aims_m[~is_clear, 2] += self._lift_m
        leaving_m = torch.tensor(np.where(is_clear[:, None], self._standby_m, self._aims_m))
        return Command(leaving_m.where(self._last.active[:, None], self._last.aim_points_m), nobody)
