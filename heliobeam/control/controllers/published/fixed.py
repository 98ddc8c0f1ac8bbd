"""Aim points that are optimized once: held as they are, or thinned out at hot spots."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.aiming import AimTask
from heliobeam.control.controllers.base import (
    Controller,
    known_dni_w_m2,
    usable_flux_kw_m2,
)
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.optimizers.problem import Optimizer
from heliobeam.control.planning import heliostats_to_defocus
from heliobeam.control.readings import Readings
from heliobeam.twin import Twin


class Fixed(Controller):
    """Optimizes for the first observation's sun and DNI, and holds those aim points.

    Start aim points are held as they are, whatever flux they give.
    """

    takes_start_aims = True

    def __init__(
        self,
        twin: Twin,
        optimizer: Optimizer,
        grid: AimGrid,
        penalty: float,
        **common: Any,
    ) -> None:
        super().__init__(twin, **common)
        self.optimizer = optimizer
        self.candidates = self.models.lay_out(grid)
        self.penalty = penalty
        self.choices: NDArray | None = None

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        if self.choices is None:
            power_kw = model.power_kw(known_dni_w_m2(readings.dni_w_m2)) * readings.available
            if not power_kw.any():
                return self.stow(readings, "there is no light to optimize for")
            self.choices = self._first_choices(model, power_kw)
        return self.command_for(self.choices, readings)

    def command_for(self, choices: NDArray, readings: Readings) -> Command:
        """The command that sends each heliostat to its choice [N] among the candidates."""
        active = (choices < self.candidates.on_receiver_count) & readings.available
        return self.command(self.aims_for(choices), active)

    def aims_for(self, choices: NDArray) -> NDArray:
        """The aim points [N, 3] of the choices. A start aim point stands in for its candidate."""
        aims_m = self.candidates.aims_m(choices)
        if self.start_aims is None:
            return aims_m
        stays = self.start_aims.active & (choices == self.start_aims.choices(self.candidates))
        return np.where(stays[:, None], self.start_aims.aims_m, aims_m)

    def _first_choices(self, model: FieldModel, power_kw: NDArray) -> NDArray:
        """The same for the same seed, so controllers that are compared share one solve."""
        if self.start_aims is not None:
            return self.start_aims.choices(self.candidates)
        solver = (repr(self.optimizer), self.penalty, self.seed, self.candidates)
        key = (*solver, model, power_kw.tobytes(), self.afd_kw_m2.tobytes())
        known = self.models.solutions
        if key not in known:
            task = AimTask(model, self.candidates, power_kw, self.afd_kw_m2, self.penalty)
            known[key] = task.solve(self.optimizer, np.random.default_rng([self.seed, 1])).choices
        return known[key].copy()


class Daps(Fixed):
    """Vant-Hull's dynamic aim point processing: defocuses whoever heats a hot spot most.

    It starts from `fixed`, and as published never brings a heliostat back.
    """

    def __init__(self, twin: Twin, **settings: Any) -> None:
        super().__init__(twin, **settings)
        self.dropped = np.zeros(len(twin.ids), bool)
        self.maps: FieldMaps | None = None

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        measured_kw_m2 = usable_flux_kw_m2(readings)
        if self.choices is None or self.active is None or measured_kw_m2 is None:
            return super().decide(readings, model)
        if self.maps is None or self.maps.model is not model:
            self.maps = FieldMaps(model)
        self.maps.aim(self.aims_for(self.choices))
        power_kw = model.power_kw(known_dni_w_m2(readings.dni_w_m2)) * self.active
        self.dropped |= heliostats_to_defocus(
            self.maps.maps, power_kw, measured_kw_m2 - self.afd_kw_m2
        )
        return self.command_for(self.choices, readings)

    def command_for(self, choices: NDArray, readings: Readings) -> Command:
        active = (choices < self.candidates.on_receiver_count) & readings.available & ~self.dropped
        return self.command(self.aims_for(choices), active)
