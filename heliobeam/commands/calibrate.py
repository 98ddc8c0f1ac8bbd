"""`calibrate`: from a campaign's spot positions to a tracking file and its report."""

import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

from heliobeam.calibration.dataset import is_dataset, open_dataset
from heliobeam.commands.inputs import prepared_dataset
from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.tables.table import write_table
from heliobeam.plant.plant import Plant
from heliobeam.reports.page import write_report
from heliobeam.reports.tracking import calibration_sections, heliostat_rows, jump_rows, record_rows
from heliobeam.tracking.field_fit import Calibration, calibrate
from heliobeam.tracking.history import checked_times_s
from heliobeam.tracking.records import TrackingRecords
from heliobeam.tracking.tracking import listed

log = logging.getLogger(__name__)

_JUMP_COLUMNS = ("heliostat", "earliest", "latest")
# A field that tracks worse than this after its calibration is most likely described wrongly.
_SUSPECT_ERROR_MRAD = 10.0


def run(cfg: DictConfig) -> None:
    """Learn the tracking from `data`, and write it to `out` with its report and its tables."""
    if cfg.centroids not in ("stated", "own"):
        raise InputError(f"centroids={cfg.centroids} is not one of stated, own")
    time = None if cfg.time is None else _checked_time(str(cfg.time))
    out = Path(cfg.out)
    plant, records = _read(cfg, Path(f"{out}.dataset"))
    try:
        calibration = calibrate(plant, records)
    except InputError as error:
        raise InputError(f"{cfg.data}: {error}") from None
    if time is not None:
        calibration = replace(calibration, tracking=calibration.tracking.at(time))
    tracking = calibration.tracking
    tracking.save(out)
    heliostats = heliostat_rows(plant, calibration)
    write_table(f"{out}.heliostats.csv", heliostats)
    write_table(f"{out}.records.csv", record_rows(calibration))
    write_table(f"{out}.jumps.csv", jump_rows(tracking), _JUMP_COLUMNS)
    sections = calibration_sections(calibration, heliostats)
    report = write_report(f"{out}.html", f"Tracking {out.name}", sections)
    _warn(calibration)
    print(
        f"Tracking of {len(tracking.ids):,} heliostats, from {tracking.record_counts.sum():,} "
        f"records, with {len(tracking.jumps):,} jumps: {out}\nReport: {report}"
    )


def _checked_time(text: str) -> str:
    """A moment with its zone. A day alone stands for its noon in UTC."""
    time = f"{text}T12:00Z" if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else text
    checked_times_s(time, 1)
    return time


def _read(cfg: DictConfig, scratch: Path) -> tuple[Plant, TrackingRecords]:
    """The plant and its records. Photographs are prepared only if their centroids are needed."""
    data = Path(cfg.data)
    if not is_dataset(data):
        campaign = read_campaign(data, needs_images=False)
        records = TrackingRecords.of(campaign)
        if cfg.centroids == "stated" and not records.need_own_centroids(campaign):
            return campaign.plant, records
        checkpoints = None if cfg.checkpoints is None else Path(cfg.checkpoints)
        data = prepared_dataset(data, scratch, checkpoints)
    dataset = open_dataset(data)
    stored = dataset.tracking_records()
    if stored is None:
        raise InputError(
            f"{data}: this dataset holds no motor positions; run `heliobeam prepare` on its "
            "photographs again, or give those as data="
        )
    return dataset.plant, stored.with_own_centroids() if cfg.centroids == "own" else stored


def _warn(calibration: Calibration) -> None:
    """Say what the user would otherwise find only in the report."""
    tracking = calibration.tracking
    if left_out := calibration.records.left_out:
        reason, _ = Counter(left_out.values()).most_common(1)[0]
        log.warning("%d records are left out, such as: %s", len(left_out), reason)
    if unseen := tracking.without_records:
        count = len(unseen)
        log.warning(
            "%d heliostats have no record and get the nominal model: %s", count, listed(unseen)
        )
    if unexplained := calibration.unexplained:
        log.warning(
            "Most records of these heliostats fit no model, so trust neither their aim nor their "
            "stated error. Check their names, positions and drives: %s",
            listed(unexplained),
        )
    if tracking.time is None:
        log.warning("The records have no times, so they are ordered by id, and nothing is dated")
    errors_mrad = tracking.expected_error_mrad.numpy()[list(calibration.rows)]
    if np.median(errors_mrad) > _SUSPECT_ERROR_MRAD or calibration.wrong.mean() > 1 / 3:
        log.warning(
            "The records fix the tracking poorly. Take more of each heliostat, and check the "
            "mount, the order and signs of the drives, and the time zone"
        )
