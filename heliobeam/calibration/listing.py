"""What `prepare` did with each record: a table, and a sheet of those that it set aside."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from heliobeam.calibration.contact_sheet import contact_sheet, tile
from heliobeam.calibration.dataset import HeliostatFiles, IndexEntry
from heliobeam.calibration.flags import Flags
from heliobeam.errors import InputError
from heliobeam.formats.images import read_gray, write_png
from heliobeam.formats.records import Campaign, Record
from heliobeam.formats.tables.table import write_table

log = logging.getLogger(__name__)

# Thirty rows of six, which can still be looked through.
_MOST_ON_SHEET = 180


def write_listing(
    out: Path,
    campaign: Campaign,
    records: Mapping[str, Sequence[Record]],
    entries: Mapping[str, Sequence[IndexEntry]],
) -> None:
    """Write `records.csv` and `set-aside.png` to `out`, and log how many records were kept.

    `records` and `entries` hold each heliostat's in the same order.
    """
    pairs = [pair for name in records for pair in zip(records[name], entries[name], strict=True)]
    skipped = ({"id": s.id, "kept": False, "reason": s.reason} for s in campaign.skipped)
    write_table(out / "records.csv", chain((_row(*pair) for pair in pairs), skipped))
    aside = [(record, entry) for record, entry in pairs if entry.reason]
    causes = Counter(_cause(entry) for _, entry in aside)
    causes["unusable record"] = len(campaign.skipped)
    log.info(
        "Kept %d of %d records%s",
        len(pairs) - len(aside),
        len(pairs) + len(campaign.skipped),
        "".join(f"; {cause}: {count}" for cause, count in (+causes).most_common()),
    )
    _write_sheet(out, aside)


def _write_sheet(out: Path, aside: Sequence[tuple[Record, IndexEntry]]) -> None:
    """Show the records that were set aside, or remove an earlier sheet if there are none."""
    path = out / "set-aside.png"
    shown = list(_of_each_cause(aside))[:_MOST_ON_SHEET]
    if not shown:
        path.unlink(missing_ok=True)
        return
    tiles = [_tile(out, record, entry) for record, entry in shown]
    # A reason may begin with a file's path, of which only the name fits.
    captions = [
        f"{record.heliostat} {record.id}\n{entry.reason.rpartition('/')[2]}"
        for record, entry in shown
    ]
    write_png(path, contact_sheet(tiles, captions, lines=3))


def _row(record: Record, entry: IndexEntry) -> dict[str, Any]:
    point_m: Sequence[float | None] = entry.aim_point_m or [None] * 3
    return {
        "id": record.id,
        "heliostat": record.heliostat,
        "target": record.target,
        "kept": not entry.reason,
        "reason": entry.reason,
        "split": entry.split,
        "rank": entry.rank,
        "image": entry.kind,
        **{flag.name: flag.name in entry.flags for flag in fields(Flags)},
        **dict(zip(("east_m", "north_m", "up_m"), point_m, strict=True)),
        "first_model_error": entry.error,
        "sun_derived": record.sun_derived,
    }


def _cause(entry: IndexEntry) -> str:
    """The first words of the reason for setting a record aside, by which reasons are counted."""
    return entry.reason.partition(":")[0].partition(",")[0] if entry.kind else "unusable image"


def _of_each_cause(
    aside: Sequence[tuple[Record, IndexEntry]],
) -> Iterator[tuple[Record, IndexEntry]]:
    """The causes in turn, so that a rare one is on the sheet however many others there are."""
    by_cause: dict[str, list[tuple[Record, IndexEntry]]] = {}
    for record, entry in aside:
        by_cause.setdefault(_cause(entry), []).append((record, entry))
    return filter(None, chain.from_iterable(zip_longest(*by_cause.values())))


def _tile(out: Path, record: Record, entry: IndexEntry) -> np.ndarray:
    """The image as it came, and the centered spot that was found in it."""
    image = flux = np.zeros((1, 1), np.float32)
    path = record.images.get(entry.kind or "raw")
    if path:
        with suppress(InputError):
            image = read_gray(path)
    if entry.chunk:
        flux = HeliostatFiles(out, record.heliostat).spots([entry]).flux[0].numpy()
    return tile(image, flux)
