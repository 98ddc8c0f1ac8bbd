"""How long a flux map takes for a new sun, shadows included, beside SolarPILOT.

SolarPILOT comes with nrel-pysam, which needs an environment of its own:

    python -m venv pysam && pysam/bin/pip install nrel-pysam
    python scripts/benchmark_new_sun.py --solarpilot pysam/bin/python LAYOUT.csv WEATHER.csv

LAYOUT.csv is solarpilot-radial-daggett-250.csv of NREL's HALOS, and WEATHER.csv any SAM weather
file. With --earlier FOLDER, the learned twin of another checkout of heliobeam is timed as well.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from benchmark_flux import default_twin

from heliobeam import Twin
from heliobeam.formats.plant.layouts import read_layout
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import CylinderReceiver
from heliobeam.plant.sun import Site, sun_vector

# From low to high, as over a day; a low sun has more shadows to cast.
SUNS_DEG = ((95.0, 5.0), (110.0, 20.0), (135.0, 40.0), (180.0, 60.0), (240.0, 30.0))
MIRROR_M, FACETS, MIRROR_ERROR_MRAD = 12.2, (8, 2), 1.53
TOWER_M, DIAMETER_M, HEIGHT_M, BINS = 150.0, 17.0, 20.0, (24, 60)


def time_s(twin: Twin) -> tuple[float, float]:
    """The mean seconds and CPU seconds of a flux map for a new sun."""
    twin.flux(sun_vector(180.0, 45.0))
    times_s = []
    for angles_deg in SUNS_DEG:
        start_s, cpu_start_s = time.perf_counter(), time.process_time()
        twin.flux(sun_vector(*angles_deg))
        times_s.append((time.perf_counter() - start_s, time.process_time() - cpu_start_s))
    seconds, cpu_s = zip(*times_s, strict=True)
    return statistics.mean(seconds), statistics.mean(cpu_s)


def daggett(layout: str) -> Plant:
    """The plant of SolarPILOT's export, with SAM's default heliostat."""
    table = read_layout(layout)
    receiver = CylinderReceiver(
        center_m=(0, 0, TOWER_M), diameter_m=DIAMETER_M, height_m=HEIGHT_M, bins=BINS
    )
    field = Field.build(
        table.ids,
        table.positions_m,
        width_m=MIRROR_M,
        height_m=MIRROR_M,
        facets=FACETS,
        focal_length_m=((table.positions_m - (0, 0, TOWER_M)) ** 2).sum(1) ** 0.5,
        mirror_error_mrad=MIRROR_ERROR_MRAD,
    )
    return Plant(Site(34.86, -116.79, 588.0), field, receiver)


def solarpilot_time_s(python: str, plant: Plant, weather: str) -> tuple[float, ...]:
    """SolarPILOT's seconds and CPU seconds for one sun, on the same plant and bins."""
    settings = {
        "solar_resource_file": weather,
        "helio_positions_in": plant.field.positions_m[:, :2].tolist(),
        "helio_width": MIRROR_M,
        "helio_height": MIRROR_M,
        "n_facet_y": FACETS[0],
        "n_facet_x": FACETS[1],
        "helio_optical_error": MIRROR_ERROR_MRAD / 1000,
        "helio_reflectance": 0.9,
        "helio_active_fraction": 1,
        "dens_mirror": 1,
        "cant_type": 1,
        "focus_type": 1,
        "h_tower": TOWER_M,
        "rec_height": HEIGHT_M,
        "rec_aspect": HEIGHT_M / DIAMETER_M,
        "rec_absorptance": 1,
        "n_flux_y": BINS[0],
        "n_flux_x": BINS[1],
        "q_design": 250,
        "dni_des": 950,
        "land_min": 0.1,
        "land_max": 15,
    }
    script = Path(__file__).with_name("solarpilot_timing.py")
    return _printed([python, script], input=json.dumps(settings))


def earlier_time_s(checkout: str) -> tuple[float, ...]:
    """`time_s` of the learned twin, with the package and the scripts of another checkout."""
    folder = Path(checkout).absolute()
    code = (
        "import time; from benchmark_flux import default_twin, sun_vector\n"
        "twin = default_twin(1); twin.flux(sun_vector(180.0, 45.0))\n"
        "start = time.perf_counter(), time.process_time()\n"
        f"count = len([twin.flux(sun_vector(*sun)) for sun in {SUNS_DEG}])\n"
        "print((time.perf_counter() - start[0]) / count, (time.process_time() - start[1]) / count)"
    )
    path = os.pathsep.join([str(folder), str(folder / "scripts")])
    return _printed([sys.executable, "-c", code], cwd=folder, env=os.environ | {"PYTHONPATH": path})


def _printed(command: list, **options: object) -> tuple[float, ...]:
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True, **options)
    return tuple(float(word) for word in done.stdout.split()[-2:])


def report(what: str, times_s: tuple[float, ...]) -> None:
    """Print one line of the result."""
    print(f"{what}: {times_s[0]:.3f} s, {times_s[1]:.3f} CPU seconds", flush=True)


def main() -> None:
    """Print the times for the built-in Jülich field, and for the rivals that are asked for."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--solarpilot", nargs=3, metavar=("PYTHON", "LAYOUT", "WEATHER"))
    parser.add_argument("--earlier", metavar="FOLDER")
    arguments = parser.parse_args()
    for spots in ("rendered", "gaussian"):
        report(f"2,000 heliostats, {spots}", time_s(Twin.from_plant("juelich", spots=spots)))
    report("2,000 heliostats, learned", time_s(default_twin(1)))
    if arguments.earlier:
        report(f"2,000 heliostats, learned, {arguments.earlier}", earlier_time_s(arguments.earlier))
    if arguments.solarpilot:
        python, layout, weather = arguments.solarpilot
        plant = daggett(layout)
        report(f"{len(plant.field):,} heliostats, rendered", time_s(Twin.from_plant(plant)))
        report("the same, by SolarPILOT", solarpilot_time_s(python, plant, weather))


if __name__ == "__main__":
    main()
