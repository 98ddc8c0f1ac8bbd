"""Tell the spot from other light in a flux image, and say what is wrong with it."""

from dataclasses import asdict, dataclass

import cv2
import numpy as np
from scipy import ndimage

from heliobeam.calibration.image_files import resized

# A pixel at 250 of 255 or above counts as overexposed.
OVEREXPOSED = 249.5 / 255

# Spots are told apart on a coarse, blurred grid, where noise makes no peaks.
_GRID = 64
_BLUR_PIXELS = 0.8
# Light that is brightest on the border is glare from beyond it, unless it is this many times
# brighter than the faintest spot.
_GLARE_EDGE_SHARE = 0.95
_GLARE_BRIGHTNESS = 3
# Two peaks are two spots if the flux between them falls below this share of the lower one.
_SADDLE = 0.2
# A second spot counts from these shares of the highest peak and of the main spot's power.
_FAINTEST_PEAK = 0.06
_SECOND_SPOT_POWER = 0.02
# A heliostat is aimed at the target's middle, so light at the border is more likely a stray. A
# spot that peaks on the border loses this share of its claim to be the main one.
_BORDER_PENALTY = 0.8
# As shares of the main spot's peak: the flux from which a second spot hides a pixel, the flux at
# which the tail ends, and the flux on the border from which the spot is cut by the edge.
_HIDING_FLUX = 0.01
_TAIL_FLUX = 0.002
_CUT_AT = 0.1
# The share of the image that may be overexposed without a flag: three pixels of 256 × 256.
_OVEREXPOSED_AREA = 5e-5


@dataclass(frozen=True)
class Flags:
    """What is wrong with an image's spot. The fields' names are stored, and are columns."""

    no_spot: bool = False
    overexposed: bool = False
    cut_by_edge: bool = False
    multiple_spots: bool = False

    @property
    def raised(self) -> list[str]:
        """The names of the flags that are set."""
        return [name for name, value in asdict(self).items() if value]


@dataclass(frozen=True, eq=False)
class Spot:
    """The main spot of one image. The three square images cover that whole image.

    `overexposed` and `hidden` (by a second spot) are each pixel's share, from 0 to 1. `edge_share`
    is the highest flux on the border over the peak. `ambiguity` is the second spot's claim to be
    the main one over this one's: 0 without a second spot, and 1 for a tie.
    """

    flux: np.ndarray
    overexposed: np.ndarray
    hidden: np.ndarray
    flags: Flags
    edge_share: float = 0.0
    ambiguity: float = 0.0

    @property
    def centroid(self) -> tuple[float, float]:
        """The spot's centroid across and down, as fractions of the image; NaN without a spot."""
        if self.flags.no_spot:
            return float("nan"), float("nan")
        places = (np.arange(len(self.flux)) + 0.5) / len(self.flux)
        across, down = (self.flux.sum(axis) @ places / self.flux.sum() for axis in (0, 1))
        return float(across), float(down)


def find_spot(flux: np.ndarray, faintest: float, camera: np.ndarray | None = None) -> Spot:
    """Find the main spot in a square flux image, and flag what is wrong with it.

    Light that peaks below `faintest`, in the flux's own unit, is no spot. `camera` is the
    photograph in 0..1, which tells what was overexposed.
    """
    flux = flux.clip(0)
    nothing = np.zeros_like(flux)
    smooth = cv2.GaussianBlur(resized(flux, _GRID, _GRID), (0, 0), _BLUR_PIXELS)
    clipped = nothing if camera is None else overexposed_share(camera, len(flux))
    if smooth.max() <= faintest or _is_glare(smooth, faintest):
        return Spot(nothing, clipped, nothing, Flags(no_spot=True))
    labels = _label_spots(smooth, max(faintest / 2, _FAINTEST_PEAK * float(smooth.max())))
    parts = [smooth * (labels == number) for number in range(1, labels.max() + 1)]
    claims = np.array([part.sum() * (1 - _BORDER_PENALTY * _edge_share(part)) for part in parts])
    main = parts.pop(int(claims.argmax()))
    others = [part for part in parts if part.sum() > _SECOND_SPOT_POWER * main.sum()]
    hidden = sum(others, np.zeros_like(main)) > _HIDING_FLUX * main.max()
    kept = flux * _enlarged(_connected(main), len(flux))
    flags = Flags(
        overexposed=bool((clipped * (kept > 0)).mean() > _OVEREXPOSED_AREA),
        cut_by_edge=_edge_share(main) > _CUT_AT,
        multiple_spots=bool(others),
    )
    ambiguity = float(np.sort(claims)[-2] / claims.max()) if others else 0.0
    return Spot(kept, clipped, _enlarged(hidden, len(flux)), flags, _edge_share(main), ambiguity)


def overexposed_share(camera: np.ndarray, pixels: int) -> np.ndarray:
    """The overexposed share [pixels, pixels] of each cell of a photograph in 0..1."""
    clipped = (camera >= OVEREXPOSED).astype(np.float32)
    return cv2.resize(clipped, (pixels, pixels), interpolation=cv2.INTER_AREA)


def _is_glare(smooth: np.ndarray, faintest: float) -> bool:
    return smooth.max() < _GLARE_BRIGHTNESS * faintest and _edge_share(smooth) > _GLARE_EDGE_SHARE


def _label_spots(smooth: np.ndarray, least_peak: float) -> np.ndarray:
    """Number the spots from 1, and give each pixel the number of the nearest spot's core."""
    is_top = (smooth == cv2.dilate(smooth, np.ones((3, 3), np.uint8))) & (smooth >= least_peak)
    tops = np.flatnonzero(is_top)
    cores = np.zeros(smooth.shape, np.int32)
    seen = np.zeros(smooth.shape, bool)
    for top in tops[np.argsort(-smooth.flat[tops], kind="stable")]:
        if seen.flat[top]:
            continue
        core = _region(smooth > _SADDLE * smooth.flat[top], top)
        if not cores[core].any():
            cores[core] = cores.max() + 1
        seen |= core & (smooth >= smooth.flat[top]) | (cores > 0)
    if cores.max() == 1:
        return np.ones_like(cores)
    nearest = ndimage.distance_transform_edt(
        cores == 0, return_distances=False, return_indices=True
    )
    return cores[tuple(nearest)]


def _region(mask: np.ndarray, pixel: int | np.integer) -> np.ndarray:
    """The connected part of a mask that holds the pixel with this flat index."""
    labels = cv2.connectedComponents(mask.astype(np.uint8))[1]
    return labels == labels.flat[pixel]


def _connected(part: np.ndarray) -> np.ndarray:
    """The spot with its whole tail, without specks that lie apart from it."""
    body = _region(part > _TAIL_FLUX * part.max(), part.argmax())
    return cv2.dilate(body.astype(np.uint8), np.ones((3, 3), np.uint8)).astype(bool) & (part > 0)


def _enlarged(mask: np.ndarray, pixels: int) -> np.ndarray:
    return cv2.resize(mask.astype(np.float32), (pixels, pixels), interpolation=cv2.INTER_LINEAR)


def _edge_share(part: np.ndarray) -> float:
    """The highest flux on the image's border, over the peak."""
    return float(max(part[[0, -1]].max(), part[:, [0, -1]].max()) / part.max())
