"""Targets under a broad glow, with and without a spot.

Nothing here is shared with the scenes that the segmenter trains on, or with its fit of a glow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

PIXELS = 256
GLOW_KINDS = ("gaussian", "cos4", "polynomial", "lorentzian", "sheen and vignetting")

_DOWN, _ACROSS = (np.mgrid[:PIXELS, :PIXELS] + 0.5) / PIXELS - 0.5
# The standard deviation of a Gaussian glow's narrow axis, as a share of the target's width.
_GLOW_SIGMAS = (0.25, 0.6)
# The radius at which a Lorentzian glow has fallen to half, which starts where the Gaussian's does.
_HALF_RADII = (0.3, 0.6)
_FARTHEST_OFF_CENTER = 0.25
_LONGEST_ASPECT = 1.5
_GAMMAS = (1.0, 1.0, 1.8, 2.2)
_NOISE_LEVELS = (0.5, 3.0)


@dataclass(frozen=True)
class Glow:
    """Light [256, 256] with a peak of 1, which is `ratio` times that of the corners on average."""

    kind: str
    ratio: float
    light: np.ndarray


def random_glow(kind: str, ratio: float, rng: np.random.Generator) -> Glow:
    """A glow of one of `GLOW_KINDS`. Two in three are off the middle and elliptical."""
    squared = _squared_radii(rng)
    if kind == "cos4":
        # A lens' natural vignetting, cos⁴ θ = (1 + tan² θ)⁻².
        light = (1 + (np.sqrt(ratio) - 1) * squared / _in_corners(squared)) ** -2
    elif kind == "polynomial":
        radii = squared / squared.max()
        light = _with_ratio(1 - radii * (1 + rng.uniform(-0.4, 1) * (radii - 1)), ratio)
    elif kind == "lorentzian":
        light = _with_ratio(1 / (1 + squared / rng.uniform(*_HALF_RADII) ** 2), ratio)
    else:
        light = np.exp(-squared / (2 * rng.uniform(*_GLOW_SIGMAS) ** 2))
        if kind == "gaussian":
            light = _with_ratio(light, ratio)
        else:
            light = _with_ratio(light, ratio**0.5) * random_glow("cos4", ratio**0.5, rng).light
    return Glow(kind, ratio, light / light.max())


def painted_target(rng: np.random.Generator) -> np.ndarray:
    """The reflectivity [256, 256] of a white target with seams and dark markers, about 1."""
    paint = 1 + 0.05 * ndimage.gaussian_filter(rng.standard_normal((PIXELS, PIXELS)), 2)
    spacing = rng.integers(30, 130)
    paint[spacing::spacing] *= rng.uniform(0.85, 1)
    paint[:, spacing::spacing] *= rng.uniform(0.85, 1)
    size = rng.integers(6, 22)
    inset = rng.integers(0, 20)
    places = (inset, (PIXELS - size) // 2, PIXELS - size - inset)
    dark = rng.uniform(0.05, 0.4)
    has_edge_markers = rng.random() < 0.3
    for row, top in enumerate(places):
        for column, left in enumerate(places):
            middles = (row == 1) + (column == 1)
            if middles == 0 or (middles == 1 and has_edge_markers):
                paint[top : top + size, left : left + size] = dark
    return ndimage.gaussian_filter(paint, 0.6)


def round_spot(sigma: float, rng: np.random.Generator) -> np.ndarray:
    """A far heliostat's spot [256, 256] of peak 1, with `sigma` as a share of the target's width.

    It is a Gaussian near the middle, a little elliptical, with a twentieth of its power in a halo.
    """
    across, down = rng.normal(0, 0.06, 2)
    aspect = rng.uniform(0.8, 1.25)
    squared = ((_ACROSS - across) ** 2 * aspect + (_DOWN - down) ** 2 / aspect) / sigma**2
    spot = np.exp(-squared / 2) + 0.05 / 4 * np.exp(-squared / 8)
    return spot / spot.max()


def random_gamma(rng: np.random.Generator) -> float:
    """A camera's gamma: 1 for half of the cameras."""
    return float(rng.choice(_GAMMAS))


def photographed(scene: np.ndarray, rng: np.random.Generator, gamma: float = 1.0) -> np.ndarray:
    """The 8-bit photograph, in 0..1, of a scene in which 1 is white."""
    noise = rng.normal(0, rng.uniform(*_NOISE_LEVELS), scene.shape)
    levels = np.round(255 * scene.clip(0) ** (1 / gamma) + noise).clip(0, 255)
    return (levels / 255).astype(np.float32)


def _squared_radii(rng: np.random.Generator) -> np.ndarray:
    """Each pixel's squared distance from the glow's middle, measured as along its narrow axis."""
    if rng.random() < 1 / 3:
        return _ACROSS**2 + _DOWN**2
    across, down = rng.uniform(-_FARTHEST_OFF_CENTER, _FARTHEST_OFF_CENTER, 2)
    turned = (_ACROSS - across + 1j * (_DOWN - down)) * np.exp(1j * rng.uniform(0, np.pi))
    return turned.real**2 + (turned.imag / rng.uniform(1, _LONGEST_ASPECT)) ** 2


def _in_corners(image: np.ndarray) -> float:
    return float(image[:: PIXELS - 1, :: PIXELS - 1].mean())


def _with_ratio(shape: np.ndarray, ratio: float) -> np.ndarray:
    """The shape on so much even light that its peak is `ratio` times its corners."""
    corners = _in_corners(shape)
    return 1 + (ratio - 1) * (shape - corners) / (shape.max() - corners)
