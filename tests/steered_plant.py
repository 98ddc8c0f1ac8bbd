"""A plant that is a twin itself, read through its public `flux`, and steered by `guarded`."""

import numpy as np
import torch

from heliobeam import Observation, make_controller
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.slew import slewed
from heliobeam.control.standby import standby_points_m
from heliobeam.parts import find_part

GRID = {"rows": 9, "columns": 9, "groups": 40}
SETTINGS = {"grid": GRID, "deadline_s": 1e9}
DNI_W_M2 = 930.0
SPEED_DEG_S = 0.5


def default_settings(**changed):
    """The settings of `guarded`, for a test of one of its parts."""
    defaults = find_part("controller", "guarded", "controller").defaults | changed
    return GuardedSettings(**{k: v for k, v in defaults.items() if k not in ("grid", "optimizer")})


class Plant:
    """With a beam speed it sends every beam straight to its row, and ignores `active`."""

    def __init__(self, twin, sun, **settings):
        self.twin, self.sun, self.time_s, self.flux = twin, sun, 0.0, None
        self.controller = make_controller("guarded", twin, **SETTINGS | settings)
        self.noise = torch.Generator().manual_seed(0)
        self.aims_m = standby_points_m(twin)[:, 0]
        self.stuck = np.zeros(len(twin.ids), bool)
        self.highest_load = 0.0

    def measured(self):
        if self.flux is None:
            return None
        return self.flux * (1 + 0.02 * torch.randn(self.flux.shape, generator=self.noise))

    def step(self, count=1, true_dni_w_m2=DNI_W_M2, camera=1.0, reports=False, **told):
        for _ in range(count):
            seen = None if self.flux is None else camera * self.measured()
            values = {"dni_w_m2": DNI_W_M2, "flux_kw_m2": seen, **told}
            values |= {"aim_points_m": self.aims_m} if reports else {}
            command = self.controller.step(Observation(self.time_s, self.sun, **values))
            self._follow(command, true_dni_w_m2)
            self.time_s += 7.5
        return command

    def _follow(self, command, dni_w_m2):
        from_m = self.aims_m
        to_m = np.where(self.stuck[:, None], from_m, command.aim_points_m.numpy())
        if self.twin.plant.beam_speed_deg_s is None:
            moments = [(to_m, command.active)]
        else:
            positions_m = self.twin.positions_m.numpy()
            times_s = (0.4, 0.8, 1.5, 2.5, 4.0, 7.5)
            moments = [(slewed(positions_m, from_m, to_m, SPEED_DEG_S * t), None) for t in times_s]
        for self.aims_m, active in moments:  # noqa: B020
            self.flux = self.twin.flux(self.sun, self.aims_m, dni_w_m2, active)
            self.highest_load = max(self.highest_load, self.load)

    @property
    def load(self):
        return float((self.flux / self.twin.receiver.afd_map_kw_m2).max())

    @property
    def power_mw(self):
        return float((self.flux * self.twin.receiver.areas_m2).sum()) / 1000
