"""Runs the cases of `control_operations`, and keeps what is slow to make."""

import hashlib
import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

import heliobeam
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.observation import Command
from heliobeam.control.registry import make_grid
from heliobeam.errors import InputError
from heliobeam.evaluation.control.operations.cases import SETTLED_S, Case, lasts, named_cases
from heliobeam.evaluation.control.operations.random_runs import random_case
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.storage.atomic import write_text
from heliobeam.parts import merged, read_config, resource_dir
from heliobeam.simulation.closed_loop import ClosedLoop, LoopRecord, Step
from heliobeam.simulation.held import Held
from heliobeam.simulation.plant.traced_beams import TracedBeams
from heliobeam.simulation.reference_power import bound_mw
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

# Seeds share their mirrors' flaws in blocks of this many, so that a sun is traced only once.
SEEDS_PER_FIELD = 1000
# The code and the files that a stored trace, and a stored run, were made with.
_TRACE_SOURCES = ("optics", "plant", "simulation/plant")
_RUN_SOURCES = (*_TRACE_SOURCES, "twin", "control", "simulation")


@dataclass(frozen=True)
class CaseRun:
    """The steps of one controller in one case. `run["state"]` is a column of `Step` [steps]."""

    case: Case
    seed: int
    steps: list[Step]

    def __getitem__(self, column: str) -> NDArray:
        values = [getattr(step, column) for step in self.steps]
        return np.array([np.nan if value is None else value for value in values])

    @property
    def share_pct(self) -> NDArray:
        """Each step's power, in percent of what all beams would have given at the middle."""
        return 100 * self["mean_power_mw"] / self["middle_power_mw"].clip(1e-12)


class Bench:
    """Runs cases on the traced plant `surround`, under `controller` with `settings` on top.

    With a `folder`, traces and finished runs are stored there, and are used again for as long as
    the code, the scenario and the settings are the same.
    """

    def __init__(
        self, folder: Path | str | None = None, controller: str = "guarded", **settings: Any
    ) -> None:
        self.folder = None if folder is None else Path(folder)
        self.controller = controller
        self.settings = settings
        self.plant = read_plant("surround")
        self._models: dict[Any, tuple[Twin, SharedModels]] = {}
        self._truths: dict[Any, TracedBeams] = {}
        self._steps: dict[str, list[Step]] = {}
        self._settled: dict[str, Command] = {}
        self._run_code = _fingerprint_of_code(_RUN_SOURCES)
        self._trace_code = _fingerprint_of_code(_TRACE_SOURCES)

    def case(self, name: str, seed: int = 0) -> Case:
        """A named case, or with the name `random` the random run of `seed`."""
        cases = named_cases()
        if name != "random" and name not in cases:
            raise InputError(f"there is no case {name!r}; there are random, {', '.join(cases)}")
        return random_case(seed) if name == "random" else cases[name]

    def run(self, case: Case | str, seed: int = 0) -> CaseRun:
        """Run a case on the plant, the sky and the noise that `seed` draws."""
        case = self.case(case, seed) if isinstance(case, str) else case
        return self._stored(case, seed, self.controller, lambda: self._record(case, seed))

    def reference(self, case: Case, seed: int) -> CaseRun:
        """The run that a case's power is compared with."""
        calm = replace(case, disturbance={})
        if case.reference == "undisturbed":
            return self.run(calm, seed)
        if case.reference == "without sensor":
            return self.run(replace(case, disturbance={"sensor": {"enabled": False}}), seed)
        return self.held(case, seed, with_sensor=True)

    def held(self, case: Case, seed: int, with_sensor: bool) -> CaseRun:
        """The case's sky, on the aim points that the controller settles on under a clear one."""
        disturbance = {} if with_sensor else {"sensor": {"enabled": False}}
        settled = replace(
            case, disturbance=disturbance, conditions=case.conditions | lasts(SETTLED_S)
        )
        # Held aim points read no instrument, so all cases of one sky share their run.
        sky = {key: case.disturbance[key] for key in case.disturbance.keys() & {"recorded_sky"}}
        holding = replace(case, disturbance=sky | {"drives": {"start": "first_command"}})

        def record() -> LoopRecord:
            key = repr((_scenario_of(settled), seed))
            if key not in self._settled:
                self._settled[key] = self._record(settled, seed).commands[-1]
            loop = self.loop(holding, seed)
            return loop.record("held", Held(loop.twin, self._settled[key]))

        who = f"{self.controller} held" + ("" if with_sensor else " without sensor")
        return self._stored(holding, seed, who, record)

    def bound_mw(self, case: Case, seed: int) -> float:
        """The most that the true plant gives within the AFD, on the controller's own aim points."""
        grid = merged(self._controller_config, self.settings).get("grid") or {}
        return bound_mw(self.loop(case, seed), make_grid(grid))

    def loop(self, case: Case, seed: int = 0) -> ClosedLoop:
        """The closed loop of a case, for whoever wants its controller or its plant themselves."""
        scenario = _scenario_of(case)
        # Models keep one sun's tables, so each sun has its own.
        key = (case.speed_stated, case.heliostats, scenario.sun_deg, scenario.time)
        if key not in self._models:
            plant = self.plant
            if case.heliostats is not None:
                plant = plant.with_field(plant.field.select(torch.arange(case.heliostats)))
            if not case.speed_stated:
                plant = replace(plant, beam_speed_deg_s=None)
            twin = Twin.from_plant(plant)
            self._models[key] = twin, SharedModels(twin)
        twin, models = self._models[key]
        return ClosedLoop(scenario, twin, seed, self._truth(twin, seed), models)

    @cached_property
    def _controller_config(self) -> dict[str, Any]:
        return read_config("controller", self.controller)

    def _record(self, case: Case, seed: int) -> LoopRecord:
        return self.loop(case, seed).run(self.controller, **self.settings)

    def _truth(self, twin: Twin, seed: int) -> TracedBeams:
        key = (len(twin.ids), seed // SEEDS_PER_FIELD)
        if key not in self._truths:
            name = _fingerprint(self._trace_code, key)
            folder = None if self.folder is None else self.folder / "traces" / name
            plant = replace(twin.plant, tracking_error_mrad=0.0)
            self._truths[key] = TracedBeams(plant, key[1], folder)
        return self._truths[key]

    def _stored(self, case: Case, seed: int, who: str, record: Callable[[], LoopRecord]) -> CaseRun:
        """The run as it was made before, or else made now and stored."""
        plant = (case.speed_stated, case.heliostats)
        controller = (who, self._controller_config, self.settings)
        name = _fingerprint(self._run_code, _scenario_of(case), plant, seed, controller)
        path = None if self.folder is None else self.folder / "runs" / f"{name}.json"
        if name not in self._steps and path is not None and path.is_file():
            self._steps[name] = [Step(**step) for step in json.loads(path.read_text("utf-8"))]
        if name not in self._steps:
            self._steps[name] = record().steps
            if path is not None:
                write_text(path, json.dumps([asdict(step) for step in self._steps[name]]))
        return CaseRun(case, seed, self._steps[name])


def _scenario_of(case: Case) -> Scenario:
    return Scenario.named("operations", **merged(case.conditions, case.disturbance))


def _fingerprint(*values: Any) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:20]


def _fingerprint_of_code(packages: Iterable[str]) -> str:
    """Changes with the source of these packages, and with the plant's files."""
    root = Path(heliobeam.__file__).parent
    paths = [path for package in packages for path in sorted((root / package).rglob("*.py"))]
    paths += sorted((resource_dir("data") / "plants").glob("surround.*"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
