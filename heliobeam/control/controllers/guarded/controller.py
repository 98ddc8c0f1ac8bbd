"""The default controller: the most power that is safe under the brightest sky that can arrive."""

import time
from collections import deque
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.controllers.base import Controller
from heliobeam.control.controllers.guarded import saved_state
from heliobeam.control.controllers.guarded.corrected_twin import CorrectedTwin
from heliobeam.control.controllers.guarded.guarded_plan import Duty, Mover
from heliobeam.control.controllers.guarded.screening import Screen
from heliobeam.control.controllers.guarded.shade_check import ShadeCheck
from heliobeam.control.controllers.guarded.sky import Outlook, Sky
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.readings import Readings
from heliobeam.errors import InputError
from heliobeam.twin import Twin

# Commands remembered, for a sensor that reports late.
_HISTORY = 32


@dataclass(frozen=True)
class Caution:
    """sigmas: the margin, in standard deviations of the predicted flux's error.
    sensor_noise: relative, per bin; estimated from the maps unless given.
    max_cloud_speed_m_s: assumed in any direction when no cloud velocity is reported.
    cloud_edge_error_m: the least error assumed in a reported cloud edge.
    clear_dni_w_m2: the DNI between clouds; by default the brightest seen, or a clear-sky model's.
    deadline_s: for a step's optimization; by default `step_s`, and none at the first step.
    """

    sigmas: float = 3.0
    sensor_noise: float | None = None
    max_cloud_speed_m_s: float = 20.0
    cloud_edge_error_m: float = 60.0
    clear_dni_w_m2: float | None = None
    deadline_s: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not value >= 0:
                raise InputError(f"{name} must be 0 or more, not {value}")


class Guarded(Controller):
    """Settings are those of `Caution`, and:

    max_turn_deg: the slew limit per step.
    min_gain: a heliostat moves only for this share of its power, plus `turn_cost` per degree.
    """

    STATE = ("aims_m", "active", "afd_kw_m2", "time_s", "power_ratio", "has_sensor")

    def __init__(
        self,
        twin: Twin,
        optimizer: PricedSweeps,
        grid: AimGrid,
        max_turn_deg: float | None,
        min_gain: float,
        turn_cost: float,
        **common: Any,
    ) -> None:
        caution = Caution(**{field.name: common.pop(field.name) for field in fields(Caution)})
        super().__init__(twin, **common)
        self.caution, self.candidates = caution, self.models.lay_out(grid)
        self.mover = Mover(optimizer, max_turn_deg, min_gain, turn_cost)
        self.sky = Sky(
            twin.positions_m.cpu().numpy(),
            twin.plant.site.altitude_m,
            self.step_s,
            self.caution.max_cloud_speed_m_s,
            self.caution.cloud_edge_error_m,
            self.caution.clear_dni_w_m2,
        )
        self.screen, self.shade = Screen(), ShadeCheck()
        self.corrected: CorrectedTwin | None = None
        self.history: deque[tuple[float, NDArray]] = deque(maxlen=_HISTORY)
        self.time_s, self.power_ratio, self.has_sensor = np.nan, 1.0, False

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        corrected, outlook = self._corrected(model), self.sky.outlook(readings)
        brightest_w_m2, reason = self._take_measurement(readings, corrected, outlook)
        blind = bool(reason) or not self.has_sensor
        if np.isnan(readings.dni_w_m2).any():
            reason = reason or "the DNI is NaN or implausible; planning for a clear sky there"
        per_dni_m2 = model.power_kw(1.0) * readings.available
        # Building tables is the sun's cost, not the solver's, so it comes before the clock starts.
        tables = corrected.tables
        duty = Duty(
            tables=tables,
            power_kw=per_dni_m2 * self._likely_w_m2(readings, outlook),
            peak_power_kw=per_dni_m2 * brightest_w_m2,
            coming_kw=self._coming_kw(readings, outlook, per_dni_m2),
            afd_kw_m2=self.afd_kw_m2,
            setpoint_kw=readings.setpoint_kw,
            sigmas=self.caution.sigmas,
            blind=blind,
            deadline_s=time.monotonic() + self._deadline_s(),
        )
        move = self.mover.move(duty, corrected, self.aims_m, self.rng)
        if move.late:
            reason = "; ".join(filter(None, [reason, "the solve passed its deadline"]))
        self.time_s = readings.time_s
        self.history.append((readings.time_s, move.slots))
        active = move.active & readings.available
        return self.command(move.aims_m, active, move.power_kw, move.bound_kw, reason)

    def save_state(self, path: Path | str) -> None:
        """Write all that the controller has learned and commanded, atomically."""
        sun = None if self.corrected is None else self.corrected.fitter.model.sun.tolist()
        info = {"plant": self._fingerprint(), "sun": sun, "rng": self.rng.bit_generator.state}
        saved_state.write_state(path, self._parts(), info)

    def load_state(self, path: Path | str) -> None:
        """Carry on from `save_state`, on the same twin and with the same grid."""
        stored = saved_state.read_state(path, self._fingerprint())
        self.corrected, self._model, sun = None, None, stored.info["sun"]
        corrected = None if sun is None else self._corrected(self.follow_sun(torch.tensor(sun)))
        saved_state.restore(stored, self._parts())
        self.rng.bit_generator.state = stored.info["rng"]
        self.history.clear()
        if corrected is not None:
            corrected.look_from(corrected.fitter.model)

    def _corrected(self, model: FieldModel) -> CorrectedTwin:
        if self.corrected is None:
            spot_error = self.twin.expected_error.cpu().double().numpy()
            noise = self.caution.sensor_noise
            self.corrected = CorrectedTwin(model, self.candidates, spot_error, noise)
        elif self.corrected.fitter.model is not model:
            self.corrected.look_from(model)
        return self.corrected

    def _take_measurement(
        self, readings: Readings, corrected: CorrectedTwin, outlook: Outlook
    ) -> tuple[NDArray, str]:
        """Learn from the flux map. Gives the DNI [N] to plan for, and the map's fault if any."""
        clear_w_m2, slots = np.full(len(self.twin.ids), outlook.clear_w_m2), self.mover.slots
        if self.aims_m is None or self.active is None or slots is None:
            return clear_w_m2, ""
        if readings.flux_kw_m2 is None and not self.has_sensor:
            return clear_w_m2, "no flux measurement so far; running open loop"
        self.has_sensor = True
        corrected.maps.aim(self.aims_m)
        lit_m2 = corrected.maps.model.power_kw(1.0) * (self.active & readings.available)
        power_kw, clear_kw = lit_m2 * outlook.expected_w_m2, lit_m2 * clear_w_m2
        expected, clear = corrected.maps.flux_kw_m2(np.stack([power_kw, clear_kw]))
        noisy = corrected.residual.count > 1 and corrected.residual.sensor_var > 1e-5
        fault = self.screen.fault(
            readings.flux_kw_m2, expected, clear, noisy, readings.flux_age_s > 0
        )
        measured = None if fault else self._brought_up_to_date(readings, corrected)
        if measured is None:
            return clear_w_m2, fault or "the flux measurement is older than the known commands"

        shaded = outlook.expected_w_m2 < 0.9 * outlook.expected_w_m2.max()
        elapsed_s = max(readings.time_s - self.time_s, 0.0)
        maps = corrected.maps
        corrected.learn(measured, slots, power_kw, clear_kw, shaded, elapsed_s)
        if corrected.maps is not maps:
            # The model has changed, which is no reason for the next map to.
            self.screen.last_expected_kw_m2 = corrected.maps.flux_kw_m2(power_kw)
        if readings.flux_age_s:
            return clear_w_m2, ""
        areas_m2 = corrected.maps.model.areas_m2
        if (expected_kw := corrected.flux_kw_m2(power_kw) @ areas_m2) > 0:
            ratio = np.clip(measured @ areas_m2 / expected_kw, 0.5, 2.0)
            self.power_ratio += 0.7 * (ratio - self.power_ratio)
        brightest_w_m2, too_dark = self.shade.confirmed_w_m2(corrected, outlook, lit_m2, measured)
        if too_dark:
            self.sky.was_wrong()
        return brightest_w_m2, ""

    def _brought_up_to_date(self, readings: Readings, corrected: CorrectedTwin) -> NDArray | None:
        """A late map, times the change that the commands since then have made."""
        if not readings.flux_age_s or readings.flux_kw_m2 is None:
            return readings.flux_kw_m2
        taken_s = readings.time_s - readings.flux_age_s
        earlier = [slots for time_s, slots in self.history if time_s < taken_s - 1e-6]
        if not earlier:
            return None
        every_kw = corrected.maps.model.power_kw(1.0) * readings.available
        then, now = (
            corrected.tables.total(s, every_kw) for s in (earlier[-1], self.history[-1][1])
        )
        floor = 0.01 * now.max() + 1e-12
        return readings.flux_kw_m2 * (now + floor) / (then + floor)

    def _likely_w_m2(self, readings: Readings, outlook: Outlook) -> NDArray:
        """Where the nowcast has lost trust, so has its word on who is in the sun."""
        expected_w_m2 = outlook.expected_w_m2
        trust = self.shade.trust if readings.setpoint_kw is None else 1.0
        return self.power_ratio * (trust * expected_w_m2 + (1 - trust) * expected_w_m2.mean())

    def _coming_kw(
        self, readings: Readings, outlook: Outlook, per_dni_m2: NDArray
    ) -> NDArray | None:
        if readings.forecast_w_m2 is None:
            return None
        forecast_w_m2 = np.nan_to_num(readings.forecast_w_m2, nan=outlook.clear_w_m2)
        return self.power_ratio * forecast_w_m2 * per_dni_m2

    def _deadline_s(self) -> float:
        if self.caution.deadline_s is not None:
            return self.caution.deadline_s
        return np.inf if self.mover.slots is None else self.step_s

    def _parts(self) -> dict[str, Any]:
        parts = {"controller": self, "mover": self.mover, "sky": self.sky, "screen": self.screen}
        if self.corrected is None:
            return parts
        return {
            **parts,
            "shade": self.shade,
            "twin": self.corrected,
            "residual": self.corrected.residual,
        }

    def _fingerprint(self) -> str:
        centers_m = self.twin.receiver.centers_m.cpu().numpy()
        positions_m = self.twin.positions_m.cpu().numpy()
        return saved_state.fingerprint(positions_m, centers_m, self.candidates.points_m)
