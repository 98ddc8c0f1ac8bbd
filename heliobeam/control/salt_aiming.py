"""The aim points that give the most power to the salt, under the AFD that their own flux produces.

The AFD depends on the flux: less power means less flow, and flux early in a path warms the salt
for the rest of it. So the aiming problem is solved in rounds, each with the last one's AFD, and
with each column of bins weighted by what a kilowatt there does to the salt and to that AFD.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.aiming import Aiming, AimTask
from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.optimizers.problem import ROUNDING_MARGIN, Optimizer, Problem
from heliobeam.control.planning import heliostats_to_defocus, plan
from heliobeam.plant.sun import clear_sky_dni_at_elevation_w_m2, sun_angles_deg
from heliobeam.thermal.balance import HeatBalance
from heliobeam.twin import Twin

# Rounds on the flux tables. Each goes this share of the way to its new AFD and weights.
_ROUNDS = 12
_DAMPING = 0.5
# The flux that is added to a column, to find what it does to the heat balance.
_PROBE_KW_M2 = 5.0
# No bin counts less, so that a rough price cannot make light look harmful.
_LEAST_WEIGHT = 0.1
# The shares of the AFD that are left free, in turn, until the flux keeps the AFD it produces.
_SPARES = (0.001, 0.002, 0.004, 0.008, 0.016, 0.032)


def clear_sky_afd_kw_m2(twin: Twin, model: FieldModel) -> NDArray:
    """The steady AFD [B] of a salt receiver that takes all that a clear sky gives under this sun.

    It stands in for a given AFD, for the controllers that know nothing of the receiver's heat.
    """
    elevation_deg = float(sun_angles_deg(model.sun)[1])
    dni_w_m2 = clear_sky_dni_at_elevation_w_m2(elevation_deg, twin.plant.site.altitude_m)
    everyone = np.arange(len(twin.ids))
    flux_kw_m2 = model.flux_kw_m2(everyone, model.middle_m, model.power_kw(dni_w_m2))
    heat = twin.heat_balance(spread_over_rows(flux_kw_m2.clip(0), twin.receiver.shape))
    return heat.afd_kw_m2.double().numpy().ravel()


def spread_over_rows(flux_kw_m2: NDArray, shape: tuple[int, int]) -> NDArray:
    """The flux [B] with each column's power spread evenly over the receiver's height."""
    return np.tile(flux_kw_m2.reshape(shape).mean(0), shape[0])


@dataclass(frozen=True)
class SaltAimTask:
    """An aiming task whose AFD is that of a heat balance, less the share `margin`.

    `heat_balance` takes a flux [B]. The AFD that `task` comes with is not used.
    """

    task: AimTask
    heat_balance: Callable[[NDArray], HeatBalance]
    margin: float = 0.0

    def afd_kw_m2(self, flux_kw_m2: NDArray) -> NDArray:
        """The limit [B] that this flux [B] produces."""
        return self.heat_balance(flux_kw_m2).afd_kw_m2.double().numpy().ravel() * (1 - self.margin)

    def _settled_problem(self, rng: np.random.Generator) -> Problem:
        """The problem on the flux tables whose limit agrees with the flux of its own solution."""
        problem = self.task.problem
        shape = self.task.model.plant.receiver.shape
        centered_kw_m2 = problem.tables.total(problem.starting_choices(), problem.power_kw)
        # Starting from the most power there can be finds the highest flow that sustains itself.
        limit_kw_m2 = self.afd_kw_m2(spread_over_rows(centered_kw_m2, shape))
        weights = np.ones_like(limit_kw_m2)
        for _ in range(_ROUNDS):
            problem = replace(problem, limit_kw_m2=limit_kw_m2, bin_weights=weights)
            solution = PricedSweeps().solve(problem, rng)
            assert solution.prices is not None
            problem = replace(problem, start=solution.choices, prices=solution.prices)
            flux_kw_m2 = problem.tables.total(solution.choices, problem.power_kw)
            limit_kw_m2 = limit_kw_m2 + _DAMPING * (self.afd_kw_m2(flux_kw_m2) - limit_kw_m2)
            weights = weights + _DAMPING * (self._weights(flux_kw_m2, solution.prices) - weights)
        return replace(problem, limit_kw_m2=limit_kw_m2)

    def solve(self, optimizer: Optimizer, rng: np.random.Generator) -> Aiming:
        """Find aim points whose flux, on every heliostat's own beam, keeps the AFD it produces."""
        candidates = self.task.candidates
        maps = FieldMaps(self.task.model)

        def load_kw(choices: NDArray) -> NDArray:
            return self.task.power_kw * (choices < candidates.on_receiver_count)

        def flux_kw_m2(choices: NDArray) -> NDArray:
            maps.aim(candidates.aims_m(choices), choices < candidates.on_receiver_count)
            return maps.flux_kw_m2(load_kw(choices))

        def over_kw_m2(choices: NDArray) -> NDArray:
            flux = flux_kw_m2(choices)
            return flux - self.afd_kw_m2(flux) * (1 - ROUNDING_MARGIN)

        problem = self._settled_problem(rng)
        if not isinstance(optimizer, PricedSweeps):
            problem = replace(problem, start=None, prices=None)
        choices = plan(problem, optimizer, flux_kw_m2, rng).choices
        for spare in _SPARES:
            if over_kw_m2(choices).max() <= 0:
                break
            limit_kw_m2 = self.afd_kw_m2(flux_kw_m2(choices)) * (1 - spare)
            problem = replace(problem, limit_kw_m2=limit_kw_m2, start=choices)
            choices = plan(problem, PricedSweeps(warm_sweeps=0), flux_kw_m2, rng).choices
        # Defocusing lowers the flow and with it the AFD, so this last resort may have to repeat.
        while True:
            excess_kw_m2 = over_kw_m2(choices)
            dropped = heliostats_to_defocus(maps.maps, load_kw(choices), excess_kw_m2)
            if not dropped.any():
                return Aiming(choices, flux_kw_m2(choices), None)
            choices = np.where(dropped, candidates.on_receiver_count, choices)

    def _weights(self, flux_kw_m2: NDArray, prices: NDArray) -> NDArray:
        """What a kW is worth in each bin [B]: its part to the salt, and the AFD that it makes.

        `prices` [B] say what a higher AFD is worth. The bins of a column are probed together.
        """
        areas_m2 = self.task.model.areas_m2
        columns = self.task.model.plant.receiver.shape[1]
        column_of = np.arange(len(areas_m2)) % columns

        def worth_kw(flux: NDArray) -> float:
            heat = self.heat_balance(flux)
            afd_kw_m2 = heat.afd_kw_m2.double().numpy().ravel()
            return 1000 * heat.to_salt_mw + (prices * areas_m2) @ afd_kw_m2

        probes = (_PROBE_KW_M2 * (column_of == column) for column in range(columns))
        before_kw = worth_kw(flux_kw_m2)
        gains = [
            (worth_kw(flux_kw_m2 + probe) - before_kw) / (probe @ areas_m2) for probe in probes
        ]
        return np.maximum(gains, _LEAST_WEIGHT)[column_of]
