"""How long a heat balance takes, on the commercial plant's cylinder of 24 × 60 bins."""

import time
from dataclasses import replace

import numpy as np

from heliobeam import Twin
from heliobeam.formats.plant.file import read_plant
from heliobeam.plant.receivers.salt_circuit import SaltCircuit, crossing_paths
from heliobeam.plant.sun import equinox_noon_sun

# 18 panels do not line up with 60 columns, which is the slower case.
PANELS = 18
REPEATS = 100


def main() -> None:
    """Print the median time of `Twin.heat_balance`, at full load and at the least flow."""
    plant = read_plant("commercial")
    circuit = SaltCircuit(
        panels=PANELS,
        tube_outer_mm=40,
        tube_wall_mm=1.25,
        flow_paths=crossing_paths(PANELS, PANELS // 2),
    )
    twin = Twin.from_plant(replace(plant, receiver=replace(plant.receiver, salt=circuit)))
    flux_kw_m2 = twin.flux(equinox_noon_sun(plant.site), dni_w_m2=950)
    for load in (1.0, 0.1):
        twin.heat_balance(load * flux_kw_m2)
        times_s = []
        for _ in range(REPEATS):
            started_s = time.perf_counter()
            twin.heat_balance(load * flux_kw_m2)
            times_s.append(time.perf_counter() - started_s)
        print(f"heat balance at {load:.0%} load: {1000 * np.median(times_s):.1f} ms")


if __name__ == "__main__":
    main()
