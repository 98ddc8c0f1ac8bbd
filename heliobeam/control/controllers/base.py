"""What all controllers share."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from heliobeam.control.drive_commands import with_drive_commands
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.observation import Command, Observation
from heliobeam.control.readings import Readings, read
from heliobeam.control.salt_aiming import clear_sky_afd_kw_m2
from heliobeam.control.standby import standby_points_m
from heliobeam.control.start_aims import StartAims
from heliobeam.errors import InputError
from heliobeam.twin import Twin

# The grid of the commercial paper: 36 by 13 aim points, of which a group faces 15 columns.
PAPER_GRID = AimGrid(rows=13, columns=15, groups=200, around=36, shared=True)
# Stands in for the DNI when every reading is lost.
_BRIGHT_DNI_W_M2 = 1000.0


class Controller(ABC):
    """A controller turns each observation into a command. A subclass writes `decide`.

    `step_s` is the time between commands. The twin's beams are drawn again after the sun has moved
    by `refresh_deg`. Controllers of one twin that are given the same `models` draw them only once.
    `aims_m` [N, 3] and `active` [N] hold the last command, and are None before the first.
    A subclass that sets `takes_start_aims` begins at `start_aims`, if there are any.
    """

    takes_start_aims = False

    def __init__(
        self,
        twin: Twin,
        step_s: float = 7.5,
        seed: int = 0,
        refresh_deg: float = 0.5,
        models: SharedModels | None = None,
    ) -> None:
        if not (0 < step_s < np.inf and refresh_deg >= 0):
            raise InputError("a controller needs step_s over 0, and refresh_deg of 0 or more")
        self.twin = twin
        self.step_s = step_s
        self.refresh_deg = refresh_deg
        self.seed = seed
        self.rng = np.random.default_rng(seed)
        self.models = models or SharedModels(twin)
        self.afd_kw_m2: NDArray = twin.receiver.afd_map_kw_m2.cpu().double().numpy().ravel()
        self.aims_m: NDArray | None = None
        self.active: NDArray | None = None
        self.start_aims: StartAims | None = None
        self._model: FieldModel | None = None
        # Until it is given an AFD, a salt receiver has the one that a clear sky's flow allows.
        self._rates_salt = twin.receiver.salt is not None

    def start_from(self, aim_points_m: Any, active: Any = None) -> None:
        """Begin at these aim points [N, 3] in metres, in place of a first plan of its own.

        `active` [N] says which heliostats are on, by default all. Call it before the first step.
        """
        if not self.takes_start_aims:
            raise InputError(
                "this controller cannot start from given aim points; "
                "fixed, daps and soc can, and so can guarded on a receiver without salt"
            )
        if self.aims_m is not None:
            raise InputError("a controller takes start aim points only before its first step")
        self.start_aims = StartAims.checked(aim_points_m, active, len(self.twin.ids))

    def step(self, observation: Observation) -> Command:
        """The command for the next `step_s` seconds."""
        readings = read(observation, len(self.twin.ids), self.twin.receiver.shape)
        if readings.afd_kw_m2 is not None:
            self.afd_kw_m2 = readings.afd_kw_m2
            self._rates_salt = False
        if readings.sun[2] <= 0:
            return self.stow(readings, "the sun is below the horizon")
        with torch.no_grad():
            before = self._model
            model = self.follow_sun(readings.sun)
            if self._rates_salt and model is not before:
                self.afd_kw_m2 = clear_sky_afd_kw_m2(self.twin, model)
            command = self.decide(readings, model)
        return with_drive_commands(command, self.twin, readings.sun)

    @abstractmethod
    def decide(self, readings: Readings, model: FieldModel) -> Command:
        """The command while the sun is up. `model` holds the twin's beams under that sun."""

    def follow_sun(self, sun: Tensor) -> FieldModel:
        """Draw the beams again if the sun has moved by `refresh_deg`, and return them."""
        if self._model is None or (self._model.sun - sun).norm().rad2deg() > self.refresh_deg:
            self._model = self.models.draw(sun)
        return self._model

    def command(
        self,
        aims_m: NDArray,
        active: NDArray,
        power_kw: float | None = None,
        bound_kw: float | None = None,
        reason: str = "",
    ) -> Command:
        """Make the command for aim points [N, 3] and `active` [N], and remember it."""
        if self.twin.plant.beam_speed_deg_s is not None:
            aims_m = self.with_waiting_rows(aims_m, active)
        self.aims_m = aims_m.astype(np.float32)
        self.active = active.copy()
        power_mw, bound_mw = (
            None if kw is None else float(kw) / 1e3 for kw in (power_kw, bound_kw)
        )
        state = "running" if active.any() else "standby"
        aims = torch.tensor(self.aims_m)
        return Command(aims, torch.tensor(active), power_mw, bound_mw, reason, state)

    def with_waiting_rows(self, aims_m: NDArray, active: NDArray) -> NDArray:
        """The aim points [N, 3] with those of inactive heliostats at standby."""
        return np.where(active[:, None], aims_m, self._standby_m)

    @cached_property
    def _standby_m(self) -> NDArray:
        return standby_points_m(self.twin)[:, 0]

    def stow(self, readings: Readings, reason: str) -> Command:
        """The command that defocuses every heliostat."""
        aims_m = self.aims_m
        if aims_m is None:
            aims_m = self.twin.default_aim_points_m.cpu().numpy()
        nobody = np.zeros_like(readings.available)
        return self.command(aims_m, nobody, 0.0, reason=reason)


def known_dni_w_m2(dni_w_m2: NDArray) -> NDArray:
    """The DNI [N], with lost readings taken as bright: the papers have no rule for them."""
    brightest_w_m2 = np.nan_to_num(dni_w_m2).max() or _BRIGHT_DNI_W_M2
    return np.nan_to_num(dni_w_m2, nan=brightest_w_m2)


def usable_flux_kw_m2(readings: Readings) -> NDArray | None:
    """The measured flux [B] if every bin has a value, as the published controllers need."""
    flux_kw_m2 = readings.flux_kw_m2
    return flux_kw_m2 if flux_kw_m2 is not None and np.isfinite(flux_kw_m2).all() else None
