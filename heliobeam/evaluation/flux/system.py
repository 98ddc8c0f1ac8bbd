"""Protocol `system`: the total flux of twins that were learned from simulated photographs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure
from torch import Tensor

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.evaluation.flux.error_propagation import propagation
from heliobeam.evaluation.flux.total_flux import deviations
from heliobeam.evaluation.spots.simulated_spots import photographed_spots, true_spots
from heliobeam.formats.plant.file import read_plant
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.sun import sun_vector
from heliobeam.progress import track
from heliobeam.reports.figures import image_rows
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.photographs.campaign import PhotographPlan, spread_subset, with_targets
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin import Twin
from heliobeam.twin.export import build_twin, load_projector

# The error propagation learns each heliostat anew for every perturbation, so it takes only a few.
_PROPAGATION_HELIOSTATS = 12
_PROPAGATION_TEST_SPOTS = 5
# The sun's declination at midsummer, which is the tilt of the Earth's axis.
_SOLSTICE_DECLINATION_DEG = 23.44


def run(
    out: Path,
    plant: str,
    generators: Sequence[str],
    field_sizes: Sequence[int],
    tracking_mrad: Sequence[float],
    images: int,
    draws: int,
    rays: int,
    checkpoints: Path | None = None,
    seed: int = 2026,
) -> Evaluation:
    """Compare each twin's planned total flux with the true field's (Kuhl 2025, section 7.1).

    A twin is learned with each of `generators` from `images` photographs a heliostat. It is scored
    for each of `field_sizes` (heliostats) and `tracking_mrad` (standard deviations), over `draws`
    draws of the tracking errors. A true spot is traced with `rays` rays.
    """
    described = replace(with_targets(read_plant(plant)), tracking_error_mrad=0.0)
    truth = TrueField.draw(spread_subset(described, max(field_sizes), seed), seed)
    plan = PhotographPlan.draw(truth.plant, images, seed)
    spots = photographed_spots(truth, plan, Segmenter.load(checkpoints), seed)
    twins = {name: _twin(truth, spots, name, checkpoints) for name in generators}
    sun = _midsummer_noon(truth)
    true = _true_beams(truth, rays, checkpoints)
    believed = {name: twin.beams(sun).to("cpu") for name, twin in twins.items()} | {"true": true}

    rows, pictures = [], {}
    cases = [(size, name) for size in sorted(field_sizes) for name in believed]
    for size, name in track(cases, "Aiming and drawing tracking errors"):
        index = truth.plant.field.index_of(spread_subset(truth.plant, size, seed).field.ids)
        beams = (believed[name].select(index), true.select(index))
        found = deviations(*beams, truth.plant.receiver, tracking_mrad, draws, seed)
        for sigma_mrad, one in zip(tracking_mrad, found, strict=True):
            rows.append(
                {"twin": name, "heliostats": len(index), "tracking_mrad": sigma_mrad, **one.figures}
            )
        middle = found[len(found) // 2]
        pictures[name] = [middle.predicted_kw_m2, middle.expected_kw_m2]

    stages = _propagation(twins[generators[0]], truth, plan, spots, true, rays, seed)
    summary = {"data": "simulated", "images": images, "total_flux": rows, "propagation": stages}
    return Evaluation(summary, _sections(rows, pictures, stages, images))


def _twin(truth: TrueField, spots: SpotSet, generator: str, checkpoints: Path | None) -> Twin:
    rows = spots.rows_by_heliostat()

    def load(names: Sequence[str]) -> SpotSet:
        return spots.select([row for name in names for row in rows.get(name, [])])

    return build_twin(truth.plant, load, generator, checkpoints=checkpoints)


def _midsummer_noon(truth: TrueField) -> Tensor:
    latitude_deg = truth.plant.site.latitude_deg
    elevation_deg = 90 - abs(latitude_deg) + _SOLSTICE_DECLINATION_DEG
    return sun_vector(180.0 * (latitude_deg > 0), elevation_deg)


@torch.no_grad()
def _true_beams(truth: TrueField, rays: int, checkpoints: Path | None) -> Beams:
    """The true beams at midsummer noon. As in the thesis, they too pass through the projector."""
    sun = _midsummer_noon(truth)
    plant = truth.plant
    beams = truth.beams(sun, rays)
    reflection = Reflection.of(plant, sun, plant.receiver.middle_m(plant.field.positions_m))
    return replace(beams, slopes=load_projector(checkpoints)(beams.spots, beams.size_m, reflection))


def _propagation(
    twin: Twin,
    truth: TrueField,
    plan: PhotographPlan,
    spots: SpotSet,
    true: Beams,
    rays: int,
    seed: int,
) -> dict[str, Any]:
    """Each stage's own error on a few heliostats, and what the perturbations make of them."""
    names = spread_subset(truth.plant, _PROPAGATION_HELIOSTATS, seed).field.ids
    context = spots.select([row for row, name in enumerate(spots.heliostats) if name in names])
    same = plan.select(torch.tensor([int(record) - 1 for record in context.ids]))
    index = truth.plant.field.index_of(list(dict.fromkeys(context.heliostats)))
    few = truth.select(index)
    test_plan = PhotographPlan.draw(few.plant, _PROPAGATION_TEST_SPOTS, seed + 1)
    test = true_spots(few, test_plan, rays, seed)

    sun = _midsummer_noon(truth)
    receiver = twin.receiver
    reflection = Reflection.of(truth.plant, sun, twin.default_aim_points_m[index], index)
    traced = truth.on_receiver(index, reflection, receiver, rays, seed + 1) / receiver.areas_m2
    maps = torch.arange(len(index))
    projected = bin_beams(
        true, receiver, reflection.aim_points_m, torch.ones(1), maps, len(maps), index
    )
    errors = {
        "segmenter": spot_error(
            context.flux, true_spots(truth, same, rays, seed).flux, context.unknown
        ),
        "generator": spot_error(twin.predict_like(test), test.flux),
        "projector": spot_error(projected, traced),
    }
    means = {stage: float(values.mean()) for stage, values in errors.items()}
    return {
        "stage_errors_pct": {stage: 100 * error for stage, error in means.items()},
        "perturbations": propagation(twin, context, test, means, sun, seed),
    }


def _sections(rows: list[dict], pictures: dict, stages: dict, images: int) -> list[Section]:
    method = (
        f"Simulated. Each twin is learned from {images} photographs a heliostat, and aims for a "
        "flat top at midsummer noon. The true field follows with tracking errors. The mean "
        "deviation is the spot error of the expected total flux; the maximum is the 99% quantile, "
        "over the draws, of the worst bin's deviation over the peak flux. The twin named true has "
        "the true spots, and shows the floor that tracking error leaves."
    )
    figures = {
        "Against the field's size": _curves(rows),
        "The largest field, at the middle tracking error": image_rows(
            pictures, ["predicted", "true"]
        ),
    }
    tables = {
        "Each stage's own spot error in percent": [stages["stage_errors_pct"]],
        "By perturbation": [{"perturbation": k, **v} for k, v in stages["perturbations"].items()],
    }
    return [
        Section("Total flux", method, {"Deviations in percent (simulated)": rows}, figures),
        Section(
            "Error propagation", "Equations 4.9 to 4.11 of the thesis, for the first twin.", tables
        ),
    ]


def _curves(rows: list[dict]) -> Figure:
    """The mean and the largest deviation against the field's size, for each tracking error."""
    sigmas = list(dict.fromkeys(row["tracking_mrad"] for row in rows))
    twins = list(dict.fromkeys(row["twin"] for row in rows))
    figure = Figure(figsize=(3.2 * len(sigmas) + 0.5, 5.6), layout="constrained")
    grid = figure.subplots(2, len(sigmas), sharex=True, sharey="row", squeeze=False)
    for line, key in zip(grid, ("mean_deviation_pct", "max_deviation_pct"), strict=True):
        line[0].set_ylabel(f"{key.split('_')[0]} deviation (%)")
        for axes, sigma in zip(line, sigmas, strict=True):
            axes.set(title=f"{sigma:g} mrad", xlabel="heliostats")
            for twin in twins:
                own = [row for row in rows if (row["twin"], row["tracking_mrad"]) == (twin, sigma)]
                axes.plot([r["heliostats"] for r in own], [r[key] for r in own], ".-", label=twin)
    grid[0, 0].legend()
    return figure
