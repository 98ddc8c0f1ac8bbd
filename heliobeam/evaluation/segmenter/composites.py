"""The segmenter on ray-traced spots laid over real empty targets (Kuhl 2025, section 6.2.1)."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.evaluation.segmenter.scores import (
    TRAINING_FILES,
    flux_error,
    spots_sheet,
    utis_files,
)
from heliobeam.formats.images import read_gray
from heliobeam.reports.page import Evaluation, Section

# The standard deviation of the spot's shift, so that it does not always lie in the middle.
_SHIFT_PX = 15
_SHOWN = 12
# The spot's peak plus the background's brightest pixel lies in this range of the camera's scale,
_BRIGHTEST_RANGE = (0.8, 1)
# but the spot is never fainter than this.
_LEAST_HEIGHT = 0.1


def run(out: Path, data: Path, checkpoints: Path | None = None, seed: int = 0) -> Evaluation:
    """Score the segmenter's spot error on composites of the test files in `data`/utis."""
    targets = utis_files(data, "emptyTargetImages")
    fluxes = utis_files(data, "fluxImages")
    reflectivity = np.sum([read_gray(path) for path in targets[:TRAINING_FILES]], 0)
    reflectivity /= reflectivity.max()
    rng = np.random.default_rng(seed)
    pairs = list(zip(targets[TRAINING_FILES:], fluxes[TRAINING_FILES:], strict=False))
    made = [composite(read_gray(b), read_gray(x), reflectivity, rng) for b, x in pairs]
    spots = Segmenter.load(checkpoints).segment([image for image, _ in made])
    errors = np.array([flux_error(s, flux) for s, (_, flux) in zip(spots, made, strict=True)])
    summary = {
        "data": "simulated spots on real empty targets",
        "images": len(errors),
        "mean_error_pct": 100 * errors.mean(),
        "median_error_pct": 100 * np.median(errors),
        "worst_error_pct": 100 * errors.max(),
    }
    worst = np.argsort(-errors)[:_SHOWN]
    captions = [f"{pairs[i][0].name} + {pairs[i][1].name}: {errors[i]:.1%}" for i in worst]
    sheet = spots_sheet([made[i][0] for i in worst], [spots[i] for i in worst], captions)
    text = (
        "The test files of both folders, paired in order. The spot error is taken against the "
        "ray-traced spot at the image's own size. The thesis reports a mean of 1.5%."
    )
    section = Section("Composites", text, [[summary]], {"The largest errors": sheet})
    result = (
        f"On {len(errors)} simulated spots over real empty targets, the mean spot error is "
        f"{errors.mean():.1%}, and the median {np.median(errors):.1%}."
    )
    return Evaluation(summary, [section], result)


def composite(
    background: np.ndarray, flux: np.ndarray, reflectivity: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Lay a spot over an empty target, and return that 8-bit image and the true spot.

    All images are [H, W] in 0..1. The result is background + height · reflectivity · spot, where
    the spot is `flux`, shifted at random and scaled to a peak of 1.
    """
    flux = ndimage.shift(flux, rng.normal(0, _SHIFT_PX, 2).round(), order=0)
    flux = flux / flux.max()
    height = max(_LEAST_HEIGHT, rng.uniform(*_BRIGHTEST_RANGE) - float(background.max()))
    return np.round((background + height * reflectivity * flux).clip(0, 1) * 255) / 255, flux
