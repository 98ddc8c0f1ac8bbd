"""Find a target's dark L and T markers in a photograph by their shape alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

# Larger photographs are shrunk to this for speed, and smaller ones cannot show four markers.
_WORKING_PIXELS = 1600
_SMALLEST_IMAGE_PIXELS = 32
# A marker's brightness over its surroundings'. These are tried in turn until a frame is found.
_DARKER_THAN = (0.65, 0.78, 0.5)

# What a marker looks like: its shorter side, its longer side over that, and how much of its
# bounding box it fills.
_SMALLEST_MARKER_PIXELS = 10
_MOST_ELONGATION = 3
_MOST_FILL = 0.7
# Its bars: their length over their thickness, one thickness over the other, their slope, and
# their intersection over union with the dark shape.
_LEAST_BAR_LENGTH = 2.2
_THICKNESS_RATIOS = (0.3, 3.3)
_MOST_BAR_SLOPE = 0.4
_LEAST_OVERLAP = 0.78

# Every combination of four is tried, so each corner keeps only its best candidates.
_MOST_CANDIDATES = 8
# What perspective may do to a target's frame: a side's length in markers and over the opposite
# side's, its slope and that slope's difference from the opposite side's, the largest marker over
# the smallest, and the frame's proportions over the target's.
_LEAST_SIDE_MARKERS = 2.5
_LEAST_SIDE_RATIO = 0.75
_MOST_SIDE_SLOPE = 0.35
_MOST_SLOPE_DIFFERENCE = 0.25
_MOST_SIZE_RATIO = 1.8
_ASPECT_RATIOS = (0.6, 1.65)
# Frames whose misfits differ by less than this fit equally well.
_EQUAL_MISFIT = 0.1

# A marker's kind is its shape and the way it opens, across and down: ("L", 1, 1) is upper left,
# and ("T", 1, 0) has its stem pointing right.
Kind = tuple[str, int, int]


@dataclass(frozen=True)
class Marker:
    """A dark shape that may be a corner marker.

    `point` (x, y) is an L's outer corner, or where a T's stem meets the outer edge of its bar, and
    `size` its longer side, both in pixels. `overlap` says how well two bars fit it, up to 1.
    """

    point: np.ndarray
    size: float
    overlap: float


def find_corners(image: np.ndarray, kinds: Sequence[Kind], aspect: float) -> np.ndarray | None:
    """The points [4, 2] (x, y) of four markers that frame a target, clockwise from upper left.

    `aspect` is the target's width over its height. The middle of the first pixel is (0, 0).
    """
    scale = min(1.0, _WORKING_PIXELS / max(image.shape))
    if min(image.shape) * scale < _SMALLEST_IMAGE_PIXELS:
        return None
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 0.7)
    reach = np.ones((max(small.shape) // 60 * 2 + 1,) * 2, np.uint8)
    relative = small / cv2.morphologyEx(small, cv2.MORPH_CLOSE, reach).clip(1e-3)
    found: list[list[Marker]] = [[] for _ in kinds]
    for threshold in _DARKER_THAN:
        for blob, origin in _blobs(relative < threshold):
            for markers, kind in zip(found, kinds, strict=True):
                marker = _as_marker(blob, origin, kind)
                if marker is not None:
                    markers.append(marker)
        corners = _best_frame(found, aspect)
        if corners is not None:
            return corners / scale - 0.5
    return None


def _blobs(dark: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The dark shapes that are neither solid nor mere lines, each with its upper left corner."""
    # Opening cuts markers free of the seams that run through them.
    opened = cv2.morphologyEx(dark.astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(opened)
    for label, (x, y, width, height, area) in enumerate(boxes[1:], start=1):
        short, long = sorted((width, height))
        longest = min(_MOST_ELONGATION * short, max(dark.shape) / 4)
        if short >= _SMALLEST_MARKER_PIXELS and long < longest and area < _MOST_FILL * short * long:
            yield labels[y : y + height, x : x + width] == label, np.array([x, y])


def _as_marker(blob: np.ndarray, origin: np.ndarray, kind: Kind) -> Marker | None:
    """Turn the blob so that this kind would have its bar on the left, and fit two bars to it."""
    shape, across, down = kind
    turned = blob[:: down or 1, :: across or 1]
    fit = _fit_bars(turned if across else turned.T, shape)
    if fit is None:
        return None
    point, overlap = fit
    if not across:
        point = point[::-1]
    point = np.where(np.array([across, down]) < 0, blob.shape[::-1] - point, point)
    return Marker(origin + point, float(max(blob.shape)), overlap)


def _fit_bars(blob: np.ndarray, shape: str) -> tuple[np.ndarray, float] | None:
    """Fit an upright bar on the left, and a level one from its top (L) or its middle (T).

    Returns the marker's point and the bars' overlap with the blob, or None if they do not fit.
    """
    height, width = blob.shape
    thick_x, thick_y = np.median(blob.sum(1)), np.median(blob.sum(0))
    if width < _LEAST_BAR_LENGTH * thick_x or height < _LEAST_BAR_LENGTH * thick_y:
        return None
    if not _THICKNESS_RATIOS[0] < thick_x / thick_y < _THICKNESS_RATIOS[1]:
        return None
    ys, xs = np.arange(height) + 0.5, np.arange(width) + 0.5
    # Each outer edge is fitted with a line, away from the ends and from the other bar.
    rows = slice(height // 5, -height // 5)
    columns = slice(int(min(1.5 * thick_x + 2, width / 2)), -width // 8)
    left = np.polyfit(ys[rows], blob.argmax(1)[rows], 1)
    top = np.polyfit(xs[columns], blob.argmax(0)[columns], 1)
    if max(abs(left[0]), abs(top[0])) > _MOST_BAR_SLOPE:
        return None
    inward = xs - np.polyval(left, ys)[:, None]
    below = ys[:, None] - np.polyval(top, xs)
    upright = (inward > 0) & (inward < thick_x) & ((below > 0) | (shape == "T"))
    drawn = upright | (inward > 0) & (below > 0) & (below < thick_y)
    overlap = float((drawn & blob).sum() / (drawn | blob).sum())
    level = top[1] + (thick_y / 2 if shape == "T" else 0)
    point = np.linalg.solve([[1, -left[0]], [-top[0], 1]], [left[1], level])
    in_place = abs(point[1] / height - 0.5) < 0.2 if shape == "T" else point[1] < 0.3 * height
    return (point, overlap) if in_place and overlap > _LEAST_OVERLAP else None


def _best_frame(found: Sequence[list[Marker]], aspect: float) -> np.ndarray | None:
    """The corners [4, 2] of the one best frame that the candidates make, if there is one."""
    best = [sorted(markers, key=lambda m: -m.overlap)[:_MOST_CANDIDATES] for markers in found]
    frames = [four for four in product(*best) if _frames_a_target(four, aspect)]
    if not frames:
        return None
    frames.sort(key=_misfit)
    close = [four for four in frames if _misfit(four) < _misfit(frames[0]) + _EQUAL_MISFIT]
    corners = np.array([[marker.point for marker in four] for four in close])
    # Two frames that fit equally well: there is no telling which target was meant.
    ambiguous = np.abs(corners - corners[0]).max() > frames[0][0].size
    return None if ambiguous else corners[0]


def _misfit(four: Sequence[Marker]) -> float:
    """How far four markers are from perfect shapes of one size; 0 is best."""
    sizes = [marker.size for marker in four]
    return sum(1 - marker.overlap for marker in four) + 0.5 * (1 - min(sizes) / max(sizes))


def _frames_a_target(four: Sequence[Marker], aspect: float) -> bool:
    """Whether four markers could be the corners of a target of these proportions."""
    upper_left, upper_right, lower_right, lower_left = (marker.point for marker in four)
    level = np.array([upper_right - upper_left, lower_right - lower_left])
    upright = np.array([lower_left - upper_left, lower_right - upper_right])[:, ::-1]
    sizes = [marker.size for marker in four]
    for sides in (level, upright):
        lengths, slants = sides[:, 0], sides[:, 1]
        if lengths.min() < max(_LEAST_SIDE_MARKERS * max(sizes), _LEAST_SIDE_RATIO * lengths.max()):
            return False
        slopes = slants / lengths
        if np.abs(slopes).max() > _MOST_SIDE_SLOPE or np.ptp(slopes) > _MOST_SLOPE_DIFFERENCE:
            return False
    seen_aspect = level[:, 0].mean() / upright[:, 0].mean()
    alike_in_size = max(sizes) < _MOST_SIZE_RATIO * min(sizes)
    return alike_in_size and _ASPECT_RATIOS[0] < seen_aspect / aspect < _ASPECT_RATIOS[1]
