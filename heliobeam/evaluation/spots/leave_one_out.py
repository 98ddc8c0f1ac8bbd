"""Protocol `leave_one_out`: each of PAINT's own flux images, predicted from the others."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spots import SOURCES, has_photograph_of_flux, spots_from_records
from heliobeam.errors import InputError
from heliobeam.evaluation.spots.measured_mirrors import measured_codes
from heliobeam.evaluation.spots.scores import ContextSplit, SpotScores, load_models
from heliobeam.evaluation.spots.series import MASKS
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.plant.neighbours import with_layout
from heliobeam.formats.tables.table import write_table
from heliobeam.reports.page import Evaluation, Section


def run(
    out: Path,
    data: Path,
    models: Sequence[str],
    checkpoints: Path | None = None,
    layout: str | None = None,
) -> Evaluation:
    """Score each spot model on the flux images in `data`/paint, and write `out`/errors.csv.

    Each image is predicted from the other images of its heliostat, so a heliostat needs two.
    `layout` adds the neighbours that the download lacks.
    """
    campaign = read_campaign(data / "paint")
    records = [record for record in campaign.records if set(SOURCES["flux"]) & set(record.images)]
    spots = spots_from_records(campaign, records, Segmenter.load(checkpoints), "flux")
    splits = [
        ContextSplit([other for other in rows if other != row], [row])
        for rows in spots.rows_by_heliostat().values()
        for row in rows
        if len(rows) > 1
    ]
    if not splits:
        raise InputError(f"{data / 'paint'}: no heliostat has two flux or flux-centered images")
    plant = with_layout(campaign.plant, layout)
    scores = SpotScores(plant, load_models(models, checkpoints), measured_codes(campaign, data))
    # A flat top is kept from the models, but only what a photograph shows is left out of a score.
    photographed = {record.id for record in records if has_photograph_of_flux(record)}
    shown = torch.tensor([name in photographed for name in spots.ids])[:, None, None]
    scores.add("left_out", spots, replace(spots, overexposed=spots.overexposed & shown), splits)
    write_table(out / "errors.csv", scores.table)
    about = (
        f"Real: {len(splits)} flux images from PAINT's own segmenter, each predicted from the "
        "other such images of its heliostat. Each is centered on its main spot, without stray "
        "light elsewhere. Overexposure is left out of a score only where the record also has its "
        "photograph. Elsewhere the models do not learn a flat top, but are scored on it."
        f"\n\n{MASKS}"
    )
    summary = {"data": "real", "records": len(records), **scores.summary(real=True)}
    return Evaluation(
        summary, [Section("Method", about), *scores.sections(real=True)], scores.result(real=True)
    )
