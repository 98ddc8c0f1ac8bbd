"""Protocol `field`: spots of a simulated field, predicted from its simulated photographs."""

from collections.abc import Sequence
from pathlib import Path

import torch

from heliobeam.calibration.sampling import conditions, max_distance_order
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.evaluation.spots.scores import ContextSplit, SpotScores, load_models
from heliobeam.evaluation.spots.simulated_spots import (
    photographed_spots,
    sampling_noise,
    true_spots,
)
from heliobeam.formats.plant.file import read_plant
from heliobeam.formats.tables.table import write_table
from heliobeam.reports.page import Evaluation, Section
from heliobeam.simulation.photographs.campaign import PhotographPlan, spread_subset, with_targets
from heliobeam.simulation.plant.truth import TrueField

# Targets face the same way if the cosine between their normals is above this (26°).
_SAME_FACING_COSINE = 0.9


def run(
    out: Path,
    models: Sequence[str],
    plant: str,
    campaign: str | None,
    heliostats: int,
    context_images: Sequence[int],
    test_images: int,
    rays: int,
    checkpoints: Path | None = None,
    seed: int = 2026,
) -> Evaluation:
    """Score each spot model on simulated heliostats, and write every error to `out`/errors.csv.

    The mirrors are those of the simulated `campaign`, or else newly drawn for `plant`. Each model
    learns a heliostat from each number of `context_images`, and predicts `test_images` spots that
    are traced with `rays` rays each.
    """
    truth, field_size = _truth(plant, campaign, heliostats, seed)
    scores = SpotScores(truth.plant, load_models(models, checkpoints))
    segmenter = Segmenter.load(checkpoints)
    most = max(context_images)
    prefix = "campaign" if campaign else "unseen"

    test = true_spots(truth, PhotographPlan.draw(truth.plant, test_images, seed + 1), rays, seed)
    context = photographed_spots(
        truth, PhotographPlan.draw(truth.plant, most, seed + 2), segmenter, seed
    )
    for n in context_images:
        scores.add(f"{prefix}_context_{n}", context, test, _splits(context, test, n))
    if _has_third_target(truth):
        third = torch.tensor([False, False, True])
        test = true_spots(
            truth, PhotographPlan.draw(truth.plant, test_images, seed + 3, third), rays, seed
        )
        plan = PhotographPlan.draw(truth.plant, most, seed + 4, ~third)
        context = photographed_spots(truth, plan, segmenter, seed + 1)
        scores.add("two_targets_to_third", context, test, _splits(context, test, most))
    write_table(out / "errors.csv", scores.table)

    one_each = PhotographPlan.draw(truth.plant, 1, seed)
    noise = sampling_noise(*(true_spots(truth, one_each, rays, s).flux for s in (seed, seed + 1)))
    origin = (
        f"the campaign {campaign}" if campaign else "newly drawn, so no model has trained on them"
    )
    about = (
        f"Simulated: {len(truth.plant.field)} heliostats spread over a field of {field_size}. "
        f"Their mirrors are {origin}. Context images pass through the simulated camera and the "
        f"segmenter. Each of the {test_images} test spots a heliostat is traced with {rays:,} "
        f"rays, which leaves {noise:.2%} of sampling noise."
    )
    summary = {
        "data": "simulated",
        "field_size": field_size,
        "heliostats": len(truth.plant.field),
        "sampling_noise_pct": 100 * noise,
    }
    return Evaluation(
        summary | scores.summary(real=False),
        [Section("Method", about), *scores.sections(real=False)],
        scores.result(real=False),
    )


def _truth(plant: str, campaign: str | None, count: int, seed: int) -> tuple[TrueField, int]:
    """The heliostats to score, and the size of the field that they come from."""
    if campaign:
        whole = TrueField.load(campaign)
        chosen = spread_subset(whole.plant, count, seed).field.ids
        return whole.select(whole.plant.field.index_of(chosen)), len(whole.plant.field)
    described = with_targets(read_plant(plant))
    return TrueField.draw(spread_subset(described, count, seed), seed), len(described.field)


def _has_third_target(truth: TrueField) -> bool:
    """Whether there are three targets that face the same way, as at Jülich."""
    normals = torch.tensor([target.normal for target in truth.plant.targets]).float()
    return len(normals) == 3 and bool((normals @ normals[0] > _SAME_FACING_COSINE).all())


def _splits(context: SpotSet, test: SpotSet, count: int) -> list[ContextSplit]:
    """For each heliostat, its `count` most different context images and all its test images."""
    test_rows = test.rows_by_heliostat()
    splits = []
    for name, rows in context.rows_by_heliostat().items():
        order = max_distance_order(conditions(context.sun[rows], context.aim_points_m[rows]))
        splits.append(ContextSplit([rows[place] for place in order[:count]], test_rows[name]))
    return splits
