"""Rectified camera images in, spots out."""

import hashlib
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import cv2
import numpy as np
import torch
from torch import nn

from heliobeam.calibration.flags import Spot, find_spot, overexposed_share
from heliobeam.calibration.glow import WIDEST_SPOT, find_glow, is_uneven
from heliobeam.calibration.image_files import resized
from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import find_weights, load_weights
from heliobeam.models.unet import UNet3Plus
from heliobeam.models.unet_light import resampling_matrix

# On one thread, torch takes its fast 1×1 convolutions only from this batch size on.
_BATCH = 16
# A spot has to rise above the background by this share of it, and by three grey levels.
_FAINTEST_SHARE = 0.06
_FAINTEST = 3 / 255
# The standard deviations, as shares of the image, between which the network does best.
_NARROWEST_SIGMA = 0.035
_WIDEST_SIGMA = 0.11
_MOST_ZOOM = 8
# The ranges of the settings. A gamma under 1 is most likely the reciprocal of the one meant.
_GAMMAS = (1.0, 3.0)
_WIDEST_SPOTS = (0.1, 2.0)
# A spot whose narrow axis has a larger standard deviation may be a glow, or have one under it.
_SUSPECT_SIGMA = 0.12
# Below this share of the peak, resampled flux is only the spline's ringing.
_RINGING = 1e-4


class Segmenter:
    """Separates a spot from its target's background with a UNet3+ (Kuhl 2025, section 4.1).

    It runs on a GPU where there is one. `identity` is a hash of its weights, with any setting that
    is not the default. The light is taken as an image's values to the power of `camera_gamma`.
    Light that is wider than `widest_spot`, a standard deviation as a share of the image, is a glow.
    """

    def __init__(
        self,
        model: UNet3Plus,
        identity: str = "",
        camera_gamma: float | None = None,
        widest_spot: float | None = None,
    ) -> None:
        self.camera_gamma = _setting("camera_gamma", camera_gamma, 1.0, _GAMMAS)
        self.widest_spot = _setting("widest_spot", widest_spot, WIDEST_SPOT, _WIDEST_SPOTS)
        if (self.camera_gamma, self.widest_spot) != (1.0, WIDEST_SPOT):
            identity += f" gamma {self.camera_gamma:g} widest {self.widest_spot:g}"
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self.model = _fused(model.eval()).to(self.device)
        self.pixels = model.pixels
        self.identity = identity

    @classmethod
    def load(
        cls,
        checkpoints: Path | str | None = None,
        camera_gamma: float | None = None,
        widest_spot: float | None = None,
    ) -> Self:
        """Load the weights in the `out=` folder of `train`, or else the shipped ones."""
        path = find_weights("unet", checkpoints)
        weights = load_weights(path)
        try:
            model = UNet3Plus(**weights.settings)
            model.load_state_dict(weights.state)
        except (TypeError, RuntimeError, InputError) as error:
            raise InputError(f"{path}: these are not the weights of a segmenter") from error
        return cls(
            model, hashlib.sha256(path.read_bytes()).hexdigest()[:16], camera_gamma, widest_spot
        )

    def segment(self, images: Sequence[np.ndarray]) -> list[Spot]:
        """The spot in each image [H, W] of any size, with values in 0..1."""
        gamma = self.camera_gamma
        linear = images if gamma == 1 else [image.clip(0) ** gamma for image in images]
        small = [resized(image, self.pixels, self.pixels) for image in linear]
        found = zip(images, linear, small, self._flux(small), strict=True)
        return [self._spot(*each) for each in found]

    def _spot(
        self, camera: np.ndarray, image: np.ndarray, small: np.ndarray, flux: np.ndarray
    ) -> Spot:
        """The spot in the network's `flux`, or in a second try if the image has a glow."""
        faintest = _faintest(small)
        spot = find_spot(flux, faintest, camera)
        is_wide = not spot.flags.no_spot and _sigmas(spot)[0] > _SUSPECT_SIGMA
        is_suspect = is_wide or is_uneven(small)
        glow = find_glow(small, faintest, self.widest_spot) if is_suspect else None
        if glow is not None and glow.is_all:
            return find_spot(np.zeros_like(flux), faintest, camera)
        if glow is not None:
            image = glow.evened(image)
            small = resized(image, self.pixels, self.pixels)
            spot = find_spot(self._flux([small])[0], _faintest(small), camera)
        return self._zoomed_in(camera, image, spot)

    def _zoomed_in(self, camera: np.ndarray, image: np.ndarray, spot: Spot) -> Spot:
        """Segment a spot that is small for its image again, in an enlarged part of it."""
        zoom = _zoom_for(spot)
        if zoom == 1:
            return spot
        pixels = zoom * self.pixels
        left, top = (
            int(np.clip(middle * pixels - self.pixels / 2, 0, pixels - self.pixels))
            for middle in spot.centroid
        )
        part = np.s_[top : top + self.pixels, left : left + self.pixels]
        enlarged = resized(image, pixels, pixels)[part]
        close = find_spot(self._flux([enlarged])[0], _faintest(enlarged))
        if close.flags.no_spot:
            return spot
        flux = np.zeros((pixels, pixels), np.float32)
        flux[part] = close.flux
        hidden = resized(spot.hidden, pixels, pixels)
        return replace(
            spot, flux=flux, overexposed=overexposed_share(camera, pixels), hidden=hidden
        )

    @torch.inference_mode()
    def _flux(self, images: Sequence[np.ndarray]) -> list[np.ndarray]:
        found = []
        for start in range(0, len(images), _BATCH):
            batch = torch.from_numpy(np.stack(images[start : start + _BATCH])).float()
            found += list(self.model(batch.to(self.device)).flux.cpu().numpy())
        return found


def _setting(name: str, value: Any, default: float, limits: tuple[float, float]) -> float:
    if value is None:
        return default
    if type(value) not in (int, float) or not limits[0] <= value <= limits[1]:
        raise InputError(f"{name}={value} is not a number from {limits[0]:g} to {limits[1]:g}")
    return float(value)


def _fused(model: UNet3Plus) -> UNet3Plus:
    """A copy with each batch norm folded into the convolution before it, where that is safe.

    Only in a Sequential and in a ResNet's block does the order of the children say what follows
    what. timm's subclasses of the batch norm hold an activation too, and stay.
    """
    from timm.models.resnet import BasicBlock, Bottleneck

    model = deepcopy(model)
    for parent in list(model.modules()):
        if type(parent) not in (nn.Sequential, BasicBlock, Bottleneck):
            continue
        for (name, first), (next_name, second) in pairwise(list(parent.named_children())):
            if type(first) is nn.Conv2d and type(second) is nn.BatchNorm2d:
                setattr(parent, name, nn.utils.fuse_conv_bn_eval(first, second))
                setattr(parent, next_name, nn.Identity())
    return model


def stretch_matrix(pixels: int, count: int) -> np.ndarray:
    """The matrix [count, pixels] that resamples a row of `pixels` values to `count` values."""
    return resampling_matrix(pixels, np.linspace(0, pixels, count + 1))


def at_size(
    flux: np.ndarray,
    rows: int,
    columns: int,
    stretch: Callable[[int, int], np.ndarray] = stretch_matrix,
) -> np.ndarray:
    """A spot's flux on the grid [rows, columns] of its camera image, scaled to a peak of 1.

    A caller with many images can pass a `stretch` that remembers its matrices.
    """
    sized = (stretch(len(flux), rows) @ flux @ stretch(len(flux), columns).T).clip(0)
    sized[sized < _RINGING * sized.max()] = 0
    return sized / max(float(sized.max()), 1e-30)


def _faintest(image: np.ndarray) -> float:
    """The least rise above the background, in 0..1, that counts as a spot in this image."""
    return max(_FAINTEST, _FAINTEST_SHARE * float(np.median(image[::4, ::4])))


def _zoom_for(spot: Spot) -> int:
    """The factor that brings a spot to a size that the network resolves, and leaves it whole."""
    if spot.flags.no_spot:
        return 1
    narrow, wide = _sigmas(spot)
    zoom = 1
    while (
        zoom < _MOST_ZOOM and narrow * zoom < _NARROWEST_SIGMA and wide * 2 * zoom < _WIDEST_SIGMA
    ):
        zoom *= 2
    return zoom


def _sigmas(spot: Spot) -> np.ndarray:
    """The standard deviations [2] along a spot's narrow and wide axis, as shares of the image."""
    moments = cv2.moments(spot.flux)
    covariance = [[moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]]
    variances = np.linalg.eigvalsh(covariance).clip(0) / moments["m00"]
    return np.sqrt(variances) / len(spot.flux)
