"""The default controller, which joins a supervisor, an estimator and a planner."""

import time
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController
from torch import Tensor

from heliobeam.control.controllers.base import Controller
from heliobeam.control.controllers.guarded import saved_state
from heliobeam.control.controllers.guarded.alarms import OPEN_LOOP, REASONS
from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.heat.joining import planned_for_heat, through_heat
from heliobeam.control.controllers.guarded.monitor import Situation
from heliobeam.control.controllers.guarded.search import Task
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.controllers.guarded.subsystems import Subsystems
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.readings import Readings
from heliobeam.errors import InputError
from heliobeam.twin import Twin

# Beams that did not wait at standby have come on once they give this share of their goal's power.
_ARRIVED_SHARE = 0.9
# Single beams keep coming on as room is found. This share of them does not prolong the start.
_LATE_SHARE = 0.005


class Guarded(Controller):
    """The most power, or the set point, that keeps the AFD under the brightest sky that can come.

    Its settings are those of `configs/controller/guarded.yaml`. After each step,
    `expected_flux_kw_m2` [R, C] holds the flux that it expects of its command. `clock_s` is its
    own time, which never runs backwards. On a salt receiver, `heat.latest` holds its temperatures.
    """

    STATE = ("aims_m", "active", "afd_kw_m2", "time_s", "clock_s", "parked_s", "last_sun")

    def __init__(self, twin: Twin, optimizer: PricedSweeps, grid: AimGrid, **others: Any) -> None:
        own = {field.name: others.pop(field.name) for field in fields(GuardedSettings)}
        super().__init__(twin, **others)
        if not isinstance(optimizer, PricedSweeps):
            raise InputError("the guarded controller runs on the priced optimizer only")
        self.settings = GuardedSettings(**own)
        if twin.receiver.salt is not None:
            self.settings = replace(
                self.settings,
                noise_floor=self.settings.infrared_noise_floor,
                wave_from_share=self.settings.ramp_wave_from_share,
            )
            self._rates_salt = False
        self.candidates = self.models.lay_out(grid)
        self.parts = Subsystems(
            twin,
            self.models,
            self.candidates,
            optimizer,
            self.step_s,
            self.refresh_deg,
            self.settings,
        )
        self.heat = self.parts.heat
        # On a salt receiver, the first plan has to settle the flow and the AFD along with the aims.
        self.takes_start_aims = self.heat is None
        self.expected_flux_kw_m2 = torch.zeros(twin.receiver.shape)
        self.time_s = np.nan
        self.clock_s = 0.0
        self.parked_s = 0.0
        self.last_sun: NDArray | None = None
        self._threads = ThreadpoolController()

    def follow_sun(self, sun: Tensor) -> FieldModel:
        """Take over the beams and tables that the background has finished."""
        self.parts.follow_sun(sun)
        return self.parts.background.model

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        """Assess the readings, revise the goal, let the supervisor trim it, and move the beams."""
        # The matrices are small, and idle threads would only spin on the background's core.
        with self._threads.limit(limits=1, user_api="blas"):
            command = self._decide(readings, model)
        self.parts.background.start_next(
            readings.sun, self.parts.predictor.errors, self.parts.drives.beams
        )
        return command

    def stow(self, readings: Readings, reason: str) -> Command:
        """Send every beam to standby. Without sunlight, any route will do."""
        parts = self.parts
        self._tick(readings)
        parts.end_day()
        aims_m = parts.drives.aims_m
        if parts.drives.speed_deg_s is not None or self.settings.max_turn_deg is None:
            aims_m = parts.drives.standby_m[:, 0]
        dark = BeamPositions(aims_m, np.zeros(len(aims_m), bool))
        parts.drives.record(self.clock_s, dark, np.zeros(len(aims_m)), self.afd_kw_m2)
        self.expected_flux_kw_m2 = torch.zeros(self.twin.receiver.shape)
        command = self.command(dark.aims_m, dark.lit, 0.0, reason=reason)
        return replace(command, power_range_mw=(0.0, 0.0))

    def with_waiting_rows(self, aims_m: NDArray, active: NDArray) -> NDArray:
        """The aim points as they are: the planner has chosen where each beam waits."""
        return aims_m

    def close(self) -> None:
        """Wait for the work in the background. The controller can carry on afterwards."""
        self.parts.background.wait()

    def save_state(self, path: Path | str) -> None:
        """Write all that the controller has learned and commanded, atomically."""
        saved_state.save(path, self, self.parts, self.rng)

    def load_state(self, path: Path | str) -> None:
        """Carry on from `save_state`, on the same twin and with the same grid."""
        with torch.no_grad():
            saved_state.load(path, self, self.parts, self.rng)

    def _decide(self, readings: Readings, model: FieldModel) -> Command:
        parts = self.parts
        elapsed_s = self._tick(readings)
        collecting_m2 = _collecting_m2(model, readings.sun)
        if self.heat is not None:
            readings = through_heat(self.heat, parts, self.clock_s, readings, collecting_m2)
            self.afd_kw_m2 = np.asarray(readings.afd_kw_m2)
        errors = parts.predictor.errors
        situation = parts.monitor.assess(self.clock_s, elapsed_s, readings, collecting_m2)
        if self.heat is not None and self.heat.image_is_faint:
            situation = replace(situation, likely_w_m2=situation.reported_w_m2, light=np.nan)
        blind = parts.monitor.is_blind(self.clock_s, readings.flux_age_s)
        parts.supervisor.lift_old_caps(self.clock_s, blind)
        task = self._task(readings, situation, collecting_m2, blind)

        # A step that had to draw every beam again has taken long enough.
        has_time = errors is parts.predictor.errors or readings.setpoint_kw is not None
        may_gain = has_time and not parts.supervisor.is_shedding
        planned = self._with_headroom(task)
        if self.start_aims is not None and parts.planner.choices is None:
            parts.planner.start_from(self.start_aims, planned)
            self.start_aims = None
            may_gain = may_gain and readings.setpoint_kw is not None
        if self.heat is None:
            parts.planner.revise(planned, may_gain, self.rng)
        else:
            likely_kw = collecting_m2 * situation.likely_w_m2 / 1000
            task = planned_for_heat(self.heat, parts, planned, may_gain, likely_kw, self.rng)
            self.afd_kw_m2 = task.afd_kw_m2
        if time.monotonic() > task.deadline_s:
            situation.alarms.append("deadline_missed")
        shed = self._shed(task, collecting_m2)
        goal = parts.planner.goal(task)
        beams = self._move(task, goal, shed, readings)

        situation.alarms += self._lasting_alarms(task)
        situation.alarms += self.heat.alarms if self.heat else []
        alarms = tuple(name for name in REASONS if name in situation.alarms)
        bringing_on = self._is_bringing_on(task, goal)
        state = parts.supervisor.settle_state(bool(beams.lit.any()), bringing_on, bool(alarms))
        reasons = [REASONS[name] for name in alarms]
        if not parts.monitor.has_sensor and self.aims_m is not None:
            reasons.append(OPEN_LOOP)
        power_kw, range_kw = self._expect(task, beams, situation, collecting_m2, elapsed_s)
        bound_kw = self._bound_kw(task, goal, collecting_m2 * situation.likely_w_m2 / 1000)
        parts.drives.record(self.clock_s, beams, situation.reported_w_m2, self.afd_kw_m2)
        command = self.command(
            beams.aims_m, beams.lit, power_kw, max(bound_kw, power_kw), "; ".join(reasons)
        )
        range_mw = (range_kw[0] / 1000, range_kw[1] / 1000)
        return replace(command, state=state, alarms=alarms, power_range_mw=range_mw)

    def _tick(self, readings: Readings) -> float:
        """Move the clock, the beams and the age of what was learned on, and return the seconds."""
        elapsed_s = readings.time_s - self.time_s
        if not elapsed_s > 0:  # the first step, or a clock that was set back
            elapsed_s = self.step_s
        self.time_s = readings.time_s
        self.clock_s += elapsed_s
        self.parts.drives.advance(self.clock_s, readings)
        sun = readings.sun.numpy()
        travel = 0.0 if self.last_sun is None else np.linalg.norm(sun - self.last_sun)
        self.last_sun = sun
        settings = self.settings
        self.parts.grow_older(
            elapsed_s / settings.memory_s + np.degrees(travel) / settings.memory_deg
        )
        return elapsed_s

    def _task(
        self, readings: Readings, situation: Situation, collecting_m2: NDArray, blind: bool
    ) -> Task:
        parts = self.parts
        settings = self.settings
        per_dni = collecting_m2 * readings.available / 1000
        load_kw = per_dni * situation.brightest_w_m2
        in_shade = bool(situation.brightest_w_m2.min() < situation.clear_w_m2)
        # Passing clouds change who gives most, but are no reason to move unless shade is used.
        follows_sky = in_shade or readings.setpoint_kw is not None
        coming_kw = None
        if readings.forecast_w_m2 is not None:
            told_kw = per_dni @ situation.reported_w_m2
            factor = per_dni @ situation.likely_w_m2 / told_kw if told_kw > 0 else 1.0
            forecast_w_m2 = np.nan_to_num(readings.forecast_w_m2, nan=situation.clear_w_m2)
            coming_kw = factor * per_dni * forecast_w_m2
        allowed_s = settings.deadline_s
        if allowed_s is None:
            allowed_s = np.inf if parts.planner.choices is None else self.step_s
        return Task(
            tables=parts.background.tables,
            predictor=parts.predictor,
            now=parts.drives.beams,
            power_kw=per_dni * situation.likely_w_m2 if follows_sky else load_kw,
            load_kw=load_kw,
            coming_kw=coming_kw,
            afd_kw_m2=self.afd_kw_m2,
            setpoint_kw=readings.setpoint_kw,
            available=readings.available,
            stuck=(readings.stuck | parts.drives.found_stuck) & readings.available,
            blind=blind,
            in_shade=in_shade,
            is_wary=self._has_stray_light(load_kw, blind) or parts.supervisor.is_wary(self.clock_s),
            sees_moves=not parts.monitor.is_clouded(self.clock_s),
            deadline_s=time.monotonic() + allowed_s,
        )

    def _with_headroom(self, task: Task) -> Task:
        """Lower the AFD to plan for while stray light follows overflux: a shed beam may stick."""
        is_wary = self.parts.supervisor.is_wary(self.clock_s)
        if not (is_wary and self._has_stray_light(task.load_kw, task.blind)):
            return task
        # Each map in a row with overflux shows that fewer beams obey than was thought.
        strikes = min(self.parts.supervisor.strikes, len(self.settings.shed_factors))
        kept_share = (1 - self.settings.stray_share) ** (1 + strikes)
        return replace(task, afd_kw_m2=task.afd_kw_m2 * kept_share)

    def _has_stray_light(self, load_kw: NDArray, blind: bool) -> bool:
        """Whether the maps have shown more light than the twin's own errors could account for."""
        parts = self.parts
        return parts.predictor.has_stray_light(parts.drives.beams, load_kw, self.afd_kw_m2, blind)

    def _shed(self, task: Task, collecting_m2: NDArray) -> NDArray:
        """Defocus the beams [N] that the supervisor's caps have no room for, and return them."""
        parts = self.parts
        shed = np.zeros(len(collecting_m2), bool)
        if not parts.supervisor.is_shedding:
            return shed
        goal = parts.planner.goal(task)
        twin_maps = parts.background.twin_maps
        twin_maps.aim(goal.aims_m, goal.lit)
        power_kw = collecting_m2 * goal.lit * parts.sky.model_w_m2 / 1000
        shed = parts.supervisor.to_defocus(twin_maps.maps, power_kw, ~task.stuck)
        parts.planner.defocus(shed, task)
        # Until the caps are met, no move towards the goal can wait for a clear route.
        return np.full_like(shed, parts.supervisor.strikes > 0) | shed

    def _move(
        self, task: Task, goal: BeamPositions, urgent: NDArray, readings: Readings
    ) -> BeamPositions:
        """This step's command for each beam."""
        parts = self.parts
        drives = parts.drives
        if drives.speed_deg_s is not None and self.parked_s < self.settings.parking_s:
            is_told = readings.aims_m is not None and np.isfinite(readings.aims_m).all()
            self.parked_s += self.settings.parking_s if is_told else self.step_s
            if not is_told:
                return drives.beams
        coarse = parts.beam_errors.applied(parts.background.coarse, parts.predictor.errors)
        dispatch = parts.dispatcher.dispatch(task, goal, coarse, urgent)
        if dispatch.barred.any():
            parts.planner.stop(dispatch.barred, task.now)
        return drives.with_probes(dispatch.beams)

    def _is_bringing_on(self, task: Task, goal: BeamPositions) -> bool:
        """Whether slow beams are still on their way to the receiver, from wherever they waited."""
        parts = self.parts
        if parts.drives.speed_deg_s is None:
            return False
        if ((goal.lit & ~task.now.lit) | parts.dispatcher.entering).mean() > _LATE_SHARE:
            return True
        if parts.supervisor.started:
            return False
        return task.gain_kw(task.now) < _ARRIVED_SHARE * task.gain_kw(goal)

    def _lasting_alarms(self, task: Task) -> list[str]:
        supervisor = self.parts.supervisor
        conditions = {
            "overflux": supervisor.is_shedding,
            "unexplained_light": self._has_stray_light(task.load_kw, task.blind),
            "flux_maps_refused": supervisor.has_refused_for_long,
            "stuck_heliostats": task.stuck.any(),
        }
        return [name for name, holds in conditions.items() if holds]

    def _expect(
        self,
        task: Task,
        beams: BeamPositions,
        situation: Situation,
        collecting_m2: NDArray,
        elapsed_s: float,
    ) -> tuple[float, tuple[float, float]]:
        """Set `expected_flux_kw_m2`, and return the power to expect with its range."""
        parts = self.parts
        predictor = parts.predictor
        areas_m2 = task.tables.areas_m2
        has_map = bool(np.isfinite(situation.light))
        light = float(situation.likely_w_m2.mean()) / parts.sky.model_w_m2
        parts.power_range.take_light(light, has_map, elapsed_s, not parts.supervisor.started)

        def flux_kw_m2(positions: BeamPositions, dni_w_m2: NDArray | float) -> NDArray:
            return predictor.predict(positions, collecting_m2 * dni_w_m2 / 1000).mean

        measured_kw = []
        if parts.drives.speed_deg_s is not None:
            measured_kw.append(float(flux_kw_m2(task.now, situation.likely_w_m2) @ areas_m2))
        expected_kw_m2 = flux_kw_m2(beams, situation.likely_w_m2)
        measured_kw.append(float(expected_kw_m2 @ areas_m2))
        self.expected_flux_kw_m2 = (
            torch.tensor(expected_kw_m2).float().view(self.twin.receiver.shape)
        )
        range_kw = parts.power_range.range_kw(
            measured_kw,
            by_dni_kw=float(flux_kw_m2(beams, situation.reported_w_m2) @ areas_m2),
            clear_kw=float(flux_kw_m2(beams, situation.clear_w_m2) @ areas_m2),
            twin_error=predictor.shared_error,
        )
        return measured_kw[-1], range_kw

    def _bound_kw(self, task: Task, goal: BeamPositions, likely_kw: NDArray) -> float:
        """The planner's bound, scaled from the power that it planned for to the likely one."""
        bound_kw = self.parts.planner.bound_kw(task)
        planned_kw = task.gain_kw(goal)
        expected_kw = replace(task, power_kw=likely_kw).gain_kw(goal)
        return bound_kw * expected_kw / planned_kw if planned_kw > 0 else bound_kw


def _collecting_m2(model: FieldModel, sun: Tensor) -> NDArray:
    """Each beam's power over the DNI [N], with its cosine brought up to the sun [3] of now."""
    direction = model.middle_m - model.positions_m
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    now, drawn = (1 + direction @ each.numpy() for each in (sun, model.sun))
    return model.power_kw(1000.0) * np.sqrt(now.clip(1e-6) / drawn.clip(1e-6))
