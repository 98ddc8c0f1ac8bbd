"""Times ARTIST for benchmark_flux.py, in ARTIST's own environment: SCENARIO.h5 HELIOSTATS.

Each heliostat sends 100,000 rays (4 facets of 50 × 50 points, 10 rays each) to the receiver,
without blocking. Prints the seconds taken.
"""

import sys
import time

import artist.raytracing  # noqa: F401  (must come before artist.scenario)
import h5py
import torch
from artist.raytracing.heliostat_ray_tracer import HeliostatRayTracer
from artist.scenario.scenario import Scenario

# On a CPU the fastest of 5, 10, 25 and 100.
BATCH = 25
CPU = torch.device("cpu")


def trace(scenario: Scenario, count: int) -> torch.Tensor:
    """The flux image [50, 50] of `count` copies of the scenario's first heliostat."""
    group = scenario.heliostat_field.heliostat_groups[0]
    mask = torch.zeros(group.number_of_heliostats, dtype=torch.int32)
    mask[0] = count
    sunlight = torch.tensor([0.0, 0.7071, -0.7071, 0.0]).repeat(count, 1)
    targets = torch.full((count,), scenario.solar_tower.target_name_to_index["receiver"])
    aims = scenario.solar_tower.get_centers_of_target_areas(targets, device=CPU)
    group.activate_heliostats(mask, device=CPU)
    group.align_surfaces_with_incident_ray_directions(aims, sunlight, mask, device=CPU)
    tracer = HeliostatRayTracer(
        scenario, group, blocking_active=False, bitmap_resolution=torch.tensor([50, 50])
    )
    return tracer.trace_rays(sunlight, mask, targets, device=CPU)[0].sum(0)


@torch.no_grad()
def main() -> None:
    """Trace one batch to warm up, and print the seconds that all heliostats take."""
    with h5py.File(sys.argv[1]) as file:
        scenario = Scenario.load_scenario_from_hdf5(file, device=CPU)
    scenario.set_number_of_rays(10)
    if not trace(scenario, BATCH).sum() > 0:
        sys.exit("ARTIST's rays miss its receiver")
    start = time.perf_counter()
    for _ in range(int(sys.argv[2]) // BATCH):
        trace(scenario, BATCH)
    print(time.perf_counter() - start)


if __name__ == "__main__":
    main()
