"""`rectify`: raw photographs in, images that cover their target out."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np
from omegaconf import DictConfig

from heliobeam.calibration.batches import in_batches
from heliobeam.calibration.rectify import Rectifier
from heliobeam.errors import InputError
from heliobeam.formats.campaign import Record, read_campaign
from heliobeam.formats.images import write_png
from heliobeam.formats.tables.table import write_table
from heliobeam.progress import track

log = logging.getLogger(__name__)


def run(cfg: DictConfig) -> None:
    """Rectify each record's raw photograph, and list what became of it."""
    if not (isinstance(cfg.pixels, int) and 32 <= cfg.pixels <= 2048):
        raise InputError(f"pixels={cfg.pixels} must be a whole number from 32 to 2048")
    campaign, out = read_campaign(cfg.data), Path(cfg.out)
    records = [record for record in campaign.records if "raw" in record.images]
    if not records:
        raise InputError(f"{cfg.data}: none of its {len(campaign.records)} records has a raw image")
    references = None if cfg.references is None else Path(str(cfg.references))
    work = partial(_rectify, Rectifier.of(campaign, references, cfg.pixels), out)
    problems = list(track(in_batches(work, records, size=1), "Rectifying", len(records)))
    rows = [
        {"id": record.id, "raw": record.images["raw"], "rectified": not problem, "reason": problem}
        for record, problem in zip(records, problems, strict=True)
    ]
    write_table(out / "rectified.csv", rows)
    refused = [problem for problem in problems if problem]
    if len(refused) == len(records):
        raise InputError(f"{refused[0]}; no image was rectified, see {out / 'rectified.csv'}")
    print(f"Rectified {len(records) - len(refused)} of {len(records)} raw images: {out}")


def _rectify(rectifier: Rectifier, out: Path, records: Sequence[Record]) -> list[str]:
    """Write each record's image, and give what kept it from that."""
    problems = []
    for record in records:
        name = "".join(quote(c, safe="") if c in '/\\:*?"<>|%' else c for c in record.id)
        path = out / f"{name}-cropped.png"
        try:
            if "cropped" in record.images and path.resolve() == record.images["cropped"].resolve():
                raise InputError(f"{path}: is one of the inputs, and is left as it is")
            write_png(path, np.round(rectifier.rectified(record) * 255).astype(np.uint8))
            problems.append("")
        except InputError as error:
            log.warning("%s", error)
            problems.append(str(error))
    return problems
