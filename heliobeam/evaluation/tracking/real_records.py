"""Protocol `tracking`: each real heliostat's later beams, predicted from its earlier records."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.evaluation.tracking.rigid_body import fit_rigid_body
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.tables.table import write_table
from heliobeam.plant.plant import Plant
from heliobeam.reports.page import Evaluation, Section
from heliobeam.tracking.field_fit import calibrate
from heliobeam.tracking.history import SECONDS_PER_DAY
from heliobeam.tracking.mechanics import angle_mrad, reflected
from heliobeam.tracking.records import TrackingRecords
from heliobeam.tracking.series import FieldSeries

_GOOD_MRAD = 2.0
# The bands of days since a heliostat's last record, in which the bound is checked.
_GAP_EDGES_DAYS = (0, 30, 180, np.inf)


def run(
    out: Path, data: Path, fewest_records: int, record_counts: Sequence[int], tuning: bool
) -> Evaluation:
    """Score the fit on `data`/tracking, and write each test record's error to `out`/errors.csv.

    Heliostats with `fewest_records` or more take part. The last quarter of each one's records is
    predicted from all the others, and from each of `record_counts` spread evenly over them. With
    `tuning`, that quarter is dropped first, so that settings can be chosen without seeing it.
    """
    campaign = read_campaign(data / "tracking", needs_images=False)
    plant = campaign.plant
    field = FieldSeries.of(plant, TrackingRecords.of(campaign))
    scored = [rows for rows in field.rows.values() if len(rows) >= fewest_records]
    if not scored:
        raise InputError(f"{data / 'tracking'}: no heliostat has {fewest_records} records")
    if tuning:
        scored = [_split(rows)[0] for rows in scored]
    earlier, later = zip(*map(_split, scored), strict=True)
    test = field.records.select(np.concatenate(later))

    summary: dict[str, Any] = {"data": "real", "heliostats": len(scored), "records": len(test)}
    columns: dict[str, NDArray] = {}
    for count in (None, *record_counts):
        name = f"from_{count or 'all'}"
        seen = field.records.select(np.concatenate([_spread(rows, count) for rows in earlier]))
        errors_mrad, bounds_mrad = _calibrated_errors(plant, seen, test)
        rigid_mrad = _rigid_body_errors(plant, seen, test)
        summary[name] = _figures(errors_mrad) | {
            "within_bound_pct": 100 * np.mean(errors_mrad <= bounds_mrad),
            "median_bound_mrad": np.median(bounds_mrad),
            "rigid_body": _figures(rigid_mrad),
        }
        columns |= {f"{name}_mrad": errors_mrad, f"{name}_bound_mrad": bounds_mrad}
        columns[f"{name}_rigid_body_mrad"] = rigid_mrad
    last_seen_s = np.repeat([field.times_s[rows[-1]] for rows in earlier], list(map(len, later)))
    columns["days_unseen"] = (test.times_s - last_seen_s) / SECONDS_PER_DAY
    summary["by_days_unseen"] = _by_gap(columns)
    table = zip(test.ids, test.heliostats, *columns.values(), strict=True)
    names = ("id", "heliostat", *columns)
    write_table(out / "errors.csv", [dict(zip(names, row, strict=True)) for row in table])
    result = (
        f"From all earlier records, {len(test):,} later real ones are predicted with a median "
        f"error of {summary['from_all']['median_mrad']:.2f} mrad, and "
        f"{summary['from_all']['within_2_mrad_pct']:.0f}% of them within 2 mrad."
    )
    return Evaluation(summary, _sections(summary, columns), result)


def _split(rows: NDArray) -> tuple[NDArray, NDArray]:
    """A heliostat's earlier records, and its last quarter."""
    first_later = len(rows) - len(rows) // 4
    return rows[:first_later], rows[first_later:]


def _spread(rows: NDArray, count: int | None) -> NDArray:
    """`count` of the rows, evenly from the first to the last, or all of them."""
    if count is None or count >= len(rows):
        return rows
    return rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]


def _calibrated_errors(
    plant: Plant, seen: TrackingRecords, test: TrackingRecords
) -> tuple[NDArray, NDArray]:
    """Each test record's error, and the bound that the tracking states for it."""
    tracking = calibrate(plant, seen).tracking
    origins_m, directions = tracking.beams(test.heliostats, test.sun, test.steps)
    bounds_mrad = tracking.error_bound_mrad(test.heliostats, test.sun, test.spots_m, test.times_s)
    return angle_mrad(directions.numpy(), test.spots_m - origins_m.numpy()), bounds_mrad.numpy()


def _rigid_body_errors(plant: Plant, seen: TrackingRecords, test: TrackingRecords) -> NDArray:
    field = FieldSeries.of(plant, seen)
    fits = {r: fit_rigid_body(field.mechanics.select([r]), field.series(r)) for r in field.rows}
    rows = plant.field.index_of(test.heliostats).tolist()
    mechanics = field.mechanics.select(rows)
    errors = np.concatenate([fits[row] for row in rows])
    normals = mechanics.normals(errors, test.steps)
    paths_m = test.spots_m - mechanics.origins_m(errors, normals, test.sun)
    return angle_mrad(reflected(test.sun, normals), paths_m)


def _figures(errors_mrad: NDArray) -> dict[str, Any]:
    return {
        "median_mrad": np.median(errors_mrad),
        "within_2_mrad_pct": 100 * np.mean(errors_mrad <= _GOOD_MRAD),
        "mean_mrad": np.mean(errors_mrad),
    }


def _by_gap(columns: dict[str, NDArray]) -> list[dict[str, Any]]:
    """The error and its bound, by the time since the heliostat's last record."""
    rows = []
    for low, high in zip(_GAP_EDGES_DAYS, _GAP_EDGES_DAYS[1:], strict=False):
        inside = (columns["days_unseen"] >= low) & (columns["days_unseen"] < high)
        errors_mrad = columns["from_all_mrad"][inside]
        bounds_mrad = columns["from_all_bound_mrad"][inside]
        if inside.any():
            rows.append(
                {
                    "days": f"{low} to {high}" if np.isfinite(high) else f"over {low}",
                    "records": int(inside.sum()),
                    "median_mrad": np.median(errors_mrad),
                    "median_bound_mrad": np.median(bounds_mrad),
                    "within_bound_pct": 100 * np.mean(errors_mrad <= bounds_mrad),
                }
            )
    return rows


def _sections(summary: dict[str, Any], columns: dict[str, NDArray]) -> list[Section]:
    about = (
        f"Real: {summary['records']:,} later records of {summary['heliostats']} heliostats, none "
        "left out. The error is the angle between the predicted beam and the line to the recorded "
        "spot. The rigid body has six angles and both rods' strokes, with robust weights."
    )
    rows = []
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="error (mrad)", ylabel="share of records", xscale="log")
    for number, name in enumerate(name for name in summary if name.startswith("from_")):
        label = name.replace("_", " ")
        own = dict(summary[name])
        rigid = own.pop("rigid_body")
        rows += [{"fit": f"heliobeam {label}", **own}, {"fit": f"rigid body {label}", **rigid}]
        axes.ecdf(columns[f"{name}_mrad"], color=f"C{number}", label=f"{label} records")
        axes.ecdf(columns[f"{name}_rigid_body_mrad"], color=f"C{number}", linestyle=":")
    axes.set_xlim(0.1, 30)
    axes.legend(title="dotted: rigid body")
    tables = {"Later records": rows, "By days since the last record": summary["by_days_unseen"]}
    return [Section("Tracking", about, tables, [figure])]
