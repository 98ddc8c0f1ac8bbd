"""Control of a salt receiver from its infrared camera, on a clear morning and under real clouds.

The same controller is compared with itself on a perfect flux sensor, and with itself under the
best constant AFD, where it has that sensor too but knows nothing of the heat.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.registry import make_controller
from heliobeam.errors import InputError
from heliobeam.evaluation.heat.constant_afd import safe_constant_afds
from heliobeam.parts import merged, read_config
from heliobeam.reports.heat import heat_figures, heat_series_figure
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop, LoopRecord, SaltStep, Step
from heliobeam.simulation.plant.traced_beams import TracedBeams
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

log = logging.getLogger(__name__)

# A run counts as safe if the film and the stress are never further over their limits.
SAFE_FILM_OVER_K = 5.0
SAFE_STRESS_OVER_PCT = 2.0

_RECORDINGS = {
    **{f"plant1-{hour}": "plant1-sensors" for hour in "abcde"},
    "melpitz": "melpitz-sensors",
}
_CLEAR_MORNING = {
    "sun_deg": None,
    "dni": None,
    "time": "2025-06-21T07:30:00-08:00",
    "salt": {"full_flow_s": 0.0},
}
_PERFECT_SENSOR = {"sensor": {"enabled": True}, "salt": {"instruments": {"camera": False}}}
# The cases take turns with these, so that each error comes with both signs and both signs of the
# other. The first leaves the scenario as it is, and the seed says which case has it.
_MIRRORED = {"absorptance": 0.98, "emissivity": 1.03, "resistance": 0.97, "heat_capacity": 1.05}
_VARIANTS: tuple[dict[str, Any], ...] = (
    {},
    {"salt": {"instruments": {"unseen": "sector", "emissivity_error": 0.02}}},
    {"salt": _MIRRORED | {"instruments": {"unseen": "sector"}}, "pyrheliometer_m": (0, -100)},
    {"salt": _MIRRORED | {"instruments": {"emissivity_error": 0.02}}, "pyrheliometer_m": (0, -100)},
)


def run(
    out: Path,
    data: Path,
    cases: Sequence[str] | None = None,
    minutes: float = 10.0,
    start_s: float = 600.0,
    rounds: int | None = 3,
    seed: int = 0,
    scenario: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Run each case for `minutes`; the recordings in `data`/clouds are replayed from `start_s`.

    `rounds` is the effort of the search for the constant AFD, and None leaves that rival out.
    `scenario` holds keys to change.
    """
    known = _cases(data, start_s, seed)
    for name in cases or ():
        if name not in known:
            raise InputError(f"there is no case {name!r}; there are {', '.join(known)}")
    base = merged(read_config("scenario", "salt"), {"clouds": {"cover": (0, 0)}})
    base["steps"] = round(60 * minutes / base["step_s"]) - 1
    base = merged(base, scenario or {})
    twin = Twin.from_plant(base["plant"])
    truth = (
        TracedBeams(twin.plant, seed, out / "traces" / str(seed))
        if base["errors"]["traced"]
        else None
    )
    bench = _Bench(twin, truth, SharedModels(twin), seed)

    rows = []
    figures = {}
    for name in cases or known:
        row, runs = bench.compare(merged(base, known[name]), rounds)
        rows.append({"case": name, **row})
        figures[name] = heat_series_figure(runs, twin.salt_receiver.limits.film_c)
        log.info("%s: %s", name, row)

    def total_mwh(key: str) -> float:
        return sum(row[key] for row in rows)

    summary = {
        "data": "simulated",
        "cases": len(rows),
        "minutes": minutes,
        "film_over_k": max(row["film_over_k"] for row in rows),
        "stress_over_pct": max(row["stress_over_pct"] for row in rows),
        "of_perfect_sensor_pct": 100 * total_mwh("camera_mwh") / total_mwh("perfect_sensor_mwh"),
        "camera_mwh": total_mwh("camera_mwh"),
    }
    if rounds is not None:
        summary["constant_afd_mwh"] = total_mwh("constant_afd_mwh")
    text = (
        "Energies are those that the salt carried off. Film and stress are the worst of any tube "
        "at any moment, with the infrared camera. Each case has its own best constant AFD."
    )
    section = Section("A salt receiver under control", text, [[summary], rows], figures)
    result = (
        f"In {len(rows)} simulated cases with the infrared camera, the film was at worst "
        f"{summary['film_over_k']:+.1f} K from its limit, and the stress "
        f"{summary['stress_over_pct']:+.1f}%; below zero is within the limit. The salt took up "
        f"{summary['of_perfect_sensor_pct']:.1f}% of what it does with a perfect flux sensor."
    )
    return Evaluation(summary | {"by_case": rows}, [section], result)


@dataclass(frozen=True)
class _Bench:
    """What all runs share: the twin and its tables, and the true mirrors."""

    twin: Twin
    truth: TracedBeams | None
    models: SharedModels
    seed: int

    def compare(
        self, keys: Mapping[str, Any], rounds: int | None
    ) -> tuple[dict[str, Any], dict[str, LoopRecord]]:
        """One case's figures, and its runs by name."""
        step_s = keys["step_s"]
        sensing = self._loop(merged(keys, _PERFECT_SENSOR))
        flux_noise_floor = read_config("controller", "guarded")["noise_floor"]
        runs = {
            "infrared camera": self._loop(keys).run("guarded"),
            "perfect flux sensor": sensing.run("guarded", infrared_noise_floor=flux_noise_floor),
        }
        camera, perfect = (heat_figures(each, step_s) for each in runs.values())
        row: dict[str, Any] = {
            "film_over_k": camera["max_film_over_k"],
            "stress_over_pct": camera["max_stress_over_pct"],
            "camera_mwh": camera["to_salt_mwh"],
            "perfect_sensor_mwh": perfect["to_salt_mwh"],
            "perfect_sensor_film_over_k": perfect["max_film_over_k"],
            "perfect_sensor_stress_over_pct": perfect["max_stress_over_pct"],
        }
        if rounds is not None:
            safe = safe_constant_afds(partial(self._run_while_safe, sensing), rounds)
            energies_mwh = {
                afd: heat_figures(each, step_s)["to_salt_mwh"] for afd, each in safe.items()
            }
            # Of AFDs that give the same, because none of them binds, the highest is named.
            best = max(safe, key=lambda afd: (energies_mwh[afd], afd), default=None)
            row |= {"constant_afd_kw_m2": best, "constant_afd_mwh": 0.0}
            if best is not None:
                row["constant_afd_mwh"] = energies_mwh[best]
                runs["constant AFD"] = safe[best]
        return row, runs

    def _loop(self, keys: Mapping[str, Any]) -> ClosedLoop:
        return ClosedLoop(Scenario.from_config(keys), self.twin, self.seed, self.truth, self.models)

    def _run_while_safe(self, loop: ClosedLoop, afd_kw_m2: float) -> LoopRecord | None:
        """The run of a controller whose twin has this AFD and no salt, or None if unsafe."""
        plant = self.twin.plant
        rated = replace(plant, receiver=replace(plant.receiver, salt=None, afd_kw_m2=afd_kw_m2))
        settings = {"step_s": loop.scenario.step_s, "seed": self.seed, "models": self.models}
        settings |= loop.scenario.controllers.get("guarded", {})
        controller = make_controller("guarded", self.twin.with_plant(rated), **settings)
        steps = []
        for step, _, _ in loop.loop(controller):
            if not _is_safe(step):
                return None
            steps.append(step)
        return LoopRecord("guarded", steps, {}, [])


def _is_safe(step: Step) -> bool:
    assert isinstance(step, SaltStep)
    film_is_safe = (step.film_over_k or 0.0) <= SAFE_FILM_OVER_K
    return film_is_safe and (step.stress_over_pct or 0.0) <= SAFE_STRESS_OVER_PCT


def _cases(data: Path, start_s: float, seed: int = 0) -> dict[str, dict[str, Any]]:
    """Each case's keys, on top of the scenario `salt` under a clear sky."""
    skies: dict[str, dict[str, Any]] = {"clear_morning": _CLEAR_MORNING}
    for name, sensors in _RECORDINGS.items():
        readings, positions = (str(data / "clouds" / f"{each}.csv") for each in (name, sensors))
        sky = {"readings": readings, "positions": positions, "start_s": start_s}
        skies[name] = {"recorded_sky": sky}
    return {
        name: merged(sky, _VARIANTS[(number + seed) % len(_VARIANTS)])
        for number, (name, sky) in enumerate(skies.items())
    }
