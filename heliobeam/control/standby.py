"""Where defocused beams wait, clear of the receiver."""

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.optics.beams import beam_frames
from heliobeam.plant.plant import Plant
from heliobeam.twin import Twin

# Above the receiver, and to its right and left. Below it stands the tower.
POINTS_EACH = 3
# A beam waits this many of its standard deviations from the receiver, beyond its mirror's outline.
_CLEAR_SIGMAS = 4.0
# The standard deviation of the sun's disc about each axis.
_SUN_SIGMA_MRAD = 2.3
# A plant file may state a smaller error than its mirrors have, so at least this is allowed for.
_LEAST_MIRROR_ERROR_MRAD = 2.0
# This many bins, spread evenly, stand for the receiver's outline.
_OUTLINE_BINS = 600


def standby_points_m(twin: Twin) -> NDArray:
    """The points [N, 3, 3] at which each beam may wait. It starts the day at the first.

    They are those of the plant file's `receiver.standby_m` that are nearest to the receiver, and
    clear of it, as the heliostat sees them. Without any, they lie above, right and left of it.
    """
    plant = twin.plant
    positions_m = plant.field.positions_m.cpu()
    frames = beam_frames(positions_m, plant.receiver.middle_m(positions_m)).numpy()
    middle_m = frames[:, 0]
    right = frames[:, 1]
    up = frames[:, 2]
    lowest_m, highest_m = _outline_m(plant, frames)
    clearance_m = _clearance_m(twin, middle_m)
    if not plant.standby_m:
        points_m = [
            middle_m + up * (highest_m[:, 1] + clearance_m)[:, None],
            middle_m + right * (highest_m[:, 0] + clearance_m)[:, None],
            middle_m + right * (lowest_m[:, 0] - clearance_m)[:, None],
        ]
        return np.stack(points_m, 1).astype(np.float32)

    given_m = np.array(plant.standby_m, np.float32)
    across_m = _as_seen_m(given_m, positions_m.numpy(), frames)
    gap_m = np.maximum(across_m - highest_m[:, None], lowest_m[:, None] - across_m).max(-1)
    # Where no point is clear of the receiver for a heliostat, the clearest has to serve.
    clear = gap_m >= np.minimum(clearance_m, gap_m.max(1))[:, None]
    distance_m = np.where(clear, np.linalg.norm(across_m, axis=-1), np.inf)
    rank = np.minimum(np.arange(POINTS_EACH), clear.sum(1, keepdims=True) - 1)
    return given_m[np.take_along_axis(distance_m.argsort(1, kind="stable"), rank, 1)]


def _as_seen_m(points_m: NDArray, positions_m: NDArray, frames: NDArray) -> NDArray:
    """How far right and up [N, P, 2] of the receiver's middle each heliostat sees the points."""
    range_m = np.linalg.norm(frames[:, 0] - positions_m, axis=-1)
    axes = frames[:, 1:]
    local_m = points_m @ axes.transpose(0, 2, 1) - (axes @ positions_m[..., None])[:, None, :, 0]
    angles = np.arctan2(local_m[..., :2], local_m[..., 2:])
    return angles * range_m[:, None, None]


def _outline_m(plant: Plant, frames: NDArray) -> tuple[NDArray, NDArray]:
    """The lowest and the highest [N, 2] right and up at which each heliostat sees the receiver."""
    centers_m = plant.receiver.centers_m.reshape(-1, 3).cpu()
    # A random choice cannot fall into step with the columns, as every n-th bin would.
    chosen = torch.randperm(len(centers_m), generator=torch.Generator().manual_seed(0))
    outline_m = centers_m[chosen[:_OUTLINE_BINS]].numpy()
    across_m = _as_seen_m(outline_m, plant.field.positions_m.cpu().numpy(), frames)
    bin_m = float((plant.receiver.areas_m2.sum() / len(outline_m)).sqrt())
    return across_m.min(1) - bin_m, across_m.max(1) + bin_m


def _clearance_m(twin: Twin, middle_m: NDArray) -> NDArray:
    """How far [N] from its middle a beam has next to no light, under any sun."""
    field = twin.plant.field.to("cpu")
    tracking_mrad = twin.tracking_error_mrad.numpy()
    range_m = np.linalg.norm(middle_m - field.positions_m.numpy(), axis=-1)
    mirror_mrad = field.mirror_error_mrad.numpy().clip(_LEAST_MIRROR_ERROR_MRAD)
    sigma_mrad = np.sqrt(4 * mirror_mrad**2 + _SUN_SIGMA_MRAD**2 + tracking_mrad**2)
    # Under an oblique sun, a spot is about as large as its mirror.
    return field.size_m.amax(-1).numpy() / 2 + _CLEAR_SIGMAS * sigma_mrad * range_m / 1000
