"""Protocol `glow`: empty targets under a broad glow have no spot, and a spot on one is found."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from heliobeam.calibration.image_files import read_square
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.evaluation.segmenter import glow_scenes as scenes
from heliobeam.evaluation.segmenter.scores import (
    TRAINING_FILES,
    flux_error,
    spots_sheet,
    utis_files,
)
from heliobeam.progress import track
from heliobeam.reports.page import Evaluation, Section

_LEAST_RATIO = 1.1
# The glow's peak on an empty target, where 1 is white. The brightest are a little overexposed.
_EMPTY_PEAKS = (0.3, 1.05)
# The glow's peak under a spot, and the spot's height above it.
_LIT_PEAK = 0.55
_SPOT_HEIGHT = 0.35
_MOST_SHOWN = 24


def run(
    out: Path,
    empty_images: int,
    spot_images: int,
    highest_ratio: float,
    spot_sigmas: Sequence[float],
    data: Path | None = None,
    checkpoints: Path | None = None,
    seed: int = 2026,
) -> Evaluation:
    """Score `empty_images` of each kind of glow, and `spot_images` for each of `spot_sigmas`.

    A glow's peak is up to `highest_ratio` times its corners. With `data`, every other target is a
    test photograph of `data`/utis. The segmenter has its default settings, and is told no gamma.
    """
    rng = np.random.default_rng(seed)
    segmenter = Segmenter.load(checkpoints)
    paths = [] if data is None else utis_files(data, "emptyTargetImages")[TRAINING_FILES:]

    def target(number: int) -> np.ndarray:
        if not paths or number % 2:
            return scenes.painted_target(rng)
        photograph = read_square(paths[rng.integers(len(paths))], scenes.PIXELS)
        return photograph / np.median(photograph)

    def glow(kind: str) -> np.ndarray:
        return scenes.random_glow(kind, rng.uniform(_LEAST_RATIO, highest_ratio), rng).light

    empty_rows: list[dict[str, Any]] = []
    missed = []
    for kind in track(scenes.GLOW_KINDS, "Empty targets"):
        lit = (target(n) * glow(kind) * rng.uniform(*_EMPTY_PEAKS) for n in range(empty_images))
        images = [scenes.photographed(scene, rng, scenes.random_gamma(rng)) for scene in lit]
        found = zip(images, segmenter.segment(images), strict=True)
        wrong = [(image, spot, kind) for image, spot in found if not spot.flags.no_spot]
        empty_rows.append({"glow": kind, "no_spot_pct": 100 * (1 - len(wrong) / empty_images)})
        missed += wrong

    spot_rows = []
    kinds = np.resize(scenes.GLOW_KINDS, spot_images)
    for sigma in track(spot_sigmas, "Spots"):
        for name in ("even", "glow"):
            fluxes = [scenes.round_spot(sigma, rng) for _ in kinds]
            lights = [_LIT_PEAK * (glow(kind) if name == "glow" else 1) for kind in kinds]
            images = [
                scenes.photographed(target(number) * (light + _SPOT_HEIGHT * flux), rng)
                for number, (light, flux) in enumerate(zip(lights, fluxes, strict=True))
            ]
            spot_rows.append({"sigma": sigma, "light": name, **_scores(segmenter, images, fluxes)})

    summary = {
        "data": "simulated",
        "empty_images": empty_images * len(empty_rows),
        "no_spot_pct": float(np.mean([row["no_spot_pct"] for row in empty_rows])),
        "by_glow": empty_rows,
        "spots": spot_rows,
    }
    figures = {}
    if missed:
        figures["Taken for a spot"] = spots_sheet(*zip(*missed[:_MOST_SHOWN], strict=True))
    return Evaluation(
        summary,
        [
            Section("Empty targets under a glow", _EMPTY_TEXT, [empty_rows], figures),
            Section("Spots with and without a glow", _SPOT_TEXT, [spot_rows]),
        ],
    )


_EMPTY_TEXT = (
    "Simulated glows, most of them elliptical and off the middle, with noise, markers, and in half "
    "of the images a gamma. The table gives the share that is flagged as having no spot."
)
_SPOT_TEXT = (
    "Simulated spots, whose standard deviation is given as a share of the target's width. A spot "
    "that is not found counts with the largest error, 200%."
)


def _scores(
    segmenter: Segmenter, images: Sequence[np.ndarray], fluxes: Sequence[np.ndarray]
) -> dict[str, float]:
    spots = segmenter.segment(images)
    errors = [flux_error(spot, flux) for spot, flux in zip(spots, fluxes, strict=True)]
    return {
        "found_pct": 100 * float(np.mean([not spot.flags.no_spot for spot in spots])),
        "median_error_pct": 100 * float(np.median(errors)),
        "mean_error_pct": 100 * float(np.mean(errors)),
    }
