"""The segmenter on real photographs, against what PAINT recorded for them."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from heliobeam.calibration.centering import target_of
from heliobeam.calibration.flags import Spot
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.evaluation.segmenter.scores import flux_error, records_with, spots_sheet
from heliobeam.formats.campaign import Campaign, Record
from heliobeam.formats.images import read_gray
from heliobeam.formats.storage.atomic import write_bytes
from heliobeam.formats.tables.table import write_table
from heliobeam.progress import track
from heliobeam.reports.page import Evaluation, Section

# A centroid this close to the recorded focal spot agrees with it.
_NEAR_M = 0.1
_MOST_SHOWN = 240


def run(out: Path, data: Path, checkpoints: Path | None = None) -> Evaluation:
    """Compare the segmenter's centroids and spots with PAINT's, on each cropped photograph.

    It writes a row for each to `out`/images.csv, and the worst to `out`/contact-sheet.png.
    """
    campaign, records = records_with(data, "cropped")
    segmenter = Segmenter.load(checkpoints)

    def segmented(record: Record) -> tuple[np.ndarray, Spot]:
        image = read_gray(record.images["cropped"])
        return image, segmenter.segment([image])[0]

    rows = [_row(campaign, record, segmented(record)[1]) for record in track(records, "Scoring")]
    write_table(out / "images.csv", rows)
    odd = [row for row in rows if row["id"][-1] in "13579"]
    summary = {"data": "real", **_figures(rows), "odd_ids": _figures(odd)}

    worst = sorted(range(len(rows)), key=lambda i: -(rows[i]["distance_m"] or 0))[:_MOST_SHOWN]
    images, spots = zip(*(segmented(records[i]) for i in worst), strict=True)
    sheet = spots_sheet(images, spots, [_caption(rows[i]) for i in worst])
    write_bytes(out / "contact-sheet.png", sheet)
    derived = sum(record.sun_derived for record in records)
    text = (
        "The centroid's distance from the recorded focal spot, and the spot error against PAINT's "
        "flux image. Both come from the thesis' own network, so they are no ground truth. "
        "The distance is taken in the target's plane. The one in space also counts how far the "
        "recorded point lies off that plane, which no image can show. "
        f"{derived} of the records have derived sun angles, and a focal spot that was moved to "
        "the current survey.\n\nThe flux is shown by its square root, so that faint light shows."
    )
    table = [{"ids": "all", **_figures(rows)}, {"ids": "odd", **_figures(odd)}]
    figures = {"Camera image and flux, the farthest centroid first": sheet}
    result = (
        f"On {summary['within_10_cm_pct']:.1f}% of {summary['images']} real images, the centroid "
        "lies within 10 cm of the recorded one."
    )
    return Evaluation(summary, [Section("Real images", text, [table], figures)], result)


def _row(campaign: Campaign, record: Record, spot: Spot) -> dict[str, Any]:
    """One photograph's scores. One is None where PAINT recorded nothing to compare with."""
    distance_m = in_space_m = error = None
    if record.focal_spot_m is not None:
        target = target_of(campaign.plant, record)
        recorded_m = torch.tensor(record.focal_spot_m)
        found_m = target.point_m(*spot.centroid)
        distance_m, in_space_m = (
            math.inf if spot.flags.no_spot else float((found_m - point_m).norm())
            for point_m in (target.point_m(*target.fractions(recorded_m)), recorded_m)
        )
    if "flux" in record.images:
        error = flux_error(spot, read_gray(record.images["flux"]))
    return {
        "id": record.id,
        "heliostat": record.heliostat,
        "distance_m": distance_m,
        "in_space_m": in_space_m,
        "error": error,
        "flags": " ".join(spot.flags.raised),
    }


def _figures(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    distances_m, in_space_m, errors = (
        np.array([row[key] for row in rows if row[key] is not None] or [np.nan])
        for key in ("distance_m", "in_space_m", "error")
    )
    located = int((~np.isnan(distances_m)).sum())
    return {
        "images": located,
        "within_10_cm_pct": 100 * (distances_m <= _NEAR_M).mean() if located else np.nan,
        "within_10_cm_in_space_pct": 100 * (in_space_m <= _NEAR_M).mean() if located else np.nan,
        "median_distance_m": float(np.median(distances_m)),
        "worst_distance_m": distances_m.max(),
        "flux_images": int((~np.isnan(errors)).sum()),
        "median_error_pct": 100 * float(np.median(errors)),
        "mean_error_pct": 100 * errors.mean(),
    }


def _caption(row: dict[str, Any]) -> str:
    distance = "" if row["distance_m"] is None else f", {100 * row['distance_m']:.0f} cm"
    error = "" if row["error"] is None else f", {row['error']:.1%}"
    return f"{row['heliostat']} {row['id']}{distance}{error}"
