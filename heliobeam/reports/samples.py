"""A few photographs that travel inside a twin, so that any later report can show them."""

import base64
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import cv2
import numpy as np
import torch
from matplotlib.figure import Figure
from numpy.typing import NDArray

from heliobeam.calibration.dataset import Dataset
from heliobeam.calibration.rectify import Rectifier
from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.images import read_gray
from heliobeam.optics.spot_error import spot_error
from heliobeam.reports.figures import image_rows
from heliobeam.twin import Twin

log = logging.getLogger(__name__)

# The samples are few and small, since every twin file carries them.
_HELIOSTATS = 3
_SPOTS = 8
_CAMERA_PIXELS = 128
_ROWS = {"camera": "camera image", "measured": "measured spot", "predicted": "predicted spot"}


def attach_samples(twin: Twin, dataset: Dataset) -> None:
    """Store photographs, measured spots and predicted spots in `twin.provenance["samples"]`.

    They are of the heliostats with the most images, and run from the best fit to the worst.
    """
    photograph = _photographs(dataset)
    samples = []
    for row in twin.image_counts.argsort(descending=True, stable=True)[:_HELIOSTATS].tolist():
        spots = dataset.load([twin.ids[row]])
        if not len(spots):
            continue
        predicted = twin.predict_like(spots)
        errors = spot_error(predicted, spots.flux, spots.unknown)
        ranks = torch.linspace(0, len(spots) - 1, min(_SPOTS, len(spots))).round().long()
        shown = [
            {
                "id": spots.ids[n],
                "error": float(errors[n]),
                "camera": photograph(spots.ids[n]),
                "measured": _encoded(spots.flux[n].numpy()),
                "predicted": _encoded(predicted[n].numpy()),
            }
            for n in errors.argsort()[ranks].tolist()
        ]
        scores = {"count": len(spots), "mean": float(errors.mean())}
        samples.append({"heliostat": twin.ids[row], **scores, "spots": shown})
    twin.provenance["samples"] = samples


def sample_figure(sample: dict[str, Any]) -> Figure:
    """Draw one heliostat's stored sample: photographs above measured and predicted spots."""
    spots = sample["spots"]
    rows = {label: [_decoded(spot[key]) for spot in spots] for key, label in _ROWS.items()}
    rows = {label: row for label, row in rows.items() if any(image is not None for image in row)}
    return image_rows(rows, [f"{spot['id'][-18:]}\nerror {spot['error']:.1%}" for spot in spots])


def _photographs(dataset: Dataset) -> Callable[[str], str | None]:
    """From a record's id to its rectified photograph, if it has one that can still be read."""
    try:
        campaign = read_campaign(dataset.source, quiet=True)
    except InputError as error:
        log.info("The report will show no camera images: %s", error)
        return lambda record_id: None
    records = {record.id: record for record in campaign.records}

    def photograph(record_id: str) -> str | None:
        record = records.get(record_id)
        if record is None or not {"cropped", "raw"} & set(record.images):
            return None
        with suppress(InputError):
            if "cropped" in record.images:
                image = read_gray(record.images["cropped"], campaign.plant.camera_bit_depth)
            else:
                image = Rectifier.of(campaign).rectified(record)
            size = (_CAMERA_PIXELS, _CAMERA_PIXELS)
            return _encoded(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
        return None

    return photograph


def _encoded(image: NDArray) -> str:
    """An image, scaled to its peak, as an 8-bit PNG in base64."""
    pixels = (255 * image.clip(min=0) / max(float(image.max()), 1e-12)).round().astype(np.uint8)
    return base64.b64encode(cv2.imencode(".png", pixels)[1].tobytes()).decode()


def _decoded(text: str | None) -> NDArray | None:
    if text is None:
        return None
    return cv2.imdecode(np.frombuffer(base64.b64decode(text), np.uint8), cv2.IMREAD_GRAYSCALE)
