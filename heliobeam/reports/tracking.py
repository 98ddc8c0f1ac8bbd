"""The report of a tracking calibration, for the crew that maintains the field."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import torch

from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import sun_angles_deg
from heliobeam.reports.page import Section
from heliobeam.reports.tracking_figures import error_map, residual_pages
from heliobeam.tracking.field_fit import Calibration
from heliobeam.tracking.history import as_time
from heliobeam.tracking.next_photographs import next_photographs
from heliobeam.tracking.tracking import Tracking, listed
from heliobeam.tracking.uncertainty import BOUND_SIGMAS

Row = dict[str, Any]

# So many rows of a long table are shown. The files beside the report have them all.
_ROWS_SHOWN = 20
_JUMPS_SHOWN = 200
_CALIBRATED = "calibrated"
_NO_RECORD = "no record: nominal model"
_DISAGREES = "last record disagrees"
_UNEXPLAINED = "most records disagree"
_ADVICE_COLUMNS = {
    "id": "heliostat",
    "status": "status",
    "records": "records",
    "expected_error_mrad": "error now (mrad)",
    "error_after_photograph_mrad": "error after (mrad)",
    "photograph_at_utc": "time of day (UTC)",
    "sun_azimuth_deg": "sun azimuth (°)",
    "sun_elevation_deg": "sun elevation (°)",
}


def heliostat_rows(plant: Plant, calibration: Calibration) -> list[Row]:
    """Every heliostat, starting with the one that most needs another photograph.

    First come those whose records disagree, since they may have jumped. The others follow by
    how much variance a photograph would take away.
    """
    tracking = calibration.tracking
    plan = next_photographs(plant, tracking)
    errors_mrad = tracking.expected_error_mrad.numpy()
    at_last_record_mrad = tracking.error_factor * np.sqrt(tracking.variance_mrad2)
    azimuth_deg, elevation_deg = sun_angles_deg(torch.from_numpy(plan.sun))
    jump_counts = Counter(jump.heliostat for jump in tracking.jumps)
    latest_s = tracking.history.latest_s(len(tracking.ids))
    unexplained = set(calibration.unexplained)
    rows = []
    for row, name in enumerate(tracking.ids):
        own = calibration.rows.get(row, np.zeros(0, dtype=int))
        wrong = calibration.wrong[own]
        residuals_mrad = calibration.residuals_mrad[own[~wrong]]
        status = _DISAGREES if wrong[-1:].any() else _CALIBRATED
        if name in unexplained:
            status = _UNEXPLAINED
        rows.append(
            {
                "id": name,
                "status": status if len(own) else _NO_RECORD,
                "records": len(residuals_mrad),
                "wrong_records": int(wrong.sum()),
                "jumps": jump_counts[name],
                "last_record": _written(as_time(latest_s[row])),
                "median_residual_mrad": np.median(residuals_mrad) if len(residuals_mrad) else None,
                "expected_error_mrad": errors_mrad[row],
                "error_at_last_record_mrad": at_last_record_mrad[row],
                "bound_90_mrad": BOUND_SIGMAS * errors_mrad[row],
                "error_after_photograph_mrad": plan.error_after_mrad[row],
                "photograph_at_utc": f"{plan.times[row]:%H:%M}",
                "sun_azimuth_deg": round(float(azimuth_deg[row])),
                "sun_elevation_deg": round(float(elevation_deg[row])),
            }
        )
    gains_mrad2 = errors_mrad**2 - plan.error_after_mrad**2
    order = np.lexsort(
        (-gains_mrad2, [row["status"] not in (_DISAGREES, _UNEXPLAINED) for row in rows])
    )
    return [rows[place] for place in order]


def record_rows(calibration: Calibration) -> list[Row]:
    """Every record: how far it lies from the model, or why it was not used."""
    records = calibration.records
    used = [
        {
            "id": records.ids[row],
            "heliostat": records.heliostats[row],
            "time": _written(as_time(records.times_s[row])),
            "used": not calibration.wrong[row],
            "reason": "it disagrees with the others" if calibration.wrong[row] else "",
            "residual_mrad": calibration.residuals_mrad[row],
            "joint_1_mrad": calibration.joint_misses_mrad[row, 0],
            "joint_2_mrad": calibration.joint_misses_mrad[row, 1],
        }
        for own in calibration.rows.values()
        for row in own
    ]
    return used + [{"id": id, "used": False, "reason": why} for id, why in records.left_out.items()]


def jump_rows(tracking: Tracking) -> list[Row]:
    """Every jump, the largest first."""
    return [
        {
            "heliostat": jump.heliostat,
            "earliest": _written(jump.earliest),
            "latest": _written(jump.latest),
            "record_before": jump.record_before,
            "record_after": jump.record_after,
            "joint_1_mrad": jump.size_mrad[0],
            "joint_2_mrad": jump.size_mrad[1],
        }
        for jump in sorted(tracking.jumps, key=lambda jump: -np.hypot(*jump.size_mrad))
    ]


def field_section(tracking: Tracking) -> Section:
    """The map of the field's errors, and what they mean."""
    errors_mrad = tracking.expected_error_mrad.numpy()[tracking.record_counts > 0]
    gives = "motor positions" if tracking.has_motor_positions else "corrected aim points"
    when = f" on {tracking.time:%Y-%m-%d}" if tracking.time else ""
    text = (
        f"{len(errors_mrad):,} of {len(tracking.ids):,} heliostats are calibrated, from "
        f"{int(tracking.record_counts.sum()):,} records, and get {gives}."
    )
    if len(errors_mrad):
        text += f" Their median expected error{when} is {np.median(errors_mrad):.2f} mrad."
    text += (
        "\n\nThe expected error is the standard deviation per axis of a calibrated beam's miss, "
        f"over a year's suns. Nine in ten beams land within {BOUND_SIGMAS:.2f} times that."
    )
    if tracking.time:
        text += " It grows with the time since a heliostat's last record."
    if unseen := tracking.without_records:
        text += f"\n\nThese have no record, and get the nominal model: {listed(unseen)}."
    if tracking.time is None:
        text += "\n\nThe records have no times, so they are ordered by id, and nothing is dated."
    return Section("Tracking of the field", text, figures=[error_map(tracking)])


def calibration_sections(calibration: Calibration, heliostats: Sequence[Row]) -> list[Section]:
    """The whole report. `heliostats` are the `heliostat_rows`."""
    tracking = calibration.tracking
    return [
        field_section(tracking),
        _advice_section(tracking, heliostats),
        _jump_section(tracking),
        _unused_section(calibration),
        _residual_section(calibration, heliostats),
    ]


def _advice_section(tracking: Tracking, heliostats: Sequence[Row]) -> Section:
    day = f"on days around {tracking.time:%d %B}" if tracking.time else "around an equinox"
    text = (
        f"One more photograph helps these heliostats most, at the time of day given, {day}. Where "
        "the last record disagrees with the others, the next one tells a jump from a wrong record."
    )
    shown = heliostats[:_ROWS_SHOWN]
    rows = [{title: row[key] for key, title in _ADVICE_COLUMNS.items()} for row in shown]
    return Section("Photograph next", text, [rows])


def _jump_section(tracking: Tracking) -> Section:
    rows = jump_rows(tracking)
    if not rows:
        return Section("Jumps", "No heliostat's zeros have jumped.")
    text = (
        f"A joint's zero changed suddenly {len(rows):,} times, as it does with a repair or a slip. "
        "Each jump fell between the two records named, and the model allows for it. A beam moves "
        "by up to twice its joint's angle."
    )
    return Section("Jumps", text, [rows[:_JUMPS_SHOWN]])


def _unused_section(calibration: Calibration) -> Section:
    reasons = Counter(calibration.records.left_out.values())
    reasons["it disagrees with its heliostat's other records"] = int(calibration.wrong.sum())
    rows = [{"records": count, "reason": why} for why, count in (+reasons).most_common(_ROWS_SHOWN)]
    text = f"{reasons.total():,} records were not used. The table beside this report names each."
    return Section("Records that were not used", text, [rows] if rows else [])


def _residual_section(calibration: Calibration, heliostats: Sequence[Row]) -> Section:
    recorded = [row for row in heliostats if row["records"] or row["wrong_records"]]
    # Those with a jump come first, so that a large field's report still shows them.
    names = [row["id"] for row in sorted(recorded, key=lambda row: not row["jumps"])]
    pages, count = residual_pages(calibration, names)
    text = (
        "Each dot is one record: how much further joint 1 (blue) and joint 2 (orange) stood than "
        "today's model has them, in mrad. The lines are the zeros as they drifted and jumped. A "
        "dashed line marks a jump, and a cross a wrong record, at the edge if it lies beyond it."
    )
    if count < len(names):
        text += f" These are {count} of {len(names):,}; the table of records has all residuals."
    return Section("Residuals over time", text, figures=pages)


def _written(time: datetime | None) -> str | None:
    return None if time is None else f"{time:%Y-%m-%dT%H:%M:%SZ}"
