"""How often the segmenter sees a spot on a real target that has none."""

from pathlib import Path

import numpy as np

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.evaluation.segmenter.scores import TRAINING_FILES, spots_sheet, utis_files
from heliobeam.formats.images import read_gray
from heliobeam.reports.page import Evaluation, Section

# The report raises the contrast by this factor, to show what was taken for a spot.
_STRETCH = 4


def run(out: Path, data: Path, checkpoints: Path | None = None) -> Evaluation:
    """Score the share of the empty test targets in `data`/utis that is flagged as no spot."""
    paths = utis_files(data, "emptyTargetImages")[TRAINING_FILES:]
    images = [read_gray(path) for path in paths]
    spots = Segmenter.load(checkpoints).segment(images)
    missed = [row for row, spot in enumerate(spots) if not spot.flags.no_spot]
    summary = {
        "data": "real",
        "images": len(paths),
        "no_spot_pct": 100 * (1 - len(missed) / len(paths)),
    }
    figures = {}
    if missed:
        stretched = [0.5 + _STRETCH * (images[row] - np.median(images[row])) for row in missed]
        sheet = spots_sheet(stretched, [spots[i] for i in missed], [paths[i].name for i in missed])
        figures[f"Not flagged, with {_STRETCH} times the contrast"] = sheet
    text = "The test photographs of an empty target, and the share that is flagged as no spot."
    result = f"{len(paths) - len(missed)} of {len(paths)} real empty targets are flagged as empty."
    return Evaluation(summary, [Section("Empty targets", text, [[summary]], figures)], result)
