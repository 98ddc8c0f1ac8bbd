"""Which of the planned moves can be made in one step, with the AFD kept all along the way."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.slew import slewed, turn_deg

# The most moments of a step at which the flux is checked.
_MOST_MOMENTS = 64
# A beam further than this many of its sigmas from the receiver puts nothing on it.
_REACH_SIGMAS = 4.0
# About this many moving beams cross different bins. The errors of more overlap, and partly cancel.
_CROSSING_APART = 4
# A beam further than this many of its sigmas from both ends of its route lights bins that it only
# crosses.
_CROSSING_SIGMAS = 1.5
# Of two beams that overfill a bin, the one that would stay there waits: it can follow later,
# whereas one that has to cross the bin would find its way barred.
_ARRIVAL_WEIGHT = 3.0


@dataclass(frozen=True)
class Room:
    """The flux [B] that moves may add, on their way and where they end.

    Unless `counts_on_leaving`, a beam that moves is not trusted to free the place that it had.
    """

    on_the_way_kw_m2: NDArray
    at_the_end_kw_m2: NDArray
    counts_on_leaving: bool


def safe_moves(
    model: FieldModel,
    from_m: NDArray,
    to_m: NDArray,
    load_kw: NDArray,
    room: Room,
    settings: GuardedSettings,
) -> tuple[NDArray, NDArray]:
    """The beams [N] that can go straight to `to_m` together, and those [N] that were checked.

    All beams start at once and turn equally fast. So the flux passes through the same states at
    any speed, and moments are counted in the angle turned. Beams without `load_kw` are free to go.
    """
    turns_deg = turn_deg(model.positions_m, from_m, to_m)
    moves = (from_m != to_m).any(1)
    movers = np.flatnonzero(moves & (load_kw > 0))
    allowed = moves & (load_kw <= 0)
    checked = moves.copy()
    if not len(movers):
        return allowed, checked

    narrow_deg = np.degrees(np.quantile(model.sigma_mrad, 0.1) / 1000)
    longest_deg = turns_deg[movers].max()
    count = int(np.clip(longest_deg / (settings.route_spacing * narrow_deg) + 1, 1, _MOST_MOMENTS))
    turned_deg = np.linspace(0, longest_deg, count + 1)
    ends = (model.positions_m[movers], from_m[movers], to_m[movers])
    points_m = np.stack([ends[1], *(slewed(*ends, deg) for deg in turned_deg[1:-1]), ends[2]], 1)
    is_new = np.ones(points_m.shape[:2], bool)
    is_new[:, 1:] = (points_m[:, 1:] != points_m[:, :-1]).any(-1)
    needs_map = is_new & _is_near_receiver(model, movers, points_m)

    # What does not fit the budget waits for the next step.
    most_maps = max(settings.route_budget // len(model.areas_m2), count + 1)
    kept = int(np.searchsorted(needs_map.sum(1).cumsum(), most_maps, side="right"))
    checked[movers[kept:]] = False
    movers, points_m, is_new, needs_map = (a[:kept] for a in (movers, points_m, is_new, needs_map))
    owners = movers[np.nonzero(needs_map)[0]]
    maps = np.zeros((len(owners) + 1, len(model.areas_m2)), np.float32)  # the first is dark
    maps[1:] = model.maps(owners, points_m[needs_map])
    doubt = 1 + settings.crossing_error / np.sqrt(max(len(movers) / _CROSSING_APART, 1))
    factors = np.where(_is_crossing(model, movers, points_m)[needs_map], doubt, 1.0)
    maps[1:] *= (load_kw[owners] * factors)[:, None].astype(np.float32)
    rows = needs_map.cumsum().reshape(needs_map.shape) * needs_map
    # A beam that has arrived keeps the map of its last new point.
    rows = np.take_along_axis(rows, np.maximum.accumulate(is_new * np.arange(count + 1), 1), 1)

    free_kw_m2 = np.tile(room.on_the_way_kw_m2.astype(np.float32), (count, 1))
    free_kw_m2[-1] = room.at_the_end_kw_m2
    least_change = -np.inf if room.counts_on_leaving else 0.0
    allowed[movers] = _largest_safe_set(maps, rows, free_kw_m2, least_change)
    return allowed, checked


def _is_crossing(model: FieldModel, movers: NDArray, points_m: NDArray) -> NDArray:
    """Whether the beams [n] at `points_m` [n, T, 3] are far [n, T] from both ends of their way."""
    positions_m = model.positions_m[movers, None]
    from_start_deg, to_end_deg = (
        turn_deg(positions_m, points_m[:, [end]], points_m) for end in (0, -1)
    )
    far_deg = np.degrees(_CROSSING_SIGMAS * model.sigma_mrad[movers, None] / 1000)
    return np.minimum(from_start_deg, to_end_deg) > far_deg


def _is_near_receiver(model: FieldModel, movers: NDArray, points_m: NDArray) -> NDArray:
    """Whether the beams [n] at `points_m` [n, T, 3] can put light on the receiver [n, T]."""
    centers_m = model.plant.receiver.centers_m.reshape(-1, 3).cpu().numpy()
    center_m = centers_m.mean(0)
    radius_m = np.linalg.norm(centers_m - center_m, axis=1).max() + np.sqrt(model.areas_m2.max())
    positions_m = model.positions_m[movers]
    range_m = np.linalg.norm(center_m - positions_m, axis=1)
    reach = np.arcsin((radius_m / range_m).clip(max=1))
    reach += _REACH_SIGMAS * model.sigma_mrad[movers] / 1000
    return turn_deg(positions_m[:, None], center_m, points_m) < np.degrees(reach)[:, None]


@numba.njit(cache=True)
def _take_room(maps: NDArray, rows: NDArray, free: NDArray, least: float, sign: float) -> None:
    """Take from `free` [T, B] what one beam's move adds, or with `sign` -1 give it back."""
    start = maps[rows[0]]
    for moment in range(len(free)):
        flux = maps[rows[moment + 1]]
        for b in range(len(flux)):
            free[moment, b] -= np.float32(sign) * max(flux[b] - start[b], np.float32(least))


@numba.njit(cache=True)
def _fits(maps: NDArray, rows: NDArray, free: NDArray) -> bool:
    start = maps[rows[0]]
    for moment in range(len(free)):
        flux = maps[rows[moment + 1]]
        for b in range(len(flux)):
            if flux[b] - start[b] > max(free[moment, b], 0):
                return False
    return True


@numba.njit(cache=True)
def _largest_safe_set(maps: NDArray, rows: NDArray, free: NDArray, least: float) -> NDArray:
    """Start with all moves, so that beams can trade places, and hold back the worst in turn.

    Beam h has the flux `maps[rows[h, t]]` at moment t, and `free` [T, B] is the room at each
    moment after the start. Those that were held back then go after all, if they fit.
    """
    goes = np.ones(len(rows), np.bool_)
    for h in range(len(rows)):
        _take_room(maps, rows[h], free, least, 1.0)
    while free.min() < 0:
        moment, b = divmod(free.argmin(), free.shape[1])
        worst = -1
        most = 0.0
        for mover in np.flatnonzero(goes):
            h = int(mover)
            added = maps[rows[h, moment + 1], b] - maps[rows[h, 0], b]
            if rows[h, moment + 1] == rows[h, -1]:
                added *= _ARRIVAL_WEIGHT
            if added > most:
                worst = h
                most = added
        if worst < 0:
            free[moment, b] = 0  # only rounding is left
        else:
            goes[worst] = False
            _take_room(maps, rows[worst], free, least, -1.0)
    any_added = True
    while any_added:
        any_added = False
        for mover in np.flatnonzero(~goes):
            h = int(mover)
            if _fits(maps, rows[h], free):
                _take_room(maps, rows[h], free, least, 1.0)
                goes[h] = True
                any_added = True
    return goes
