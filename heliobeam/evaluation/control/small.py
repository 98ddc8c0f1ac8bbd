"""The small paper's test case: a mirror error, half the field in shade, and clear again."""

from pathlib import Path

import numpy as np

from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.registry import make_optimizer
from heliobeam.evaluation.control.scores import (
    NOISY,
    Row,
    logged,
    seed_range,
    summarized,
    summary_table,
    summary_text,
)
from heliobeam.reports.control import time_series_figure
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop, LoopRecord
from heliobeam.simulation.reference_power import bound_mw, maximum_mw
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

# Penalty and gain in the rows of the paper's table 2.
_TABLE_2 = ((100.0, 5.0), (100.0, 100.0), (10.0, 5.0))
# The paper's cloud leaves at step 60, which is the end of our step 59.
_CLOUD_LEAVES_STEP = 59
# The power under the cloud is that of its last steps, when the controller has settled.
_CLOUD_STEPS = slice(49, _CLOUD_LEAVES_STEP + 1)


def run(out: Path, seeds: int = 5, seed: int = 0) -> Evaluation:
    """Score Static Optimal Control at the three settings of the paper's table 2, and guarded."""
    ideal = Scenario.named("small")
    noisy = Scenario.named("small", sensor=NOISY)
    twin = Twin.from_plant("small", spots="gaussian")
    published = ideal.controllers["soc"]
    grid = AimGrid(**published["grid"])
    colony = make_optimizer(published["optimizer"])
    loops = [ClosedLoop(ideal, twin, number) for number in seed_range(seed, seeds)]
    # The plant is the same for every seed, so its maximum is the best that any of them finds.
    best_mw = max(maximum_mw(loop, grid, colony) for loop in loops)
    limit_mw = bound_mw(loops[0], grid)
    rows = []
    for loop in loops:
        runs = {f"soc p={p:g} Ki={k:g}": loop.run("soc", penalty=p, gain=k) for p, k in _TABLE_2}
        runs["guarded"] = loop.run("guarded")
        noisy_loop = ClosedLoop(noisy, twin, loop.seed, models=loop.models)
        runs |= {f"{name}, 2% noise": noisy_loop.run(name) for name in ("soc", "guarded")}
        rows += [
            logged({"controller": name, "seed": loop.seed, **_figures(run, best_mw, limit_mw)})
            for name, run in runs.items()
        ]
    summary = summarized(rows, by=["controller"])
    text = (
        f"Simulated. Power is a share of the maximum that the ant colony finds on the true plant "
        f"({best_mw:.4f} MW), or of the bound over the same 5 × 5 aim points ({limit_mw:.4f} MW). "
        "All controllers have those aim points, and an ideal sensor unless their name says "
        "otherwise. With noise, Static Optimal Control has p=100 and Ki=5."
    )
    pictures = {"The last seed": time_series_figure(runs, loop)}
    section = Section("Scenario small", text, [summary_table(summary), rows], pictures)
    result = summary_text(summary, ["last_20_pct", "max_exceedance_pct"])
    return Evaluation({"maximum_mw": best_mw, "bound_mw": limit_mw, **summary}, [section], result)


def _figures(run: LoopRecord, best_mw: float, limit_mw: float) -> Row:
    """The paper's criteria: power in percent of the maximum, and the overflux after the cloud."""
    power_mw = run.column("power_mw")
    over = run.column("exceedance_pct") > 0
    return {
        "first_pct": 100 * power_mw[0] / best_mw,
        "cloud_pct": 100 * power_mw[_CLOUD_STEPS].mean() / best_mw,
        "last_20_pct": 100 * power_mw[-20:].mean() / best_mw,
        "last_20_of_bound_pct": 100 * power_mw[-20:].mean() / limit_mw,
        "overflux_steps": int(np.append(over[_CLOUD_LEAVES_STEP:], False).argmin()),
        "after_cloud_exceedance_pct": run.column("exceedance_pct")[_CLOUD_LEAVES_STEP:].max(),
        "max_exceedance_pct": run.column("exceedance_pct").max(),
    }
