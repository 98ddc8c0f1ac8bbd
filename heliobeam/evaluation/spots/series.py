"""Protocol `series`: one real heliostat's spots, predicted from a few of them."""

from collections.abc import Sequence
from pathlib import Path

from heliobeam.calibration.sampling import conditions, max_distance_order
from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spots import spots_from_records
from heliobeam.errors import InputError
from heliobeam.evaluation.spots.measured_mirrors import measured_codes
from heliobeam.evaluation.spots.scores import ContextSplit, SpotScores, load_models
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.plant.neighbours import with_layout
from heliobeam.formats.tables.table import write_table
from heliobeam.reports.page import Evaluation, Section

MASKS = (
    "Overexposed pixels are left out of both images. The unmasked figures leave nothing out, and "
    "are the ones that compare with the thesis; seen_only also leaves out what lay beyond the "
    "target's edge. Settings were tuned on even ids, so the odd ones are given as well."
)


def run(
    out: Path,
    data: Path,
    models: Sequence[str],
    heliostat: str,
    first_id: int,
    context_images: Sequence[int],
    starts: int,
    checkpoints: Path | None = None,
    layout: str | None = None,
) -> Evaluation:
    """Score each spot model on one heliostat of `data`/paint, and write `out`/errors.csv.

    Its photographs from record `first_id` on are used. The context images are chosen by maximum
    distance, once from each of the first `starts` records, and all others are predicted.
    `layout` adds the neighbours that the download lacks.
    """
    campaign = read_campaign(data / "paint")
    own = (r for r in campaign.records if r.heliostat == heliostat and r.id.isdigit())
    records = sorted((r for r in own if int(r.id) >= first_id), key=lambda record: int(record.id))
    spots = spots_from_records(campaign, records, Segmenter.load(checkpoints), "cropped")
    if len(spots) <= max(*context_images, starts):
        raise InputError(
            f"{data / 'paint'}: {heliostat} has {len(spots)} photographs from id {first_id} on, "
            f"too few for {max(context_images)} context images and a test"
        )
    features = conditions(spots.sun, spots.aim_points_m)
    orders = [max_distance_order(features, start) for start in range(starts)]
    plant = with_layout(campaign.plant, layout)
    scores = SpotScores(plant, load_models(models, checkpoints), measured_codes(campaign, data))
    for n in context_images:
        scores.add(
            f"context_{n}", spots, spots, [ContextSplit(order[:n], order[n:]) for order in orders]
        )
    write_table(out / "errors.csv", scores.table)

    derived = sum(record.sun_derived for record in records)
    about = (
        f"Real: {len(spots)} of {len(records)} photographs of {heliostat} gave a spot. The context "
        f"is chosen by maximum distance, starting from each of the {starts} lowest ids, and all "
        f"other images are the test. For {derived} records the sun angles were derived from the "
        f"motor positions.\n\n{MASKS}"
    )
    summary = {"data": "real", "records": len(records), "spots": len(spots), "sun_derived": derived}
    return Evaluation(
        summary | scores.summary(real=True),
        [Section("Method", about), *scores.sections(real=True)],
        scores.result(real=True),
    )
