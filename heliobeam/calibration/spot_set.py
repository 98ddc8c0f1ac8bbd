"""Centered spots in memory, with the conditions under which each was taken."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import torch
from torch import Tensor

from heliobeam.optics.windows import PIXELS, Windows


@dataclass(frozen=True, eq=False)
class SpotSet:
    """Centered spots, one to a row, each in a square window in its target's plane.

    `ids`, `heliostats` and `targets` are names. `sun` and the targets' `normals` are unit vectors
    [n, 3]. `aim_points_m` [n, 3] are the spots' centroids, on which the windows are centered, and
    `window_m` [n] is a window's side.

    `flux` [n, 64, 64] sums to 1 for each spot. Where `overexposed` is true the flux is only a lower
    limit; `unseen` marks pixels beyond the target's edge, or hidden by a second spot.
    """

    ids: tuple[str, ...]
    heliostats: tuple[str, ...]
    targets: tuple[str, ...]
    sun: Tensor
    aim_points_m: Tensor
    normals: Tensor
    window_m: Tensor
    flux: Tensor
    overexposed: Tensor
    unseen: Tensor

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def windows(self) -> Windows:
        """The orientation and size of each spot's window."""
        return Windows(self.normals, self.window_m)

    @property
    def unknown(self) -> Tensor:
        """The pixels that no model should learn as truth."""
        return self.overexposed | self.unseen

    def select(self, index: Tensor | Sequence[int] | slice) -> Self:
        """The spots in these rows, in that order."""
        rows = torch.arange(len(self))[index]
        listed = rows.tolist()
        chosen: dict[str, Any] = {
            name: value[rows] if isinstance(value, Tensor) else tuple(value[i] for i in listed)
            for name, value in self._columns().items()
        }
        return type(self)(**chosen)

    def rows_by_heliostat(self) -> dict[str, list[int]]:
        """For each heliostat's name, the rows of its spots."""
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.heliostats):
            rows.setdefault(name, []).append(row)
        return rows

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The spots of all the parts, one part after another."""
        if not parts:
            return cls.empty()
        joined: dict[str, Any] = {}
        for name, first in parts[0]._columns().items():
            values = [getattr(part, name) for part in parts]
            is_tensor = isinstance(first, Tensor)
            joined[name] = torch.cat(values) if is_tensor else tuple(v for p in values for v in p)
        return cls(**joined)

    @classmethod
    def empty(cls) -> Self:
        """A set without a spot."""
        vectors = torch.zeros(0, 3)
        images = torch.zeros(0, PIXELS, PIXELS)
        masks = images.bool()
        return cls((), (), (), vectors, vectors, vectors, torch.zeros(0), images, masks, masks)

    def _columns(self) -> dict[str, Any]:
        return {column.name: getattr(self, column.name) for column in fields(self)}
