"""Closed-loop runs as figures, tables and report sections."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from heliobeam.control.flux_tables.field_model import BeamSource
from heliobeam.control.observation import STATES
from heliobeam.formats.tables.table import write_table
from heliobeam.reports.figures import field_map, flux_map
from heliobeam.reports.headings import heading
from heliobeam.reports.heat import heat_figures, heat_series_figure
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.closed_loop import ClosedLoop, LoopRecord, Step
from heliobeam.simulation.scenario import Scenario
from heliobeam.twin import Twin

# The report shows the most uneven sky among so many moments of the run.
_SKY_SAMPLES = 9
_AT_THE_END = {
    "power_mw": "power at the end (MW)",
    "peak_kw_m2": "peak flux at the end (kW/m²)",
    "exceedance_pct": "exceedance at the end (%)",
}


def control_twin(
    twin: Twin,
    out: Path,
    truth: BeamSource | None = None,
    controllers: Sequence[str] = ("guarded", "soc"),
    seed: int = 0,
) -> Evaluation:
    """Run each controller on the twin's plant in the scenario `demo`, and report the runs.

    With a `truth`, that is the simulated plant, and only tracking errors are added to it.
    """
    plain = {"width": 1.0, "width_scatter": 0.0, "gain_scatter": 0.0, "offset_mrad": (0.0, 0.0)}
    scenario = Scenario.named("demo", errors={} if truth is None else plain)
    loop = ClosedLoop(scenario, twin, seed, truth)
    return write_runs(loop, [loop.run(name) for name in controllers], out)


def write_runs(loop: ClosedLoop, runs: Sequence[LoopRecord], out: Path) -> Evaluation:
    """Write each run's steps to `out`, and return the runs' summary and report sections.

    The first run goes to `steps.csv`, and the others to `steps-CONTROLLER.csv`.
    """
    for run in runs:
        name = "steps.csv" if run is runs[0] else f"steps-{run.controller}.csv"
        write_table(out / name, [asdict(step) for step in run.steps])
    figures = {run.controller: run_figures(run, loop.scenario) for run in runs}
    summary = {
        "scenario": loop.scenario.name,
        "controller": runs[0].controller,
        "seed": loop.seed,
        "data": "simulated",
        "heliostats": len(loop.twin.ids),
        "steps": loop.scenario.steps,
        **figures[runs[0].controller],
        "controllers": figures,
    }
    result = "\n\n".join(_result(name, own, loop) for name, own in figures.items())
    return Evaluation(summary, _sections(loop, runs, figures), result)


def _result(controller: str, figures: Mapping[str, Any], loop: ClosedLoop) -> str:
    """One run in two sentences, from its `run_figures`."""
    text = (
        f"On the simulated plant, {controller} gave {figures['mean_power_mw']:.4g} MW on average, "
        f"and {figures['of_middle_pct']:.1f}% of the energy of all beams aimed at the middle."
    )
    worst_pct = figures["max_exceedance_pct"]
    if figures["steps_over_afd"]:
        return (
            f"{text} The flux was over the allowable flux density in {figures['steps_over_afd']} "
            f"of {loop.scenario.steps + 1} steps, by up to {worst_pct:.1f}%."
        )
    return f"{text} The flux stayed at least {-worst_pct:.1f}% under the allowable flux density."


def run_figures(run: LoopRecord, scenario: Scenario) -> dict[str, Any]:
    """A run's key figures, each with its unit in its name.

    `power_mw`, `peak_kw_m2` and `exceedance_pct` are the last step's; the others cover the whole
    run. `of_middle_pct` compares its energy with that of all beams aimed at the middle. The
    tracking errors are there only if the scenario has a set point.
    """
    last = run.steps[-1]
    exceedance_pct = run.column("exceedance_pct")
    figures = {
        "power_mw": last.power_mw,
        "peak_kw_m2": last.peak_kw_m2,
        "exceedance_pct": last.exceedance_pct,
        "mean_power_mw": float(run.column("power_mw").mean()),
        "of_middle_pct": float(
            100 * run.column("mean_power_mw").sum() / run.column("middle_power_mw").sum().clip(1e-9)
        ),
        "max_exceedance_pct": float(exceedance_pct.max()),
        "steps_over_afd": int((exceedance_pct > 0).sum()),
        "turned_deg": float(run.column("turn_sum_deg").sum()),
        "max_turn_deg": float(run.column("turn_max_deg").max()),
        "median_solve_s": float(np.median(run.column("solve_s"))),
    }
    if scenario.setpoint_mw is not None:
        ends_mw = np.stack([run.column("power_mw"), run.column("end_power_mw")])
        squares = (ends_mw - scenario.setpoint_mw) ** 2
        figures["tracking_rmse_mw"] = float(np.sqrt(squares[0].mean()))
        figures["both_ends_rmse_mw"] = float(np.sqrt(squares.mean()))
    return figures | heat_figures(run, scenario.step_s)


def time_series_figure(runs: Mapping[str, LoopRecord], loop: ClosedLoop) -> Figure:
    """Plot power, peak flux and exceedance over the steps, with a line for each named run."""
    figure = Figure(figsize=(8, 7), layout="constrained")
    power, peak, exceedance = figure.subplots(3, sharex=True)
    panels = {
        "mean_power_mw": (power, "power (MW)"),
        "peak_kw_m2": (peak, "peak flux (kW/m²)"),
        "exceedance_pct": (exceedance, "exceedance (%)"),
    }
    for column, (axes, label) in panels.items():
        for name, run in runs.items():
            axes.plot(run.column("step"), run.column(column), marker=".", markersize=4, label=name)
        axes.set_ylabel(label)
    first = next(iter(runs.values()))
    middle_mw = first.column("middle_power_mw")
    power.plot(
        first.column("step"), middle_mw, color="gray", linewidth=1, label="all at the middle"
    )
    limit: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}
    if loop.scenario.setpoint_mw is not None:
        power.axhline(loop.scenario.setpoint_mw, label="set point", **limit)
    if np.isfinite(loop.afd_kw_m2).all() and np.ptp(loop.afd_kw_m2) == 0:
        peak.axhline(float(loop.afd_kw_m2.max()), **limit)
    exceedance.axhline(0, **limit)
    exceedance.set_xlabel("control step")
    exceedance.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(*power.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def draw_states(axes: Axes, times: NDArray, steps: Sequence[Step]) -> None:
    """Mark the steps, at `times` [steps], in a row for each state and each alarm that they have."""
    rows = {state: [step.state == state for step in steps] for state in STATES}
    alarms = dict.fromkeys(alarm for step in steps for alarm in step.alarms.split())
    rows |= {alarm: [alarm in step.alarms.split() for step in steps] for alarm in alarms}
    shown = {name: np.array(marks) for name, marks in rows.items() if any(marks)}
    for number, (name, marks) in enumerate(shown.items()):
        color = "tab:red" if name in alarms else "tab:blue"
        axes.plot(times[marks], np.full(marks.sum(), number), "s", color=color, markersize=4)
    axes.set_yticks(range(len(shown)), list(shown), fontsize="small")
    axes.set_ylim(len(shown) - 0.5, -0.5)


def _status_figure(run: LoopRecord) -> Figure:
    """Plot the true power in the controller's interval, over its states and alarms."""
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    power, states = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    steps = run.column("step")
    low_mw, high_mw = (run.column(f"expected_{end}_mw").astype(float) for end in ("low", "high"))
    power.fill_between(steps, low_mw, high_mw, alpha=0.25, linewidth=0, label="its interval")
    power.plot(steps, run.column("expected_mw").astype(float), label="expected")
    power.plot(steps, run.column("mean_power_mw"), "k.", label="true, mean over the step")
    power.set_ylabel("power (MW)")
    figure.legend(loc="outside upper center", ncols=3)
    draw_states(states, steps, run.steps)
    states.set_xlabel("control step")
    states.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _sections(
    loop: ClosedLoop, runs: Sequence[LoopRecord], figures: Mapping[str, Any]
) -> list[Section]:
    scenario = loop.scenario
    twin = loop.twin
    lowest = loop.afd_kw_m2.min()
    highest = loop.afd_kw_m2.max()
    afd = f"of {lowest:.4g}" + (f" to {highest:.4g}" if highest > lowest else "") + " kW/m²"
    if twin.receiver.salt is not None:
        afd = "that follows the salt's temperature and flow"
    text = (
        f"{scenario.about}\n\nSimulated: {len(twin.ids):,} heliostats, an allowable flux density "
        f"(AFD) {afd}, a step every {scenario.step_s:g} s, seed {loop.seed}. Step 0 is "
        "the plant before any feedback. Exceedance is the largest (flux − AFD) / AFD over the "
        "bins, at the worst moment of each step; it is negative while all bins are below the AFD."
    )
    for run in runs:
        # Every scenario lifts the deadline, since simulated time waits.
        own = scenario.controllers.get(run.controller, {})
        if settings := [f"{key}={value}" for key, value in own.items() if key != "deadline_s"]:
            text += f"\n\nThe scenario's settings for {run.controller}: {', '.join(settings)}."
    times_s = np.linspace(0, scenario.steps * scenario.step_s, _SKY_SAMPLES)
    time_s = max(times_s, key=lambda time_s: loop.weather.dni_w_m2(time_s).std())
    pictures = {
        "Power and peak flux": time_series_figure({run.controller: run for run in runs}, loop)
    }
    if twin.receiver.salt is not None:
        by_name = {run.controller: run for run in runs}
        film_limit_c = twin.salt_receiver.limits.film_c
        pictures["The receiver's heat"] = heat_series_figure(by_name, film_limit_c)
    dni_w_m2 = loop.weather.dni_w_m2(time_s)
    if np.ptp(dni_w_m2) > 0:
        pictures[f"The sky at {time_s:.0f} s"] = field_map(twin.positions_m, dni_w_m2, "DNI (W/m²)")
    table = [
        {"figure": _AT_THE_END.get(key, heading(key))}
        | {f"with {name}": own[key] for name, own in figures.items()}
        for key in figures[runs[0].controller]
    ]
    overview = Section(f"Control: scenario {scenario.name}", text, [table], pictures)
    return [overview, *(_run_section(run, twin) for run in runs)]


def _run_section(run: LoopRecord, twin: Twin) -> Section:
    worst = int(run.column("exceedance_pct").argmax())
    shown = {0: "first", run.steps[-1].step: "last", worst: "worst"}
    pictures = {}
    if any(step.expected_low_mw is not None or step.alarms for step in run.steps):
        pictures["What the controller said"] = _status_figure(run)
    for step, which in sorted(shown.items()):
        caption = f"True flux at step {step}" + (", the worst" if step == worst else "")
        pictures[caption] = flux_map(run.flux_kw_m2[which], twin.receiver)
    above_m = (run.commands[-1].aim_points_m - twin.default_aim_points_m)[:, 2].numpy()
    above_m = np.where(run.commands[-1].active.numpy(), above_m, np.nan)
    label = "aim point above the receiver's middle (m)"
    if run.commands[-1].active.any():
        pictures["The active heliostats at the end"] = field_map(twin.positions_m, above_m, label)
    reasons = [step.reason for step in run.steps if step.reason]
    notes = [f"In {reasons.count(reason)} steps: {reason}." for reason in dict.fromkeys(reasons)]
    alarms = [alarm for step in run.steps for alarm in step.alarms.split()]
    notes += [f"In {alarms.count(name)} steps: the alarm {name}." for name in dict.fromkeys(alarms)]
    return Section(f"Controller {run.controller}", "\n\n".join(notes), figures=pictures)
