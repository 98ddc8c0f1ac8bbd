"""Made-up calibration targets, and the daylight that falls on them.

Everything here is a square float32 image of factors around 1. The ranges that are drawn from are
not measurements: they only have to be wide enough for the segmenter to meet what real targets show.
"""

import cv2
import numpy as np

from heliobeam.calibration.image_files import resized

# A texture is drawn at this size and then resized, so its seams and markers fit any image.
_TEXTURE_PIXELS = 512
# Daylight is smooth, so it is drawn coarsely.
_LIGHT_PIXELS = 32
# The shares of panels that were replaced by one of another shade, and of targets with markers.
_REPLACED_PANEL_SHARE = 0.015
_MARKED_SHARE = 0.85


def mottling(
    rng: np.random.Generator, pixels: int, rows: int | np.integer, columns: int | np.integer
) -> np.ndarray:
    """Smooth noise of about unit size, with `rows` by `columns` independent values."""
    coarse = rng.standard_normal((rows, columns), dtype=np.float32)
    return cv2.resize(coarse, (pixels, pixels), interpolation=cv2.INTER_CUBIC)


def axes(pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixels' middles across [1, P] and down [P, 1], from -0.5 to 0.5."""
    steps = (np.arange(pixels, dtype=np.float32) + 0.5) / pixels - 0.5
    return steps[None], steps[:, None]


def target_texture(rng: np.random.Generator, pixels: int) -> np.ndarray:
    """The reflectivity of a target: panels, seams, rivets, stains and dark markers."""
    paint = np.ones((_TEXTURE_PIXELS, _TEXTURE_PIXELS), np.float32)
    rows, columns = _seam_places(rng), _seam_places(rng)
    uneven = rng.choice([0.0, 0.002, 0.006])
    for top, bottom in zip([0, *rows], [*rows, _TEXTURE_PIXELS], strict=True):
        for left, right in zip([0, *columns], [*columns, _TEXTURE_PIXELS], strict=True):
            replaced = rng.random() < _REPLACED_PANEL_SHARE
            paint[top:bottom, left:right] += rng.normal(0, 0.04 if replaced else uneven)
    for view, places in ((paint, rows), (paint.T, columns)):
        depth = rng.uniform(0, 0.16)
        for place in places:
            along = 1 + 0.4 * mottling(rng, _TEXTURE_PIXELS, 1, 30)[0]
            view[place : place + rng.integers(1, 4)] *= 1 - depth * rng.uniform(0.2, 1) * along
    for row, column in rng.integers(0, _TEXTURE_PIXELS, (rng.integers(0, 250), 2)):
        paint[row : row + 3, column : column + 3] *= rng.uniform(0.8, 1.03)
    if rng.random() < _MARKED_SHARE:
        _draw_markers(paint, rng)
    stains = rng.uniform(0, 0.003) * mottling(rng, pixels, *rng.integers(8, 60, 2))
    focused = cv2.GaussianBlur(paint, (0, 0), rng.uniform(0.5, 1.3))
    return resized(focused, pixels, pixels) * (1 + stains)


def _seam_places(rng: np.random.Generator) -> list[int]:
    spacing = rng.uniform(45, 260)
    return [
        int(place) for place in np.arange(rng.uniform(5, spacing), _TEXTURE_PIXELS - 4, spacing)
    ]


def _draw_markers(paint: np.ndarray, rng: np.random.Generator) -> None:
    """Paint an L into each corner, and a T into the middle of some edges."""
    dark = rng.uniform(0.08, 0.45)
    arm = rng.integers(20, 75)
    width = rng.integers(5, 20)
    for corner in (paint, paint[::-1], paint[:, ::-1], paint[::-1, ::-1]):
        corner[: width + rng.integers(-3, 4), : arm + rng.integers(-8, 9)] = dark
        corner[: arm + rng.integers(-8, 9), : width + rng.integers(-3, 4)] = dark
    for edge in (paint, paint[::-1], paint.T, paint.T[::-1]):
        if rng.random() < 0.3:
            middle = _TEXTURE_PIXELS // 2 + rng.integers(-10, 10)
            edge[:arm, middle - width // 2 : middle + width // 2 + 1] = dark
            edge[: width // 2, middle - 25 : middle + 25] = dark


def daylight(rng: np.random.Generator, pixels: int, strength: float = 1.0) -> np.ndarray:
    """Uneven light: a slope, the lens' vignetting, and glare that spills in over an edge."""
    across, down = axes(_LIGHT_PIXELS)
    slope = rng.normal(0, [0.05, 0.09])
    light = slope[0] * across + slope[1] * down + rng.normal(0, 0.05) * across * down
    middle = rng.normal(0, 0.2, 2)
    light -= rng.uniform(-0.04, 0.22) * ((across - middle[0]) ** 2 + (down - middle[1]) ** 2)
    light += rng.uniform(0, 0.005) * mottling(rng, _LIGHT_PIXELS, *rng.integers(3, 7, 2))
    for _ in range(rng.choice(3, p=[0.35, 0.45, 0.2])):
        source = rng.permutation([rng.choice([-1, 1]) * rng.uniform(0.5, 0.8), rng.normal(0, 0.3)])
        reach = rng.uniform(0.14, 0.45) * rng.uniform(0.8, 1.3, 2)
        away = ((across - source[0]) / reach[0]) ** 2 + ((down - source[1]) / reach[1]) ** 2
        light += rng.uniform(-0.1, 0.3) * (1 + away / 2) ** -rng.uniform(1.5, 4)
    return resized(np.exp(strength * light).astype(np.float32), pixels, pixels)


def glow(rng: np.random.Generator, pixels: int) -> np.ndarray:
    """A broad sheen or a lens' vignetting, with a peak of 1 and down to a third of that."""
    across, down = axes(_LIGHT_PIXELS)
    middle = rng.normal(0, 0.12, 2)
    reach = rng.uniform(0.36, 0.9) * rng.uniform(1, 1.4, 2)
    away = ((across - middle[0]) / reach[0]) ** 2 + ((down - middle[1]) / reach[1]) ** 2
    bell = np.exp(-(away ** rng.uniform(1, 1.5)))
    darkest = 1 / rng.uniform(1.1, 3)
    light = np.interp(bell, (bell.min(), bell.max()), (darkest, 1))
    return resized(light.astype(np.float32), pixels, pixels)


def grazing_sun(rng: np.random.Generator, pixels: int) -> np.ndarray:
    """The light of a low sun along the target, which shows every dent and throws sharp shadows."""
    relief = mottling(rng, pixels, rng.integers(3, 14), rng.integers(25, 80))
    relief *= 0.7 + 0.4 * mottling(rng, pixels, 6, 8)
    relief += 0.5 * mottling(rng, pixels, rng.integers(15, 50), rng.integers(30, 80))
    if rng.random() < 0.2:
        relief = relief.T
    lit = rng.uniform(0.02, 0.16) + rng.uniform(0, 0.022) * relief
    across, down = axes(pixels)
    for _ in range(rng.integers(0, 4)):
        angle = rng.uniform(0, 2 * np.pi)
        beyond = float(np.cos(angle)) * across + float(np.sin(angle)) * down
        sharpness = float(np.exp(rng.uniform(3.2, 5.5)))
        lit *= np.clip(0.5 + (rng.uniform(-0.1, 0.5) - beyond) * sharpness, 0, 1)
    return (1 + lit) / (1 + lit.mean())


def blemishes(rng: np.random.Generator, pixels: int) -> np.ndarray:
    """Runs of rain, drops on the lens, and thin bright or dark lines."""
    marks = np.zeros((pixels, pixels), np.float32)
    for _ in range(rng.integers(1, 7)):
        x, y = rng.integers(0, pixels, 2).tolist()
        end = (x + int(rng.integers(-2, 3)), y + int(rng.integers(-pixels, pixels) // 2))
        cv2.line(marks, (x, y), end, rng.normal(0, 0.05))
    if rng.random() < 0.4:
        x, y = int(rng.integers(0, pixels)), int(rng.integers(pixels // 4, pixels))
        smear = cv2.line(np.zeros_like(marks), (x, 0), (x, y), 1, int(rng.integers(2, 9)))
        marks += rng.uniform(-0.05, 0.08) * cv2.GaussianBlur(smear, (0, 0), pixels / 70)
    patch = np.clip(mottling(rng, pixels, 4, 4) - 0.5, 0, 1)
    grain = mottling(rng, pixels, rng.integers(4, 30), rng.integers(14, 40))
    return 1 + marks + rng.uniform(0, 0.025) * patch * grain
