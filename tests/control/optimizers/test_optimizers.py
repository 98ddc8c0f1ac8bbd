import itertools
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.optimize import linprog

from heliobeam.control.aiming import AimTask
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.optimizers.ant_colony import ants
from heliobeam.control.optimizers.ant_colony import colony as ant_colony
from heliobeam.control.optimizers.ant_colony.colony import AntColony
from heliobeam.control.optimizers.highs import Highs
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.control.registry import make_optimizer
from heliobeam.parts import find_part, part_names


def task_of(twin, sun, grid):
    model = FieldModel.of(twin, sun)
    afd_kw_m2 = twin.receiver.afd_map_kw_m2.double().numpy().ravel()
    return AimTask(model, grid.candidates(twin.plant), model.power_kw(900.0), afd_kw_m2)


def columns_of(twin, sun, task):
    """[N, S, B], from the twin's own `flux`, one heliostat at a time."""
    count, lit = len(twin.ids), task.candidates.on_receiver_count
    maps = np.zeros((count, lit + 1, len(task.afd_kw_m2)))
    for h, choice in itertools.product(range(count), range(lit)):
        aims_m = task.candidates.aims_m(np.full(count, choice))
        maps[h, choice] = twin.flux(sun, aims_m, 900.0, np.arange(count) == h).numpy().ravel()
    return maps


@pytest.fixture(scope="module")
def task(twin, sun):
    return task_of(twin, sun, AimGrid(5, 5))


def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("afd_of_peak", [0.35, 0.6])
@pytest.mark.parametrize("groups", [5, 2])
def test_no_choice_of_aim_points_beats_the_bound(make_twin, sun, afd_of_peak, groups):
    twin = make_twin(5, afd_of_peak=afd_of_peak)
    task = task_of(twin, sun, AimGrid(2, 3, groups))
    flux = np.zeros((1, len(task.afd_kw_m2)))
    for maps in columns_of(twin, sun, task):
        flux = (flux[:, None] + maps).reshape(-1, flux.shape[1])
    best_kw = (flux[(flux <= task.afd_kw_m2).all(1)] @ task.model.areas_m2).max()

    aiming = task.solve(PricedSweeps(), rng())
    found_kw = aiming.flux_kw_m2 @ task.model.areas_m2
    assert 0.75 * best_kw <= found_kw <= best_kw * (1 + 1e-4)
    assert best_kw <= task.bound_kw(aiming.prices) * (1 + 1e-4)
    assert best_kw <= task.bound_kw(rng().random(len(task.afd_kw_m2))) * (1 + 1e-4)


def test_the_bound_lies_just_above_the_linear_programs_optimum(task):
    problem = task.problem
    maps = np.stack([kw * problem.tables.dense(h) for h, kw in enumerate(task.power_kw)])
    count, choices, _ = maps.shape
    relaxed = linprog(
        -(maps @ task.model.areas_m2).ravel(),
        A_ub=maps.reshape(count * choices, -1).T,
        b_ub=task.afd_kw_m2,
        A_eq=np.kron(np.eye(count), np.ones(choices)),
        b_eq=np.ones(count),
    )
    bound_kw = PricedSweeps(sweeps=60).solve(problem, rng()).bound_kw
    assert -relaxed.fun * (1 - 1e-5) <= bound_kw <= -relaxed.fun * 1.01


def test_highs_finds_no_more_than_the_bound_and_little_more_than_the_sweeps(make_twin, sun):
    problem = task_of(make_twin(9, afd_of_peak=0.5), sun, AimGrid(3, 3)).problem
    exact, priced = Highs().solve(problem, rng()), PricedSweeps().solve(problem, rng())
    assert problem.overflux_kw(exact.choices) < 1e-4
    assert problem.gain_kw(exact.choices) <= priced.bound_kw * (1 + 1e-6)
    assert problem.gain_kw(priced.choices) >= 0.97 * problem.gain_kw(exact.choices)


QUICK = {
    "ant_colony": {"ants": 512, "first_runs": 200},
    "swarm": {"first_iterations": 100},
    "highs": {"gap": 0.1},
}


@pytest.mark.parametrize("name", part_names("optimizer"))
def test_every_optimizer_keeps_the_afd_on_the_twins_own_flux(twin, sun, task, name):
    optimizer = make_optimizer({"name": name, **QUICK.get(name, {})})
    aiming = task.solve(optimizer, rng())
    active = aiming.choices < task.candidates.on_receiver_count
    flux = twin.flux(sun, task.candidates.aims_m(aiming.choices), 900.0, active)
    assert (flux <= twin.receiver.afd_map_kw_m2).all()
    assert (flux * twin.receiver.areas_m2).sum() > 0.75 * task.bound_kw()


def test_grouped_tables_still_give_a_solution_that_holds_for_single_heliostats(make_twin, sun):
    twin = make_twin(150, "cylinder", afd_of_peak=0.45)
    task = task_of(twin, sun, AimGrid(7, 5, groups=10))
    aiming = task.solve(PricedSweeps(), rng())
    active = aiming.choices < task.candidates.on_receiver_count
    flux = twin.flux(sun, task.candidates.aims_m(aiming.choices), 900.0, active)
    power_kw, whole_kw = (flux * twin.receiver.areas_m2).sum(), task.bound_kw(aiming.prices)
    assert (flux <= twin.receiver.afd_map_kw_m2).all()
    assert 0.98 * whole_kw < power_kw <= whole_kw
    assert task.bound_kw(aiming.prices, rays=0) == pytest.approx(whole_kw, rel=1e-3)


def test_a_limit_on_one_bin_is_kept_wherever_it_lies(task):
    """SolarPILOT kept the flux limit on the first surface only."""
    for closed in (0, 77, len(task.afd_kw_m2) - 30):
        afd_kw_m2 = np.full_like(task.afd_kw_m2, np.inf)
        afd_kw_m2[closed] = 0.05 * task.afd_kw_m2[closed]
        aiming = replace(task, afd_kw_m2=afd_kw_m2).solve(PricedSweeps(), rng())
        assert aiming.flux_kw_m2[closed] <= afd_kw_m2[closed]
        assert aiming.flux_kw_m2.max() > task.afd_kw_m2.max()


def test_the_ants_shortcuts_never_drop_the_best_ant(task):
    problem = task.problem
    arrays, path = ant_colony._group_arrays(problem), rng().integers(0, 25, len(task.power_kw))
    over = (problem.tables.total(path, task.power_kw) - task.afd_kw_m2).astype(np.float32)
    run = ants.ColonyState(
        path, np.ones(problem.weighted_intercept.shape).cumsum(1), over, None, 0.9
    )
    results = []
    for bounds_kw in (
        ants.detour_bounds_kw(arrays, path, over),
        np.full(problem.weighted_intercept.shape, 1e12),
    ):
        best, gain_kw = np.empty((1, len(path)), np.int64), np.empty(1)
        counts, seeds = np.array([2000]), np.array([123456789012345], np.uint64)
        ants.run_packs(
            0, 1, arrays, run._replace(detour_bounds_kw=bounds_kw), counts, seeds, best, gain_kw
        )
        results.append(best[0])
        gained_kw = problem.objective_kw(best[0]) - problem.objective_kw(path)
        assert gain_kw[0] == pytest.approx(gained_kw, rel=1e-3) and gained_kw > 0
    assert np.array_equal(*results)


@pytest.mark.parametrize("follow", ["best", "pheromone"])
def test_the_colony_improves_on_its_start(task, follow):
    problem = task.problem
    choices = AntColony(ants=64, first_runs=60, follow=follow).solve(problem, rng()).choices
    assert problem.overflux_kw(choices) < 0.7 * problem.overflux_kw(problem.starting_choices())


@pytest.mark.parametrize("name", part_names("optimizer"))
def test_an_optimizers_config_holds_its_defaults(name):
    part = find_part("optimizer", name, "optimizer")
    assert part.defaults == asdict(part.cls())
