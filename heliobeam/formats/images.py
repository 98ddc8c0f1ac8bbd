"""Camera images: PNG, JPEG or TIFF; 8 or 16 bit; grey or colour."""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from heliobeam.errors import InputError
from heliobeam.formats.limits import MAX_IMAGE_PIXELS
from heliobeam.formats.storage.atomic import write_bytes

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff")
# The largest value of a pixel at each bit depth.
_EIGHT_BITS = 255
_TWELVE_BITS = 4095
_SIXTEEN_BITS = 65535


def read_gray(path: Path | str) -> NDArray[np.float32]:
    """Read an image as brightness [H, W] from 0 to 1, where 1 is the camera's full scale.

    A 16-bit file with no value above 4095 is taken to come from a 12-bit camera.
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
        raise InputError(f"{path}: cut off, or not a PNG, JPEG or TIFF image") from error
    gray: NDArray = pixels.astype(np.float32)
    if gray.ndim == 3:
        gray = gray[..., 0] if gray.shape[2] < 3 else cv2.cvtColor(gray, cv2.COLOR_BGR2GRAY)
    if not np.isfinite(gray).all():
        raise InputError(f"{path}: the image holds NaN or infinity")
    return np.clip(gray / np.float32(_full_scale(pixels)), 0, 1)


def write_png(path: Path | str, pixels: NDArray[np.uint8]) -> None:
    """Write 8-bit pixels, grey [H, W] or RGB [H, W, 3], as a PNG file."""
    ordered = pixels[..., ::-1] if pixels.ndim == 3 else pixels
    write_bytes(path, cv2.imencode(".png", np.ascontiguousarray(ordered))[1].tobytes())


def _decode(path: Path | str) -> NDArray:
    """The pixels as they are stored: [H, W], or [H, W, channels] with colours in the order BGR.

    Pillow checks the file, since it knows the size before it decodes and notices a cut file. OpenCV
    decodes it, since it keeps 16-bit colour.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with Image.open(path, formats=("PNG", "JPEG", "TIFF")) as image:
            if image.width * image.height > MAX_IMAGE_PIXELS:
                raise InputError(
                    f"{path}: {image.width} × {image.height} is over the limit of "
                    f"{MAX_IMAGE_PIXELS:,} pixels"
                )
            if image.format in ("JPEG", "MPO"):
                return np.asarray(ImageOps.exif_transpose(image).convert("L"))
        content = Path(path).read_bytes()
        with Image.open(io.BytesIO(content)) as image:
            if image.format == "PNG":
                image.verify()
            else:
                image.load()
    pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
    if pixels is None:
        raise ValueError("OpenCV cannot decode it")
    return pixels[..., :3] if pixels.ndim == 3 else pixels


def _full_scale(pixels: NDArray) -> float:
    """The value of a saturated pixel. An image of floats reaches it at 1, or else at its peak."""
    if pixels.dtype == np.uint8:
        return _EIGHT_BITS
    if pixels.dtype == np.uint16:
        return _TWELVE_BITS if pixels.max() <= _TWELVE_BITS else _SIXTEEN_BITS
    return max(1.0, float(pixels.max()))
