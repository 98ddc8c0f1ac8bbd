import cv2
import numpy as np
import pytest
from PIL import Image

from heliobeam.errors import InputError
from heliobeam.formats import images
from heliobeam.formats.images import read_gray

# Brightest at the top right, so that a flip or a transposition shows.
RAMP = np.linspace(1, 0.2, 40)[:, None] * np.linspace(0.1, 1, 60)
FORMS = [(suffix, 255) for suffix in (".png", ".jpg", ".TIF")] + [
    (suffix, full_scale) for suffix in (".png", ".tiff") for full_scale in (4095, 65535)
]


def encoded(suffix, full_scale=255, channels=1):
    pixels = (RAMP * full_scale).round().astype(np.uint8 if full_scale == 255 else np.uint16)
    return cv2.imencode(suffix.lower(), np.dstack([pixels] * channels))[1].tobytes()


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("suffix", "full_scale"), FORMS)
def test_each_format_gives_the_same_brightness(tmp_path, suffix, full_scale, channels):
    path = tmp_path / f"Jülich{suffix}"
    path.write_bytes(encoded(suffix, full_scale, channels))
    tolerance = 0.02 if suffix == ".jpg" else 0.6 / full_scale
    np.testing.assert_allclose(read_gray(path), RAMP, atol=tolerance)


def test_a_jpeg_is_turned_as_its_camera_says(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 3  # upside down
    Image.fromarray((255 * RAMP[::-1, ::-1]).astype(np.uint8)).save(tmp_path / "a.jpg", exif=exif)
    np.testing.assert_allclose(read_gray(tmp_path / "a.jpg"), RAMP, atol=0.03)


@pytest.mark.parametrize("kept", [0, 0.7])
@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif"])
def test_a_cut_image_is_refused_by_name(tmp_path, suffix, kept):
    content = encoded(suffix)
    (tmp_path / f"cut{suffix}").write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"cut{suffix}: cut off"):
        read_gray(tmp_path / f"cut{suffix}")


def test_an_image_past_the_limit_is_refused_from_its_header_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(images, "MAX_IMAGE_PIXELS", 1000)
    (tmp_path / "large.png").write_bytes(encoded(".png")[:60])
    with pytest.raises(InputError, match="60 × 40 is over the limit"):
        read_gray(tmp_path / "large.png")
