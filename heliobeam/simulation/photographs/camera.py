"""The calibration camera: a spot on a target becomes a rectified 8-bit photograph."""

from functools import lru_cache

import numpy as np

from heliobeam.simulation.photographs.backgrounds import daylight, grazing_sun, target_texture


@lru_cache(maxsize=16)
def _texture(target: int, pixels: int) -> np.ndarray:
    return target_texture(np.random.default_rng([7, target]), pixels)


def photograph(flux: np.ndarray, rng: np.random.Generator, target: int = 0) -> np.ndarray:
    """Photograph a square flux image of any scale. Each `target` number has its own texture.

    Light, exposure and noise are drawn anew, and about a third of the spots are overexposed.
    """
    pixels = flux.shape[0]
    light = daylight(rng, pixels, strength=rng.uniform(0.3, 1))
    if rng.random() < 0.05:
        light = light * grazing_sun(rng, pixels)
    level = rng.uniform(0.47, 0.62)
    spot = (1 - level) * rng.uniform(0.7, 1.12) * flux / max(float(flux.max()), 1e-30)
    return exposed(_texture(target, pixels) * (level * light + spot), rng, rng.uniform(0.5, 1.2))


def exposed(scene: np.ndarray, rng: np.random.Generator, noise_levels: float) -> np.ndarray:
    """Add the sensor's noise to a scene in 0..1, clip it and round it to 8 bits."""
    noise = noise_levels * rng.standard_normal(scene.shape, dtype=np.float32)
    return np.clip(scene * 255 + noise + 0.5, 0, 255).astype(np.uint8)
