"""Protocol `projection`: single spots, carried from the aperture to the receiver and ray traced."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor

from heliobeam.evaluation.spots.simulated_spots import sampling_noise
from heliobeam.formats.plant.file import read_plant
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.projection import RULES, Projector, carried
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.tracer import ImagePlanes
from heliobeam.optics.windows import PIXELS
from heliobeam.plant.frames import vector
from heliobeam.plant.plant import Plant
from heliobeam.plant.receivers import CavityReceiver, Receiver
from heliobeam.plant.sun import random_suns
from heliobeam.reports.figures import image_rows
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.photographs.campaign import spread_subset
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin.export import load_projector

# At most so many heliostats are traced twice, to measure the sampling noise.
_NOISE_SAMPLE = 6
# Makes a cavity face north where the receiver's normals cancel, as a cylinder's do.
_NORTH_NUDGE = (0, 1e-3, 0)


@dataclass(frozen=True)
class Aperture:
    """Each heliostat's true spot under a sun of its own, and its rays by each projector."""

    truth: TrueField
    reflection: Reflection
    image_planes: ImagePlanes
    beams: dict[str, Beams]


@torch.no_grad()
def run(
    out: Path,
    plant: str,
    heliostats: int,
    rays: Mapping[str, int],
    depths_m: Sequence[float],
    cavity: Mapping[str, Any],
    checkpoints: Path | None = None,
    seed: int = 2026,
) -> Evaluation:
    """Score each projector against ray traces on the plant's receiver, in a cavity and by depth.

    `rays` gives the rays of a trace for the `spot`, the `receiver` and the `cavity`. `depths_m` are
    distances behind the aperture, and `cavity` holds the sizes of a CavityReceiver.
    """
    truth = TrueField.draw(spread_subset(read_plant(plant), heliostats, seed), seed)
    projectors = {"cnn": load_projector(checkpoints), **RULES}
    aperture = _aperture(truth, projectors, rays["spot"], seed)
    own = truth.plant.receiver
    summary: dict[str, Any] = {"data": "simulated", "heliostats": len(truth.plant.field)}
    sections = [Section("Method", _METHOD)]
    for name, receiver in (("receiver", own), ("cavity", _cavity(truth.plant, cavity))):
        summary[receiver.type], section = _on_receiver(aperture, receiver, rays[name], seed)
        sections.append(section)
    summary["by_depth_pct"] = _by_depth(aperture, depths_m, rays["spot"], seed)
    rows = [{"projector": name, **errors} for name, errors in summary["by_depth_pct"].items()]
    figure = _depth_figure(depths_m, summary["by_depth_pct"])
    tables = {"Mean spot error in percent (simulated)": rows}
    result = " ".join(
        f"On the {kind} receiver, the CNN's mean spot error against simulated ray traces is "
        f"{summary[kind]['cnn']['mean_pct']:.2f}%."
        for kind in dict.fromkeys([own.type, "cavity"])
    )
    return Evaluation(summary, [*sections, Section("Against depth", "", tables, [figure])], result)


_METHOD = (
    "Simulated. Each heliostat's spot is ray traced in a window normal to its beam, through the "
    "middle of the aperture. A projector carries it on, and the result is compared with a trace "
    "of other rays all the way from the mirror. The figures include the noise of both traces."
)


def _aperture(
    truth: TrueField, projectors: Mapping[str, Projector], rays: int, seed: int
) -> Aperture:
    plant = truth.plant
    index = torch.arange(len(plant.field))
    sun = random_suns(plant.site.latitude_deg, len(index), torch.Generator().manual_seed(seed))
    reflection = Reflection.of(plant, sun, plant.receiver.middle_m(plant.field.positions_m))
    windows = truth.windows(reflection)
    image_planes = ImagePlanes.of(reflection.aim_points_m, windows)
    spots = truth.images(index, reflection, image_planes, rays, seed + 1)
    common = (
        plant.field.positions_m,
        reflection.range_m,
        windows.size_m,
        plant.field.area_m2,
        spots,
    )
    beams = {
        name: Beams(*common, projector(spots, windows.size_m, reflection))
        for name, projector in projectors.items()
    }
    return Aperture(truth, reflection, image_planes, beams)


def _cavity(plant: Plant, sizes: Mapping[str, Any]) -> CavityReceiver:
    """A cavity whose aperture lies in the middle of the plant's receiver and faces as that does."""
    middle_m = plant.receiver.middle_m(plant.field.positions_m).mean(0)
    normal = plant.receiver.normals.mean((0, 1)) + torch.tensor(_NORTH_NUDGE)
    sizes = {**sizes, "bins": tuple(sizes["bins"])}
    return CavityReceiver(center_m=vector(middle_m), normal=vector(normal), **sizes)


def _on_receiver(
    aperture: Aperture, receiver: Receiver, rays: int, seed: int
) -> tuple[dict, Section]:
    """Each projector's errors on this receiver, for the summary and as a report section."""
    truth = aperture.truth
    reflection = aperture.reflection
    index = torch.arange(len(reflection))
    areas_m2 = receiver.areas_m2
    traced = truth.on_receiver(index, reflection, receiver, rays, seed + 2) / areas_m2
    few = index[:: math.ceil(len(index) / _NOISE_SAMPLE)]
    again = truth.on_receiver(few, reflection.select(few), receiver, rays, seed + 3) / areas_m2
    maps = {
        name: bin_beams(beams, receiver, reflection.aim_points_m, torch.ones(1), index, len(index))
        for name, beams in aperture.beams.items()
    }
    figures: dict[str, Any] = {
        name: _figures(flux, traced, areas_m2) for name, flux in maps.items()
    }
    rows = [{"projector": name, **found} for name, found in figures.items()]
    noise = sampling_noise(traced[few], again)
    figures |= {"bins": areas_m2.numel(), "sampling_noise_pct": 100 * noise}

    errors = spot_error(maps["cnn"], traced)
    shown = errors.argsort()[[0, len(index) // 2, -1]].tolist()
    titles = [f"{errors[row]:.1%} at {reflection.range_m[row]:.0f} m" for row in shown]
    picture = image_rows(
        {"traced": traced[shown], **{k: v[shown] for k, v in maps.items()}}, titles
    )
    text = f"{areas_m2.numel()} bins. The trace of {rays:,} rays has {noise:.2%} of sampling noise."
    tables = {"Spot error in percent (simulated)": rows}
    title = f"On the {receiver.type} receiver"
    return figures, Section(title, text, tables, {"The CNN's best, median and worst case": picture})


def _figures(flux: Tensor, traced: Tensor, areas_m2: Tensor) -> dict[str, float]:
    errors = 100 * spot_error(flux, traced)
    missed = ((flux - traced) * areas_m2).sum((1, 2))
    return {
        "mean_pct": float(errors.mean()),
        "median_pct": float(errors.median()),
        "worst_pct": float(errors.max()),
        "mean_by_power_pct": 100 * float(spot_error(flux * areas_m2, traced * areas_m2).mean()),
        "worst_intercept_error_pct": 100 * float(missed.abs().max()),
    }


def _by_depth(aperture: Aperture, depths_m: Sequence[float], rays: int, seed: int) -> dict:
    """Each projector's mean spot error in percent, on planes `depths_m` behind the aperture."""
    reflection = aperture.reflection
    index = torch.arange(len(reflection))
    errors: dict[str, dict[str, float]] = {name: {} for name in aperture.beams}
    for depth_m in depths_m:
        center_m = reflection.aim_points_m + depth_m * reflection.direction
        image_planes = replace(aperture.image_planes, center_m=center_m, pixels=PIXELS // 2)
        traced = aperture.truth.images(index, reflection, image_planes, rays, seed + 2)
        for name, beams in aperture.beams.items():
            projected = carried(beams.spots, beams.slopes, depth_m / beams.size_m)
            errors[name][f"{depth_m:g} m"] = 100 * float(spot_error(projected, traced).mean())
    return errors


def _depth_figure(depths_m: Sequence[float], errors: Mapping[str, Mapping[str, float]]) -> Figure:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="depth behind the aperture (m)", ylabel="spot error (%)")
    for name, by_depth in errors.items():
        axes.plot(depths_m, list(by_depth.values()), marker=".", label=name)
    axes.legend()
    return figure
