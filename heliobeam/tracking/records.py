"""What a tracking is learned from: what a heliostat was told, and where its spot lay."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.formats.records import TABLE_SPOT, Campaign, Record
from heliobeam.formats.storage.weights import read_tensors, write_tensors

RECORDS_VERSION = 1
_ARRAYS = ("sun", "times_s", "steps", "aim_points_m", "spots_m", "own_spots_m")


@dataclass(frozen=True, eq=False)
class TrackingRecords:
    """n calibration records without their images. NaN marks what a record does not hold.

    `times_s` [n] count from 1970. A heliostat was sent either to the motor positions `steps` [n, 2]
    or to `aim_points_m` [n, 3]. `spots_m` [n, 3] are the spots' centers that the fit uses, and
    `own_spots_m` those that heliobeam found in the photographs. `left_out` says, by their ids, why
    other records are not among these.
    """

    ids: tuple[str, ...]
    heliostats: tuple[str, ...]
    sun: NDArray
    times_s: NDArray
    steps: NDArray
    aim_points_m: NDArray
    spots_m: NDArray
    own_spots_m: NDArray
    left_out: Mapping[str, str]

    @classmethod
    def of(cls, campaign: Campaign, own_spots_m: Mapping[str, Any] | None = None) -> Self:
        """A campaign's records, with heliobeam's own centroids by record id where there are any.

        Two methods put one spot's center several centimetres apart. So of those that a download
        states, only the one that most records have is used.
        """
        records = [*campaign.records, *campaign.without_images]
        known = {record.id for record in records}
        left_out = {s.id: s.reason for s in campaign.skipped if s.id not in known}
        left_out |= {record.id: _fault(record) for record in records if _fault(record)}
        records = [record for record in records if record.id not in left_out]
        methods = Counter(method for record in records for method in record.stated_spots_m)
        method = methods.most_common(1)[0][0] if methods else TABLE_SPOT
        spots_m = _rows([record.stated_spots_m.get(method) for record in records], 3)
        own_m = _rows([(own_spots_m or {}).get(record.id) for record in records], 3)
        return cls(
            ids=tuple(record.id for record in records),
            heliostats=tuple(record.heliostat for record in records),
            sun=_rows([record.sun for record in records], 3),
            times_s=np.array([r.time.timestamp() if r.time else np.nan for r in records]),
            steps=_rows([record.motor_positions for record in records], 2),
            aim_points_m=_rows([record.aim_point_m for record in records], 3),
            spots_m=np.where(np.isnan(spots_m), own_m, spots_m)
            if method == TABLE_SPOT
            else spots_m,
            own_spots_m=own_m,
            left_out=left_out,
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read the records that `save` wrote into a dataset."""
        stored = read_tensors(path, "tracking records", RECORDS_VERSION)
        return cls(
            ids=tuple(stored.info["ids"]),
            heliostats=tuple(stored.info["heliostats"]),
            left_out=stored.info["left_out"],
            **{name: stored.tensors[name].numpy() for name in _ARRAYS},
        )

    def save(self, path: Path) -> None:
        """Write the records to one file."""
        tensors = {name: torch.from_numpy(getattr(self, name)) for name in _ARRAYS}
        info = {"ids": self.ids, "heliostats": self.heliostats, "left_out": dict(self.left_out)}
        write_tensors(path, "tracking records", RECORDS_VERSION, tensors, info)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def hold_commands(self) -> bool:
        """Whether any record says where its heliostat was sent."""
        return bool(np.isfinite(self.steps).any() or np.isfinite(self.aim_points_m).any())

    def need_own_centroids(self, campaign: Campaign) -> bool:
        """Whether the photographs of their `campaign` would add spot positions to these records."""
        methods = {method for record in campaign.records for method in record.stated_spots_m}
        lacking = {self.ids[row] for row in np.flatnonzero(np.isnan(self.spots_m).any(1))}
        photographed = any(record.id in lacking for record in campaign.records)
        return self.hold_commands and photographed and methods <= {TABLE_SPOT}

    def select(self, rows: Sequence[int] | NDArray) -> Self:
        """The records in these rows."""
        rows = np.asarray(rows, dtype=int)
        return replace(
            self,
            ids=tuple(self.ids[row] for row in rows),
            heliostats=tuple(self.heliostats[row] for row in rows),
            **{name: getattr(self, name)[rows] for name in _ARRAYS},
        )

    def without(self, unusable: NDArray, reason: str) -> Self:
        """The records but those that are `unusable` [n], which are left out for this reason."""
        left_out = {**self.left_out, **{self.ids[row]: reason for row in np.flatnonzero(unusable)}}
        return replace(self.select(np.flatnonzero(~unusable)), left_out=left_out)

    def with_own_centroids(self) -> Self:
        """The same records, with heliobeam's own centroids in place of the stated ones."""
        return replace(self, spots_m=self.own_spots_m)

    def rows_by_heliostat(self) -> dict[str, NDArray]:
        """The rows of each heliostat's records, in the order of their ids: 9 before 10."""
        rows: dict[str, list[int]] = {}
        for row in sorted(range(len(self)), key=lambda row: (len(self.ids[row]), self.ids[row])):
            rows.setdefault(self.heliostats[row], []).append(row)
        return {name: np.array(own) for name, own in rows.items()}


def _fault(record: Record) -> str:
    """Why a record must not enter a tracking fit, or nothing if it may."""
    if record.sun_derived:
        return "its sun angles were derived from its motor positions"
    return record.tracking_fault


def _rows(values: Sequence[Any], width: int) -> NDArray:
    """The values as an array [n, width], with NaN for each that is None."""
    missing = (np.nan,) * width
    return np.array([missing if v is None else v for v in values], float).reshape(-1, width)
