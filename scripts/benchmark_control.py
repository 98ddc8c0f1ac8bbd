"""Time the controllers on simulated plants.

Usage: python scripts/benchmark_control.py [PART ...] | day FILE

The parts are moving_sun, published, guarded, optimizers and large; without arguments all of them
run. `day` replays a weather file, and prints the memory in use.
"""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from heliobeam import Twin
from heliobeam.control.aiming import AimTask
from heliobeam.control.controllers.base import PAPER_GRID
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.optimizers.ant_colony.colony import AntColony
from heliobeam.control.optimizers.highs import Highs
from heliobeam.control.optimizers.lagrangian.solver import PricedSweeps
from heliobeam.formats.plant.file import read_plant
from heliobeam.plant.field import Field
from heliobeam.plant.sun import Site, sun_vector
from heliobeam.simulation.closed_loop import ClosedLoop
from heliobeam.simulation.plant.radial_layout import RadialLayout
from heliobeam.simulation.scenario import Scenario

NOISY = {"noise": 0.02}
PAUSE_S = 1.5
RNG = np.random.default_rng(0)


@contextmanager
def timed(label: str) -> Iterator[None]:
    """Print the seconds that the block takes."""
    started_s = time.perf_counter()
    yield
    print(f"{label}: {time.perf_counter() - started_s:.2f} s", flush=True)


def peak_memory_gb() -> float:
    """The most memory that this process has held so far, as Linux counts it."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def commercial_task(grid: AimGrid) -> AimTask:
    """The commercial plant at noon, with a DNI of 1000 W/m² and 800 kW/m² allowed in each bin."""
    twin = Twin.from_plant("commercial", spots="gaussian")
    model = FieldModel.of(twin, sun_vector(180, 61.5))
    return AimTask(model, grid.candidates(twin.plant), model.power_kw(1000), np.full(1440, 800.0))


def compile_kernels() -> None:
    """Run each optimizer once on a small plant, so that no timing includes its compilation."""
    closed_loop = ClosedLoop(
        Scenario.named("small", steps=1), Twin.from_plant("small", spots="gaussian")
    )
    closed_loop.run("guarded", grid={"rows": 3, "columns": 3})
    closed_loop.run("fixed", optimizer={"name": "ant_colony", "first_runs": 1})


def published() -> None:
    """Time the ant colony and the model predictive controller at their papers' sizes."""
    problem = commercial_task(replace(PAPER_GRID, columns=36)).problem
    groups, aim_points = problem.weighted_intercept.shape
    label = f"ant colony, 16,384 ants × 50 runs, {groups} groups, {aim_points} aim points"
    with timed(f"{label}, from the middle"):
        start = AntColony(first_runs=50).solve(problem, RNG).choices
    with timed(f"{label}, from that solution"):
        AntColony().solve(replace(problem, start=start), RNG)
    run = ClosedLoop(
        Scenario.named("sector", steps=8), Twin.from_plant("sector", spots="gaussian")
    ).run("mpc")
    print(f"mpc step on sector, slowest: {run.column('solve_s')[1:].max():.2f} s")


def report_steps(closed_loop: ClosedLoop, label: str) -> None:
    """Run the guarded controller, and print its step times, gap to the bound and exceedance."""
    steps = list(closed_loop.loop(closed_loop.controller("guarded")))
    times_s = [step.solve_s for step, _, _ in steps]
    gap_pct = max(100 * (1 - command.power_mw / command.bound_mw) for _, _, command in steps[2:])
    worst_pct = max(step.exceedance_pct for step, _, _ in steps[1:])
    print(
        f"{label}: first step with beams and tables {times_s[0]:.2f} s, first measurement "
        f"{times_s[1]:.2f} s, later steps {np.median(times_s[2:]):.2f} s (slowest "
        f"{max(times_s[2:]):.2f} s), at most {gap_pct:.3f}% below the bound, "
        f"exceedance {worst_pct:.2f}%, peak memory so far {peak_memory_gb():.1f} GB"
    )


def guarded() -> None:
    """Time the flux tables and the guarded controller on the commercial plant."""
    twin = Twin.from_plant("commercial", spots="gaussian")
    candidates = AimGrid().candidates(twin.plant)
    with timed("beams and tables of the default grid for a new sun, 6,482 heliostats"):
        FieldModel.of(twin, sun_vector(150, 50)).tables(candidates)
    for name in ("commercial_narrow", "commercial_cloud"):
        report_steps(
            ClosedLoop(Scenario.named(name, steps=14, sensor=NOISY), twin), f"guarded, {name}"
        )


def moving_sun(plant_name: str = "commercial", steps: int = 80) -> None:
    """Time guarded's steps on its default grid, while the sun moves for ten minutes.

    A closed loop is run first. Its observations are then given to a fresh controller with 1.5 s
    between the steps, so that the simulated plant takes none of that time.
    """
    scenario = Scenario.named(
        "commercial_narrow", time="2025-06-21T10:00Z", dni=None, steps=steps, sensor=NOISY
    )
    twin = Twin.from_plant(plant_name)
    closed_loop = ClosedLoop(scenario, twin)
    controller = closed_loop.controller("guarded")
    plant = closed_loop.start()
    recorded = []
    for _ in range(steps + 1):
        observation = plant.observe()
        command = controller.step(observation)
        plant.apply(command)
        recorded.append((observation, command))

    del closed_loop, plant
    controller = ClosedLoop(scenario, twin).controller("guarded")
    times_s = []
    same_commands = 0
    for observation, earlier in recorded:
        started_s = time.perf_counter()
        command = controller.step(observation)
        times_s.append(time.perf_counter() - started_s)
        same_commands += command.aim_points_m.equal(earlier.aim_points_m)
        time.sleep(PAUSE_S)
    print(
        f"guarded under a moving sun, {len(twin.ids):,} heliostats: first step {times_s[0]:.2f} s, "
        f"then a median of {np.median(times_s[1:]):.3f} s and at worst {max(times_s[1:]):.3f} s "
        f"(step {1 + np.argmax(times_s[1:])}); {same_commands} of {len(recorded)} commands are "
        "those of the run without pauses"
    )


def optimizers() -> None:
    """Compare the optimizers' time and power on one problem."""
    problem = commercial_task(replace(PAPER_GRID, columns=3)).problem
    bound_kw = PricedSweeps().solve(problem, RNG).bound_kw
    print(f"200 groups, 39 aim points each, 1,440 bins; the bound is {bound_kw / 1000:.2f} MW")
    for optimizer in (PricedSweeps(), AntColony(first_runs=50), AntColony(), Highs(20.0)):
        started_s = time.perf_counter()
        choices = optimizer.solve(problem, RNG).choices
        runs = f" ({optimizer.first_runs} runs)" if isinstance(optimizer, AntColony) else ""
        print(
            f"  {type(optimizer).__name__}{runs}: {time.perf_counter() - started_s:.2f} s, "
            f"{100 * problem.gain_kw(choices) / bound_kw:.2f}% of the bound, "
            f"peak {problem.tables.total(choices, problem.power_kw).max():.1f} kW/m²"
        )


def large() -> None:
    """Time the guarded controller on 50,000 heliostats."""
    plant = read_plant("commercial")
    positions_m = RadialLayout(50_000, 4, 4, 190, 120, 1.2, north_shift=0.2).positions_m()
    field = Field.build(
        [str(number) for number in range(len(positions_m))],
        positions_m,
        width_m=4,
        height_m=4,
        focal_length_m=np.linalg.norm(positions_m - [0, 0, 190], axis=1),
    )
    scenario = Scenario.named("commercial_narrow", steps=4, sensor=NOISY)
    closed_loop = ClosedLoop(scenario, Twin.from_plant(plant.with_field(field), spots="gaussian"))
    report_steps(closed_loop, "guarded, 50,000 heliostats (memory includes the simulated plant)")


def day(weather: str) -> None:
    """Replay a day of the file `weather`, and print the power and the memory as it goes.

    The small plant is moved to Tonopah, whose typical year is the usual SAM weather file.
    """
    scenario = Scenario.named("day", weather=weather, time="2025-03-21T05:30-08:00", sensor=NOISY)
    plant = replace(read_plant("small"), site=Site(38.07, -117.08, 1655))
    closed_loop = ClosedLoop(scenario, Twin.from_plant(plant, spots="gaussian"))
    energy_mwh = 0.0
    worst_pct = -100.0
    for step, _, _ in closed_loop.loop(closed_loop.controller("guarded")):
        energy_mwh += step.power_mw * scenario.step_s / 3600
        worst_pct = max(worst_pct, step.exceedance_pct)
        if step.step % 25 == 0:
            print(
                f"{step.time_s / 3600:4.1f} h: {step.power_mw:.3f} MW, exceedance "
                f"{step.exceedance_pct:.1f}%, peak memory {peak_memory_gb():.3f} GB"
            )
    print(f"{energy_mwh:.2f} MWh, largest exceedance {worst_pct:.2f}%")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (moving_sun, published, guarded, optimizers, large)}
    compile_kernels()
    if sys.argv[1:2] == ["day"]:
        day(sys.argv[2])
    else:
        for name in sys.argv[1:] or parts:
            parts[name]()
