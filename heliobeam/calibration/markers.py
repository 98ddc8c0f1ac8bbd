"""Find a target's dark L and T markers in a photograph by their shape alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np

_WORKING_PIXELS = 1600
_DARKER_THAN = (0.65, 0.78, 0.5)
_LEAST_OVERLAP = 0.78
_MOST_CANDIDATES = 8

# A marker's kind is its shape and the way it opens, across and down: ("L", 1, 1) is upper left,
# and ("T", 1, 0) has its stem pointing right.
Kind = tuple[str, int, int]


@dataclass(frozen=True)
class Marker:
    """`point` is an L's outer corner, or where a T's stem meets the outer edge of its bar."""

    point: np.ndarray
    size: float
    overlap: float


def find_corners(image: np.ndarray, kinds: Sequence[Kind], aspect: float) -> np.ndarray | None:
    """The points [4, 2] (x, y) of four markers that frame a target, clockwise from upper left.

    `aspect` is the target's width over its height. The middle of the first pixel is (0, 0).
    """
    scale = min(1.0, _WORKING_PIXELS / max(image.shape))
    if min(image.shape) * scale < 32:
        return None
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), 0.7)
    reach = np.ones((max(small.shape) // 60 * 2 + 1,) * 2, np.uint8)
    relative = small / cv2.morphologyEx(small, cv2.MORPH_CLOSE, reach).clip(1e-3)
    found: list[list[Marker]] = [[] for _ in kinds]
    for threshold in _DARKER_THAN:
        for blob, origin in _blobs(relative < threshold):
            for markers, kind in zip(found, kinds, strict=True):
                if marker := _as_marker(blob, origin, kind):
                    markers.append(marker)
        if (corners := _best_frame(found, aspect)) is not None:
            return corners / scale - 0.5
    return None


def _blobs(dark: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The dark shapes that are neither solid nor mere lines, each with its upper left corner."""
    # Opening cuts markers free of the seams that run through them.
    opened = cv2.morphologyEx(dark.astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(opened)
    for label, (x, y, width, height, area) in enumerate(boxes[1:], start=1):
        short, long = sorted((width, height))
        if short >= 10 and long < min(3 * short, max(dark.shape) / 4) and area < 0.7 * short * long:
            yield labels[y : y + height, x : x + width] == label, np.array([x, y])


def _as_marker(blob: np.ndarray, origin: np.ndarray, kind: Kind) -> Marker | None:
    """Turn the blob so that this kind would have its bar on the left, and fit two bars to it."""
    shape, across, down = kind
    turned = blob[:: down or 1, :: across or 1]
    fit = _fit_bars(turned if across else turned.T, shape)
    if fit is None:
        return None
    point, overlap = fit[0] if across else fit[0][::-1], fit[1]
    point = np.where(np.array([across, down]) < 0, blob.shape[::-1] - point, point)
    return Marker(origin + point, float(max(blob.shape)), overlap)


def _fit_bars(blob: np.ndarray, shape: str) -> tuple[np.ndarray, float] | None:
    """An upright bar on the left, and a level one from its top (L) or its middle (T)."""
    height, width = blob.shape
    thick_x, thick_y = np.median(blob.sum(1)), np.median(blob.sum(0))
    if width < 2.2 * thick_x or height < 2.2 * thick_y or not 0.3 < thick_x / thick_y < 3.3:
        return None
    ys, xs = np.arange(height) + 0.5, np.arange(width) + 0.5
    rows = slice(height // 5, -height // 5)
    columns = slice(int(min(1.5 * thick_x + 2, width / 2)), -width // 8)
    left = np.polyfit(ys[rows], blob.argmax(1)[rows], 1)
    top = np.polyfit(xs[columns], blob.argmax(0)[columns], 1)
    if max(abs(left[0]), abs(top[0])) > 0.4:
        return None
    inward, below = xs - np.polyval(left, ys)[:, None], ys[:, None] - np.polyval(top, xs)
    upright = (inward > 0) & (inward < thick_x) & ((below > 0) | (shape == "T"))
    drawn = upright | (inward > 0) & (below > 0) & (below < thick_y)
    overlap = float((drawn & blob).sum() / (drawn | blob).sum())
    level = top[1] + (thick_y / 2 if shape == "T" else 0)
    point = np.linalg.solve([[1, -left[0]], [-top[0], 1]], [left[1], level])
    in_place = abs(point[1] / height - 0.5) < 0.2 if shape == "T" else point[1] < 0.3 * height
    return (point, overlap) if in_place and overlap > _LEAST_OVERLAP else None


def _best_frame(found: Sequence[list[Marker]], aspect: float) -> np.ndarray | None:
    best = [sorted(markers, key=lambda m: -m.overlap)[:_MOST_CANDIDATES] for markers in found]
    frames = [four for four in product(*best) if _frames_a_target(four, aspect)]
    if not frames:
        return None
    frames.sort(key=_misfit)
    close = [four for four in frames if _misfit(four) < _misfit(frames[0]) + 0.1]
    corners = np.array([[marker.point for marker in four] for four in close])
    # Two frames that fit equally well: there is no telling which target was meant.
    ambiguous = np.abs(corners - corners[0]).max() > frames[0][0].size
    return None if ambiguous else corners[0]


def _misfit(four: Sequence[Marker]) -> float:
    sizes = [marker.size for marker in four]
    return sum(1 - marker.overlap for marker in four) + 0.5 * (1 - min(sizes) / max(sizes))


def _frames_a_target(four: Sequence[Marker], aspect: float) -> bool:
    upper_left, upper_right, lower_right, lower_left = (marker.point for marker in four)
    level = np.array([upper_right - upper_left, lower_right - lower_left])
    upright = np.array([lower_left - upper_left, lower_right - upper_right])[:, ::-1]
    sizes = [marker.size for marker in four]
    for sides in (level, upright):
        lengths, slants = sides[:, 0], sides[:, 1]
        if lengths.min() < max(2.5 * max(sizes), 0.75 * lengths.max()):
            return False
        if np.abs(slants / lengths).max() > 0.35 or np.ptp(slants / lengths) > 0.25:
            return False
    seen_aspect = level[:, 0].mean() / upright[:, 0].mean()
    return max(sizes) < 1.8 * min(sizes) and 0.6 < seen_aspect / aspect < 1.65
