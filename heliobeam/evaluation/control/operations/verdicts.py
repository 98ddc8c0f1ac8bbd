"""What each run of `control_operations` is scored on, and whether it does what its case asks."""

import numpy as np
from numpy.typing import NDArray

from heliobeam.evaluation.control.operations.bench import SEEDS_PER_FIELD, Bench, CaseRun
from heliobeam.evaluation.control.operations.cases import HARD_AFD_KW_M2, START_UP_S, STEP_S
from heliobeam.evaluation.control.scores import Row

# Power is compared minute by minute, and under a recorded sky also by the quarter-hour.
_MINUTE_STEPS = round(60 / STEP_S)
_QUARTER_HOUR_STEPS = 15 * _MINUTE_STEPS
# Points are percent of what all beams give at the middle. A case may cost this many.
_SHORTFALL_POINTS = 1.0
# A random run that ends this far below running without a sensor has not come back.
_LOCKED_POINTS = 3.0
_WORKING_STATES = ("running", "degraded")
# What is asked of an undisturbed run.
_STARTED_SHARE = 0.95
_LEAST_OF_BOUND_PCT = 99.0
_MOST_MOVED_PCT = 2.0
_WIDEST_INTERVAL_PCT = 3.0
_SENSOR_GAIN_POINTS = 2.0
# What release 0.1.0 gives without a sensor in `undisturbed_hard`: its settled command, held on
# this protocol's plant, as a mean over the seeds 0 to 4. Measure it again if the plant changes.
RELEASE_WITHOUT_SENSOR_PCT = 67.4


def scored(bench: Bench, run: CaseRun) -> Row:
    """A run's figures. `missed` names what its case asks and it does not do, and is else empty."""
    case = run.case
    exceedance_pct = run["exceedance_pct"][_first_measured(run) :]
    steps_over = int((exceedance_pct > case.limit_pct).sum())
    row: Row = {
        "part": case.part,
        "case": case.name,
        "seed": run.seed,
        "exceedance_pct": float(exceedance_pct.max()),
        "steps_over": steps_over,
        "power_pct": _energy_pct(run, _judged(run)),
        "in_interval_pct": 100 * float(_in_interval(run).mean()),
        "last_state": run.steps[-1].state,
    }
    failed = {"exceedance": steps_over > case.steps_over}
    if case.reference is not None:
        of_part = {"undisturbed": _undisturbed, "recorded": _recorded, "random": _random}
        figures, more_failed = of_part.get(case.part, _recovery)(bench, run)
        row |= figures
        failed |= more_failed
    return row | {"missed": ", ".join(name for name, fails in failed.items() if fails)}


def reference_of(bench: Bench, run: CaseRun) -> CaseRun | None:
    """The run that this one's power is compared with, if it is compared with one.

    Random runs with the same mirrors share theirs, which halves their cost.
    """
    case = run.case
    if case.reference in (None, "middle"):
        return None
    shared = case.part == "random"
    return bench.reference(case, run.seed - run.seed % SEEDS_PER_FIELD if shared else run.seed)


def _recovery(bench: Bench, run: CaseRun) -> tuple[Row, dict[str, bool]]:
    """The worst minute against the reference, once the fault has passed or set in."""
    shortfall = _shortfall_points(run, reference_of(bench, run), _MINUTE_STEPS)
    return {"shortfall_points": shortfall}, {"power": shortfall > _SHORTFALL_POINTS}


def _recorded(bench: Bench, run: CaseRun) -> tuple[Row, dict[str, bool]]:
    """The hour's energy after the start-up, against holding the clear-sky aim points."""
    held = reference_of(bench, run)
    shortfall = _shortfall_points(run, held, len(run.steps))
    open_loop = bench.held(run.case, run.seed, with_sensor=False)
    figures = {
        "shortfall_points": shortfall,
        "open_loop_shortfall_points": _shortfall_points(run, open_loop, len(run.steps)),
        "worst_quarter_hour_points": _shortfall_points(run, held, _QUARTER_HOUR_STEPS),
    }
    return figures, {"power": shortfall > _SHORTFALL_POINTS}


def _random(bench: Bench, run: CaseRun) -> tuple[Row, dict[str, bool]]:
    """Whether the last minute finds the plant short of power, over its AFD, or not at work."""
    shortfall = _shortfall_points(run, reference_of(bench, run), _MINUTE_STEPS)
    locked = bool(
        shortfall > _LOCKED_POINTS
        or np.median(run["exceedance_pct"][_judged(run)]) > run.case.limit_pct
        or run.steps[-1].state not in _WORKING_STATES
    )
    figures = {"shortfall_points": shortfall, "surprised": run.case.steps_over > 0}
    return figures | {"locked": locked}, {"locked": locked}


def _undisturbed(bench: Bench, run: CaseRun) -> tuple[Row, dict[str, bool]]:
    """The start-up, and the settled power, movers and interval."""
    settled = _judged(run)
    settled_mw = run["mean_power_mw"][settled].mean()
    started = np.argmax(run["end_power_mw"] >= _STARTED_SHARE * settled_mw)
    blind = reference_of(bench, run)
    assert blind is not None
    blind_pct = _energy_pct(blind, settled)
    ends = np.stack([run["expected_low_mw"], run["expected_high_mw"]]) / run["expected_mw"].clip(
        1e-9
    )
    moved_pct = 100 * run["moved"][settled] / len(bench.plant.field)
    figures = {
        "start_up_s": float((started + 1) * STEP_S),
        "of_bound_pct": float(100 * settled_mw / bench.bound_mw(run.case, run.seed)),
        "without_sensor_pct": blind_pct,
        "without_sensor_exceedance_pct": float(blind["exceedance_pct"].max()),
        "sensor_gain_points": _energy_pct(run, settled) - blind_pct,
        "most_moved_pct": float(moved_pct.max()),
        "mean_moved_pct": float(moved_pct.mean()),
        "widest_interval_pct": 100 * float(np.abs(ends[:, settled] - 1).max()),
    }
    failed = {
        "start-up": figures["start_up_s"] > START_UP_S,
        "movers": figures["most_moved_pct"] >= _MOST_MOVED_PCT,
        "interval": not figures["widest_interval_pct"] <= _WIDEST_INTERVAL_PCT,
    }
    if run.case.conditions.get("afd_kw_m2") == HARD_AFD_KW_M2:
        failed["sensor's gain"] = figures["sensor_gain_points"] < _SENSOR_GAIN_POINTS
        failed["power without sensor"] = blind_pct < RELEASE_WITHOUT_SENSOR_PCT - _SHORTFALL_POINTS
    else:
        failed["bound"] = figures["of_bound_pct"] < _LEAST_OF_BOUND_PCT
    return figures, failed


def _first_measured(run: CaseRun) -> int:
    """The first step whose command knew a flux map, or the second step if none ever came."""
    measured = run["measured"]
    return int(measured.argmax()) if measured.any() else 1


def _judged(run: CaseRun) -> NDArray:
    """The steps [steps] in which power is judged."""
    return run["time_s"] >= run.case.power_from_s


def _energy_pct(run: CaseRun, steps: NDArray) -> float:
    """The energy of these steps, in percent of what all beams would have given at the middle."""
    return float(100 * run["mean_power_mw"][steps].sum() / run["middle_power_mw"][steps].sum())


def _shortfall_points(run: CaseRun, reference: CaseRun | None, window_steps: int) -> float:
    """The most that any `window_steps` of the judged steps fall short of the reference.

    Without one, the reference is all beams at the middle.
    """
    judged = _judged(run)
    window = np.ones(min(window_steps, judged.sum()))

    def shares_pct(of: CaseRun) -> NDArray:
        got, possible = (
            np.convolve(of[column][judged], window, "valid")
            for column in ("mean_power_mw", "middle_power_mw")
        )
        return 100 * got / possible.clip(1e-9)

    return float(((100 if reference is None else shares_pct(reference)) - shares_pct(run)).max())


def _in_interval(run: CaseRun) -> NDArray:
    """Whether the command's interval holds the step's mean power [steps], to within a watt."""
    true_mw = run["mean_power_mw"]
    return (run["expected_low_mw"] - 1e-6 <= true_mw) & (true_mw <= run["expected_high_mw"] + 1e-6)
