"""Cloud passages over the commercial plant."""

from pathlib import Path

import numpy as np

from heliobeam.control.controllers.base import PAPER_GRID
from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.evaluation.control.scores import (
    NOISY,
    PAPER_AIM_POINTS,
    Row,
    logged,
    summarized,
    summary_table,
    summary_text,
)
from heliobeam.reports.control import time_series_figure
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop, LoopRecord
from heliobeam.simulation.held import Held
from heliobeam.simulation.reference_power import foresight_mw
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

# The paper's passage is one small cloud at the mean speed of southern Spain.
_SMALL_CLOUD = {"cover": 0.1, "speed_m_s": 7.36, "size_m": 800.0}
# The last step before the clouds form.
_CLEAR_STEP = 4
# Perfect knowledge is costly to work out, so power is compared at every fourth step.
_SCORED_STEPS = slice(8, None, 4)
_TEXT = (
    "Simulated. All controllers, and perfect knowledge, have the paper's 36 × 13 aim points in 200 "
    "groups, and the same DNI maps and forecast. Static Optimal Control and guarded meet a small "
    "cloud with an ideal sensor. Guarded also meets passages of 10 to 70% cover at 5 to 20 m/s, "
    "with 2% sensor noise. Perfect knowledge is each step's optimum on the true plant under the "
    "true clouds. Gains are over fixed, the ant colony's clear-sky aim points, and over guarded's "
    "own clear-sky aim points, held."
)


def run(out: Path, passages: int = 20, seeds: int = 5, seed: int = 0) -> Evaluation:
    """Score Static Optimal Control and guarded under a small cloud, and guarded under passages.

    The small cloud is run with `seeds` seeds and there are `passages` passages, both numbered from
    `seed`.
    """
    twin = Twin.from_plant("commercial", spots="gaussian")
    rows: list[Row] = []
    pictures = {}
    models = SharedModels(twin)
    for number in range(seed, seed + seeds):
        loop = ClosedLoop(
            Scenario.named("commercial_cloud", clouds=_SMALL_CLOUD), twin, number, models=models
        )
        runs = {"fixed": loop.run("fixed"), "soc": loop.run("soc")}
        runs["guarded, small cloud"] = loop.run("guarded", **PAPER_AIM_POINTS)
        if number == seed:
            runs["soc with feed-forward"] = loop.run("soc", feed_forward=True)
            pictures["The small cloud"] = time_series_figure(runs, loop)
        rows += [
            logged(_published_row(name, number, run, runs["fixed"])) for name, run in runs.items()
        ]

    passage_rows: list[Row] = []
    worst_pct = -np.inf
    for number in range(seed, seed + passages):
        loop = ClosedLoop(
            Scenario.named("commercial_cloud", sensor=NOISY), twin, number, models=models
        )
        row, runs = _passage(loop, seed)
        passage_rows.append(logged(row))
        if row["max_exceedance_pct"] > worst_pct:
            worst_pct = row["max_exceedance_pct"]
            pictures["The passage with the largest exceedance"] = time_series_figure(runs, loop)
    summary = summarized(rows + passage_rows, by=["controller"])
    tables = [summary_table(summary), *filter(None, [rows, passage_rows])]
    shares = _shares(passage_rows)
    if shares:
        tables.insert(0, [shares])
    result = summary_text(summary, ["max_exceedance_pct", "gain_over_fixed_pct"])
    return Evaluation(summary | shares, [Section("Clouds", _TEXT, tables, pictures)], result)


def _published_row(name: str, seed: int, run: LoopRecord, fixed: LoopRecord) -> Row:
    return {
        "controller": name,
        "seed": seed,
        "max_exceedance_pct": run.column("exceedance_pct").max(),
        "gain_over_fixed_pct": 100 * (run.column("power_mw") / fixed.column("power_mw") - 1).mean(),
    }


def _passage(loop: ClosedLoop, fixed_seed: int) -> tuple[Row, dict[str, LoopRecord]]:
    """One passage's mean power in MW under guarded, fixed and held aim points, and the optimum."""
    runs = {
        "guarded": loop.run("guarded", **PAPER_AIM_POINTS),
        "fixed": loop.run("fixed", seed=fixed_seed),
    }
    held = Held(loop.twin, runs["guarded"].commands[_CLEAR_STEP])
    runs["held"] = loop.record("held", held)
    means_mw = {
        f"{name}_mw": run.column("power_mw")[_SCORED_STEPS].mean() for name, run in runs.items()
    }
    steps = range(loop.scenario.steps + 1)[_SCORED_STEPS]
    row = {
        "controller": "guarded",
        "seed": loop.seed,
        "max_exceedance_pct": runs["guarded"].column("exceedance_pct").max(),
        **means_mw,
        "perfect_mw": foresight_mw(loop, PAPER_GRID, steps).mean(),
    }
    return row, runs


def _shares(rows: list[Row]) -> Row:
    """Guarded's gain as a share of that of perfect knowledge, over all passages together."""

    def share_pct(base: str) -> float:
        gained, possible = (
            sum(row[key] - row[base] for row in rows) for key in ("guarded_mw", "perfect_mw")
        )
        return 100 * gained / possible

    return {
        f"share_of_gain_over_{base}_pct": share_pct(f"{base}_mw")
        for base in ("fixed", "held")
        if rows
    }
