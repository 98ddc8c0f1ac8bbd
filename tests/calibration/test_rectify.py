import cv2
import numpy as np
import pytest

from heliobeam.calibration.markers import find_corners
from heliobeam.calibration.prepare import prepare
from heliobeam.calibration.rectify import warped
from heliobeam.calibration.reference import Reference, read_references
from heliobeam.commands.dispatch import main
from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.images import read_gray, write_png

FOUR_L = [("L", 1, 1), ("L", -1, 1), ("L", -1, -1), ("L", 1, -1)]
FRAME = np.float32([[50, 50], [550, 50], [550, 450], [50, 450]]) - 0.5
VIEW = [[130, 90], [760, 60], [800, 620], [110, 640]]


def wall(spot=0.0, markers="L"):
    """A wall of 600 × 500 pixels, whose target lies 50 pixels within its edges."""
    image = np.full((500, 600), 0.55, np.float32)
    image[50:-50, 50:-50] += spot
    for view in (image, image[:, ::-1], image[::-1], image[::-1, ::-1]):
        if markers == "L":
            view[50:58, 50:90] = view[50:90, 50:58] = 0.15
        elif markers == "disc":
            rows, columns = np.ogrid[:500, :600]
            view[np.hypot(rows - 49.5, columns - 49.5) < 14] = 0.15
    return image


def on_photo(transform, points=FRAME):
    return cv2.perspectiveTransform(np.float32(points)[None], transform)[0]


def as_bytes(image):
    return np.round(image * 255).astype(np.uint8)


def test_markers_are_found_in_perspective_and_in_shadow(seen_askew, gaussian):
    raw, transform = seen_askew(wall(0.4 * gaussian(0.3, 0.6, shape=(400, 500))), VIEW)
    raw[:300] *= 0.6
    assert find_corners(raw, FOUR_L, 1.25) == pytest.approx(on_photo(transform), abs=1.5)


def test_a_corner_between_two_targets_is_the_foot_of_a_t(seen_askew):
    image = wall()
    for view in (image, image[:, ::-1]):
        view[230:270, 50:58] = view[246:254, 50:90] = 0.15
    raw, transform = seen_askew(image, VIEW)
    found = find_corners(raw, [*FOUR_L[:2], ("T", -1, 0), ("T", 1, 0)], 2.5)
    upper = [*FRAME[:2], [549.5, 249.5], [49.5, 249.5]]
    assert found == pytest.approx(on_photo(transform, upper), abs=1.5)


def test_a_missing_marker_is_not_guessed(seen_askew):
    image = wall()
    image[400:, 500:] = 0.55
    assert find_corners(seen_askew(image, VIEW)[0], FOUR_L, 1.25) is None
    noise = np.random.default_rng(0).random((400, 500), np.float32)
    assert find_corners(noise, FOUR_L, 1.25) is None


def test_warping_neither_turns_nor_mirrors(seen_askew, gaussian):
    raw, transform = seen_askew(wall(0.4 * gaussian(0.3, 0.6, shape=(400, 500)), ""), VIEW)
    expected = 0.55 + 0.4 * gaussian(0.3, 0.6)
    assert warped(raw, on_photo(transform), 256) == pytest.approx(expected, abs=0.015)


@pytest.mark.parametrize(("turn_deg", "zoom"), [(0, 1), (2, 1.03), (-6, 0.8)])
def test_a_reference_finds_other_markers_after_the_camera_moved(seen_askew, turn_deg, zoom):
    image = wall(markers="disc")
    for row, column in np.random.default_rng(0).integers(0, 480, (40, 2)):
        image[row : row + 9, column : column + 14] *= 0.8
    first, transform = seen_askew(image, VIEW)
    motion = cv2.getRotationMatrix2D((450, 350), turn_deg, zoom) + [[0, 0, 31], [0, 0, -17]]
    later, moved = seen_askew(0.7 * image, cv2.transform(np.float32([VIEW]), motion)[0])
    reference = Reference(first, on_photo(transform))
    assert reference.find_corners(later) == pytest.approx(on_photo(moved), abs=1)
    assert reference.find_corners(seen_askew(wall(markers=""), VIEW)[0]) is None


def add_reference(own, raw, corners):
    write_png(own.root / "reference.png", as_bytes(raw))
    entry = f"{{image: reference.png, corners_px: {corners.round(1).astype(float).tolist()}}}"
    (own.root / "references.yaml").write_text(f"targets: {{north: {entry}}}")


def test_raw_images_are_rectified_or_refused_by_name(own, tmp_path, capsys, seen_askew, gaussian):
    spot = 0.3 * gaussian(0.3, 0.6, shape=(400, 500))
    for name, markers in (("good", "L"), ("bare", "")):
        own.add(name, kind="raw", image=as_bytes(seen_askew(wall(spot, markers), VIEW)[0]))
    assert main(["rectify", f"data={own.root}", f"out={tmp_path / 'out'}"]) == 0
    assert [path.name for path in (tmp_path / "out").glob("*.png")] == ["good-cropped.png"]
    assert read_gray(tmp_path / "out/good-cropped.png")[153, 76] == pytest.approx(0.85, abs=0.02)
    assert "bare.png" in capsys.readouterr().err


def test_prepare_takes_raw_images_by_the_campaigns_reference(own, tmp_path, seen_askew, gaussian):
    empty, transform = seen_askew(wall(markers="disc"), VIEW)
    add_reference(own, empty, on_photo(transform))
    lit = wall(0.3 * gaussian(0.3, 0.6, shape=(400, 500)), "disc")
    own.add("one", kind="raw", image=as_bytes(seen_askew(lit, np.add(VIEW, 12))[0]))
    spots = prepare(read_campaign(own.root), tmp_path / "out").load()
    assert spots.aim_points_m[0].tolist() == pytest.approx([4, 10, 148.4], abs=0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda c: c[::-1], "clockwise"),
        (lambda c: c * 2, "outside"),
        (lambda c: c / 4 + 300, "know"),
    ],
)
def test_a_bad_reference_is_refused(own, seen_askew, change, cause):
    raw, transform = seen_askew(wall(), VIEW)
    add_reference(own, raw, change(on_photo(transform)))
    with pytest.raises(InputError, match=f"references.yaml.*{cause}"):
        read_references(own.root / "references.yaml")
