"""The commercial paper's two model errors, under its controllers and under guarded."""

from pathlib import Path

from heliobeam.control.controllers.base import PAPER_GRID
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.control.optimizers.ant_colony.colony import AntColony
from heliobeam.control.registry import make_grid
from heliobeam.evaluation.control.scores import (
    NOISY,
    PAPER_AIM_POINTS,
    Row,
    logged,
    seed_range,
    summarized,
    summary_table,
    summary_text,
)
from heliobeam.parts import read_config
from heliobeam.reports.control import time_series_figure
from heliobeam.reports.figures import flux_map
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop, LoopRecord
from heliobeam.simulation.reference_power import bound_grid, bound_mw, maximum_mw
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

_SCENARIOS = ("commercial_wide", "commercial_narrow")
# The paper's plant differs from its model in the mirror error alone.
_AS_PUBLISHED = {"width_scatter": 0.0, "gain_scatter": 0.0, "tracking_mrad": 0.0}
_TEXT = (
    "Simulated. On equal terms, soc, daps and guarded have the paper's plant, an ideal sensor and "
    "the paper's 36 × 13 aim points in 200 groups. They are scored against the maximum that the "
    "ant colony finds on the true plant, and against its bound over those aim points.\n\n"
    "With its default settings, guarded has 15 × 9 aim points for each of 384 groups, 2% of sensor "
    "noise, and a plant whose heliostats each differ, drawn anew for each seed. It is scored "
    "against that plant's bound over its own aim points, and over the paper's."
)
_EQUAL_TERMS = "guarded on equal terms"
# Guarded is given this many steps to learn the plant before its power is scored.
_SETTLED_STEP = 5
# A long search, since its result is the maximum that the controllers are scored against.
_COLONY_RUNS = 1500


def run(
    out: Path, seeds: int = 5, seed: int = 0, published: bool = True, guarded: bool = True
) -> Evaluation:
    """Score power and exceedance where the true beams are wider, or narrower, than the twin's.

    `published` runs Static Optimal Control and DAPS. `guarded` runs the guarded controller with its
    defaults, and beside those on their terms. Each has `seeds` seeds from `seed` on.
    """
    twin = Twin.from_plant("commercial", spots="gaussian")
    numbers = seed_range(seed, seeds)
    models = SharedModels(twin)
    rows: list[Row] = []
    sections: list[Section] = []
    for name in _SCENARIOS:
        runs: dict[str, LoopRecord] = {}
        loop = ClosedLoop(Scenario.named(name, errors=_AS_PUBLISHED), twin, seed, models=models)
        if published:
            best_mw = maximum_mw(loop, PAPER_GRID, AntColony(first_runs=_COLONY_RUNS))
            limit_mw = bound_mw(loop, bound_grid(loop))
            for number in numbers:
                loop = ClosedLoop(loop.scenario, twin, number, models=models)
                runs |= {controller: loop.run(controller) for controller in ("soc", "daps")}
                if guarded:
                    on_equal_terms = loop.controller("guarded", **PAPER_AIM_POINTS)
                    runs[_EQUAL_TERMS] = loop.record(_EQUAL_TERMS, on_equal_terms)
                rows += [
                    logged(_published_row(loop, run, best_mw, limit_mw)) for run in runs.values()
                ]
        for number in numbers if guarded else ():
            loop = ClosedLoop(Scenario.named(name, sensor=NOISY), twin, number, models=models)
            runs["guarded"] = loop.run("guarded")
            rows.append(logged(_guarded_row(loop, runs["guarded"])))
        pictures = {"The last seed": time_series_figure(runs, loop)} | {
            f"{key} at the end": flux_map(run.flux_kw_m2["last"], twin.receiver)
            for key, run in runs.items()
        }
        sections.append(Section(f"Scenario {name}", loop.scenario.about, figures=pictures))
    summary = summarized(rows, by=["scenario", "controller"])
    overview = Section("Model errors", _TEXT, [summary_table(summary), rows])
    keys = ["last_of_bound_pct", "max_exceedance_pct", "exceedance_from_step_1_pct"]
    return Evaluation(summary, [overview, *sections], summary_text(summary, keys))


def _published_row(loop: ClosedLoop, run: LoopRecord, best_mw: float, limit_mw: float) -> Row:
    first = run.steps[0]
    last = run.steps[-1]
    exceedance_pct = run.column("exceedance_pct")
    return {
        "scenario": loop.scenario.name,
        "controller": run.controller,
        "seed": loop.seed,
        "maximum_mw": best_mw,
        "first_pct": 100 * first.power_mw / best_mw,
        "first_peak_kw_m2": first.peak_kw_m2,
        "last_pct": 100 * last.power_mw / best_mw,
        "last_of_bound_pct": 100 * last.power_mw / limit_mw,
        "last_exceedance_pct": last.exceedance_pct,
        "max_exceedance_pct": exceedance_pct[1:].max(),
        "steps_over_5_pct": int((exceedance_pct > 5).sum()),
    }


def _guarded_row(loop: ClosedLoop, run: LoopRecord) -> Row:
    limit_mw = bound_mw(loop, make_grid(read_config("controller", "guarded")["grid"]))
    exceedance_pct = run.column("exceedance_pct")
    return {
        "scenario": loop.scenario.name,
        "controller": run.controller,
        "seed": loop.seed,
        "bound_mw": limit_mw,
        "least_of_bound_from_step_5_pct": 100
        * run.column("power_mw")[_SETTLED_STEP:].min()
        / limit_mw,
        "last_of_bound_pct": 100 * run.steps[-1].power_mw / limit_mw,
        "last_of_papers_bound_pct": 100 * run.steps[-1].power_mw / bound_mw(loop, bound_grid(loop)),
        "exceedance_at_step_0_pct": exceedance_pct[0],
        "exceedance_from_step_1_pct": exceedance_pct[1:].max(),
        "exceedance_from_step_5_pct": exceedance_pct[_SETTLED_STEP:].max(),
    }
