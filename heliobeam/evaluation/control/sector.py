"""Power tracking on one sector under cloud passages, after Zhu and Ni (2023)."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from heliobeam.control.flux_tables.shared import SharedModels
from heliobeam.evaluation.control.scores import (
    Row,
    logged,
    seed_range,
    summarized,
    summary_table,
    summary_text,
)
from heliobeam.reports.control import run_figures, time_series_figure
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

_SHOWN = (
    "tracking_rmse_mw",
    "both_ends_rmse_mw",
    "max_exceedance_pct",
    "turned_deg",
    "max_turn_deg",
)
_TEXT = (
    "Simulated. All controllers have an ideal sensor and the same 103 rows of aim points. As in "
    "the paper they have no forecast; those with one get the next three steps' exact DNI, which "
    "mpc uses with a horizon of 4. Guarded is limited to mpc's 0.157° a step. "
    "The tracking error is that at the start of each step; both_ends also counts its end, when "
    "the clouds have moved on. For the model bias, the plant gives 90% of the twin's flux under a "
    "clear sky, and the power is the mean of the last five steps."
)
_FORECAST_STEPS = 3
# The model bias is scored on the last steps of its run, when the feedback has settled.
_SETTLED_STEPS = slice(-5, None)


def run(
    out: Path, passages: int = 41, seeds: int = 5, seed: int = 0, forecast: bool = True
) -> Evaluation:
    """Score how closely four controllers hold the power's set point, over `passages` passages.

    The model predictive controller also meets a 10% model bias, with and without feedback, for
    `seeds` seeds. Both are numbered from `seed`. With `forecast`, it and guarded also meet each
    passage with a forecast.
    """
    twin = Twin.from_plant("sector", spots="gaussian")
    models = SharedModels(twin)
    rows: list[Row] = []
    pictures: dict[str, Figure] = {}
    for number in seed_range(seed, passages):
        loop = ClosedLoop(Scenario.named("sector"), twin, number, models=models)
        runs = {name: loop.run(name) for name in ("mpc", "swarm", "static", "guarded")}
        if forecast:
            foretold = Scenario.named("sector", nowcast={"horizon": _FORECAST_STEPS})
            ahead = ClosedLoop(foretold, twin, number, models=models)
            runs["mpc with forecast"] = ahead.run("mpc", horizon=1 + _FORECAST_STEPS)
            runs["guarded with forecast"] = ahead.run("guarded")
        pictures = pictures or {"The first passage": time_series_figure(runs, loop)}
        for name, result in runs.items():
            figures = run_figures(result, loop.scenario)
            shown = {key: figures[key] for key in _SHOWN}
            rows.append(logged({"controller": name, "seed": number, **shown}))

    biased = Scenario.named("sector", steps=10, errors={"gain": 0.9}, clouds={"cover": 0.0})
    bias_rows = [
        {
            "controller": f"mpc, 10% bias, feedback={weight:g}",
            "seed": number,
            "power_mw": ClosedLoop(biased, twin, number)
            .run("mpc", feedback=weight)
            .column("power_mw")[_SETTLED_STEPS]
            .mean(),
        }
        for number in range(seed, seed + seeds)
        for weight in (0.0, 1.0)
    ]
    errors_mw = {
        name: np.array([row["tracking_rmse_mw"] for row in rows if row["controller"] == name])
        for name in runs
    }
    wins = {
        f"{first}_beats_{second}": int((errors_mw[first] < errors_mw[second]).sum())
        for first, second in (("mpc", "swarm"), ("mpc", "static"), ("guarded", "mpc"))
    }
    summary = summarized(rows + bias_rows, by=["controller"])
    section = Section("Scenario sector", _TEXT, [[wins], summary_table(summary), rows], pictures)
    opening = summary_text(summary, ["tracking_rmse_mw", "max_exceedance_pct"])
    return Evaluation({"passages": passages, **wins, **summary}, [section], opening)
