"""Tell the spot from other light in a flux image, and say what is wrong with it."""

from dataclasses import asdict, dataclass

import cv2
import numpy as np
from scipy import ndimage

from heliobeam.calibration.image_files import resized

OVEREXPOSED = 249.5 / 255

_GRID = 64
# Two peaks are two spots if the flux between them falls below this share of the lower one.
_SADDLE = 0.2
_FAINTEST_PEAK = 0.06
_SECOND_SPOT_POWER = 0.02
_CUT_AT = 0.1
_OVEREXPOSED_AREA = 5e-5


@dataclass(frozen=True)
class Flags:
    no_spot: bool = False
    overexposed: bool = False
    cut_by_edge: bool = False
    multiple_spots: bool = False

    @property
    def raised(self) -> list[str]:
        return [name for name, value in asdict(self).items() if value]


@dataclass(frozen=True, eq=False)
class Spot:
    """The main spot of one image. The three square images cover that whole image.

    `overexposed` and `hidden` (by a second spot) are each pixel's share, from 0 to 1. `edge` is
    the highest flux on the border over the peak, and `rival` how nearly another spot could be
    the one that was meant, up to 1.
    """

    flux: np.ndarray
    overexposed: np.ndarray
    hidden: np.ndarray
    flags: Flags
    edge_share: float = 0.0
    ambiguity: float = 0.0

    @property
    def centroid(self) -> tuple[float, float]:
        """Across and down, as fractions of the image. Not a number without a spot."""
        if self.flags.no_spot:
            return float("nan"), float("nan")
        places = (np.arange(len(self.flux)) + 0.5) / len(self.flux)
        across, down = (self.flux.sum(axis) @ places / self.flux.sum() for axis in (0, 1))
        return float(across), float(down)


def find_spot(flux: np.ndarray, faintest: float, camera: np.ndarray | None = None) -> Spot:
    """The main spot in a square flux image. Light that peaks below `faintest` is no spot."""
    flux, nothing = flux.clip(0), np.zeros_like(flux)
    smooth = cv2.GaussianBlur(resized(flux, _GRID, _GRID), (0, 0), 0.8)
    clipped = nothing if camera is None else overexposed_share(camera, len(flux))
    # Faint light that is brightest on the border is glare from beyond it.
    if smooth.max() <= faintest or (smooth.max() < 3 * faintest and _edge(smooth) > 0.95):
        return Spot(nothing, clipped, nothing, Flags(no_spot=True))
    owner = _territories(smooth, max(faintest / 2, _FAINTEST_PEAK * float(smooth.max())))
    parts = [smooth * (owner == number) for number in range(1, owner.max() + 1)]
    # A heliostat is aimed at the target's middle, so light at the border is more likely a stray.
    claims = np.array([part.sum() * (1 - 0.8 * _edge(part)) for part in parts])
    main = parts.pop(int(claims.argmax()))
    others = [part for part in parts if part.sum() > _SECOND_SPOT_POWER * main.sum()]
    hidden = sum(others, np.zeros_like(main)) > 0.01 * main.max()
    kept = flux * _spread(_connected(main), len(flux))
    flags = Flags(
        overexposed=bool((clipped * (kept > 0)).mean() > _OVEREXPOSED_AREA),
        cut_by_edge=_edge(main) > _CUT_AT,
        multiple_spots=bool(others),
    )
    rival = float(np.sort(claims)[-2] / claims.max()) if others else 0.0
    return Spot(kept, clipped, _spread(hidden, len(flux)), flags, _edge(main), rival)


def overexposed_share(camera: np.ndarray, pixels: int) -> np.ndarray:
    clipped = (camera >= OVEREXPOSED).astype(np.float32)
    return cv2.resize(clipped, (pixels, pixels), interpolation=cv2.INTER_AREA)


def _territories(smooth: np.ndarray, least_peak: float) -> np.ndarray:
    """Each pixel's spot, counted from 1: that of the nearest core."""
    is_top = (smooth == cv2.dilate(smooth, np.ones((3, 3), np.uint8))) & (smooth >= least_peak)
    tops = np.flatnonzero(is_top)
    cores, seen = np.zeros(smooth.shape, np.int32), np.zeros(smooth.shape, bool)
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
    labels = cv2.connectedComponents(mask.astype(np.uint8))[1]
    return labels == labels.flat[pixel]


def _connected(part: np.ndarray) -> np.ndarray:
    """The spot with its whole tail, without specks that lie apart from it."""
    body = _region(part > 0.002 * part.max(), part.argmax())
    return cv2.dilate(body.astype(np.uint8), np.ones((3, 3), np.uint8)).astype(bool) & (part > 0)


def _spread(mask: np.ndarray, pixels: int) -> np.ndarray:
    return cv2.resize(mask.astype(np.float32), (pixels, pixels), interpolation=cv2.INTER_LINEAR)


def _edge(part: np.ndarray) -> float:
    return float(max(part[[0, -1]].max(), part[:, [0, -1]].max()) / part.max())
