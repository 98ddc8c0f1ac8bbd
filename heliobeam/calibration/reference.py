"""Find a target in a photograph from one reference photograph with its corners marked."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, FiniteFloat

from heliobeam.calibration.image_files import resized
from heliobeam.errors import InputError
from heliobeam.formats.images import read_gray
from heliobeam.formats.yaml_file import read_yaml, validated

# Every photograph is brought to this size, so that the sizes in pixels below fit any camera.
_WORKING_PIXELS = 1200
# Light that varies over more than this is taken out. The offset keeps the logarithm of a black
# pixel finite.
_SMOOTH_LIGHT_PIXELS = 41
_DARK_OFFSET = 0.05
# The half width of a corner's patch, as a share of the target's shortest side, and at least.
_PATCH_SHARE = 0.11
_SMALLEST_PATCH_PIXELS = 8
# A patch is recognised from this normalized correlation on. One with less contrast than this, as
# a standard deviation, shows nothing to recognise.
_LEAST_MATCH = 0.6
_LEAST_CONTRAST = 0.01
# A SIFT feature is matched if its second-best match is clearly worse (Lowe 2004, section 7.1).
_DISTANCE_RATIO = 0.8
_FEWEST_MATCHES = 4
_SMALLEST_TARGET_PIXELS = 32

Point = tuple[FiniteFloat, FiniteFloat]


class _TargetSchema(BaseModel):
    model_config = ConfigDict(extra="forbid")
    image: str
    corners_px: tuple[Point, Point, Point, Point]


class _FileSchema(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)
    targets: dict[str, _TargetSchema]


@dataclass(frozen=True, eq=False)
class Reference:
    """A photograph of a target in which the user has marked its corners.

    `corners_px` [4, 2] are x and y in `image`, clockwise from the target's upper left.
    """

    image: np.ndarray
    corners_px: np.ndarray

    def find_corners(self, image: np.ndarray) -> np.ndarray | None:
        """The same four points in another photograph, if each of them is recognised there."""
        detail, scale = _detail(image)
        for guess in self._guesses(detail):
            corners = self._matched(detail, guess)
            if corners is not None:
                # The first match gives a better warp, with which the second is more exact.
                corners = self._matched(detail, corners)
            if corners is not None:
                return (corners + 0.5) / scale - 0.5
        return None

    @cached_property
    def _working_copy(self) -> tuple[np.ndarray, np.ndarray, int]:
        """At the working size: the image's detail, the corners, and a patch's half width."""
        detail, scale = _detail(self.image)
        corners = ((self.corners_px + 0.5) * scale - 0.5).astype(np.float32)
        shortest = np.linalg.norm(corners - np.roll(corners, 1, 0), axis=1).min()
        return detail, corners, max(_SMALLEST_PATCH_PIXELS, int(_PATCH_SHARE * shortest))

    @cached_property
    def patches(self) -> list[np.ndarray]:
        """The square of detail around each corner, by which it is recognised."""
        detail, corners, half = self._working_copy
        return [cv2.getRectSubPix(detail, (2 * half + 1,) * 2, c.tolist()) for c in corners]

    @cached_property
    def _features(self) -> tuple[np.ndarray, np.ndarray | None]:
        return _features(self._working_copy[0])

    def _guesses(self, detail: np.ndarray) -> Iterator[np.ndarray]:
        """Guess the corners for a camera that has only shifted, then for one that also turned."""
        _, corners, half = self._working_copy
        padded = cv2.copyMakeBorder(detail, half, half, half, half, cv2.BORDER_REPLICATE)
        votes = np.zeros_like(detail)
        for patch, offset in zip(self.patches, corners - corners.mean(0), strict=True):
            match = cv2.matchTemplate(padded, patch, cv2.TM_CCOEFF_NORMED)
            match = cv2.dilate(match, np.ones((half // 2, half // 2), np.uint8))
            votes += cv2.warpAffine(match, np.column_stack([np.eye(2), -offset]), votes.shape[::-1])
        yield corners - corners.mean(0) + np.array(cv2.minMaxLoc(votes)[3], np.float32)

        there, known = self._features
        here, found = _features(detail)
        if known is None or found is None or len(found) < 2:
            return
        pairs = cv2.BFMatcher().knnMatch(known, found, k=2)
        good = np.array(
            [
                (a.queryIdx, a.trainIdx)
                for a, b in pairs
                if a.distance < _DISTANCE_RATIO * b.distance
            ]
        )
        if len(good) >= _FEWEST_MATCHES:
            motion, _ = cv2.estimateAffinePartial2D(
                there[good[:, 0]], here[good[:, 1]], ransacReprojThreshold=6
            )
            if motion is not None:
                yield cv2.transform(corners[None], motion)[0]

    def _matched(self, detail: np.ndarray, guess: np.ndarray) -> np.ndarray | None:
        """Look for each corner's patch near `guess`, with the photograph warped to fit."""
        _, corners, half = self._working_copy
        to_photo = cv2.getPerspectiveTransform(corners, guess)
        found = []
        for patch, corner in zip(self.patches, corners, strict=True):
            start = corner - 2 * half
            shift = np.array([[1, 0, start[0]], [0, 1, start[1]], [0, 0, 1]])
            around = cv2.warpPerspective(
                detail,
                to_photo @ shift,
                (4 * half + 1,) * 2,
                flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
                borderMode=cv2.BORDER_REPLICATE,
            )
            match = cv2.matchTemplate(around, patch, cv2.TM_CCOEFF_NORMED)
            _, score, _, (x, y) = cv2.minMaxLoc(match)
            if score < _LEAST_MATCH or not (0 < x < 2 * half and 0 < y < 2 * half):
                return None
            step = (_vertex(match[y, x - 1 : x + 2]), _vertex(match[y - 1 : y + 2, x]))
            found.append(corner - half + (x, y) + step)
        return cv2.perspectiveTransform(np.array([found], np.float32), to_photo)[0]


def read_references(path: Path) -> dict[str, Reference]:
    """Read a references.yaml, and return each target's reference photograph by its name."""
    references = {}
    for name, entry in validated(path, read_yaml(path), _FileSchema).targets.items():
        image = read_gray(path.parent / entry.image)
        corners = np.array(entry.corners_px, np.float32)
        where = f"{path}: the corners_px of {name}"
        if (corners < -0.5).any() or (corners > image.shape[::-1]).any():
            raise InputError(
                f"{where} lie outside its image of {image.shape[1]} × {image.shape[0]}"
            )
        clockwise_area = cv2.contourArea(corners, oriented=True)
        if not cv2.isContourConvex(corners) or clockwise_area < _SMALLEST_TARGET_PIXELS**2:
            raise InputError(f"{where} must go clockwise around the target from its upper left")
        references[name] = Reference(image, corners)
        if min(patch.std() for patch in references[name].patches) < _LEAST_CONTRAST:
            raise InputError(f"{where} include one with no marker or edge to know it by")
    return references


def _detail(image: np.ndarray) -> tuple[np.ndarray, float]:
    """The image at the working size, freed of exposure and smooth light; and the scale."""
    scale = _WORKING_PIXELS / max(image.shape)
    size = [max(1, round(side * scale)) for side in image.shape]
    logs = np.log(cv2.GaussianBlur(resized(image, *size), (0, 0), 1).clip(0) + _DARK_OFFSET)
    return logs - cv2.blur(logs, (_SMOOTH_LIGHT_PIXELS, _SMOOTH_LIGHT_PIXELS)), scale


def _features(detail: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """An image's SIFT points [n, 2] and their descriptors, which are None if it has none."""
    gray = np.clip(128 + 200 * detail, 0, 255).astype(np.uint8)
    points, descriptors = cv2.SIFT.create(2000).detectAndCompute(gray, None)
    return np.array([point.pt for point in points], np.float32), descriptors


def _vertex(three: np.ndarray) -> float:
    """Where a parabola through three values peaks, from the middle one."""
    return float((three[2] - three[0]) / max(2 * (2 * three[1] - three[0] - three[2]), 1e-9))
