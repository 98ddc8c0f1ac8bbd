"""What the segmenter's protocols share."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import torch

from heliobeam.calibration.contact_sheet import contact_sheet, tile
from heliobeam.calibration.flags import Spot
from heliobeam.calibration.image_files import image_files
from heliobeam.calibration.segmenter import at_size
from heliobeam.errors import InputError
from heliobeam.formats.campaign import Campaign, Record, read_campaign
from heliobeam.optics.spot_error import spot_error

# Of each folder of `utis/`, sorted by name. The files after these are the test.
TRAINING_FILES = 800
# The spot error of two spots that do not overlap at all.
_WORST_SPOT_ERROR = 2.0


def utis_files(data: Path, name: str) -> list[Path]:
    """The images in `data`/utis/`name`, sorted by name: the training files, then the test."""
    paths = image_files(data / "utis" / name)
    if len(paths) <= TRAINING_FILES:
        raise InputError(f"{data / 'utis' / name}: has no test images after its {TRAINING_FILES}th")
    return paths


def records_with(data: Path, *kinds: str) -> tuple[Campaign, list[Record]]:
    """The campaign in `data/paint`, or in `data` itself, and its records with all these images."""
    campaign = read_campaign(data / "paint" if (data / "paint").is_dir() else data)
    records = [record for record in campaign.records if set(kinds) <= set(record.images)]
    if not records:
        raise InputError(f"{campaign.root}: no record has the images {' and '.join(kinds)}")
    return campaign, records


def flux_error(spot: Spot, flux: np.ndarray) -> float:
    """The spot error of what `segment` writes. A spot that was missed gets the worst, 2."""
    if spot.flags.no_spot:
        return _WORST_SPOT_ERROR
    found = torch.from_numpy(at_size(spot.flux, *flux.shape))
    return float(spot_error(found, torch.from_numpy(flux)))


def spots_sheet(
    images: Sequence[np.ndarray], spots: Sequence[Spot], captions: Sequence[str]
) -> bytes:
    """A PNG of each image beside its flux, with its flags added to its caption."""
    tiles = [tile(image, spot.flux) for image, spot in zip(images, spots, strict=True)]
    flagged = [f"{c}\n{' '.join(s.flags.raised)}" for c, s in zip(captions, spots, strict=True)]
    return sheet_png(tiles, flagged)


def sheet_png(tiles: Sequence[np.ndarray], captions: Sequence[str]) -> bytes:
    """A contact sheet of RGB tiles with their captions, as the bytes of a PNG."""
    return cv2.imencode(".png", contact_sheet(tiles, captions)[..., ::-1])[1].tobytes()
