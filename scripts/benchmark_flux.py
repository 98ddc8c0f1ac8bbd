"""How fast the default twin gives the receiver's flux, beside ARTIST.

ARTIST needs an environment of its own, since its OpenCV clashes with heliobeam's:

    python -m venv artist && artist/bin/pip install artist-csp==2.0.0
    python scripts/benchmark_flux.py --artist artist/bin/python SCENARIO.h5

SCENARIO.h5 is any ARTIST scenario of Jülich. Without --artist only heliobeam is timed.
"""

import argparse
import resource
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch

from heliobeam import Twin
from heliobeam.evaluation.spots.simulated_spots import true_spots
from heliobeam.formats.plant.file import read_plant
from heliobeam.models.slope_prior import GRID
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.photographs.campaign import PhotographPlan, spread_subset
from heliobeam.simulation.plant.mirrors import draw_slope_errors
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.export import load_projector
from heliobeam.twin.mirror_state import CODE_SIZE, MirrorState
from heliobeam.twin.spot_models import load_spot_model


def default_twin(copies: int) -> Twin:
    """The built-in field, `copies` times side by side.

    Its mirrors are drawn instead of learned, and the memories are those of four heliostats.
    """
    plant = read_plant("juelich")
    count = len(plant.field)
    slopes_mrad = draw_slope_errors(plant.field, torch.Generator().manual_seed(0), GRID)
    state = MirrorState.rigid(torch.full((count,), 0.3), slopes_mrad.movedim(-1, 1).flatten(2))
    steps = [[0, 0], [0, 1], [1, 0], [-1, 0], [1, 1], [-1, 1], [0, 2], [1, 2], [-1, 2], [0, 3]]
    offsets_m = torch.tensor([[255.0 * x, 280.0 * y, 0] for x, y in steps[:copies]])
    positions_m = (offsets_m[:, None] + plant.field.positions_m).flatten(0, 1)
    field = replace(
        plant.field.select(torch.arange(count).repeat(copies)),
        ids=tuple(map(str, range(len(positions_m)))),
        positions_m=positions_m,
        focal_length_m=(plant.receiver.middle_m(positions_m) - positions_m).norm(dim=-1),
    )
    model = load_spot_model("joined")
    few = TrueField.draw(spread_subset(plant, 4, 0), 0)
    seen = CalibrationSpots.of(
        few.plant, true_spots(few, PhotographPlan.draw(few.plant, 25, 0), 200_000, 0)
    )
    memories = model.transformer.encode(seen)[torch.arange(count) % 4, CODE_SIZE:]
    return replace(
        Twin.from_plant(plant.with_field(field)),
        model=model,
        codes=torch.cat([state.codes, memories], -1).repeat(copies, 1),
        projector=load_projector(),
    )


def median_s(work: Callable[[int], object], repeats: int) -> float:
    """The median time of `repeats` calls of `work`, which is given the call's number."""
    times_s = []
    for repeat in range(repeats):
        start = time.perf_counter()
        work(repeat)
        times_s.append(time.perf_counter() - start)
    return statistics.median(times_s)


def timings_s(twin: Twin, repeats: int) -> dict[str, float]:
    """The median time of a flux map for a new sun, for new aim points, and with gradients."""
    sun = sun_vector(180.0, 45.0)
    generator = torch.Generator().manual_seed(0)
    aims_m = twin.default_aim_points_m + 0.7 * torch.randn(len(twin.ids), 3, generator=generator)

    def with_gradients(repeat: int) -> None:
        twin.flux(sun, (aims_m + 0.01 * repeat).requires_grad_()).square().sum().backward()

    new_sun_s = median_s(
        lambda repeat: twin.flux(sun_vector(150.0 + repeat, 40.0), aims_m), repeats
    )
    with_gradients(0)
    return {
        "a new sun position": new_sun_s,
        "new aim points": median_s(lambda repeat: twin.flux(sun, aims_m + 0.01 * repeat), repeats),
        "new aim points, with gradients": median_s(with_gradients, repeats),
    }


def artist_time_s(python: str, scenario: str) -> float:
    """The time that ARTIST takes for 2,000 heliostats, run by the interpreter `python`.

    ARTIST leaves a log in its working folder, so it gets a temporary one.
    """
    paths = (python, Path(__file__).with_name("artist_timing.py"), scenario)
    command = [*(Path(path).absolute() for path in paths), "2000"]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=folder)
    return float(done.stdout.split()[-1])


def main() -> None:
    """Print the times for 2,000 and 20,000 heliostats, and ARTIST's if it is asked for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--artist", nargs=2, metavar=("PYTHON", "SCENARIO"))
    artist = parser.parse_args().artist
    small = timings_s(default_twin(1), repeats=7)
    artist_s = None
    if artist:
        artist_s = artist_time_s(*artist)
        print(f"ARTIST, 2,000 heliostats of 100,000 rays: {artist_s:.1f} s")
    for what, seconds in small.items():
        ratio = f" ({artist_s / seconds:.0f} times as fast)" if artist_s else ""
        print(f"2,000 heliostats, {what}: {seconds:.3f} s{ratio}")
    for what, seconds in timings_s(default_twin(10), 3).items():
        ratio = seconds / small[what]
        print(f"20,000 heliostats, {what}: {seconds:.2f} s ({ratio:.1f} times as long)")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB")


if __name__ == "__main__":
    main()
