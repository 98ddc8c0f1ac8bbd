"""The value at which a camera's pixels saturate, which a 16-bit file does not state."""

import numpy as np
from numpy.typing import NDArray

_EIGHT_BITS = 255
# The usual depths of cameras that write 16-bit files.
_USUAL_DEPTHS = (10, 12, 14, 16)
# Noise lets only a few pixels share an image's highest value, unless they were clipped to it.
_MIN_CLIPPED_PIXELS = 12
# Clipped pixels also outnumber all those that lie within this share below them.
_NEAR_THE_PEAK = 0.01
# From this share of its full scale, a pixel counts as overexposed: 250 of 255.
_NEARLY_FULL = 0.978


def full_scale(pixels: NDArray, bit_depth: int | None = None) -> float:
    """The value of a saturated pixel. An image of floats reaches it at 1, or else at its peak.

    Raises ValueError if the pixels do not fit the camera's stated `bit_depth`.
    """
    if pixels.dtype == np.uint8:
        return _EIGHT_BITS
    if pixels.dtype != np.uint16:
        return max(1.0, float(pixels.max()))
    return _found_ceiling(pixels) if bit_depth is None else _stated_ceiling(pixels, bit_depth)


def _stated_ceiling(pixels: NDArray, bit_depth: int) -> int:
    """A camera's values fill either the low bits of the file's 16, or the high ones."""
    ceiling = 2**bit_depth - 1
    spare_bits = 16 - bit_depth
    if not (pixels % 2**spare_bits).any():
        return ceiling << spare_bits
    if pixels.max() <= ceiling:
        return ceiling
    # Stretched to all 16 bits, as PNG asks, a value repeats its high bits in the spare ones.
    stretch = (2**16 - 1) / ceiling
    if np.abs(np.round(pixels / stretch) * stretch - pixels).max() <= 1:
        return 2**16 - 1
    raise ValueError(f"a pixel of {pixels.max()} does not fit the stated depth of {bit_depth} bits")


def _found_ceiling(pixels: NDArray) -> int:
    """The value at which the image is clipped, or else the top of the least depth that holds it.

    A camera that subtracts its black level clips below a power of two.
    """
    peak = int(pixels.max())
    if peak >= _EIGHT_BITS and _is_clipped(pixels, peak):
        return peak
    ceilings = [2**depth - 1 for depth in _USUAL_DEPTHS]
    # A peak just under a ceiling, but not clipped by it, is more likely a deeper camera's.
    return next((top for top in ceilings if peak == top or peak < _NEARLY_FULL * top), ceilings[-1])


def _is_clipped(pixels: NDArray, peak: int) -> bool:
    at_peak = int(np.count_nonzero(pixels == peak))
    just_below = int(np.count_nonzero(pixels >= (1 - _NEAR_THE_PEAK) * peak)) - at_peak
    return max(_MIN_CLIPPED_PIXELS, just_below) <= at_peak < pixels.size
