"""Runs the chosen parts of `control_operations`, and sums them up."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from heliobeam.errors import InputError
from heliobeam.evaluation.control.operations.bench import Bench, CaseRun
from heliobeam.evaluation.control.operations.cases import Case, named_cases, recorded_cases
from heliobeam.evaluation.control.operations.random_runs import random_case
from heliobeam.evaluation.control.operations.report import PARTS, result, sections, summary
from heliobeam.evaluation.control.operations.verdicts import scored
from heliobeam.evaluation.control.scores import logged, seed_range
from heliobeam.formats.tables.table import write_table
from heliobeam.reports.page import Evaluation


def run(
    out: Path,
    parts: Sequence[str] = tuple(PARTS),
    cases: Sequence[str] = (),
    seeds: int = 5,
    random_runs: int = 300,
    instant: bool = False,
    controller: Mapping[str, Any] | None = None,
    data: Path | None = None,
    seed: int = 0,
) -> Evaluation:
    """Score guarded, with the settings in `controller`, on the traced plant `surround`.

    It runs the `cases` of these names, or else all of the `parts`. A named case has `seeds` seeds
    from `seed` on, and a recorded hour from `data`/clouds has one. With `instant`, the plant's
    beams take no time. Each finished run is kept in `out`, where the next call finds it.
    """
    chosen = list(_chosen(parts, cases, seed_range(seed, seeds), random_runs, data))
    bench = Bench(out, **(controller or {}))
    runs: list[CaseRun] = []
    rows = []
    for case, number in chosen:
        runs.append(bench.run(case.with_instant_drives() if instant else case, number))
        rows.append(logged(scored(bench, runs[-1])))
    write_table(out / "runs.csv", rows)
    settings = {"data": "simulated", "settings": dict(controller or {}), "instant": instant}
    return Evaluation(settings | summary(rows), sections(bench, runs, rows), result(rows))


def _chosen(
    parts: Sequence[str], names: Sequence[str], seeds: range, random_runs: int, data: Path | None
) -> Iterator[tuple[Case, int]]:
    """Each case to run, with its seed."""
    if not parts or not set(parts) <= set(PARTS):
        raise InputError(f"parts= takes a list of {', '.join(PARTS)}")
    known = named_cases()
    if set(names) - set(known) if names else "recorded" in parts:
        if data is not None:
            known |= recorded_cases(data)
        elif not names:
            raise InputError(
                "the part recorded replays real clouds; give the folder that holds clouds/ as "
                "data= or in HELIOBEAM_TEST_DATA, or leave it out of parts="
            )
    for name in names:
        if name not in known:
            raise InputError(f"there is no case {name!r}; there are {', '.join(known)}")
    for case in known.values():
        if case.name in names if names else case.part in parts:
            yield from ((case, seed) for seed in (seeds[:1] if case.part == "recorded" else seeds))
    if "random" in parts and not names:
        yield from ((random_case(seed), seed) for seed in seed_range(seeds[0], random_runs))
