"""Tells a broad glow on a target from a heliostat's spot, and evens the glow out.

A lens' vignetting or the sun's sheen on the paint looks like one very wide spot. Only the width
tells them apart, so a bell is fitted to the image, and its width decides.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.optimize import least_squares

from heliobeam.calibration.flags import OVEREXPOSED
from heliobeam.calibration.image_files import resized

# By default, light is a glow if it is wider in every direction than a Gaussian of this standard
# deviation, as a share of the image. Jülich's widest spots have 0.12 along their narrow axis.
WIDEST_SPOT = 0.21

# A Gaussian falls to half at so many standard deviations.
_HALF_WIDTH_SIGMAS = np.sqrt(2 * np.log(2))
# The half widths at which the fits of a glow and of a spot start, as shares of the image.
_GLOW_START = 0.4
_SPOT_START = 0.09
# The light is fitted to the medians of so many blocks along each side, which hides seams and noise.
_BLOCKS = 24
_BLOCK_PIXELS = 5
# Under a spot, the network itself copes with light whose peak is up to this many times its corners.
_HARMLESS_RATIO = 1.2
# An image is worth the fit if these two quantiles of its light differ by this ratio. Both lie
# beside a spot. Jülich's targets stay just under it.
_UNEVEN_QUANTILES = (0.05, 0.4)
_UNEVEN_RATIO = 1.08
# A block that misses the fit by much more than this share of the median, as a marker does, has
# little say in it.
_MISFIT_SCALE = 0.02
# One bell explains an image if no block lies above it by more than this share of the faintest spot.
_EXPLAINED_SHARE = 0.8
_MOST_EVALUATIONS = 40
_DERIVATIVE_STEP = 1e-5
# Keeps the division by the light from magnifying a black corner, as a share of the light's peak.
_LEAST_LIGHT = 0.1

# A bell's parameters: its height over the image's median, its middle across and down, the
# logarithms of its two half widths, the angle of their axes, its tail (0 is a Gaussian's, 1 a
# Lorentzian's), and the flatness of its top (0.5 is a cone, 1 a parabola, 2 a fourth power).
_BELL_LOWEST = np.array([0, -1, -1, np.log(0.01), np.log(0.01), -np.inf, 0.01, 0.5])
_BELL_HIGHEST = np.array([10, 1, 1, np.log(2), np.log(2), np.inf, 1, 2.5])
_BELL_PARAMETERS = len(_BELL_LOWEST)
# The bells stand on a plane: its level, and its slopes across and down.
_PLANE_PARAMETERS = 3

_DOWN, _ACROSS = ((np.mgrid[:_BLOCKS, :_BLOCKS] + 0.5) / _BLOCKS - 0.5).reshape(2, -1)


@dataclass(frozen=True, eq=False)
class Glow:
    """The broad `light` [24, 24] on a target, in 0..1. `is_all` means that nothing lies on it."""

    light: np.ndarray
    is_all: bool

    def evened(self, image: np.ndarray) -> np.ndarray:
        """The image [H, W] as it would be if the light were everywhere as it is under the spot.

        Vignetting dims a spot along with its target, and a sheen does not. An image does not show
        which it is, so the spot is corrected half-way.
        """
        light = resized(self.light, *image.shape).clip(_LEAST_LIGHT * self.light.max())
        above = (image - light).clip(0)
        level = min(float(np.average(light, weights=above**2 + 1e-12)), 1.0)
        gain = level / light
        return ((image - above) * gain + above * np.sqrt(gain)).clip(0, 1)


def is_uneven(image: np.ndarray) -> bool:
    """Whether the image [H, W] is unevenly lit in more than a slope. This is quick."""
    without_markers = cv2.medianBlur(_block_medians(image), 5)
    without_slope = without_markers + without_markers[::-1, ::-1]
    darkest, usual = np.quantile(without_slope, _UNEVEN_QUANTILES)
    return bool(usual > _UNEVEN_RATIO * darkest)


def find_glow(image: np.ndarray, faintest: float, widest_spot: float = WIDEST_SPOT) -> Glow | None:
    """The glow in an image [H, W] in 0..1, or None if it has none that matters.

    `faintest` is the least rise above the background, in 0..1, that counts as a spot, and
    `widest_spot` the largest standard deviation of one, as a share of the image.
    """
    blocks = _block_medians(image)
    median = max(float(np.median(blocks)), faintest)
    seen = blocks.ravel() / median
    white = OVEREXPOSED / median
    peak = int(cv2.blur(blocks, (_BLOCKS // 3,) * 2).argmax())
    darkest = float(np.quantile(seen, 0.05))
    broad = _bell(np.quantile(seen, 0.9) - darkest, peak, _GLOW_START)
    fitted = _fit(np.array([darkest, 0, 0, *broad]), seen, white)
    rest = np.minimum(seen, white) - np.minimum(_light(fitted), white)
    is_all = rest.max() < _EXPLAINED_SHARE * faintest / median
    if not is_all:
        fitted = _fit_with_spot(np.array([darkest, 0, 0, *broad]), blocks / median, white)
    plane, bells = _parts(fitted)
    is_broad = np.exp(bells[:, 3:5].min(1)) > _HALF_WIDTH_SIGMAS * widest_spot
    light = _light(np.concatenate([plane, *bells[is_broad]])).reshape(_BLOCKS, _BLOCKS)
    corners = light[:: _BLOCKS - 1, :: _BLOCKS - 1].mean()
    if is_broad.all() or light.max() > _HARMLESS_RATIO * corners:
        return Glow((light * median).astype(np.float32), bool(is_all and is_broad.all()))
    return None


def _block_medians(image: np.ndarray) -> np.ndarray:
    small = resized(image, _BLOCKS * _BLOCK_PIXELS, _BLOCKS * _BLOCK_PIXELS).astype(np.float32)
    middles = slice(_BLOCK_PIXELS // 2, None, _BLOCK_PIXELS)
    return cv2.medianBlur(small, _BLOCK_PIXELS)[middles, middles]


def _bell(height: float, block: int, half_width: float) -> list[float]:
    """The parameters of a nearly round bell over a block, from which a fit can start."""
    widths = np.log([half_width, 1.1 * half_width])
    return [max(height, _MISFIT_SCALE), _ACROSS[block], _DOWN[block], *widths, 0.5, 0.2, 1.1]


def _fit_with_spot(start: np.ndarray, blocks: np.ndarray, white: float) -> np.ndarray:
    """Fit a second bell too, which starts on what stands out most from its surroundings."""
    surroundings = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (_BLOCKS // 2 + 1,) * 2)
    raised = cv2.morphologyEx(blocks, cv2.MORPH_TOPHAT, surroundings)
    spot = _bell(float(raised.max()), int(raised.argmax()), _SPOT_START)
    return _fit(np.array([*start, *spot]), blocks.ravel(), white)


def _fit(start: np.ndarray, seen: np.ndarray, white: float) -> np.ndarray:
    """The plane and bells that fit the blocks `seen` best, where none can exceed `white`."""
    bells = len(_parts(start)[1])
    free = np.full(_PLANE_PARAMETERS, np.inf)
    lowest = np.concatenate([-free, *[_BELL_LOWEST] * bells])
    highest = np.concatenate([free, *[_BELL_HIGHEST] * bells])

    def misfit(parameters: np.ndarray) -> np.ndarray:
        return np.minimum(_light(parameters), white) - np.minimum(seen, white)

    def derivatives(parameters: np.ndarray) -> np.ndarray:
        stepped = parameters + _DERIVATIVE_STEP * np.eye(len(parameters))
        return ((misfit(stepped) - misfit(parameters)) / _DERIVATIVE_STEP).T

    return least_squares(
        misfit,
        start.clip(lowest, highest),
        derivatives,
        (lowest, highest),
        loss="cauchy",
        f_scale=_MISFIT_SCALE,
        ftol=1e-3,
        max_nfev=_MOST_EVALUATIONS,
    ).x


def _parts(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane's parameters [3], and those of each bell [bells, 8]."""
    plane, bells = np.split(parameters, [_PLANE_PARAMETERS])
    return plane, bells.reshape(-1, _BELL_PARAMETERS)


def _light(parameters: np.ndarray) -> np.ndarray:
    """The light [..., blocks] of a plane and any number of bells, from parameters [..., n]."""
    level, slope_across, slope_down, *others = np.moveaxis(parameters, -1, 0)[..., None]
    light = level + slope_across * _ACROSS + slope_down * _DOWN
    for first in range(0, len(others), _BELL_PARAMETERS):
        bell = others[first : first + _BELL_PARAMETERS]
        height, across, down, log_width, log_length, angle, tail, flatness = bell
        along = (_ACROSS - across) * np.cos(angle) + (_DOWN - down) * np.sin(angle)
        athwart = (_DOWN - down) * np.cos(angle) - (_ACROSS - across) * np.sin(angle)
        squared = (along / np.exp(log_length)) ** 2 + (athwart / np.exp(log_width)) ** 2
        # Moffat's profile, scaled to fall to one half where `squared` is 1.
        light = light + height * (1 + (2**tail - 1) * squared**flatness) ** (-1 / tail)
    return light
