"""Rectified camera images in, spots out."""

import hashlib
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Self

import cv2
import numpy as np
import torch
from torch import nn

from heliobeam.calibration.flags import Spot, find_spot, overexposed_share
from heliobeam.calibration.image_files import resized
from heliobeam.errors import InputError
from heliobeam.formats.storage.weights import find_weights, load_weights
from heliobeam.models.unet import PIXELS, UNet3Plus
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
# Below this share of the peak, resampled flux is only the spline's ringing.
_RINGING = 1e-4


class Segmenter:
    """Separates a spot from its target's background with a UNet3+ (Kuhl 2025, section 4.1).

    It runs on a GPU where there is one. `identity` is a hash of its weights.
    """

    def __init__(self, model: UNet3Plus, identity: str = "") -> None:
        self.device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
        self.model = _fused(model.eval()).to(self.device)
        self.identity = identity

    @classmethod
    def load(cls, checkpoints: Path | str | None = None) -> Self:
        """Load the weights in the `out=` folder of `train`, or else the shipped ones."""
        path = find_weights("unet", checkpoints)
        weights = load_weights(path)
        try:
            model = UNet3Plus(**weights.settings)
            model.load_state_dict(weights.state)
        except (TypeError, RuntimeError) as error:
            raise InputError(f"{path}: these are not the weights of a segmenter") from error
        return cls(model, hashlib.sha256(path.read_bytes()).hexdigest()[:16])

    def segment(self, images: Sequence[np.ndarray]) -> list[Spot]:
        """The spot in each image [H, W] of any size, with values in 0..1."""
        small = [resized(image, PIXELS, PIXELS) for image in images]
        return [
            self._zoomed_in(image, find_spot(flux, _faintest(whole), image))
            for image, whole, flux in zip(images, small, self._flux(small), strict=True)
        ]

    def _zoomed_in(self, image: np.ndarray, spot: Spot) -> Spot:
        """Segment a spot that is small for its image again, in an enlarged part of it."""
        zoom = _zoom_for(spot)
        if zoom == 1:
            return spot
        pixels = zoom * PIXELS
        left, top = (
            int(np.clip(middle * pixels - PIXELS / 2, 0, pixels - PIXELS))
            for middle in spot.centroid
        )
        part = np.s_[top : top + PIXELS, left : left + PIXELS]
        enlarged = resized(image, pixels, pixels)[part]
        close = find_spot(self._flux([enlarged])[0], _faintest(enlarged))
        if close.flags.no_spot:
            return spot
        flux = np.zeros((pixels, pixels), np.float32)
        flux[part] = close.flux
        hidden = resized(spot.hidden, pixels, pixels)
        return replace(spot, flux=flux, overexposed=overexposed_share(image, pixels), hidden=hidden)

    @torch.inference_mode()
    def _flux(self, images: Sequence[np.ndarray]) -> list[np.ndarray]:
        found = []
        for start in range(0, len(images), _BATCH):
            batch = torch.from_numpy(np.stack(images[start : start + _BATCH])).float()
            found += list(self.model(batch.to(self.device)).flux.cpu().numpy())
        return found


def _fused(model: UNet3Plus) -> UNet3Plus:
    """A copy with each batch norm folded into the convolution before it."""
    model = deepcopy(model)
    for parent in list(model.modules()):
        for (name, first), (next_name, second) in pairwise(list(parent.named_children())):
            if isinstance(first, nn.Conv2d) and isinstance(second, nn.BatchNorm2d):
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
    moments = cv2.moments(spot.flux)
    covariance = [[moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]]
    variances = np.linalg.eigvalsh(covariance).clip(0) / moments["m00"]
    narrow, wide = np.sqrt(variances) / len(spot.flux)
    zoom = 1
    while (
        zoom < _MOST_ZOOM and narrow * zoom < _NARROWEST_SIGMA and wide * 2 * zoom < _WIDEST_SIGMA
    ):
        zoom *= 2
    return zoom
