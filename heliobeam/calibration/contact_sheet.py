"""Many small images on one sheet, each with a caption."""

import textwrap
from collections.abc import Sequence

import cv2
import numpy as np

from heliobeam.calibration.image_files import resized

TILE_PIXELS = 128

_LINE_PIXELS = 13


def tile(image: np.ndarray, flux: np.ndarray | None = None) -> np.ndarray:
    """RGB: a camera image in 0..1, and beside it its flux with the faint values raised."""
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
    """RGB [H, W, 3]. A caption may take `lines` lines."""
    width = max(image.shape[1] for image in tiles) + 4
    height, columns = TILE_PIXELS + lines * _LINE_PIXELS + 8, min(len(tiles), 1600 // width)
    sheet = np.full((-(-len(tiles) // columns) * height, columns * width, 3), 255, np.uint8)
    for number, (image, caption) in enumerate(zip(tiles, captions, strict=True)):
        top, left = number // columns * height, number % columns * width
        sheet[top : top + TILE_PIXELS, left : left + image.shape[1]] = image
        # OpenCV 4 draws nothing but ASCII.
        plain = caption.encode("ascii", "replace").decode()
        wrapped = [part for line in plain.split("\n") for part in textwrap.wrap(line, width // 6)]
        for line, text in enumerate(wrapped[:lines], start=1):
            start = (left, top + TILE_PIXELS + line * _LINE_PIXELS - 2)
            cv2.putText(
                sheet, text, start, cv2.FONT_HERSHEY_SIMPLEX, 0.36, (0, 0, 0), 1, cv2.LINE_AA
            )
    return sheet


def _bytes(image: np.ndarray) -> np.ndarray:
    return np.clip(image * 255 + 0.5, 0, 255).astype(np.uint8)
