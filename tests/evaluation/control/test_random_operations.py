"""A small version of the random runs of `control_operations`."""

from itertools import count, islice

import pytest

from heliobeam.evaluation.control.operations.bench import Bench
from heliobeam.evaluation.control.operations.random_runs import random_case
from heliobeam.evaluation.control.operations.verdicts import scored


def shares_one_trace(seed):
    case = random_case(seed)
    return case.speed_stated and case.conditions["sun_deg"] == (180.0, 55.0)


# The protocol's own seeds lie below 1000, and those for tuning below 2000.
SEEDS = list(islice(filter(shares_one_trace, count(2000)), 4))


@pytest.fixture(scope="module")
def bench():
    return Bench()


@pytest.mark.parametrize("seed", SEEDS)
def test_no_random_run_locks_and_a_foreseeable_fault_keeps_the_afd(bench, seed):
    row = scored(bench, bench.run("random", seed))
    assert not row["missed"], row
