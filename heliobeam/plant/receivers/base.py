"""What every receiver offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.plant.frames import Vector, dot, plane_axes, unit
from heliobeam.plant.receivers.salt_circuit import SaltCircuit
from heliobeam.plant.receivers.sweep import Sweep

# A ray that meets a surface at a smaller cosine only grazes it. Divisions by the cosine stop here.
GRAZING_COSINE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class Receiver(ABC):
    """A surface cut into bins [R, C], seen from the field with row 0 on top.

    `afd_kw_m2`, the allowable flux density, is a number, a map [R, C], or None where unknown.
    With `salt`, the AFD follows from a heat balance, and `afd_kw_m2` only caps it.
    `type` is the name of the receiver's config, by which plant files and twins refer to it. Its
    fields are its keys in a plant file, and a twin stores them under their names.
    """

    type: ClassVar[str]
    # Whether the last column borders on the first: of the bins, and of the aiming surface.
    wraps: ClassVar[bool] = False
    aim_wraps: ClassVar[bool] = False

    afd_kw_m2: float | Tensor | None = None
    salt: SaltCircuit | None = None

    @property
    @abstractmethod
    def centers_m(self) -> Tensor:
        """The middle of each bin [R, C, 3]: east, north and up."""

    @property
    @abstractmethod
    def normals(self) -> Tensor:
        """The unit normal of each bin [R, C, 3], on the side that the light comes from."""

    @property
    @abstractmethod
    def areas_m2(self) -> Tensor:
        """The area of each bin [R, C]."""

    @abstractmethod
    def aim_surface(self, across: Tensor, down: Tensor) -> Tensor:
        """Points [..., 3] at fractions 0..1 of the surface that heliostats aim at.

        That is the receiver itself, or its aperture. Other fractions continue it past its edge.
        """

    @property
    def shape(self) -> tuple[int, int]:
        """The rows R and the columns C of a flux map."""
        rows, columns = self.areas_m2.shape
        return rows, columns

    def middle_m(self, positions_m: Tensor) -> Tensor:
        """The middle of the receiver [N, 3] as heliostats at `positions_m` see it."""
        half = torch.tensor(0.5)
        return self.aim_surface(half, half).to(positions_m).expand_as(positions_m).clone()

    @cached_property
    def afd_map_kw_m2(self) -> Tensor:
        """The allowable flux density [R, C]; infinite where the plant states none."""
        afd = torch.as_tensor(torch.inf if self.afd_kw_m2 is None else self.afd_kw_m2).float()
        if afd.ndim and tuple(afd.shape) != self.shape:
            raise InputError(
                f"the AFD map has {' × '.join(map(str, afd.shape))} values, "
                f"but the receiver has {self.shape[0]} × {self.shape[1]} bins"
            )
        return afd.expand(self.shape).clone()


@dataclass(frozen=True)
class GridHits:
    """Where rays land, in bins: bin (r, c) spans r..r+1 and c..c+1. Each tensor is [...].

    A ray stands for a square beam `pitch_m` wide. `share` is the part of it that reaches the
    surface, and `row_span` and `column_span` are the size of its footprint there.
    """

    row: Tensor
    column: Tensor
    share: Tensor
    row_span: Tensor
    column_span: Tensor


@dataclass(frozen=True, eq=False, kw_only=True)
class GridReceiver(Receiver):
    """A receiver whose bins are a regular grid on a smooth surface."""

    center_m: Vector
    bins: tuple[int, int] = (50, 50)

    @abstractmethod
    def intersect(self, origins_m: Tensor, directions: Tensor, pitch_m: Tensor) -> GridHits:
        """Where rays first meet the receiver, differentiable in their origins and directions.

        Each ray comes from far away along its unit direction [..., 3], passes through its origin
        [..., 3], and stands for a square beam `pitch_m` [...] wide.
        """

    @property
    def sweep(self) -> Sweep | None:
        """The surface as a swept profile, if it is one.

        Without it, binning has only `intersect` to go by. That is some hundred times slower, and
        leaves a pattern on bins under a third of a spot's pixel.
        """
        return None

    def _bin_fractions(self) -> tuple[Tensor, Tensor]:
        """How far across and down the surface each bin's middle lies: [R, C] each, in 0..1."""
        rows, columns = self.bins
        down, across = torch.meshgrid(
            (torch.arange(rows) + 0.5) / rows,
            (torch.arange(columns) + 0.5) / columns,
            indexing="ij",
        )
        return across, down


def facing_axes(normal: Vector) -> Tensor:
    """Right, up and the unit normal as the rows of [3, 3]."""
    facing = unit(torch.tensor(normal, dtype=torch.float32))
    return torch.stack([*plane_axes(facing), facing])


def footprint_span(gradient: Tensor, normal: Tensor, direction: Tensor, pitch_m: Tensor) -> Tensor:
    """How far a surface coordinate with this `gradient` changes across a beam `pitch_m` wide."""
    incidence = dot(normal, direction).clamp_max(-GRAZING_COSINE)
    across_beam = gradient - normal * (dot(gradient, direction) / incidence)[..., None]
    return (pitch_m * across_beam.norm(dim=-1)).detach()
