"""Reads a calibration campaign: a PAINT download, or another plant's table of photographs."""

import logging
from collections import Counter
from pathlib import Path

from heliobeam.errors import InputError
from heliobeam.formats.paint.files import find_paint_files
from heliobeam.formats.paint.records import read_paint
from heliobeam.formats.record_table import find_record_table, read_record_table
from heliobeam.formats.records import IMAGE_KINDS, Campaign, Record, Skipped

__all__ = ["IMAGE_KINDS", "Campaign", "Record", "Skipped", "read_campaign"]

log = logging.getLogger(__name__)


def read_campaign(path: Path | str, quiet: bool = False, needs_images: bool = True) -> Campaign:
    """Read the plant and the calibration records of a folder, without opening the images.

    `path` is a PAINT download, a folder with `plant.yaml` and `records.csv`, or such a table
    itself. A record that cannot be used is listed in `Campaign.skipped`, with one warning for all
    of them unless `quiet` is set. Raises InputError if no record can be used. Without
    `needs_images`, one that has no image will do, and the caller reports what is skipped.
    """
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: there is no such folder")
    table = find_record_table(path)
    campaign = read_record_table(table) if table else read_paint(find_paint_files(path))
    if not needs_images and (campaign.records or campaign.without_images):
        return campaign
    if campaign.skipped:
        reason, _ = Counter(skipped.reason for skipped in campaign.skipped).most_common(1)[0]
        count = len(campaign.skipped)
        if not campaign.records:
            raise InputError(f"{path}: none of {count} records is usable: {reason}")
        total = count + len(campaign.records)
        if not quiet:
            log.warning("%s: skipping %d of %d records, such as: %s", path, count, total, reason)
    elif not campaign.records:
        raise InputError(f"{path}: the folder holds no calibration record")
    return campaign
