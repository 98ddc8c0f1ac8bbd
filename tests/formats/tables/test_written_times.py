"""However a time is written, it reads the same, or the message names the cause."""

from datetime import UTC, datetime

import pytest

from heliobeam.formats.tables.times import parse_time


@pytest.mark.parametrize(
    "text",
    [
        "2025-06-21T10:00:00Z",
        "2025-06-21 12:00+02:00",
        "2025-06-21Z10:00:00Z",
        "20250621T153000+0530",
        "21.06.2025 12:00 Europe/Berlin",
        "6/21/2025 2:00 AM -0800",
        "21 Jun 2025 10:00 UTC",
        "1750500000",
    ],
)
def test_a_time_reads_the_same_however_it_is_written(text):
    assert parse_time(text) == datetime(2025, 6, 21, 10, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2025-06-21T10:00:00", "no time zone"),
        ("01/02/2025 10:00Z", "day or the month first"),
        ("2025-06-21 10:00 CST", "not a time zone"),
        ("2025-10-26 02:30 Europe/Berlin", "changes its clocks"),
        ("2025-02-30T10:00Z", "not a date"),
        ("2025-06-21 13:00 AM UTC", "not a date"),
        ("2025-06-21 10:00 +02:75", "not a time zone"),
    ],
)
def test_a_time_that_could_mean_two_moments_or_none_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(text)
