"""Protocol `system`: the total flux of twins that were learned from simulated photographs."""

import json
import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from heliobeam import __version__
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.errors import InputError
from heliobeam.evaluation.flux.error_propagation import propagation
from heliobeam.evaluation.flux.total_flux import deviations
from heliobeam.evaluation.flux.traced_field import TracedField
from heliobeam.evaluation.spots.simulated_spots import photographed_spots, true_spots
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.storage.atomic import write_json
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import sun_vector
from heliobeam.progress import track
from heliobeam.reports.page import Evaluation
from heliobeam.reports.system import system_result, system_sections
from heliobeam.simulation.photographs.campaign import PhotographPlan, spread_subset, with_targets
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin import Twin
from heliobeam.twin.export import build_twin, load_projector

# The error propagation learns each heliostat anew for every perturbation, so it takes only a few.
_PROPAGATION_HELIOSTATS = 12
_PROPAGATION_TEST_SPOTS = 5
# The deviations are shares, so any DNI gives the same ones.
_DNI_W_M2 = 1000.0
# The sun's declination at midsummer, which is the tilt of the Earth's axis.
_SOLSTICE_DECLINATION_DEG = 23.44


@dataclass(frozen=True)
class _Settings:
    """All that a seed's figures depend on; see `run`."""

    plant: str
    generators: list[str]
    field_sizes: list[int]
    tracking_mrad: list[float]
    images: int
    draws: int
    rays: int
    checkpoints: Path | None


def run(
    out: Path,
    plant: str,
    generators: Sequence[str],
    field_sizes: Sequence[int],
    tracking_mrad: Sequence[float],
    images: int,
    draws: int,
    rays: int,
    seeds: int = 5,
    checkpoints: Path | None = None,
    seed: int = 2026,
) -> Evaluation:
    """Compare each twin's planned total flux with the true field's (Kuhl 2025, section 7.1).

    A twin is learned with each of `generators` from `images` photographs a heliostat. It is scored
    for each of `field_sizes` (heliostats) and `tracking_mrad` (standard deviations), over `draws`
    draws of the tracking errors. A true spot is traced with `rays` rays.

    Each of the `seeds` has its own heliostats, flaws, photographs and tracking errors. A run that
    was stopped goes on after its last whole seed.
    """
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"seeds={seeds} must be a whole number above 0")
    lists = (list(generators), sorted(field_sizes), list(tracking_mrad))
    settings = _Settings(plant, *lists, images, draws, rays, checkpoints)
    files = [out / f"unfinished-seed-{seed + number}.json" for number in range(seeds)]
    results = [
        _resumed(file, settings, seed + number, with_propagation=number == 0)
        for number, file in enumerate(files)
    ]
    by_seed = [row for result in results for row in result["rows"]]
    rows = [_over_seeds(same) for same in zip(*(result["rows"] for result in results), strict=True)]
    stages = results[0]["propagation"]
    summary = {"data": "simulated", "images": images, "seeds": seeds, "total_flux": rows}
    summary |= {"by_seed": by_seed, "propagation": stages}
    sections = system_sections(rows, results[0]["pictures"], stages, images)
    for file in files:
        file.unlink()
    return Evaluation(summary, sections, system_result(rows))


def _resumed(file: Path, settings: _Settings, seed: int, with_propagation: bool) -> dict[str, Any]:
    """One seed's result: from `file` if that was made with the same settings, and else anew."""
    made_with = f"{__version__} {settings} {with_propagation}"
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(file.read_text("utf-8"))
        if stored["made_with"] == made_with:
            return stored
    result = _one_seed(settings, seed, with_propagation) | {"made_with": made_with}
    write_json(file, result)
    return result


def _one_seed(settings: _Settings, seed: int, with_propagation: bool) -> dict[str, Any]:
    """The `rows` of figures, the largest field's `pictures`, and the error `propagation`."""
    rays, checkpoints = settings.rays, settings.checkpoints
    described = replace(with_targets(read_plant(settings.plant)), tracking_error_mrad=0.0)
    truth = TrueField.draw(spread_subset(described, max(settings.field_sizes), seed), seed)
    plan = PhotographPlan.draw(truth.plant, settings.images, seed)
    spots = photographed_spots(truth, plan, Segmenter.load(checkpoints), seed)
    twins = {
        name: learned_twin(truth.plant, spots, name, checkpoints) for name in settings.generators
    }
    sun = _midsummer_noon(truth)
    true = _true_beams(truth, rays, checkpoints)
    believed = {name: twin.beams(sun).to("cpu") for name, twin in twins.items()} | {"true": true}

    rows, pictures = [], {}
    cases = [(size, name) for size in settings.field_sizes for name in believed]
    for size, name in track(cases, "Aiming and tracing"):
        index = truth.plant.field.index_of(spread_subset(truth.plant, size, seed).field.ids)
        field = TracedField(truth, index, sun, _DNI_W_M2, rays)
        beams = believed[name].select(index)
        found = deviations(beams, field, settings.tracking_mrad, settings.draws, seed)
        for sigma_mrad, one in zip(settings.tracking_mrad, found, strict=True):
            case = {"twin": name, "heliostats": len(index), "tracking_mrad": sigma_mrad}
            rows.append({"seed": seed} | case | one.figures)
        middle = found[len(found) // 2]
        pictures[name] = [middle.predicted_kw_m2.tolist(), middle.expected_kw_m2.tolist()]
    result: dict[str, Any] = {"rows": rows, "pictures": pictures}
    if with_propagation:
        first_twin = twins[settings.generators[0]]
        result["propagation"] = _propagation(first_twin, truth, plan, spots, true, rays, seed)
    return result


def _over_seeds(rows: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """One case's figures as means over the seeds, each with its standard deviation."""
    merged = {key: rows[0][key] for key in ("twin", "heliostats", "tracking_mrad")}
    for key in (key for key in rows[0] if key.endswith("_pct")):
        values = [row[key] for row in rows]
        merged[key] = statistics.fmean(values)
        spread = statistics.stdev(values) if len(values) > 1 else None
        merged[key.removesuffix("_pct") + "_std_pct"] = spread
    return merged


def learned_twin(
    plant: Plant, spots: SpotSet, generator: str, checkpoints: Path | None = None
) -> Twin:
    """The twin that `export` would make of these spots."""
    rows = spots.rows_by_heliostat()

    def load(names: Sequence[str]) -> SpotSet:
        return spots.select([row for name in names for row in rows.get(name, [])])

    return build_twin(plant, load, generator, checkpoints=checkpoints)


def _midsummer_noon(truth: TrueField) -> Tensor:
    latitude_deg = truth.plant.site.latitude_deg
    elevation_deg = 90 - abs(latitude_deg) + _SOLSTICE_DECLINATION_DEG
    return sun_vector(180.0 * (latitude_deg > 0), elevation_deg)


@torch.no_grad()
def _true_beams(truth: TrueField, rays: int, checkpoints: Path | None) -> Beams:
    """The beams of a twin that knows the true spots at midsummer noon, and has the projector."""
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
