import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from heliobeam.errors import InputError
from heliobeam.formats import images
from heliobeam.formats.images import read_gray

# Brightest at the top right, so that a flip or a transposition shows.
RAMP = np.linspace(1, 0.2, 40)[:, None] * np.linspace(0.1, 1, 60)
FORMS = [(suffix, 255) for suffix in (".png", ".jpg", ".TIF", ".bmp")] + [
    (suffix, full_scale)
    for suffix in (".png", ".tiff")
    for full_scale in (1023, 4095, 16383, 65535)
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
@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp"])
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


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["L", "RGB", "I;16"])
def test_every_format_is_turned_as_its_camera_says(tmp_path, mode, suffix, orientation):
    deep = Image.fromarray((65535 * RAMP).astype(np.uint16))
    stored = (
        deep if mode == "I;16" else Image.fromarray((255 * RAMP).astype(np.uint8)).convert(mode)
    )
    shown = Image.fromarray(RAMP.astype(np.float32))
    exif = shown.getexif()
    exif[0x0112] = orientation
    stored.save(tmp_path / f"a{suffix}", exif=exif)
    expected = np.asarray(ImageOps.exif_transpose(shown))
    np.testing.assert_allclose(read_gray(tmp_path / f"a{suffix}"), expected, atol=0.005)


def photograph(path, peak, ceiling, shift=0):
    """A noisy spot whose light would reach `peak`, from a camera that clips at `ceiling`."""
    rows, columns = np.mgrid[-32:32, -32:32]
    light = peak * (0.2 + 0.8 * np.exp(-(rows**2 + columns**2) / 150))
    noisy = np.random.default_rng(0).normal(light, 0.003 * peak)
    cv2.imwrite(str(path), noisy.clip(0, ceiling).astype(np.uint16) << shift)
    return path


@pytest.mark.parametrize("ceiling", [255, 1023, 2047, 3855, 4095, 8191, 16383, 65520, 65535])
def test_overexposure_is_found_at_the_cameras_own_ceiling(tmp_path, ceiling):
    assert read_gray(photograph(tmp_path / "a.png", 1.3 * ceiling, ceiling)).max() == 1
    assert read_gray(photograph(tmp_path / "a.png", 0.8 * ceiling, ceiling)).max() < 0.9


def test_a_dim_image_that_peaks_near_a_lesser_ceiling_is_not_overexposed(tmp_path):
    assert read_gray(photograph(tmp_path / "a.png", 1005, 4095)).max() < 0.3


@pytest.mark.parametrize("shift", [0, 2])
def test_a_stated_depth_holds_for_values_in_the_low_or_the_high_bits(tmp_path, shift):
    path = photograph(tmp_path / "a.png", 1638, 16383, shift)
    assert read_gray(path, 14).max() == pytest.approx(0.1, rel=0.02)
    with pytest.raises(InputError, match="a.png.*does not fit the stated depth of 10 bits"):
        read_gray(path, 10)
