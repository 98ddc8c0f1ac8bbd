"""Segment a folder of rectified images into files."""

import io
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from heliobeam.calibration.batches import in_batches
from heliobeam.calibration.contact_sheet import tile
from heliobeam.calibration.flags import Spot
from heliobeam.calibration.image_files import image_files
from heliobeam.calibration.segmenter import Segmenter, at_size, stretch_matrix
from heliobeam.errors import InputError
from heliobeam.formats.images import read_gray, write_png
from heliobeam.formats.storage.atomic import write_bytes
from heliobeam.formats.tables.table import write_table
from heliobeam.progress import track

log = logging.getLogger(__name__)

_HEADER = ("image", "centroid_column_px", "centroid_row_px")
# The endings of the other images that a PAINT download has beside each rectified one.
_NOT_RECTIFIED = ("-raw", "-flux", "-flux-centered", "_raw", "_flux", "_flux_centered")
_SMALLEST_PIXELS = 16


def segment_folder(
    images: Path,
    out: Path,
    segmenter: Segmenter,
    previews: bool = True,
    bit_depth: int | None = None,
) -> list[dict[str, Any]]:
    """Write each image's flux and preview, and `spots.csv`, whose rows are returned.

    `bit_depth` is that of the camera behind 16-bit files, if it is known.
    """
    if bit_depth is not None and bit_depth not in range(8, 17):
        raise InputError(f"camera_bit_depth={bit_depth} is not a whole number from 8 to 16")
    paths = [images] if images.is_file() else _rectified_images(images, out)
    folder = images.parent if images.is_file() else images
    # A folder's images come in few sizes, so the job remembers their resampling matrices.
    job = _Job(folder, out, segmenter, previews, lru_cache(maxsize=8)(stretch_matrix), bit_depth)
    stems = Counter(path.stem.casefold() for path in paths)
    named = [(path, job.stem(path, stems[path.stem.casefold()] > 1)) for path in paths]
    rows = list(track(in_batches(job.run, named), "Segmenting", len(paths)))
    write_table(out / "spots.csv", rows, _HEADER)
    if all(row["error"] for row in rows):
        raise InputError(f"{rows[0]['error']}; no image was segmented")
    return rows


def _rectified_images(folder: Path, out: Path) -> list[Path]:
    """The images to segment: no previews, no earlier results, and of PAINT's only the cropped."""
    inside = out.resolve() != folder.resolve() and out.resolve().is_relative_to(folder.resolve())
    paths = [
        path
        for path in image_files(folder, recursive=True)
        if not path.stem.endswith("-preview")
        and not (inside and path.resolve().is_relative_to(out.resolve()))
    ]
    if any(path.stem.endswith(("-cropped", "_cropped")) for path in paths):
        paths = [path for path in paths if not path.stem.endswith(_NOT_RECTIFIED)]
    if not paths:
        raise InputError(f"{folder}: holds nothing but previews")
    return paths


@dataclass(frozen=True)
class _Job:
    """Segments batches of the images under `folder`, and writes their files to `out`."""

    folder: Path
    out: Path
    segmenter: Segmenter
    previews: bool
    stretch: Callable[[int, int], np.ndarray]
    bit_depth: int | None

    def stem(self, path: Path, shared: bool) -> Path:
        """The path of an image's results, less their endings.

        Images that share a stem keep their subfolder and suffix, so that none is overwritten.
        """
        return self.out / (path.relative_to(self.folder) if shared else path.stem)

    def run(self, named: Sequence[tuple[Path, Path]]) -> list[dict[str, Any]]:
        """Segment pairs of an image and its stem, and return their rows of `spots.csv`."""
        rows, images = {}, {}
        for path, stem in named:
            rows[stem] = {"image": path.relative_to(self.folder).as_posix()}
            try:
                images[stem] = _read(path, self.bit_depth)
            except InputError as error:
                log.warning("%s", error)
                rows[stem]["error"] = str(error)
        spots = self.segmenter.segment(list(images.values()))
        for (stem, image), spot in zip(images.items(), spots, strict=True):
            rows[stem] |= self._write(stem, image, spot)
        return list(rows.values())

    def _write(self, stem: Path, image: np.ndarray, spot: Spot) -> dict[str, Any]:
        buffer = io.BytesIO()
        height, width = image.shape
        np.save(buffer, at_size(spot.flux, height, width, self.stretch))
        write_bytes(Path(f"{stem}.npy"), buffer.getvalue())
        if self.previews:
            write_png(Path(f"{stem}-preview.png"), tile(image, spot.flux))
        across, down = spot.centroid
        return {
            "centroid_column_px": round(across * width - 0.5, 3),
            "centroid_row_px": round(down * height - 0.5, 3),
            **asdict(spot.flags),
            "error": "",
        }


def _read(path: Path, bit_depth: int | None) -> np.ndarray:
    image = read_gray(path, bit_depth and int(bit_depth))
    if min(image.shape) < _SMALLEST_PIXELS:
        raise InputError(f"{path}: {image.shape[1]} × {image.shape[0]} pixels are too few")
    return image
