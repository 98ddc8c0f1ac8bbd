"""The closed loop: a controller steers the simulated plant, step by step."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.base import Controller
from heliobeam.control.flux_tables.field_model import BeamSource, FieldModel
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.observation import Command
from heliobeam.control.registry import make_controller
from heliobeam.control.slew import turn_deg
from heliobeam.errors import InputError
from heliobeam.parts import Part, merged
from heliobeam.progress import track
from heliobeam.simulation.plant.receiver import RatedReceiver, SimulatedReceiver
from heliobeam.simulation.plant.salt_receiver import HeatStep, SimulatedSaltReceiver
from heliobeam.simulation.plant.true_plant import TrueBeams, true_optics
from heliobeam.simulation.scenario import Scenario
from heliobeam.simulation.simulated_plant import Interval, SimulatedPlant
from heliobeam.simulation.sky.weather import Weather
from heliobeam.twin import Twin

# How many of the first commands a record keeps.
_FIRST_COMMANDS = 8
# Each random part of a seed has a stream of its own, so that changing one leaves the others.
_ERRORS_STREAM = 2
_SALT_STREAM = 15
# In a field of a few heliostats, the AFD must leave room for this many times one spot's peak.
_LEAST_AFD_OF_SPOT = 1.6
# That peak is sought among this many beams, those with the most power for their width.
_SHARPEST_SPOTS = 8


@dataclass(frozen=True)
class Step:
    """What the true plant did during one control step.

    `power_mw` is the power at the step's start. `middle_power_mw` is what all beams would have
    given if aimed at the middle, as a mean over the step. The peak, the exceedance and the overflux
    are the worst of all its moments.

    `active` counts the heliostats on the receiver, `switched` those that were told to go on or off
    it, and `moved` those that were told to do that or to turn. The turns are those commanded.
    `solve_s` is the time that the controller took to decide. `bound_mw`, `reason`, `state`, the
    `alarms` (with spaces between them) and the expected power with its interval are its own word.
    `measured` says whether it was given a flux map.
    """

    step: int
    power_mw: float
    peak_kw_m2: float
    exceedance_pct: float
    solve_s: float
    time_s: float
    end_power_mw: float
    overflux_mw: float
    active: int
    switched: int
    turn_max_deg: float
    turn_sum_deg: float
    bound_mw: float | None
    reason: str
    state: str
    alarms: str
    measured: bool
    moved: int
    mean_power_mw: float
    middle_power_mw: float
    expected_mw: float | None
    expected_low_mw: float | None
    expected_high_mw: float | None


@dataclass(frozen=True)
class SaltStep(HeatStep, Step):
    """A step of a plant with a salt receiver, which also tells of its heat."""


@dataclass(frozen=True)
class LoopRecord:
    """The record of one controller in a closed loop.

    `flux_kw_m2` holds the true flux [R, C] of the "first", the "last" and the "worst" step.

    `commands` holds the first few and the last, so that a long run does not grow with the field.
    """

    controller: str
    steps: list[Step]
    flux_kw_m2: dict[str, NDArray]
    commands: list[Command]

    def column(self, name: str) -> NDArray:
        """The field `name` of every step, as an array [steps]."""
        return np.array([getattr(step, name) for step in self.steps])


class ClosedLoop:
    """One seed of a scenario: the same plant and the same weather for every controller.

    `truth` gives the true beams, such as a ray-traced `TrueField`; by default they are the twin's.
    The scenario's errors come on top. Loops on one twin may share its `models`.
    """

    def __init__(
        self,
        scenario: Scenario,
        twin: Twin,
        seed: int = 0,
        truth: BeamSource | None = None,
        models: SharedModels | None = None,
    ) -> None:
        self.scenario = scenario
        self.twin = twin
        self.seed = seed
        self.models = models or SharedModels(twin)
        self.weather = Weather(scenario, twin.plant, seed)
        errors = scenario.errors
        source = truth or true_optics(twin, errors, seed)
        if errors.twin_power:
            errors = replace(errors, gain=errors.gain * self._twin_power_over(source))
        self.beams = TrueBeams(
            source,
            errors,
            twin.tracking_error_mrad.numpy(),
            np.random.default_rng([seed, _ERRORS_STREAM]),
        )
        self.afd_kw_m2 = self._afd_kw_m2()

    def controller(self, name: str | Part, **settings: Any) -> Controller:
        """Build the controller `name` with the scenario's settings, and `settings` on top."""
        own = dict(self.scenario.controllers.get(name.name if isinstance(name, Part) else name, {}))
        if _name_of(settings.get("optimizer")) not in (None, _name_of(own.get("optimizer"))):
            own.pop("optimizer", None)
        common = {"step_s": self.scenario.step_s, "seed": self.seed, "models": self.models}
        return make_controller(name, self.twin, **merged(common | own, settings))

    def run(self, name: str, **settings: Any) -> LoopRecord:
        """Build the controller `name`, and record it through the whole scenario."""
        return self.record(name, self.controller(name, **settings))

    def record(self, name: str, controller: Controller) -> LoopRecord:
        """Run `controller` through the whole scenario, and record it under `name`."""
        steps: list[Step] = []
        kept: dict[str, NDArray] = {}
        commands: list[Command] = []
        worst_pct = -np.inf
        for step, flux_kw_m2, command in track(
            self.loop(controller), name, self.scenario.steps + 1
        ):
            if step.exceedance_pct > worst_pct:
                worst_pct = step.exceedance_pct
                kept["worst"] = flux_kw_m2
            kept.setdefault("first", flux_kw_m2)
            kept["last"] = flux_kw_m2
            commands[_FIRST_COMMANDS:] = [command]
            steps.append(step)
        return LoopRecord(name, steps, kept, commands)

    def start(self) -> SimulatedPlant:
        """A fresh run of the plant, for whoever takes it through its steps."""
        receiver: SimulatedReceiver = RatedReceiver(self.afd_kw_m2)
        if self.twin.receiver.salt is not None:
            rng = np.random.default_rng([self.seed, _SALT_STREAM])
            receiver = SimulatedSaltReceiver(self.twin, self.scenario.salt, self.afd_kw_m2, rng)
        return SimulatedPlant(self.twin, self.beams, self.weather, receiver)

    def loop(self, controller: Controller) -> Iterator[tuple[Step, NDArray, Command]]:
        """Yield each step's record, its true flux [R, C] at the worst moment, and its command."""
        plant = self.start()
        before = None
        for number in range(self.scenario.steps + 1):
            observation = plant.observe()
            started_s = time.perf_counter()
            command = controller.step(observation)
            solve_s = time.perf_counter() - started_s
            interval = plant.apply(command)
            measured = observation.flux_kw_m2 is not None
            step = self._step(number, solve_s, measured, interval, command, before or command)
            if isinstance(plant.receiver, SimulatedSaltReceiver):
                step = SaltStep(**vars(step), **vars(plant.receiver.last_step))
            yield step, interval.flux_kw_m2[interval.exceedance_pct.argmax()].copy(), command
            before = command

    def _step(
        self,
        number: int,
        solve_s: float,
        measured: bool,
        interval: Interval,
        command: Command,
        before: Command,
    ) -> Step:
        areas_m2 = self.twin.receiver.areas_m2.cpu().numpy()
        positions_m = self.twin.positions_m.cpu().numpy()
        turns_deg = turn_deg(positions_m, before.aim_points_m.numpy(), command.aim_points_m.numpy())
        switched = (command.active != before.active).numpy()
        over_kw = ((interval.flux_kw_m2 - interval.afd_kw_m2).clip(0) * areas_m2).sum((1, 2))
        low_mw, high_mw = command.power_range_mw or (None, None)
        return Step(
            step=number,
            power_mw=float(interval.power_mw[0]),
            peak_kw_m2=float(interval.flux_kw_m2.max()),
            exceedance_pct=float(interval.exceedance_pct.max()),
            solve_s=solve_s,
            time_s=number * self.scenario.step_s,
            end_power_mw=float(interval.power_mw[-1]),
            overflux_mw=float(over_kw.max()) / 1000,
            active=int(command.active.sum()),
            switched=int(switched.sum()),
            turn_max_deg=float(turns_deg.max()),
            turn_sum_deg=float(turns_deg.sum()),
            bound_mw=command.bound_mw,
            reason=command.reason,
            state=str(command.state),
            alarms=" ".join(command.alarms),
            measured=measured,
            moved=int((switched | (turns_deg > 0)).sum()),
            mean_power_mw=interval.mean(interval.power_mw),
            middle_power_mw=interval.mean(interval.middle_power_mw),
            expected_mw=command.power_mw,
            expected_low_mw=None if low_mw is None else float(low_mw),
            expected_high_mw=None if high_mw is None else float(high_mw),
        )

    def _twin_power_over(self, source: BeamSource) -> float:
        """The twin's power over that of `source`, at the first sun and aimed at the middle."""
        sun = self.weather.sun(0.0)
        if sun[2] <= 0:
            raise InputError("errors.twin_power needs a run that starts with the sun up")
        mistracked = FieldModel.of(source, sun).with_beam_errors(
            self.twin.tracking_error_mrad.numpy() ** 2
        )
        everyone = np.arange(len(self.twin.ids))
        twin_kw, true_kw = (
            model.flux_kw_m2(everyone, model.middle_m, model.power_kw(1.0)) @ model.areas_m2
            for model in (self.models.draw(sun), mistracked)
        )
        return float(twin_kw / true_kw)

    def _afd_kw_m2(self) -> NDArray:
        """The AFD [R, C]: the scenario's, or else the receiver's, capped by `afd_of_peak`."""
        scenario = self.scenario
        afd_kw_m2 = self.twin.receiver.afd_map_kw_m2.cpu().double().numpy()
        if scenario.afd_kw_m2 is not None:
            return np.full_like(afd_kw_m2, scenario.afd_kw_m2)
        if scenario.afd_of_peak is None:
            return afd_kw_m2
        model = self.models.draw(self.weather.sun(0.0))
        power_kw = model.power_kw(self.weather.clear_w_m2(0.0))
        centered_kw_m2 = model.flux_kw_m2(np.arange(len(power_kw)), model.middle_m, power_kw).max()
        width_mm = model.sigma_mrad * model.beams.range_m.cpu().numpy()
        sharpest = np.argsort(-power_kw / width_mm**2)[:_SHARPEST_SPOTS]
        peaks_per_kw = model.maps(sharpest, model.middle_m[sharpest]).max(1)
        spot_kw_m2 = (peaks_per_kw * power_kw[sharpest]).max()
        cap_kw_m2 = max(scenario.afd_of_peak * centered_kw_m2, _LEAST_AFD_OF_SPOT * spot_kw_m2)
        return np.minimum(afd_kw_m2, cap_kw_m2 or np.inf)


def _name_of(optimizer: Any) -> Any:
    return optimizer.get("name") if isinstance(optimizer, dict) else optimizer
