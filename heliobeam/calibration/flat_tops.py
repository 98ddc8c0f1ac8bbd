"""Finds overexposure in a flux image that comes without its photograph: the spot is flat on top."""

from dataclasses import replace

import cv2
import numpy as np
from scipy import ndimage

from heliobeam.calibration.flags import Spot

# A segmenter leaves a clipped top uneven: it sags to about the first of these shares of the peak.
# The spot's shoulder lies between the two.
_TOP_LEVEL = 0.88
_SHOULDER_LEVEL = 0.7
# A top is flat if it has this many times the area of its shoulder. A Gaussian has 0.56 times, and
# 1 in 100 simulated spots has more than this.
_FLAT_RATIO = 1.15
# A top of fewer pixels, in an image of 256 × 256, is too small to tell its shape.
_LEAST_TOP_SHARE = 100 / 256**2
# Noise is smoothed over this share of the image, so that one bright pixel is not taken as the peak.
_BLUR_SHARE = 1 / 256


def flat_top(flux: np.ndarray) -> np.ndarray:
    """The pixels of a square flux image that lie on a flat top; none if the spot has a peak.

    Clipping cuts the peak off a spot and leaves its steep shoulder, so the top is then large beside
    the shoulder. That shows once about a fifth of the peak is lost.
    """
    smooth = cv2.GaussianBlur(flux.astype(np.float32), (0, 0), _BLUR_SHARE * len(flux))
    # The middle of a wide clipped area often sags below its rim.
    top = ndimage.binary_fill_holes(smooth > _TOP_LEVEL * smooth.max())
    shoulder = (smooth > _SHOULDER_LEVEL * smooth.max()) & ~top
    return top & (top.sum() > _FLAT_RATIO * shoulder.sum()) & (top.mean() >= _LEAST_TOP_SHARE)


def with_flat_top_masked(spot: Spot) -> Spot:
    """The spot, marked as overexposed where it is flat on top."""
    top = flat_top(spot.flux)
    if not top.any():
        return spot
    flags = replace(spot.flags, overexposed=True)
    return replace(spot, overexposed=top.astype(np.float32), flags=flags)
