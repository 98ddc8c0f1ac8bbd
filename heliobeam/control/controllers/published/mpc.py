"""Model predictive power tracking by particle swarm (Zhu and Ni 2023), and its two baselines."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.controllers.base import Controller, known_dni_w_m2, usable_flux_kw_m2
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.optimizers.swarm import Swarm, swarm_flux
from heliobeam.control.readings import Readings
from heliobeam.control.slew import slewed, turn_deg
from heliobeam.errors import InputError
from heliobeam.twin import Twin

# The swarm's aim points are continuous, and its tables have rows this far apart,
_ROW_SPACING_M = 0.2
# but no fewer and no more rows than these.
_ROWS = (25, 103)


def multi_stage_penalty(flux_kw_m2: NDArray, afd_kw_m2: NDArray) -> NDArray:
    """The penalty on flux maps [..., B] over the AFD (Zhu and Ni, eq. 8 and 9, without √t)."""
    q = (flux_kw_m2 / afd_kw_m2.clip(1e-6) - 1).clip(0)
    theta = 10 + 10 * (q >= 0.001) + 80 * (q > 0.1) + 200 * (q > 1)
    return (theta * np.where(q < 1, q, q**2)).sum(-1)


class Mpc(Controller):
    """Shifts aim points up and down only; one that passes the receiver's edge is defocused.

    It plans `horizon` steps, the first under the present DNI and the others under the forecast,
    and turns no heliostat by more than `max_turn_deg` a step. `feedback` is the weight of the last
    prediction's error (eq. 10). Without a set point it asks for the whole field's power.
    """

    def __init__(
        self,
        twin: Twin,
        horizon: int,
        max_turn_deg: float | None,
        feedback: float,
        optimizer: Swarm,
        groups: int,
        **common: Any,
    ) -> None:
        super().__init__(twin, **common)
        if horizon < 1 or not (max_turn_deg is None or max_turn_deg > 0):
            raise InputError("mpc needs a horizon of 1 or more, and max_turn_deg over 0")
        self.swarm = optimizer
        if not isinstance(self.swarm, Swarm):
            raise InputError("this controller runs on the swarm optimizer only")
        self.horizon = horizon
        self.max_turn_deg = max_turn_deg
        self.feedback = feedback
        top_m, bottom_m = twin.receiver.aim_surface(torch.full((2,), 0.5), torch.tensor([0.0, 1.0]))
        rows = int(np.clip(round(float((top_m - bottom_m).norm()) / _ROW_SPACING_M) | 1, *_ROWS))
        self.candidates = self.models.lay_out(AimGrid(rows=rows, columns=1, groups=groups))
        self.row_m = ((bottom_m - top_m) / rows).numpy()
        # Each group's aim point, in table rows below the middle.
        self.shift: NDArray | None = None

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        first = self.shift is None
        self.shift = self._optimized(readings, model)
        choices = self._choices(self.shift)[self.candidates.group]
        aims_m = self._aims_m(self.shift)
        if not first and self.aims_m is not None and self.max_turn_deg is not None:
            aims_m = slewed(model.positions_m, self.aims_m, aims_m, self.max_turn_deg)
        return self.command(
            aims_m, (choices < self.candidates.on_receiver_count) & readings.available
        )

    def _optimized(self, readings: Readings, model: FieldModel) -> NDArray:
        """Each group's shift [G] for the next step, as the swarm finds it."""
        tables = model.tables(self.candidates)
        first = self.shift is None
        power_kw = self._group_power_kw(readings, model)[: 1 if first else None]
        shift = np.zeros(len(tables.flux)) if self.shift is None else self.shift
        error_kw_m2 = self._error_kw_m2(readings, model, power_kw[0])
        setpoint_kw = power_kw.sum(1) if readings.setpoint_kw is None else readings.setpoint_kw
        edge = self.candidates.rows / 2 + 0.4

        def cost(position: NDArray) -> tuple[NDArray, NDArray]:
            """A position [P, steps, G] is the shift now, plus the move of each step."""
            path = self._choices((shift + (position - shift).cumsum(1)).clip(-edge, edge))
            flux = [swarm_flux(tables, path[:, n].copy(), kw) for n, kw in enumerate(power_kw)]
            flux_kw_m2 = np.stack(flux, 1) + error_kw_m2
            miss_mw = (flux_kw_m2 @ tables.areas_m2 - setpoint_kw) / 1000
            return (miss_mw**2).sum(1), multi_stage_penalty(flux_kw_m2, self.afd_kw_m2).sum(1)

        start = np.tile(shift, (len(power_kw), 1))
        reach = np.full_like(start, 2 * edge) if first else self._reach_rows(model) + 0 * start
        lower, upper = start - reach, start + reach
        lower[0], upper[0] = lower[0].clip(-edge), upper[0].clip(max=edge)
        return self.swarm.minimize(cost, start, (lower, upper), self.rng, first)[0]

    def _group_power_kw(self, readings: Readings, model: FieldModel) -> NDArray:
        """[horizon, G]. The last forecast stands for the steps that have none."""
        steps = [
            readings.dni_w_m2,
            *([] if readings.forecast_w_m2 is None else readings.forecast_w_m2),
        ]
        dni_w_m2 = [known_dni_w_m2(steps[min(n, len(steps) - 1)]) for n in range(self.horizon)]
        per_group = self.candidates.per_group
        return np.stack([per_group(model.power_kw(dni) * readings.available) for dni in dni_w_m2])

    def _error_kw_m2(self, readings: Readings, model: FieldModel, power_kw: NDArray) -> NDArray:
        """The measurement, less what the model gives for the last command under the present DNI."""
        measured_kw_m2 = usable_flux_kw_m2(readings)
        if measured_kw_m2 is None or self.shift is None:
            return np.zeros_like(self.afd_kw_m2)
        modelled = swarm_flux(
            model.tables(self.candidates), self._choices(self.shift)[None], power_kw
        )
        return self.feedback * (measured_kw_m2 - modelled[0])

    def _reach_rows(self, model: FieldModel) -> NDArray:
        """How many rows [G] the slowest of each group can cover in a step."""
        assert self.shift is not None
        reach = np.full(len(self.shift), float(self.candidates.rows + 1))
        if self.max_turn_deg is not None:
            aims_m = self._aims_m(self.shift)
            per_row_deg = turn_deg(model.positions_m, aims_m, aims_m + self.row_m).clip(1e-9)
            np.minimum.at(reach, self.candidates.group, 0.99 * self.max_turn_deg / per_row_deg)
        return reach

    def _choices(self, shift: NDArray) -> NDArray:
        return self.candidates.choice_at(shift + self.candidates.rows // 2, np.zeros(1))

    def _aims_m(self, shift: NDArray) -> NDArray:
        middle_m = self.candidates.points_m[:, self.candidates.rows // 2]
        return (middle_m + shift[:, None] * self.row_m).astype(np.float32)[self.candidates.group]


class StaticAiming(Mpc):
    """The paper's strategy 3: the first step's optimum, held."""

    def _optimized(self, readings: Readings, model: FieldModel) -> NDArray:
        return super()._optimized(readings, model) if self.shift is None else self.shift
