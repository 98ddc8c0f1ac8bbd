"""A replayed log as a table of steps, a summary and the sections of a report."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC
from pathlib import Path
from typing import Any

import matplotlib.dates
import pandas as pd
from matplotlib.figure import Figure

from heliobeam.errors import InputError
from heliobeam.formats.tables.table import write_table
from heliobeam.operation.log.replay import ReplayedStep
from heliobeam.reports.page import Evaluation, Section

_ERRORS = {"flux_error_pct": "map", "power_error_pct": "power", "peak_error_pct": "peak"}
# A line is broken where no step was logged for this many of its usual intervals.
_GAP_STEPS = 5


def write_replay(replayed: Iterable[ReplayedStep], out: Path) -> Evaluation:
    """Write `steps.csv` to `out`, and return the summary and the report's sections."""
    rows = [_row(step) for step in replayed]
    if not rows:
        raise InputError("the run log holds no step")
    write_table(out / "steps.csv", rows)
    steps = pd.DataFrame(rows)
    summary = _summary(steps)
    return Evaluation(summary, _sections(steps, summary), _result(summary))


def _result(summary: dict[str, Any]) -> str:
    sentences = [f"{summary['commands_sent']:,} commands were sent in {summary['steps']:,} steps."]
    if summary["mean_measured_mw"] is not None:
        sentences.append(f"The mean measured power was {summary['mean_measured_mw']:.4g} MW.")
    if summary["max_exceedance_pct"] is not None:
        sentences.append(
            f"The largest measured exceedance was {summary['max_exceedance_pct']:+.1f}%."
        )
    if summary["twin_compared_steps"]:
        sentences.append(
            f"While it watched, the twin's flux map had a median error of "
            f"{summary['twin_median_flux_error_pct']:.1f}%."
        )
    return " ".join(sentences)


def _row(step: ReplayedStep) -> dict[str, Any]:
    logged, command = step.logged, step.logged.command
    return {
        "time": logged.time.astimezone(UTC).isoformat(timespec="milliseconds"),
        "step": logged.number,
        "writes": step.run.writes,
        "heartbeat": logged.heartbeat,
        "state": command.state,
        "active": int(command.active.sum()),
        "power_mw": command.power_mw,
        **asdict(logged.figures),
        "solve_s": logged.solve_s,
        "link_s": logged.link_s,
        "alarms": " ".join((*command.alarms, *logged.alarms)),
        "reason": command.reason,
        "replayed_power_mw": step.command and step.command.power_mw,
        "aim_difference_m": step.aim_difference_m,
        "same_command": step.is_same,
        "same_past": step.has_same_past,
        "past_deadline": logged.solve_s > step.run.deadline_s,
    }


def _without_nan(values: dict[str, Any]) -> dict[str, Any]:
    return {key: None if pd.isna(value) else value for key, value in values.items()}


def _summary(steps: pd.DataFrame) -> dict[str, Any]:
    watched = steps[~steps.writes].dropna(subset="flux_error_pct")
    figures = {
        "first_time": steps.time.iloc[0],
        "last_time": steps.time.iloc[-1],
        "steps": len(steps),
        "commands_sent": int(steps.heartbeat.notna().sum()),
        "replayed": int(steps.same_command.notna().sum()),
        "different": int(steps.same_command.eq(False).sum()),
        "without_their_past": int((~steps.same_past).sum()),
        "past_deadline": int(steps.past_deadline.sum()),
        "max_aim_difference_m": float(steps.aim_difference_m.max()),
        "mean_measured_mw": float(steps.measured_mw.mean()),
        "max_exceedance_pct": float(steps.exceedance_pct.max()),
        "twin_compared_steps": len(watched),
        **{f"twin_median_{key}": float(watched[key].median()) for key in _ERRORS},
    }
    return _without_nan(figures)


def _sections(steps: pd.DataFrame, summary: dict[str, Any]) -> list[Section]:
    text = (
        f"{summary['steps']:,} steps from {summary['first_time']} to {summary['last_time']}, in "
        f"which {summary['commands_sent']:,} commands were sent to the plant. The measured power "
        "and exceedance are of the bins that the sensor saw, and hold its noise."
    )
    alarms = Counter(name for names in steps.alarms for name in names.split())
    tables = {"States": _counts("state", Counter(steps.state))}
    if alarms:
        tables["Alarms"] = _counts("alarm", alarms)
    sections = [
        Section("The run", text, tables, {"Power, exceedance and error": _time_series(steps)}),
        Section("The replay", _about_the_replay(summary)),
    ]
    watched = steps[~steps.writes].dropna(subset="flux_error_pct")
    if len(watched):
        about = (
            f"In {len(watched):,} watched steps, the twin's flux for the plant's own aim points "
            "is set against the measured map. The map's error is Σ|predicted − measured| / Σ "
            "measured. The others are positive where the twin is too high."
        )
        quantiles = {"lowest": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "highest": 1}
        errors = [
            {"error (%)": name} | {word: watched[key].quantile(q) for word, q in quantiles.items()}
            for key, name in _ERRORS.items()
        ]
        sections.append(Section("How well the twin predicts", about, [errors]))
    return sections


def _counts(name: str, counts: Counter[str]) -> list[dict[str, Any]]:
    return [{name: key, "steps": count} for key, count in counts.most_common()]


def _about_the_replay(summary: dict[str, Any]) -> str:
    same = summary["replayed"] - summary["different"]
    text = f"{same:,} of {summary['replayed']:,} replayed commands are the logged ones."
    if not_asked := summary["steps"] - summary["replayed"]:
        text += (
            f" In {not_asked:,} of the {summary['steps']:,} steps, heliobeam chose standby without "
            "the controller, so there is nothing to replay."
        )
    if summary["different"] and summary["past_deadline"]:
        text += (
            f" {summary['past_deadline']:,} steps passed the controller's deadline at the plant."
        )
    if summary["different"] and summary["without_their_past"]:
        text += (
            f" For {summary['without_their_past']:,} steps, the controller lacked what it had "
            "learned before the log's start, or in a gap."
        )
    return text


def _time_series(steps: pd.DataFrame) -> Figure:
    times = pd.to_datetime(steps.time)
    intervals = times.diff()
    stretch = (intervals.abs() > _GAP_STEPS * intervals.median()).cumsum()
    # Starts with the same time=, or on a fast clock, would be drawn over each other.
    is_in_order = times.is_monotonic_increasing
    places = times if is_in_order else steps.index.to_series() + 1
    figure = Figure(figsize=(8, 7), layout="constrained")
    power, exceedance, error = figure.subplots(3, sharex=True)
    lines = (
        (power, "measured_mw", "measured", "C0"),
        (power, "power_mw", "expected of the command", "C1"),
        (power, "replayed_power_mw", "expected in the replay", "C2"),
        (exceedance, "exceedance_pct", None, "C0"),
        (error, "flux_error_pct", None, "C0"),
    )
    for axes, column, label, colour in lines:
        style = ":" if column == "replayed_power_mw" else "-"
        for number, values in steps[column].astype(float).groupby(stretch):
            name = None if number else label
            axes.plot(places[values.index], values, style, color=colour, label=name)
    power.set_ylabel("power (MW)")
    exceedance.set_ylabel("measured exceedance (%)")
    exceedance.axhline(0, color="black", linestyle="--", linewidth=1)
    error.set(ylabel="error of the prediction (%)", xlabel="step of the log")
    if is_in_order:
        dates = matplotlib.dates.ConciseDateFormatter(error.xaxis.get_major_locator())
        error.xaxis.set_major_formatter(dates)
        error.set_xlabel("time (UTC)")
    figure.legend(*power.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
