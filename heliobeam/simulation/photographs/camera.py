"""The calibration camera: a spot on a target becomes a rectified 8-bit photograph."""

import numpy as np

from heliobeam.simulation.photographs.backgrounds import daylight, grazing_sun, target_texture

# A target's texture depends on its number alone, whatever the campaign's seed.
_TEXTURE_SEED = 7
_GRAZING_SUN_SHARE = 0.05
# The ranges that are drawn from: how uneven the daylight is, the bare target's brightness in 0..1,
# the spot's peak as a share of what is left up to white, and the noise in gray levels.
_UNEVENNESS = (0.3, 1)
_BACKGROUND = (0.47, 0.62)
_PEAK = (0.7, 1.12)
_NOISE_LEVELS = (0.5, 1.2)


class Camera:
    """Photographs spots on made-up targets, and keeps each target's texture once it is drawn."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._textures: dict[tuple[int, int], np.ndarray] = {}

    def photograph(self, flux: np.ndarray, target: int = 0) -> np.ndarray:
        """Take an 8-bit photograph of a square flux image of any scale, on the numbered target.

        Light, exposure and noise are drawn anew, and about a third of the spots are overexposed.
        """
        rng = self.rng
        pixels = flux.shape[0]
        if (target, pixels) not in self._textures:
            texture_rng = np.random.default_rng([_TEXTURE_SEED, target])
            self._textures[target, pixels] = target_texture(texture_rng, pixels)
        light = daylight(rng, pixels, strength=rng.uniform(*_UNEVENNESS))
        if rng.random() < _GRAZING_SUN_SHARE:
            light = light * grazing_sun(rng, pixels)
        level = rng.uniform(*_BACKGROUND)
        spot = (1 - level) * rng.uniform(*_PEAK) * flux / max(float(flux.max()), 1e-30)
        scene = self._textures[target, pixels] * (level * light + spot)
        return exposed(scene, rng, rng.uniform(*_NOISE_LEVELS))


def exposed(scene: np.ndarray, rng: np.random.Generator, noise_levels: float) -> np.ndarray:
    """Add the sensor's noise to a scene in 0..1, clip it and round it to 8 bits."""
    noise = noise_levels * rng.standard_normal(scene.shape, dtype=np.float32)
    return np.clip(scene * 255 + noise + 0.5, 0, 255).astype(np.uint8)
