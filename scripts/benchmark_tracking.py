"""How long a field's tracking calibration takes, and the motor positions of a large field.

The records are simulated, with drift, jumps and wrong records for the fit to find.
"""

import argparse
import time
from dataclasses import replace

import numpy as np

from heliobeam.formats.plant.file import read_plant
from heliobeam.plant.drives import Drive
from heliobeam.plant.field import Field
from heliobeam.simulation.photographs.campaign import spread_subset
from heliobeam.simulation.photographs.spot_positions import simulate_records
from heliobeam.simulation.plant.mounts import TrueMounts
from heliobeam.tracking.field_fit import calibrate

ALIGNMENT_ERROR_MRAD = 20
CENTROID_NOISE_M = 0.03
DRIFT_PER_RECORD_MRAD = 0.05
JUMP_CHANCE = 0.002
WRONG_CHANCE = 0.02
EVENT_MRAD = 20
# Push rods cost more than rotary drives. These reach every pose of the field.
RODS = [
    Drive(150_000, zero_rad, 1, stroke_m=0.05, first_side_m=0.33, second_side_m=0.34).checked_row()
    for zero_rad in (-0.7, -1.4)
]
SUN = (0.3, -0.6, 0.74)
REPEATS = 15


def main() -> None:
    """Print the time of the fit, and the median time of the motor positions."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heliostats", type=int, default=2000)
    parser.add_argument("--records", type=int, default=50)
    parser.add_argument("--aims", type=int, default=10_000)
    arguments = parser.parse_args()

    plant = spread_subset(read_plant("juelich"), arguments.heliostats, 0)
    sizes = {name: getattr(plant.field, name) for name in ("width_m", "height_m", "focal_length_m")}
    field = Field.build(
        plant.field.ids, plant.field.positions_m, **sizes, drives=RODS, mirror_offset_m=0.175
    )
    plant = plant.with_field(replace(field, mount=plant.field.mount))
    rng = np.random.default_rng(0)
    shape = (len(field), arguments.records, 2)

    def events_mrad(chance: float) -> np.ndarray:
        return rng.normal(0, EVENT_MRAD, shape) * (rng.random((*shape[:2], 1)) < chance)

    changes_mrad = rng.normal(0, DRIFT_PER_RECORD_MRAD, shape) + events_mrad(JUMP_CHANCE)
    zeros_mrad = changes_mrad.cumsum(1) + events_mrad(WRONG_CHANCE)
    mounts = TrueMounts.draw(plant.field, ALIGNMENT_ERROR_MRAD, 0)
    records = simulate_records(plant, mounts, arguments.records, CENTROID_NOISE_M, rng, zeros_mrad)

    start_s, start_cpu_s = time.perf_counter(), time.process_time()
    tracking = calibrate(plant, records).tracking
    print(
        f"{tracking} with {len(tracking.jumps)} jumps: {time.perf_counter() - start_s:.1f} s "
        f"({time.process_time() - start_cpu_s:.1f} s of CPU)"
    )

    rows = np.arange(arguments.aims) % len(field)
    ids = [field.ids[row] for row in rows]
    aims_m = plant.receiver.middle_m(field.positions_m[rows])
    times_s = []
    for _ in range(REPEATS):
        start_s = time.perf_counter()
        tracking.motor_positions(ids, SUN, aims_m)
        times_s.append(time.perf_counter() - start_s)
    print(f"Motor positions for {len(ids):,}: {1000 * np.median(times_s):.1f} ms")


if __name__ == "__main__":
    main()
