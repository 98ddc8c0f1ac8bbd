"""Flux shaping: which heliostats to use, and where each aims, to match a given flux map."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize
from torch import Tensor

from heliobeam.control.flux_tables.aim_grid import facing_across
from heliobeam.errors import InputError
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.receivers import Receiver
from heliobeam.progress import track

# The search binarizes the heliostats' shares in stages, under this growing pressure.
_PRESSURES = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
# On a receiver that goes all round, a heliostat aims within this share of a turn from its side.
_SIDEWAYS_TURNS = 0.22
# Few heliostats get stuck in local minima, and are quick: they get this many over their number
# of starts.
_FEW_HELIOSTATS = 150
_MOST_STARTS = 4
# A beam that starts far from the target's light is switched off and never finds it. Up to this
# many heliostats, none can be spared, so there is one more start with all of them on that light.
_TINY_FIELD = 8
# The aim points that this start is drawn from, along each side of the aiming surface.
_START_PLACES = 33
# Starts keep off the receiver's edges, where much of a beam would spill.
_START_RANGE = (0.1, 0.9)
# A dark beam counts as this share of a typical one, so that its steps stay finite.
_LEAST_ENERGY = 1e-3


@dataclass(frozen=True)
class FluxMatch:
    """The aim points [N, 3] and the heliostats in use [N] that come closest to a flux map.

    `error` is the spot error between `flux_kw_m2` [R, C] and the target.
    """

    aim_points_m: Tensor
    active: Tensor
    flux_kw_m2: Tensor
    error: float


def match_flux(
    beams: Beams,
    receiver: Receiver,
    target_kw_m2: Tensor,
    power_kw: Tensor,
    choose: bool = True,
    relative: bool = False,
    iterations: int = 200,
    pixels: int = 32,
    seed: int = 0,
) -> FluxMatch:
    """Match `target_kw_m2` [R, C] with beams of `power_kw` [N], from random aim points.

    With `choose`, a first layer searches for the heliostats to use. The second layer moves their
    aim points by `iterations` steps of quasi-Newton descent on the squared difference. With
    `relative`, only the target's shape counts, and every heliostat is used. The descent runs on
    `pixels`² rays a beam; the flux that is returned uses all of them.
    """
    target_kw_m2 = _checked_target(target_kw_m2, receiver).to(beams.spots.device)
    if not float(power_kw.sum()) > 0:
        raise InputError("the field sends no light at this time, so no flux map can be matched")
    fit = _Fit(beams.coarsened(pixels), receiver, target_kw_m2, power_kw, relative)
    rng = np.random.default_rng(seed)
    starts = int(np.clip(_FEW_HELIOSTATS // len(beams), 1, _MOST_STARTS))
    first_states = [fit.random_start(rng) for _ in range(starts)]
    if len(beams) <= _TINY_FIELD:
        first_states.append(fit.start_on_target(rng))
    states = [fit.search(first, choose and not relative, iterations) for first in first_states]
    state = min(states, key=lambda state: fit.mismatch(state, everyone=False)[0])
    across, down, share = torch.tensor(state, dtype=torch.float32, device=beams.spots.device)
    aims_m = receiver.aim_surface(across, down)
    flux_kw_m2 = bin_beams(beams, receiver, aims_m, power_kw * share)[0]
    error = float(spot_error(flux_kw_m2 * fit.areas_m2, target_kw_m2 * fit.areas_m2))
    return FluxMatch(aims_m.cpu(), (share > 0).cpu(), flux_kw_m2.cpu(), error)


def _checked_target(target_kw_m2: Tensor, receiver: Receiver) -> Tensor:
    target = torch.as_tensor(target_kw_m2, dtype=torch.float32).detach()
    if tuple(target.shape) != receiver.shape:
        raise InputError(
            f"the target flux has the shape {list(target.shape)}, "
            f"but the receiver has {receiver.shape[0]} × {receiver.shape[1]} bins"
        )
    if not (bool(target.isfinite().all()) and target.min() >= 0 and target.max() > 0):
        raise InputError("the target flux must be finite, nowhere negative, and not all zero")
    return target


class _Fit:
    """The least-squares fit of the field's flux to a target.

    Its state [3, N] holds each aim point's place across and down the aiming surface, and the share
    of each beam that is used. Shares lie between 0 and 1 during the search only.
    """

    def __init__(
        self, beams: Beams, receiver: Receiver, target: Tensor, power_kw: Tensor, relative: bool
    ) -> None:
        self.beams = beams
        self.receiver = receiver
        self.target = target
        self.relative = relative
        self.power_kw = power_kw.detach()
        self.areas_m2 = receiver.areas_m2.to(target.device)
        self.free_scale = relative
        if relative:
            centered = bin_beams(
                beams, receiver, receiver.middle_m(beams.positions_m), self.power_kw
            )
            self.target = target * (centered * self.areas_m2).sum() / (target * self.areas_m2).sum()
        middle = facing_across(receiver, beams.positions_m.cpu()).numpy()
        reach = _SIDEWAYS_TURNS if receiver.aim_wraps else 0.5
        self.lower = np.stack([middle - reach, 0 * middle, 0 * middle]).astype(np.float64)
        self.upper = np.stack([middle + reach, 1 + 0 * middle, 1 + 0 * middle]).astype(np.float64)

        # In these units a step of 1 changes any heliostat's flux about as much as any other's.
        spot_m2 = beams.covariance_m2.diagonal(0, -2, -1).mean(-1)
        energy = (self.power_kw**2 / (4 * torch.pi * spot_m2)).cpu().double().numpy()
        self.typical = float(energy.mean())
        self.energy = energy.clip(_LEAST_ENERGY * self.typical) / self.typical
        # The aiming surface's sides, from steps of a hundredth across and down.
        corner = torch.tensor([[0.5, 0.51, 0.5], [0.5, 0.5, 0.51]])
        points_m = receiver.aim_surface(*corner)
        sides_m = 100 * (points_m[1:] - points_m[0]).norm(dim=-1).numpy()
        per_sigma = np.sqrt(2 * spot_m2.cpu().numpy()) / sides_m[:, None]
        self.unit = np.vstack([per_sigma, np.ones(len(beams))]) / np.sqrt(self.energy)

    def search(self, state: NDArray, choose: bool, iterations: int) -> NDArray:
        """Fit from one start. With `choose`, the heliostats to use are searched first."""
        for pressure in track(_PRESSURES if choose else (), "choosing heliostats"):
            state = self.descend(state, pressure, max(iterations // 5, 1))
        state[2] = self.rounded(state[2]) if choose else 1.0
        if self.relative:
            # A free scale lets heliostats stray off the receiver, so the power is held at first.
            self.free_scale = False
            state = self.descend(state, None, max(iterations // 3, 1))
            self.free_scale = True
        return self.descend(state, None, max(iterations, 1))

    def random_start(self, rng: np.random.Generator) -> NDArray:
        """Random aim points, and equal shares that add up to the target's power."""
        state = self.lower + (self.upper - self.lower) * rng.uniform(
            *_START_RANGE, self.lower.shape
        )
        state[2] = min(float((self.target * self.areas_m2).sum() / self.power_kw.sum()), 1.0)
        return state

    def start_on_target(self, rng: np.random.Generator) -> NDArray:
        """As `random_start`, but each beam aims at a bin that is drawn by the target's power."""
        state = self.random_start(rng)
        weights = (self.target * self.areas_m2).flatten().cpu().double().numpy()
        bins = rng.choice(len(weights), state.shape[1], p=weights / weights.sum())
        bins_m = self.receiver.centers_m.flatten(0, 1).cpu()[bins]
        for heliostat, bin_m in enumerate(bins_m):
            limits = zip(self.lower[:2, heliostat], self.upper[:2, heliostat], strict=True)
            places = torch.cartesian_prod(
                *(torch.linspace(*ends, _START_PLACES) for ends in limits)
            )
            distance_m = (self.receiver.aim_surface(*places.T).cpu() - bin_m).norm(dim=-1)
            state[:2, heliostat] = places[distance_m.argmin()].numpy()
        return state

    def rounded(self, share: NDArray) -> NDArray:
        """The largest shares become 1, until they hold as much power as all the shares did."""
        power_kw = self.power_kw.cpu().numpy()
        order = np.argsort(-share, kind="stable")
        halfway_kw = np.cumsum(power_kw[order]) - power_kw[order] / 2
        used = (halfway_kw <= share @ power_kw) | (np.arange(len(share)) == 0)
        return (used[np.argsort(order)] & (power_kw > 0)).astype(np.float64)

    def descend(self, state: NDArray, pressure: float | None, steps: int) -> NDArray:
        """Improve the state by at most `steps` steps of L-BFGS-B.

        `pressure` weighs a penalty on shares between 0 and 1. With None, the shares are held.
        """
        lower = self.lower.copy()
        upper = self.upper.copy()
        if pressure is None:
            lower[2] = upper[2] = state[2]

        def loss(scaled: NDArray) -> tuple[float, NDArray]:
            trial = scaled.reshape(state.shape) * self.unit
            value, gradient = self.mismatch(trial, everyone=pressure is not None)
            value += (pressure or 0.0) * float(self.energy @ (trial[2] * (1 - trial[2])))
            gradient[2] += (pressure or 0.0) * self.energy * (1 - 2 * trial[2])
            return value, (gradient * self.unit).ravel()

        bounds = np.stack([(limit / self.unit).ravel() for limit in (lower, upper)], -1)
        options = {"maxiter": steps, "maxfun": 2 * steps + 10, "ftol": 1e-9, "maxcor": 20}
        first = (state / self.unit).ravel()
        best = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return (best.x.reshape(state.shape) * self.unit).clip(lower, upper)

    def mismatch(self, state: NDArray, everyone: bool) -> tuple[float, NDArray]:
        """The squared difference from the target, and its gradient [3, N] by the state.

        Heliostats with a share of 0 are skipped, unless `everyone` is set.
        """
        device = self.target.device
        index = torch.from_numpy(np.flatnonzero((state[2] > 0) | everyone)).to(device)
        with torch.inference_mode(False), torch.enable_grad():
            values = torch.tensor(state, dtype=torch.float32, device=device, requires_grad=True)
            across, down, share = values[:, index]
            aims_m = self.receiver.aim_surface(across, down)
            power_kw = self.power_kw[index] * share
            flux = bin_beams(self.beams, self.receiver, aims_m, power_kw, index=index)[0]
            target = self.target
            if self.free_scale:
                total_kw = (flux * self.areas_m2).sum().clamp_min(1e-9)
                flux = flux * (target * self.areas_m2).sum() / total_kw
            value = ((flux - target).double() ** 2 * self.areas_m2).sum() / self.typical
            value.backward()
        assert values.grad is not None
        return value.item(), values.grad.cpu().double().numpy()
