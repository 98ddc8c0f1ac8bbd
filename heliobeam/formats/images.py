"""Camera images: PNG, JPEG, TIFF or BMP; 8 to 16 bit; grey or colour."""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageOps

from heliobeam.errors import InputError
from heliobeam.formats.bit_depth import full_scale
from heliobeam.formats.limits import MAX_IMAGE_PIXELS
from heliobeam.formats.storage.atomic import write_bytes

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp")
# A PNG file that says how to turn it holds one of these, as a chunk's name or in its text.
_PNG_EXIF_MARKS = (b"eXIf", b"Raw profile type exif", b"tiff:Orientation")
# For each EXIF orientation: whether to mirror the stored pixels, and then how many quarter turns
# to the left set them upright.
_TO_UPRIGHT = {
    2: (True, 0),
    3: (False, 2),
    4: (True, 2),
    5: (True, 1),
    6: (False, 3),
    7: (True, 3),
    8: (False, 1),
}


def read_gray(path: Path | str, bit_depth: int | None = None) -> NDArray[np.float32]:
    """Read an image as brightness [H, W] from 0 to 1, where 1 is the camera's full scale.

    The image is turned as its EXIF data say. `bit_depth` is that of the camera behind a 16-bit
    file; without it, the full scale is found from the pixels.
    """
    try:
        pixels = _decode(path)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such image") from None
    except Image.DecompressionBombError:
        raise InputError(f"{path}: over the limit of {MAX_IMAGE_PIXELS:,} pixels") from None
    except (OSError, SyntaxError, ValueError, cv2.error) as error:
        raise InputError(f"{path}: cut off, or not a PNG, JPEG, TIFF or BMP image") from error
    gray: NDArray = pixels.astype(np.float32)
    if gray.ndim == 3:
        gray = gray[..., 0] if gray.shape[2] < 3 else cv2.cvtColor(gray, cv2.COLOR_BGR2GRAY)
    if not np.isfinite(gray).all():
        raise InputError(f"{path}: the image holds NaN or infinity")
    try:
        return np.clip(gray / np.float32(full_scale(pixels, bit_depth)), 0, 1)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def write_png(path: Path | str, pixels: NDArray[np.uint8]) -> None:
    """Write 8-bit pixels, grey [H, W] or RGB [H, W, 3], as a PNG file."""
    ordered = pixels[..., ::-1] if pixels.ndim == 3 else pixels
    write_bytes(path, cv2.imencode(".png", np.ascontiguousarray(ordered))[1].tobytes())


def _decode(path: Path | str) -> NDArray:
    """The upright pixels: [H, W], or [H, W, channels] with colours in the order BGR.

    Pillow checks the file, since it knows the size before it decodes and notices a cut file. OpenCV
    decodes it, since it keeps 16-bit colour. Both turn a TIFF image by themselves.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with Image.open(path, formats=("PNG", "JPEG", "TIFF", "BMP")) as image:
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise InputError(
                    f"{path}: {image.width} × {image.height} is over the limit of "
                    f"{MAX_IMAGE_PIXELS:,} pixels"
                )
            if image.format in ("JPEG", "MPO"):
                return np.asarray(ImageOps.exif_transpose(image).convert("L"))
            content = Path(path).read_bytes()
            orientation = None
            if image.format == "PNG" and any(mark in content for mark in _PNG_EXIF_MARKS):
                orientation = image.getexif().get(ExifTags.Base.Orientation)
        with Image.open(io.BytesIO(content)) as image:
            if image.format == "PNG":
                image.verify()
            else:
                image.load()
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("OpenCV cannot decode it")
    pixels = pixels[..., :3] if pixels.ndim == 3 else pixels
    is_mirrored, turns = _TO_UPRIGHT.get(orientation or 1, (False, 0))
    return np.ascontiguousarray(np.rot90(pixels[:, ::-1] if is_mirrored else pixels, turns))
