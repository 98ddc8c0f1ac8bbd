"""The run log of each release is read whole."""

from pathlib import Path

import numpy as np
import pytest

from heliobeam.operation.log.files import read_log
from heliobeam.operation.log.records import VERSION

LOGS = sorted(Path(__file__).parent.glob("*/run-log"))


def test_the_version_that_is_written_has_a_sample():
    first_lines = [path.read_bytes()[:60] for log in LOGS for path in log.iterdir()]
    assert any(f'"version":{VERSION},'.encode() in line for line in first_lines)


@pytest.mark.parametrize("log", LOGS, ids=lambda log: log.parent.name)
def test_a_stored_log_holds_what_was_written(log):
    ((header, steps),) = [(header, list(steps)) for header, steps in read_log(log)]
    assert (header.run.plant, header.run.controller, header.fresh) == ("small", "saps", True)
    assert [step.heartbeat for step in steps] == [1, 2, 3]
    for number, step in enumerate(steps, start=1):
        flux_kw_m2 = step.observation.flux_kw_m2.ravel()
        assert np.isnan(flux_kw_m2[0]) and (flux_kw_m2[1:] == 10 * number).all()
        assert step.command.active.tolist() == [row >= number for row in range(100)]
        assert step.command.aim_points_m.shape == (100, 3)
        assert step.figures.peak_kw_m2 == 10 * number and np.isnan(step.figures.measured_mw)
        assert (step.time.second, step.alarms) == (number, ("link_lost",))
