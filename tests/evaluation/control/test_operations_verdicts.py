"""The verdicts of `control_operations`, on made-up runs."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest

from heliobeam import InputError
from heliobeam.evaluation.control.operations import protocol
from heliobeam.evaluation.control.operations.bench import Bench, CaseRun
from heliobeam.evaluation.control.operations.cases import Case, lasts, named_cases
from heliobeam.evaluation.control.operations.random_runs import random_case
from heliobeam.evaluation.control.operations.verdicts import scored
from heliobeam.parts import merged
from heliobeam.simulation.closed_loop import ClosedLoop, Step
from heliobeam.simulation.scenario import Scenario

CASES = named_cases()
STEP = np.arange(80)


def made_up(case, **columns):
    columns = {
        **{field.name: 0 for field in fields(Step)},
        "time_s": 7.5 * STEP,
        "measured": STEP > 0,
        "mean_power_mw": 92.0,
        "middle_power_mw": 100.0,
        "expected_low_mw": 91.0,
        "expected_high_mw": 93.0,
        "state": "running",
        **columns,
    }
    columns = {name: np.broadcast_to(values, 80).tolist() for name, values in columns.items()}
    steps = [Step(**{name: values[step] for name, values in columns.items()}) for step in STEP]
    return CaseRun(case, 0, steps)


def verdict(case, **columns):
    bench = SimpleNamespace(reference=lambda case, seed: made_up(case))
    return scored(bench, made_up(case, **columns))


@pytest.mark.parametrize(
    ("case", "columns", "missed"),
    [
        ("dni_reading_low", {"exceedance_pct": 9.0 * (STEP == 0)}, ""),
        ("dni_reading_low", {"exceedance_pct": 2.1 * (STEP == 1)}, "exceedance"),
        ("dni_reading_low", {"mean_power_mw": 92.0 - 30 * (STEP < 58)}, ""),
        ("dni_reading_low", {"mean_power_mw": 92.0 - 1.1 * (STEP >= 72)}, "power"),
        ("wind", {"exceedance_pct": 9.0 * (STEP >= 77)}, ""),
        ("wind", {"exceedance_pct": 9.0 * (STEP >= 76)}, "exceedance"),
        ("one_heliostat", {}, "power"),
    ],
)
def test_a_run_misses_what_its_case_asks_and_nothing_else(case, columns, missed):
    assert verdict(CASES[case], **columns)["missed"] == missed


@pytest.mark.parametrize(
    ("columns", "locked"),
    [
        ({"mean_power_mw": 92.0 * (STEP >= 72)}, False),
        ({"mean_power_mw": 88.0}, True),
        ({"exceedance_pct": 5.0}, True),
        ({"state": "tripped"}, True),
    ],
)
def test_a_random_run_is_locked_if_it_ends_badly(columns, locked):
    assert verdict(random_case(0), **columns)["locked"] == locked


def test_an_interval_counts_only_where_it_is_given_and_holds_the_truth():
    low_mw = np.select([STEP < 10, STEP < 20], [None, 92.5], 91.0)
    assert verdict(CASES["wind"], expected_low_mw=low_mw)["in_interval_pct"] == 75


def test_every_case_is_a_scenario_that_outlasts_its_faults():
    for case in [*CASES.values(), *map(random_case, range(20))]:
        scenario = Scenario.named("operations", **merged(case.conditions, case.disturbance))
        assert case.power_from_s + 60 <= (scenario.steps + 1.5) * scenario.step_s
        ends_s = [fault.gone_s for fault in scenario.faults if fault.end_s is not None]
        assert case.reference is None or max(ends_s, default=0) + 120 <= case.power_from_s


def test_a_finished_run_is_read_back_unless_the_settings_have_changed(tmp_path, monkeypatch):
    case = Case("short", "routine", {}, lasts(30), heliostats=2)
    first = Bench(tmp_path, "saps").run(case)
    monkeypatch.setattr(ClosedLoop, "run", lambda *args, **settings: 1 / 0)
    assert Bench(tmp_path, "saps").run(case).steps == first.steps
    with pytest.raises(ZeroDivisionError):
        Bench(tmp_path, "saps", k=1.0).run(case)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"parts": ["all"]}, "parts="), ({"cases": ["windy"]}, "no case 'windy'"), ({}, "data=")],
)
def test_a_slip_is_refused_before_any_run(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        protocol.run(tmp_path, **keys)
