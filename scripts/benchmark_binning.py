"""How long new aim points take on each kind of receiver, and how long a controller's tables take.

Times are CPU seconds on one thread. The cylinder, the cavity and the meshes have 1,440 bins each,
and the meshes are that same cylinder and cavity, cut into triangles.
"""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from heliobeam import Twin
from heliobeam.control.flux_tables.aim_grid import AimGrid
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.formats.plant.file import read_plant
from heliobeam.optics.binning import bin_beams
from heliobeam.plant.receivers import CavityReceiver, CylinderReceiver, MeshReceiver, Receiver
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.photographs.campaign import spread_subset

SUN = sun_vector(170.0, 45.0)
CENTER_M = (0.0, 0.0, 55.0)
NORMAL = (0.0, 0.9063, -0.4226)


def as_mesh(receiver: Receiver) -> MeshReceiver:
    """Two triangles between each four neighbouring bins' middles, all the way round."""
    rows, columns = receiver.shape
    numbers = torch.arange(rows * columns).view(rows, columns)
    top, bottom = numbers[:-1], numbers[1:]
    halves = [(top, bottom, top.roll(-1, 1)), (top.roll(-1, 1), bottom, bottom.roll(-1, 1))]
    faces = torch.cat([torch.stack(corners, -1).view(-1, 3) for corners in halves])
    vertices_m = receiver.centers_m.reshape(-1, 3)
    return MeshReceiver(vertices_m=vertices_m, faces=faces, center_m=CENTER_M, normal=NORMAL)


def cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of `repeats` calls, which leaves out the first one's compiling."""
    times_s = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times_s.append(time.process_time() - start)
    return min(times_s)


def new_aim_points_s(twin: Twin, receiver: Receiver) -> tuple[float, float]:
    """The time for the twin's flux on this receiver, without and with gradients."""
    beams = twin.beams(SUN)
    power_kw = beams.power_kw(1000.0)
    offsets_m = 0.5 * torch.randn(len(beams), 3, generator=torch.Generator().manual_seed(0))
    aims_m = receiver.middle_m(beams.positions_m) + offsets_m

    def with_gradients() -> None:
        flux_kw_m2 = bin_beams(beams, receiver, aims_m.clone().requires_grad_(), power_kw)
        flux_kw_m2.square().sum().backward()

    return cpu_s(lambda: bin_beams(beams, receiver, aims_m, power_kw)), cpu_s(with_gradients, 2)


def print_tables(name: str, twin: Twin) -> None:
    """Print the time of the default grid's flux tables, and of every heliostat's own map."""
    model = FieldModel.of(twin, SUN)
    candidates = AimGrid().candidates(twin.plant)
    everyone = np.arange(len(twin.ids))
    maps_s = cpu_s(lambda: model.maps(everyone, model.middle_m))
    tables_s = cpu_s(lambda: model.tables(candidates), repeats=1)
    print(f"{name}: flux tables {tables_s:.2f} s, each heliostat's map {maps_s:.3f} s")


def main() -> None:
    """Print the times for Jülich's field on each receiver, and those of two plants' tables."""
    torch.set_num_threads(1)
    plant = read_plant("juelich")
    cylinder = CylinderReceiver(center_m=CENTER_M, diameter_m=4.0, height_m=5.0, bins=(24, 60))
    cavity = CavityReceiver(
        center_m=CENTER_M,
        normal=NORMAL,
        aperture_diameter_m=3.0,
        diameter_m=4.0,
        depth_m=3.0,
        bins=(24, 60),
    )
    receivers = {
        "cylinder": cylinder,
        "Jülich's own, 2,500 bins": plant.receiver,
        "cavity": cavity,
        "mesh of the cylinder": as_mesh(replace(cylinder, bins=(19, 40))),
        "mesh of the cavity": as_mesh(replace(cavity, bins=(19, 40))),
    }
    twin = Twin.from_plant(plant, "cpu")
    times_s = {name: new_aim_points_s(twin, receiver) for name, receiver in receivers.items()}
    for name, (plain_s, gradients_s) in times_s.items():
        ratio = plain_s / times_s["cylinder"][0]
        print(
            f"2,000 heliostats, {name}: {plain_s:.3f} s ({ratio:.1f} times the cylinder), "
            f"{gradients_s:.3f} s with gradients"
        )
    few = replace(spread_subset(plant, 500, 0), receiver=cavity)
    print_tables("500 heliostats, cavity", Twin.from_plant(few, "cpu"))
    print_tables("commercial", Twin.from_plant("commercial", "cpu"))


if __name__ == "__main__":
    main()
