"""Folders of camera images."""

from pathlib import Path

import cv2
import numpy as np

from heliobeam.errors import InputError
from heliobeam.formats.images import IMAGE_SUFFIXES, read_gray


def image_files(folder: Path, recursive: bool = False) -> list[Path]:
    """The images in a folder, sorted by name. Hidden files are left out."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder of images")
    paths = [
        path
        for path in folder.glob("**/*" if recursive else "*")
        if path.suffix.lower() in IMAGE_SUFFIXES and not path.name.startswith(".")
    ]
    if not paths:
        raise InputError(f"{folder}: holds no image ({', '.join(IMAGE_SUFFIXES)})")
    return sorted(paths)


def resized(image: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The same scene on another grid: averaged where it shrinks, interpolated where it grows."""
    method = cv2.INTER_AREA if rows * columns <= image.size else cv2.INTER_CUBIC
    return cv2.resize(image, (columns, rows), interpolation=method)


def read_square(path: Path, pixels: int) -> np.ndarray:
    """Read an image as gray values [pixels, pixels] in 0..1, whatever its proportions."""
    return resized(read_gray(path), pixels, pixels)
