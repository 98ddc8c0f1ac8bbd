"""How long the export of a field takes, from 25 prepared spots a heliostat to the twin's file.

To keep the set-up short, 100 heliostats are ray traced and each stands in for several.
"""

import argparse
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.evaluation.spots.simulated_spots import true_spots
from heliobeam.formats.plant.file import read_plant
from heliobeam.simulation.photographs.campaign import PhotographPlan, spread_subset
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin.export import build_twin
from heliobeam.twin.spot_models import DEFAULT_GENERATOR

TRACED_HELIOSTATS = 100
SPOTS_EACH = 25
# Pixels above this share of a spot's peak are marked overexposed, as in a real photograph.
OVEREXPOSED_SHARE = 0.85


def main() -> None:
    """Print the export's time and the file's size for each spot model that is asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heliostats", type=int, default=2000)
    parser.add_argument("generators", nargs="*", default=["transformer", DEFAULT_GENERATOR])
    arguments = parser.parse_args()

    truth = TrueField.draw(spread_subset(read_plant("juelich"), TRACED_HELIOSTATS, 0), 0)
    traced = true_spots(truth, PhotographPlan.draw(truth.plant, SPOTS_EACH, 0), 1_000_000, 0)
    traced = replace(
        traced, overexposed=traced.flux > OVEREXPOSED_SHARE * traced.flux.amax((1, 2), keepdim=True)
    )
    numbers = range(arguments.heliostats)
    field = truth.plant.field.select([number % TRACED_HELIOSTATS for number in numbers])
    plant = truth.plant.with_field(replace(field, ids=tuple(map(str, numbers))))

    def load(names: Sequence[str]) -> SpotSet:
        spots = traced.select(
            [
                int(name) % TRACED_HELIOSTATS * SPOTS_EACH + i
                for name in names
                for i in range(SPOTS_EACH)
            ]
        )
        return replace(spots, heliostats=tuple(name for name in names for _ in range(SPOTS_EACH)))

    for generator in arguments.generators:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "field.twin"
            start = time.perf_counter()
            build_twin(plant, load, generator).save(path)
            seconds = time.perf_counter() - start
            size_mb = path.stat().st_size / 1e6
        print(
            f"{generator}, {len(numbers):,} heliostats: {seconds:.0f} s, a file of {size_mb:.0f} MB"
        )


if __name__ == "__main__":
    main()
