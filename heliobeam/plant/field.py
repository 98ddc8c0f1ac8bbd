"""The heliostats of a plant, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from heliobeam.errors import InputError

MOUNTS = ("azimuth_elevation", "tilt_roll")
FACET_SHAPES = ("focused", "flat")


@dataclass(frozen=True, eq=False)
class Field:
    """A plant's N heliostats, as tensors with one row per heliostat.

    `facets` [N, 2] is rows and columns. Facets are canted onto a sphere of `focal_length_m`, and
    are curved like it (`focused`) or `flat`. `mirror_error_mrad` is the standard deviation of the
    mirror's normal about each axis. `soiling` is the share of light that dirt lets through.

    Where the plant states them, `drives` [N, 2, 8] is the float64 table of `plant.drives.Drives`,
    and `mirror_offset_m` [N] how far each mirror stands in front of its pivot.
    """

    ids: tuple[str, ...]
    positions_m: Tensor
    width_m: Tensor
    height_m: Tensor
    facets: Tensor
    focal_length_m: Tensor
    reflectivity: Tensor
    soiling: Tensor
    mirror_error_mrad: Tensor
    mount: str = "azimuth_elevation"
    facet_shape: str = "focused"
    drives: Tensor | None = None
    mirror_offset_m: Tensor | None = None

    def __post_init__(self) -> None:
        if self.mount not in MOUNTS:
            raise InputError(f"mount {self.mount!r} is not one of {', '.join(MOUNTS)}")
        if self.facet_shape not in FACET_SHAPES:
            raise InputError(
                f"facet_shape {self.facet_shape!r} is not one of {', '.join(FACET_SHAPES)}"
            )

    @classmethod
    def build(
        cls,
        ids: Sequence[str],
        positions_m: Any,
        *,
        width_m: Any,
        height_m: Any,
        focal_length_m: Any,
        facets: Any = (1, 1),
        reflectivity: Any = 0.9,
        soiling: Any = 1.0,
        mirror_error_mrad: Any = 2.0,
        mount: str = "azimuth_elevation",
        facet_shape: str = "focused",
        drives: Any = None,
        mirror_offset_m: Any = None,
    ) -> Self:
        """A field from values that are each one number for all, or one per heliostat."""

        def column(value: Any) -> Tensor:
            return torch.as_tensor(value, dtype=torch.float32).expand(len(ids)).clone()

        if drives is not None:
            drives = torch.tensor(drives, dtype=torch.float64).expand(len(ids), 2, -1).clone()
        return cls(
            ids=tuple(ids),
            positions_m=torch.as_tensor(positions_m, dtype=torch.float32).reshape(len(ids), 3),
            width_m=column(width_m),
            height_m=column(height_m),
            facets=torch.as_tensor(facets, dtype=torch.long).expand(len(ids), 2).clone(),
            focal_length_m=column(focal_length_m),
            reflectivity=column(reflectivity),
            soiling=column(soiling),
            mirror_error_mrad=column(mirror_error_mrad),
            mount=mount,
            facet_shape=facet_shape,
            drives=drives,
            mirror_offset_m=None if mirror_offset_m is None else column(mirror_offset_m),
        )

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def area_m2(self) -> Tensor:
        """The area [N] of each mirror."""
        return self.width_m * self.height_m

    @property
    def size_m(self) -> Tensor:
        """Width and height [N, 2]."""
        return torch.stack([self.width_m, self.height_m], -1)

    def index_of(self, ids: Sequence[str]) -> Tensor:
        """The rows [n] of the heliostats with these names. An unknown name is an InputError."""
        try:
            return torch.tensor([self._rows[name] for name in ids], dtype=torch.long)
        except KeyError as error:
            raise InputError(f"the field has no heliostat named {error.args[0]!r}") from None

    def select(self, index: Tensor | Sequence[int] | slice) -> Self:
        """The given rows as a field. Rows may repeat."""
        if isinstance(index, slice):
            ids = self.ids[index]
        else:
            index = torch.arange(len(self))[index.cpu() if isinstance(index, Tensor) else index]
            ids = tuple(self.ids[row] for row in index.tolist())
        columns = {name: value[index] for name, value in self._columns().items()}
        return replace(self, ids=ids, **columns)

    def to(self, device: torch.device | str) -> Self:
        """The same field on `device`."""
        return replace(self, **{name: value.to(device) for name, value in self._columns().items()})

    def with_mirror_error(self, mirror_error_mrad: float) -> Self:
        """A copy in which every heliostat has this mirror error."""
        return replace(self, mirror_error_mrad=torch.full_like(self.width_m, mirror_error_mrad))

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.ids)}

    def _columns(self) -> dict[str, Any]:
        values = {column.name: getattr(self, column.name) for column in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Tensor)}
