"""Many small images on one sheet, each with a caption."""

import math
import textwrap
from collections.abc import Sequence

import cv2
import numpy as np

from heliobeam.calibration.image_files import resized

TILE_PIXELS = 128

_SHEET_WIDTH_PIXELS = 1600
_GAP_PIXELS = 4
# The font, and the height of a line and the width of a letter in it.
_FONT_SCALE = 0.36
_LINE_PIXELS = 13
_LETTER_PIXELS = 6


def tile(image: np.ndarray, flux: np.ndarray | None = None) -> np.ndarray:
    """A small RGB picture of a camera image in 0..1, with its flux beside it if one is given.

    The flux is shown as its square root, so that a faint tail can be seen.
    """
    gray = _bytes(resized(image, TILE_PIXELS, TILE_PIXELS))
    shown = cv2.cvtColor(gray, cv2.COLOR_GRAY2RGB)
    if flux is None:
        return shown
    flux = resized(flux, TILE_PIXELS, TILE_PIXELS).clip(0)
    raised = _bytes(np.sqrt(flux / max(float(flux.max()), 1e-30)))
    return np.hstack([shown, cv2.applyColorMap(raised, cv2.COLORMAP_INFERNO)[..., ::-1]])


def contact_sheet(
    tiles: Sequence[np.ndarray], captions: Sequence[str], lines: int = 2
) -> np.ndarray:
    """Lay out tiles as one RGB picture [H, W, 3], with up to `lines` lines of caption each."""
    width = max(image.shape[1] for image in tiles) + _GAP_PIXELS
    height = TILE_PIXELS + lines * _LINE_PIXELS + 2 * _GAP_PIXELS
    columns = min(len(tiles), _SHEET_WIDTH_PIXELS // width)
    rows = math.ceil(len(tiles) / columns)
    sheet = np.full((rows * height, columns * width, 3), 255, np.uint8)
    for number, (image, caption) in enumerate(zip(tiles, captions, strict=True)):
        top = number // columns * height
        left = number % columns * width
        sheet[top : top + TILE_PIXELS, left : left + image.shape[1]] = image
        # OpenCV 4 draws nothing but ASCII.
        plain = caption.encode("ascii", "replace").decode()
        letters = width // _LETTER_PIXELS
        wrapped = [part for line in plain.split("\n") for part in textwrap.wrap(line, letters)]
        for line, text in enumerate(wrapped[:lines], start=1):
            start = (left, top + TILE_PIXELS + line * _LINE_PIXELS - 2)
            cv2.putText(
                sheet, text, start, cv2.FONT_HERSHEY_SIMPLEX, _FONT_SCALE, (0, 0, 0), 1, cv2.LINE_AA
            )
    return sheet


def _bytes(image: np.ndarray) -> np.ndarray:
    return np.clip(image * 255 + 0.5, 0, 255).astype(np.uint8)
