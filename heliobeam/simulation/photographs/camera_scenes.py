"""Artificial target images whose flux and background are known (Kuhl 2025, section 4.1)."""

import os
import random
from dataclasses import dataclass

import numpy as np

from heliobeam.simulation.photographs import backgrounds, camera_spots
from heliobeam.simulation.photographs.camera import exposed

os.environ.setdefault("NO_ALBUMENTATIONS_UPDATE", "1")  # Or its import calls the network.
import albumentations  # noqa: E402

# How often each kind of scene is drawn. Hard cases come more often than in a real campaign, so
# that the segmenter sees enough of them.
_PLAIN_SHARE = 0.45
_EMPTY_SHARE = 0.04
_EMPTY_UNDER_GLOW_SHARE = 0.3
_WIDE_SHARE = 0.2
_NEAR_SHARE = 0.3
_SECOND_SPOT_SHARE = 0.12
_PHOTOGRAPHED_TARGET_SHARE = 0.35
_GRAZING_SUN_SHARE = 0.2
_BLEMISHED_SHARE = 0.15
_USUAL_BRIGHTNESS_SHARE = 0.85
_LOW_NOISE_SHARE = 0.85


@dataclass(frozen=True)
class Scene:
    """An artificial photograph with its true flux and background.

    All three are square float32 images, with 1 as the camera's white. The flux is not clipped.
    """

    image: np.ndarray
    flux: np.ndarray
    background: np.ndarray


class SceneMaker:
    """Lays `spots` [n, S, S] of peak 1 over `empty_targets` [m, P, P] and over made-up targets.

    With photographs of empty targets, nearly half of the scenes are plain ones as in the thesis.
    The rest add what real images show: uneven light, glare, shadows, faint and overexposed
    spots, spots at the edge, second spots and compression. `glow_share` of those lie under a
    broad glow, and many of these are empty.
    """

    def __init__(
        self,
        spots: np.ndarray,
        empty_targets: np.ndarray,
        pixels: int,
        variety: int,
        seed: int,
        glow_share: float = 0.0,
    ) -> None:
        rng = np.random.default_rng(seed)
        self.spots = spots
        self.empty_targets = empty_targets
        self.pixels = pixels
        self.glow_share = glow_share
        self.textures = [backgrounds.target_texture(rng, pixels) for _ in range(variety)]
        self.near_spots = [camera_spots.near_spot(rng, pixels) for _ in range(variety)]
        if len(empty_targets):
            mean = empty_targets.mean(0)
            self.reflectivity = mean / np.median(mean)
        self.turn = albumentations.Compose(
            [albumentations.D4()], additional_targets={"reflectivity": "image"}
        )
        self.degrade = albumentations.Compose(
            [albumentations.ImageCompression(quality_range=(55, 98), p=0.12)]
        )

    def draw(self, rng: np.random.Generator) -> Scene:
        """Draw one random scene. The same state of `rng` gives the same scene."""
        if len(self.empty_targets) and rng.random() < _PLAIN_SHARE:
            return self._plain(rng)
        for transform in (self.turn, self.degrade):
            transform.set_random_state(rng, _python_random(rng))
        background, reflectivity = self._target(rng)
        flux = self._flux(rng) * _height(rng, float(np.median(background[::8, ::8])))
        if self.glow_share and rng.random() < self.glow_share:
            light = backgrounds.glow(rng, self.pixels)
            background = background * light
            # Vignetting dims the spot along with the target, and a sheen does not.
            reflectivity = reflectivity * light ** rng.uniform(0, 1)
            flux = flux * (rng.random() > _EMPTY_UNDER_GLOW_SHARE)
        noise_levels = (
            rng.uniform(0.2, 0.8) if rng.random() < _LOW_NOISE_SHARE else rng.uniform(0.8, 3)
        )
        image = exposed(background + reflectivity * flux, rng, noise_levels)
        image = self.degrade(image=image)["image"]
        return Scene(image.astype(np.float32) / 255, flux, background)

    def _plain(self, rng: np.random.Generator) -> Scene:
        """One well-exposed spot on a photographed empty target, as in the thesis."""
        background = _pick(self.empty_targets, rng)
        stretch = np.diag(rng.choice([-1, 1], 2) * np.exp(rng.normal(0, 0.08, 2)))
        spot = _pick(self.spots, rng)
        flux = camera_spots.placed(spot, self.pixels, rng.normal(0, 0.07, 2), stretch)
        flux *= max(0.1, rng.uniform(0.75, 1) - float(background.max()))
        flux *= rng.random() > _EMPTY_SHARE
        rounding = rng.standard_normal(flux.shape, dtype=np.float32) * (flux > 0) * (0.14 / 255)
        image = np.minimum(background + self.reflectivity * flux + rounding, 1)
        return Scene(image, flux, background)

    def _target(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The empty target under some light, and its reflectivity."""
        if len(self.empty_targets) and rng.random() < _PHOTOGRAPHED_TARGET_SHARE:
            bare = _pick(self.empty_targets, rng)
            bare = bare / max(float(bare.mean()), 1e-3)
            reflectivity = self.reflectivity
            strength = rng.uniform(0, 1)
        else:
            bare = reflectivity = self.textures[rng.integers(len(self.textures))]
            strength = rng.uniform(0.3, 1.3)
        turned = self.turn(image=bare, reflectivity=reflectivity)
        light = backgrounds.daylight(rng, self.pixels, strength)
        reflectivity = turned["reflectivity"] * light ** rng.uniform(0, 0.8)
        if rng.random() < _GRAZING_SUN_SHARE:
            light = light * backgrounds.grazing_sun(rng, self.pixels)
        if rng.random() < _BLEMISHED_SHARE:
            light = light * backgrounds.blemishes(rng, self.pixels)
        level = (
            rng.uniform(0.4, 0.68)
            if rng.random() < _USUAL_BRIGHTNESS_SHARE
            else rng.uniform(0.04, 0.75)
        )
        return np.minimum(level * light * turned["image"], 1), reflectivity

    def _flux(self, rng: np.random.Generator) -> np.ndarray:
        """The light on the target, with a peak of about 1: no spot, one, or two."""
        if rng.random() < _EMPTY_SHARE:
            return np.zeros((self.pixels, self.pixels), np.float32)
        if rng.random() < _WIDE_SHARE:
            return camera_spots.wide_spot(_pick(self.spots, rng), rng, self.pixels)
        bank = self.near_spots if rng.random() < _NEAR_SHARE else self.spots
        flux = camera_spots.varied_spot(_pick(bank, rng), rng, self.pixels)
        if rng.random() < _SECOND_SPOT_SHARE:
            flux = flux + camera_spots.stray_spot(_pick(self.spots, rng), rng, self.pixels)
        return flux


def _pick(bank: np.ndarray | list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    return bank[rng.integers(len(bank))]


def _python_random(rng: np.random.Generator) -> random.Random:
    return random.Random(int(rng.integers(2**32)))


def _height(rng: np.random.Generator, level: float) -> float:
    """A spot's peak above the background: faint, well exposed or overexposed."""
    low, high = ((0.12, 0.5), (0.5, 1.15), (1.15, 1.8))[rng.choice(3, p=[0.15, 0.75, 0.1])]
    return (1 - level) * rng.uniform(low, high)
