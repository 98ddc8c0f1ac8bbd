"""Small turns between the candidates, which level the flux that the maps have shown.

A move to another candidate shifts a beam so far that its own errors land elsewhere, and so leaves
new ripples. A small turn keeps what was learned, and its effect is nearly linear. So each step
solves for the turns d, in sigmas of each beam:

    maximize  gain · d − stiffness · |d|² / 2   subject to   flux + margin + slopes · d ≤ limit
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.search import Task
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.tables import Candidates

# The turn, in beam sigmas, over which the slopes are taken.
_NUDGE = 0.1
# A bin that is over by this share of its AFD weighs as much as the mean beam's whole power.
_SOFTNESS = 0.002
# The turns are solved for, checked on the corrected twin, and solved for again, this often.
_PASSES = 3
# Iterations of the search for the bins' prices in each pass.
_ITERATIONS = 30


@dataclass(frozen=True)
class Trim:
    """New aim points [N, 3], and the power that they put on the receiver."""

    aims_m: NDArray
    gain_kw: float


@dataclass(frozen=True)
class _Slopes:
    """What each of the 2 n turns does, per beam sigma.

    It shifts the aim point by `steps_m` [n, 2, 3], raises each bin by `flux` [2 n, B] of its AFD,
    and gains `gain` [2 n] of the mean beam's power. `weight` [2 n] is its beam's power over that
    mean. It stays between `lowest` and `highest` [2 n].
    """

    heliostats: NDArray
    steps_m: NDArray
    flux: NDArray
    gain: NDArray
    weight: NDArray
    lowest: NDArray
    highest: NDArray

    def of(self, chosen: NDArray) -> "_Slopes":
        """Those of the beams `chosen` among the n."""
        turns = (2 * chosen[:, None] + [0, 1]).ravel()
        of_turns = (self.flux, self.gain, self.weight, self.lowest, self.highest)
        return _Slopes(
            self.heliostats[chosen], self.steps_m[chosen], *(each[turns] for each in of_turns)
        )

    def turns(self, prices: NDArray, stiffness: float) -> NDArray:
        """The turns [2 n] that pay best at the bins' `prices` [B]."""
        net = self.gain - self.flux @ prices.astype(np.float32)
        return np.clip(net / (stiffness * self.weight), self.lowest, self.highest)


def trimmed(
    task: Task,
    goal: BeamPositions,
    choices: NDArray,
    limit_kw_m2: NDArray,
    most_movers: int | None,
    worth_all: float,
    settings: GuardedSettings,
    rng: np.random.Generator,
) -> Trim | None:
    """The goal with small turns of all beams or of `most_movers`; None if that is not safe.

    All turn in any case if that gains the share `worth_all` of the power.
    `choices` [N] are the candidates nearest to the goal, and `limit_kw_m2` [B] is what the flux
    with its margin should keep.
    """
    movable = np.flatnonzero(goal.lit & ~task.stuck & (task.load_kw > 0))
    if not len(movable):
        return None
    affordable = max(settings.trim_budget // len(limit_kw_m2), 1)
    heliostats = np.sort(rng.permutation(movable)[:affordable])
    slopes = _slopes(task, goal, choices, heliostats, settings)

    def room(beams: BeamPositions) -> NDArray:
        upper_kw_m2 = task.estimate(beams).upper_bound_kw_m2(settings.sigmas)
        return np.nan_to_num((limit_kw_m2 - upper_kw_m2) / task.afd_kw_m2.clip(1e-9), nan=1.0)

    stiffness = settings.trim_stiffness
    free = room(goal)
    prices = _prices(slopes, free, stiffness, np.zeros(len(free)))
    gain_of_all = float(slopes.turns(prices, stiffness) @ slopes.gain) / len(heliostats)
    if gain_of_all > worth_all:
        most_movers = None
    if most_movers is not None:
        sizes = (slopes.turns(prices, stiffness) ** 2 * slopes.weight).reshape(-1, 2).sum(1)
        slopes = slopes.of(np.argsort(-sizes)[:most_movers])
        stiffness *= settings.few_stiffness_share
        prices = _prices(slopes, free, stiffness, prices)
    beams = goal
    gain_kw = 0.0
    for number in range(_PASSES):
        turns = slopes.turns(prices, stiffness)
        aims_m = goal.aims_m.copy()
        aims_m[slopes.heliostats] += (turns.reshape(-1, 2, 1) * slopes.steps_m).sum(1)
        beams = BeamPositions(aims_m, goal.lit)
        # The next maps give back the margin that a turn needs. Only where beams are to rest does
        # it count as a loss, so that they do not chase the noise.
        if number == 0 or most_movers is not None:
            gain_kw = task.gain_kw(beams)
        if number < _PASSES - 1:
            # The room now allows for that margin, and for the flux's curvature.
            corrected = room(beams) + turns @ slopes.flux
            free = corrected if number == 0 else (free + corrected) / 2
            prices = _prices(slopes, free, stiffness, prices)
    held_kw_m2 = task.estimate(beams).upper_bound_kw_m2(settings.hold_share * settings.sigmas)
    return Trim(beams.aims_m, gain_kw) if (held_kw_m2 <= task.afd_kw_m2).all() else None


def _prices(slopes: _Slopes, room: NDArray, stiffness: float, start: NDArray) -> NDArray:
    """The Lagrange multipliers [B] of the limits, which leave each bin `room` [B] of its AFD."""
    # Scaled by its own curvature, each price is about as hard to find as any other.
    scale = 1 / np.sqrt((1 / (stiffness * slopes.weight)) @ slopes.flux**2 + _SOFTNESS**2)

    def dual(scaled: NDArray) -> tuple[float, NDArray]:
        prices = scale * scaled
        turns = slopes.turns(prices, stiffness)
        left = room - turns @ slopes.flux
        value = turns @ (slopes.gain - stiffness * slopes.weight * turns / 2) + prices @ left
        return value + _SOFTNESS**2 * prices @ prices / 2, scale * (left + _SOFTNESS**2 * prices)

    bounds = np.tile([0.0, np.inf], (len(room), 1))
    options = {"maxiter": _ITERATIONS}
    found = minimize(
        dual, start / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return scale * found.x


def _slopes(
    task: Task,
    goal: BeamPositions,
    choices: NDArray,
    heliostats: NDArray,
    settings: GuardedSettings,
) -> _Slopes:
    predictor = task.predictor
    factor = task.estimate(goal).margin_factor(settings.sigmas) / task.afd_kw_m2.clip(1e-9)
    model = predictor.maps.model
    aims_m = goal.aims_m[heliostats]
    spacings_m, before, after = _grid_around(task.tables.candidates, choices, goal.aims_m)
    spacings_m, before, after = spacings_m[heliostats], before[heliostats], after[heliostats]

    direction = aims_m - model.positions_m[heliostats]
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    seen_m = np.linalg.norm(np.cross(spacings_m, direction[:, None]), axis=-1)
    sigmas_each = (seen_m / predictor.sigma_m[heliostats, None]).clip(_NUDGE)
    steps_m = (spacings_m / sigmas_each[..., None]).astype(np.float32)

    base = predictor.maps.maps[heliostats]
    per_kw = np.stack(
        [model.maps(heliostats, aims_m + _NUDGE * steps_m[:, axis]) - base for axis in (0, 1)], 1
    ).reshape(-1, base.shape[1]) / np.float32(_NUDGE)
    load_kw = task.load_kw[heliostats].repeat(2)
    mean_kw = max(float(task.power_kw[heliostats].mean()), 1e-9)
    gain = per_kw @ task.tables.areas_m2 * task.power_kw[heliostats].repeat(2) / mean_kw
    most = settings.trim_sigmas
    return _Slopes(
        heliostats,
        steps_m,
        per_kw * np.outer(load_kw, factor).astype(np.float32),
        gain.astype(np.float32),
        (load_kw / load_kw.mean()).astype(np.float32),
        -(before * sigmas_each).clip(0, most).ravel().astype(np.float32),
        (after * sigmas_each).clip(0, most).ravel().astype(np.float32),
    )


def _grid_around(
    candidates: Candidates, choices: NDArray, aims_m: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The steps [N, 2, 3] to the next row and column, and how many [N, 2] lie before and after.

    Turns keep to the part of the receiver that the candidates span.
    """
    sizes = np.array([candidates.rows, candidates.columns])
    place = np.stack(candidates.row_and_column(choices), 1).clip(0, sizes - 1)

    def point_m(at: NDArray) -> NDArray:
        return candidates.aims_m(at[:, 0] * candidates.columns + at[:, 1])

    spacings = []
    for one in np.eye(2, dtype=int):
        low, high = ((place + sign * one).clip(0, sizes - 1) for sign in (-1, 1))
        spacings.append((point_m(high) - point_m(low)) / (high - low).sum(1).clip(1)[:, None])
    spacings_m = np.stack(spacings, 1)
    along_m2 = (spacings_m * (aims_m - point_m(place))[:, None]).sum(-1)
    exact = place + along_m2 / (spacings_m**2).sum(-1).clip(1e-12)
    return spacings_m, exact, sizes - 1 - exact
