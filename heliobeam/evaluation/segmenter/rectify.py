"""Rectified raw photographs against PAINT's own crops of them."""

import math
from pathlib import Path

import cv2
import numpy as np

from heliobeam.calibration.contact_sheet import tile
from heliobeam.calibration.image_files import read_square
from heliobeam.calibration.rectify import Rectifier
from heliobeam.errors import InputError
from heliobeam.evaluation.segmenter.scores import records_with, sheet_png
from heliobeam.progress import track
from heliobeam.reports.page import Evaluation, Section

_MOST_SHOWN = 60
# The report raises the difference of two images by this factor, so that a small shift shows.
_STRETCH = 4
# The fit ends after 200 iterations, or when the correlation gains less than 1e-7.
_FIT_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-7)


def run(out: Path, data: Path) -> Evaluation:
    """Rectify each raw photograph in `data`, and score its shift in pixels from PAINT's crop."""
    campaign, records = records_with(data, "raw", "cropped")
    rectifier = Rectifier.of(campaign)
    shifts_px: dict[str, float] = {}
    tiles: list[np.ndarray] = []
    for record in track(records, "Rectifying"):
        theirs = read_square(record.images["cropped"], rectifier.pixels)
        try:
            ours = rectifier.rectified(record)
            shifts_px[record.id] = corner_shift_px(ours, theirs)
        except InputError:
            ours = np.zeros_like(theirs)
            shifts_px[record.id] = math.inf
        if len(tiles) < _MOST_SHOWN:
            difference = 0.5 + _STRETCH * (ours - theirs)
            tiles.append(np.hstack([tile(ours), tile(theirs), tile(difference)]))
    summary = {
        "data": "real",
        "images": len(records),
        "failed": sum(math.isinf(shift) for shift in shifts_px.values()),
        "mean_shift_px": sum(shifts_px.values()) / len(records),
        "worst_shift_px": max(shifts_px.values()),
    }
    captions = [f"{name}: {shift:.2f} px" for name, shift in shifts_px.items()][:_MOST_SHOWN]
    text = "The mean shift of the four corners under the affine map that fits one to the other."
    figures = {"Ours, PAINT's, and four times their difference": sheet_png(tiles, captions)}
    section = Section("Rectified images", text, [[summary]], figures)
    result = (
        f"{len(records)} real photographs were rectified to within "
        f"{summary['worst_shift_px']:.2f} px of PAINT's crop."
    )
    return Evaluation({**summary, "shift_px": shifts_px}, [section], result)


def corner_shift_px(ours: np.ndarray, theirs: np.ndarray) -> float:
    """The mean shift of the corners under the affine map between two square images [P, P].

    The map maximizes their correlation (Evangelidis and Psarakis 2008). The shift is infinite if
    the images are too unlike for a fit.
    """
    start = np.eye(2, 3, dtype=np.float32)
    try:
        _, affine = cv2.findTransformECC(theirs, ours, start, cv2.MOTION_AFFINE, _FIT_CRITERIA)
    except cv2.error:
        return math.inf
    last = len(ours) - 1
    corners = np.array([[0, 0, 1], [last, 0, 1], [last, last, 1], [0, last, 1]])
    return float(np.linalg.norm(corners @ affine.T - corners[:, :2], axis=1).mean())
