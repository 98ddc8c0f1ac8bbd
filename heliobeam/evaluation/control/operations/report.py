"""The summary and the report of `control_operations`, which shows its worst runs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from heliobeam.evaluation.control.operations.bench import Bench, CaseRun
from heliobeam.evaluation.control.operations.verdicts import (
    RELEASE_WITHOUT_SENSOR_PCT,
    reference_of,
)
from heliobeam.evaluation.control.scores import Row
from heliobeam.reports.control import draw_states
from heliobeam.reports.page import Section

# Each part, with what is asked of its runs.
PARTS = {
    "undisturbed": (
        "A clear sky and a sound camera. Asked: at most 0.5% of exceedance, 95% of the settled "
        "power within 3 minutes, under 2% of the heliostats moving in any settled step, an "
        "interval within 3%, and 99% of the bound. Where the AFD binds hard, in place of the "
        "bound: 2 points over running without a sensor, which is at most 1 point below the "
        f"{RELEASE_WITHOUT_SENSOR_PCT:g}% of release 0.1.0."
    ),
    "foreseeable": (
        "Asked: at most 2% of exceedance. From two minutes after a passing fault, no minute is "
        "more than 1 point below the undisturbed run. From two minutes after a lasting one has set "
        "in, and 20 minutes into the hazy day, none is more than 1 point below running without a "
        "sensor under a clear sky."
    ),
    "surprise": (
        "Only the next flux map shows these. Asked: over 2% of exceedance in at most three steps, "
        "or four for the haze; with a blurred camera never over 4%."
    ),
    "routine": "What a plant meets every day. Asked: at most 2% of exceedance.",
    "recorded": (
        "Six hours of real cloud shadows over the simulated plant, which starts from standby. "
        "Asked: at most 2% of exceedance, and from the third minute on, energy at most 1 point "
        "below holding the command that the controller settles on under a clear sky. A run that "
        "starts under clouds has had no such sky, so the command without a sensor is given as "
        "well. After a clear start of ten minutes, energy counts from when the clouds come."
    ),
    "random": (
        "Ten minutes with a random start, sun, sky and one or two faults. Clouds, and faults that "
        "cost light, are gone after seven. A run is locked if its last minute is 3 points below "
        "running without a sensor or mostly over the limit, or if it ends in a state other than "
        "running or degraded. Asked: none locks, and without a surprise at most 2% of exceedance."
    ),
}
_TEXT = (
    "Simulated: 600 ray-traced heliostats around a cylinder of 12 × 30 bins, with 2% of sensor "
    "noise. Exceedance is scored every 0.5 s from the first measurement on, and a cut in the AFD "
    "counts from when the drives can have followed it. Power is in percent, or points, of what all "
    "beams would give under the same sky if aimed at the middle. The interval is scored against "
    "each step's mean power. Each figure is that of the worst run, but the interval's share is the "
    "mean."
)
# The worst of these figures is the least, and of all others the largest.
_MORE_IS_BETTER = ("power_pct", "of_bound_pct", "without_sensor_pct", "sensor_gain_points")
_OVERVIEW = ("exceedance_pct", "steps_over", "shortfall_points", "in_interval_pct", "locked")
# Of each part, so many runs that miss are drawn, beside those with the worst figures.
_MISSES_DRAWN = 4
_RANDOM_RUNS_LISTED = 30


def summary(rows: Sequence[Row]) -> Row:
    """The worst figures of each part, and of each named case."""
    named = [row for row in rows if row["part"] != "random"]
    return {
        "runs": len(rows),
        "missed": sum(bool(row["missed"]) for row in rows),
        "parts": {name: _worst(group) for name, group in _grouped(rows, "part").items()},
        "cases": {name: _worst(group) for name, group in _grouped(named, "case").items()},
    }


def result(rows: Sequence[Row]) -> str:
    """How many runs do what is asked of them, and the worst exceedance of each part."""
    found = summary(rows)
    worst = [f"{own['exceedance_pct']:+.1f}% ({name})" for name, own in found["parts"].items()]
    return (
        f"{found['runs'] - found['missed']} of {found['runs']} simulated runs do all that is asked "
        f"of them. The worst exceedance is {', '.join(worst)}."
    )


def sections(bench: Bench, runs: Sequence[CaseRun], rows: Sequence[Row]) -> list[Section]:
    """An overview, and for each part its table and its worst runs. `rows` are those of `runs`."""
    overview = [
        {"part": name, **{key: worst.get(key) for key in ("runs", "missed", *_OVERVIEW)}}
        for name, worst in summary(rows)["parts"].items()
    ]
    settings = f"The controller's settings are the defaults, but for {bench.settings}."
    text = f"{_TEXT}\n\n{settings}" if bench.settings else _TEXT
    run_of = {(run.case.name, run.seed): run for run in runs}
    shown = [Section("The controller on ordinary bad days", text, [overview])]
    for part, own in _grouped(rows, "part").items():
        pictures = {}
        for row in _worst_runs(own):
            run = run_of[row["case"], row["seed"]]
            missed = f"; missed: {row['missed']}" if row["missed"] else ""
            caption = f"{row['case']}, seed {row['seed']}{missed}"
            pictures[caption] = run_figure(run, reference_of(bench, run))
        shown.append(Section(part.capitalize(), PARTS[part], [_table(part, own)], pictures))
    return shown


def run_figure(run: CaseRun, reference: CaseRun | None) -> Figure:
    """Plot a run's power beside its reference, its exceedance, and its states and alarms."""
    figure = Figure(figsize=(6.9, 6), layout="constrained")
    power, exceedance, states = figure.subplots(3, sharex=True, height_ratios=(3, 2, 2))
    minutes = run["time_s"] / 60
    low_pct, high_pct = (
        (100 * run[f"expected_{end}_mw"] / run["middle_power_mw"].clip(1e-9)).clip(0, 110)
        for end in ("low", "high")
    )
    power.fill_between(minutes, low_pct, high_pct, alpha=0.25, linewidth=0, label="its interval")
    power.plot(minutes, run.share_pct, label="true power")
    if reference is not None:
        power.plot(minutes, reference.share_pct, "k", linewidth=1, label=run.case.reference)
    power.set_ylabel("power (% of all at the middle)")
    figure.legend(loc="outside upper center", ncols=3)
    exceedance.plot(minutes, run["exceedance_pct"])
    exceedance.axhline(run.case.limit_pct, color="black", linestyle="--", linewidth=1)
    exceedance.set_ylim(-15, max(5, 1.1 * run["exceedance_pct"].max()))
    exceedance.set_ylabel("exceedance (%)")
    draw_states(states, minutes, run.steps)
    states.set_xlabel("minutes")
    return figure


def _table(part: str, rows: Sequence[Row]) -> list[Row]:
    """A row for each named case; of the random runs, those that miss or exceed the most."""
    if part == "random":
        ranked = sorted(rows, key=lambda row: (not row["missed"], -row["exceedance_pct"]))
        listed = ranked[:_RANDOM_RUNS_LISTED]
        return [{key: value for key, value in row.items() if key != "part"} for row in listed]
    return [{"case": name, **_worst(group)} for name, group in _grouped(rows, "case").items()]


def _worst_runs(rows: Sequence[Row]) -> list[Row]:
    """The runs with the largest exceedance and shortfall, and some that miss, of other cases."""
    ranked = sorted(rows, key=lambda row: -row["exceedance_pct"])
    missing = _grouped([row for row in ranked if row["missed"]], "case")
    shortest = max(ranked, key=lambda row: row.get("shortfall_points", -np.inf))
    return [ranked[0], shortest, *(group[0] for group in list(missing.values())[:_MISSES_DRAWN])]


def _grouped(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def _worst(rows: Sequence[Row]) -> Row:
    """The worst of each figure over the rows, and how many of them miss or are locked."""
    worst: Row = {"runs": len(rows), "missed": sum(bool(row["missed"]) for row in rows)}
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row[key] for row in rows if key in row]
        if isinstance(values[0], bool):
            worst[key] = sum(values)
        elif key == "in_interval_pct":
            worst[key] = float(np.mean(values))
        elif key != "seed" and not isinstance(values[0], str):
            worst[key] = min(values) if key in _MORE_IS_BETTER else max(values)
    foreseeable_pct = [row["exceedance_pct"] for row in rows if row.get("surprised") is False]
    if foreseeable_pct:
        worst["foreseeable_exceedance_pct"] = max(foreseeable_pct)
    return worst
