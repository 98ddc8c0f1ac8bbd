"""Vary a bank of ray-traced spots into all that a camera may see on a target."""

import cv2
import numpy as np

from heliobeam.simulation.photographs.backgrounds import axes, mottling

# The shares of varied spots that are of the usual size, near the middle, flat-topped and rimmed.
_USUAL_SIZE_SHARE = 0.85
_CENTRAL_SHARE = 0.75
_FLAT_TOP_SHARE = 0.35
_RIMMED_SHARE = 0.12


def near_spot(rng: np.random.Generator, pixels: int) -> np.ndarray:
    """The spot of a heliostat close to the tower: its mirror's outline, striped by ripples."""
    across, down = axes(pixels)
    half = rng.uniform(0.07, 0.16, 2)
    outline = (np.abs(across) < half[0]) & (np.abs(down) < half[1])
    facet = outline * np.exp(rng.uniform(0, 0.5) * mottling(rng, pixels, 10, rng.integers(20, 50)))
    spot = np.zeros((pixels, pixels), np.float32)
    for shift in rng.normal(0, rng.uniform(0.003, 0.03) * pixels, (4, 2)):
        spot += np.roll(facet[:: rng.choice([-1, 1])], shift.round().astype(int), (0, 1))
    spot *= np.exp(-rng.uniform(0, 1.3) * ((across / half[0]) ** 2 + (down / half[1]) ** 2))
    blurred = cv2.GaussianBlur(spot, (0, 0), rng.uniform(0.007, 0.018) * pixels)
    return blurred / blurred.max()


def placed(
    spot: np.ndarray, pixels: int, middle: np.ndarray, stretch: np.ndarray | None = None
) -> np.ndarray:
    """Move a spot to `middle` (across and down in -0.5..0.5), through a linear map [2, 2]."""
    linear = (np.eye(2) if stretch is None else stretch) * pixels / spot.shape[0]
    shift = (middle + 0.5) * pixels - 0.5 - linear @ np.full(2, (spot.shape[0] - 1) / 2)
    return cv2.warpAffine(spot, np.column_stack([linear, shift]), (pixels, pixels))


def random_stretch(rng: np.random.Generator, size: float) -> np.ndarray:
    """A random linear map [2, 2] that turns, mirrors, shears, and scales by about `size`."""
    angle = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else rng.normal(0, 0.15)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    shear = np.array([[1, rng.normal(0, 0.3)], [0, 1]])
    scales = size * np.exp(rng.normal(0, 0.14, 2)) * rng.choice([-1, 1], 2)
    return turn @ shear @ np.diag(scales)


def varied_spot(spot: np.ndarray, rng: np.random.Generator, pixels: int) -> np.ndarray:
    """A spot of any size and place, with peak 1. Some are flat-topped, rimmed or cut off."""
    size = rng.uniform(0.8, 1.9) if rng.random() < _USUAL_SIZE_SHARE else rng.uniform(0.35, 0.8)
    middle = (
        rng.normal(0, 0.08, 2) if rng.random() < _CENTRAL_SHARE else rng.uniform(-0.46, 0.46, 2)
    )
    flux = placed(spot, pixels, middle, random_stretch(rng, size))
    if rng.random() < _FLAT_TOP_SHARE:
        flux = np.tanh(rng.uniform(0.7, 2) * flux)
    if rng.random() < _RIMMED_SHARE:
        rim = np.clip(flux / rng.uniform(0.02, 0.06) - 0.7, 0, 1)
        flux = flux + rng.uniform(0.04, 0.2) * cv2.GaussianBlur(rim, (0, 0), pixels / 128)
    return flux / max(float(flux.max()), 1e-6)


def wide_spot(spot: np.ndarray, rng: np.random.Generator, pixels: int) -> np.ndarray:
    """A far heliostat's spot, which leaves little or nothing of the target bare."""
    across, down = axes(len(spot))
    sigma = np.sqrt((spot * (across**2 + down**2)).sum() / spot.sum() / 2)
    stretch = random_stretch(rng, rng.uniform(0.13, 0.26) / sigma)
    flux = placed(spot, pixels, rng.normal(0, 0.07, 2), stretch)
    flux = cv2.GaussianBlur(flux, (0, 0), rng.uniform(0.012, 0.06) * pixels)
    return flux / max(float(flux.max()), 1e-6)


def stray_spot(spot: np.ndarray, rng: np.random.Generator, pixels: int) -> np.ndarray:
    """Another heliostat's spot, most often at the target's border."""
    middle = rng.permutation(
        [rng.choice([-1, 1]) * rng.uniform(0.28, 0.55), rng.uniform(-0.5, 0.5)]
    )
    stretch = random_stretch(rng, rng.uniform(0.5, 1.1))
    return rng.uniform(0.2, 1.1) * placed(spot, pixels, middle, stretch)
