"""First-order optics of a heliostat: where each part of the mirror sends its light."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from heliobeam.plant.field import Field
from heliobeam.plant.frames import dot, plane_axes, unit
from heliobeam.plant.heliostat import mirror_axes


@dataclass(frozen=True, eq=False)
class Reflection:
    """Heliostats, one a row, that each send a sun [n, 3] to an aim point [n, 3].

    Across the beam, at the aim point, the mirror's point p with slopes s lands at
    `mirror_to_beam @ p + slope_to_beam_m @ s`, in metres right and up as the heliostat sees it.
    """

    field: Field
    sun: Tensor
    aim_points_m: Tensor

    @classmethod
    def of(cls, field: Field, sun: Tensor, aim_points_m: Tensor) -> Self:
        shape = field.positions_m.shape
        return cls(field, unit(sun).expand(shape), aim_points_m.expand(shape))

    def __len__(self) -> int:
        return len(self.field)

    def select(self, index: Tensor | slice) -> Self:
        return type(self)(self.field.select(index), self.sun[index], self.aim_points_m[index])

    def to(self, device: torch.device | str) -> Self:
        return type(self)(self.field.to(device), self.sun.to(device), self.aim_points_m.to(device))

    @cached_property
    def range_m(self) -> Tensor:
        return (self.aim_points_m - self.field.positions_m).norm(dim=-1)

    @cached_property
    def direction(self) -> Tensor:
        return unit(self.aim_points_m - self.field.positions_m)

    @cached_property
    def mirror_axes(self) -> Tensor:
        return mirror_axes(self.sun, self.direction, self.field.mount)

    @cached_property
    def beam_axes(self) -> Tensor:
        """Right and up across the beam, as the rows of [n, 2, 3]."""
        return torch.stack(plane_axes(-self.direction), -2)

    @cached_property
    def cosine(self) -> Tensor:
        """Share of the mirror's area that faces the sun (Kuhl 2025, eq. 4.5 and 4.6)."""
        return ((1 + dot(self.sun, self.direction)) / 2).clamp_min(1e-8).sqrt()

    @cached_property
    def mirror_to_beam(self) -> Tensor:
        """[n, 2, 2]"""
        return self.beam_axes @ self.mirror_axes[:, :2].mT

    @cached_property
    def slope_to_beam_m(self) -> Tensor:
        """[n, 2, 2]: twice the range in the plane of incidence, less by the cosine across it."""
        tangents, normal = self.mirror_axes[:, :2], self.mirror_axes[:, 2:]
        along_sun = dot(tangents, self.sun[:, None])[..., None]
        turned = -2 * (self.cosine[:, None, None] * tangents + along_sun * normal)
        return self.range_m[:, None, None] * (self.beam_axes @ turned.mT)


def design_covariance_m2(reflection: Reflection) -> Tensor:
    """Covariance [n, 2, 2] across the beam for a flawless mirror and a point sun."""
    field = reflection.field
    curvature = 1 / (2 * field.focal_length_m)[:, None, None]
    focused = reflection.mirror_to_beam + reflection.slope_to_beam_m * curvature
    whole_m2 = field.size_m**2 / 12
    if field.facet_shape == "focused":
        return _spread(focused, whole_m2)
    facet_m2 = whole_m2 / field.facets.flip(-1) ** 2
    return _spread(focused, whole_m2 - facet_m2) + _spread(reflection.mirror_to_beam, facet_m2)


def blur_covariance_m2(
    reflection: Reflection, sun_sigma_mrad: Tensor | float, mirror_error_mrad: Tensor
) -> Tensor:
    """Covariance [n, 2, 2] across the beam that the sun's size and slope errors add."""
    sun_m2 = (reflection.range_m * sun_sigma_mrad * 1e-3) ** 2
    slopes = _spread(reflection.slope_to_beam_m, (mirror_error_mrad[:, None] * 1e-3) ** 2)
    return slopes + sun_m2[:, None, None] * torch.eye(2, device=slopes.device)


def beam_covariance_m2(reflection: Reflection, sun_sigma_mrad: float) -> Tensor:
    """Covariance [n, 2, 2] of the spot across the beam, with the field's stated mirror error."""
    blur_m2 = blur_covariance_m2(reflection, sun_sigma_mrad, reflection.field.mirror_error_mrad)
    return design_covariance_m2(reflection) + blur_m2


def _spread(matrix: Tensor, variances: Tensor) -> Tensor:
    return (matrix * variances[:, None]) @ matrix.mT
