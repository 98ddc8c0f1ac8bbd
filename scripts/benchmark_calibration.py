"""How fast `segment` is, and how much memory `prepare` needs, on simulated photographs.

    python scripts/benchmark_calibration.py [--segment 1500] [--prepare 20000]

Each runs as the real command, in its own process. Unix only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from heliobeam.formats.images import write_png
from heliobeam.formats.paint.writer import write_plant, write_record
from heliobeam.formats.plant.file import read_plant
from heliobeam.plant.frames import vector
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.photographs.camera import Camera
from heliobeam.simulation.photographs.campaign import spread_subset
from heliobeam.simulation.photographs.spot_bank import traced_spots

DIFFERENT_IMAGES = 96
IMAGES_PER_HELIOSTAT = 100


@dataclass(frozen=True)
class Cost:
    """The time and the peak memory that a command took."""

    wall_s: float
    cpu_s: float
    peak_mb: float


def cost_of(*words: str) -> Cost:
    """Run `heliobeam` with these arguments in a process of its own, and measure it."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "heliobeam", *words]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"heliobeam {words[0]} failed")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_mb)


def benchmark_segment(folder: Path, images: list[np.ndarray], count: int) -> None:
    """Print how many images a second `segment` takes, over `count` copies of `images`."""
    for number in range(count):
        write_png(folder / "images" / f"{number}.png", images[number % len(images)])
    one = cost_of("segment", f"images={folder / 'images/0.png'}", f"out={folder / 'one'}")
    many = cost_of("segment", f"images={folder / 'images'}", f"out={folder / 'many'}")
    print(
        f"segment, {count} images: {count / (many.wall_s - one.wall_s):.0f} a second after "
        f"{one.wall_s:.1f} s of start-up, {count / many.wall_s:.0f} with it; "
        f"{1e3 * (many.cpu_s - one.cpu_s) / count:.1f} ms of CPU an image"
    )


def benchmark_prepare(folder: Path, images: list[np.ndarray], count: int) -> None:
    """Print the memory and time of `prepare` on `count` records, and of running it again."""
    plant = spread_subset(read_plant("juelich"), max(1, count // IMAGES_PER_HELIOSTAT), 0)
    rng = np.random.default_rng(0)
    data = folder / "campaign"
    write_plant(data, plant)
    for number in range(count):
        heliostat = plant.field.ids[number % len(plant.field)]
        target = rng.choice(plant.targets)
        sun = vector(sun_vector(rng.uniform(90, 270), rng.uniform(10, 60)))
        image = images[rng.integers(len(images))]
        write_record(data, plant, str(number), heliostat, target.name, sun, target.center_m, image)
    for name in ("prepare", "prepare again"):
        cost = cost_of("prepare", f"data={data}", f"out={folder / 'dataset'}")
        print(f"{name}, {count} images: {cost.peak_mb:.0f} MB at most, {cost.wall_s:.0f} s")


def main() -> None:
    """Simulate the photographs, and run the benchmarks that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--segment", type=int, default=1500, help="images; 0 skips it")
    parser.add_argument("--prepare", type=int, default=20000, help="images; 0 skips it")
    counts = parser.parse_args()
    rng = np.random.default_rng(0)
    spots = traced_spots(DIFFERENT_IMAGES, 0).numpy()
    camera = Camera(rng)
    images = [camera.photograph(spot, number % 3) for number, spot in enumerate(spots)]
    with tempfile.TemporaryDirectory() as folder:
        if counts.segment:
            benchmark_segment(Path(folder), images, counts.segment)
        if counts.prepare:
            benchmark_prepare(Path(folder), images, counts.prepare)


if __name__ == "__main__":
    main()
