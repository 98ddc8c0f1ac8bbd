"""First-order optics of a heliostat: where each part of the mirror sends its light."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from heliobeam.optics.mirror_rays import MIRROR_GRID, MirrorRays
from heliobeam.optics.obstacles import find_obstacles
from heliobeam.optics.shading import Shadows, cast_shadows
from heliobeam.optics.surroundings import Surroundings
from heliobeam.plant.field import Field
from heliobeam.plant.frames import dot, plane_axes, unit
from heliobeam.plant.heliostat import mirror_axes
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun_shape import SunShape


@dataclass(frozen=True, eq=False)
class Reflection:
    """Heliostats, one a row, that each send a sun [n, 3] to an aim point [n, 3].

    Across the beam, at the aim point, the mirror's point p with slopes s lands at
    `mirror_to_beam @ p + slope_to_beam_m @ s`, in metres right and up as the heliostat sees it.
    `surroundings` are what may shade and block them; without any, they stand in the open.
    """

    field: Field
    sun: Tensor
    aim_points_m: Tensor
    sun_shape: SunShape
    surroundings: Surroundings | None = None

    @classmethod
    def of(
        cls, plant: Plant, sun: Tensor, aim_points_m: Tensor, index: Tensor | None = None
    ) -> Self:
        """The reflection by the plant's heliostats in `index`, or by all of them.

        One sun or aim point [3] may serve every row. The whole plant casts shadows on them. With
        `index`, the heliostats that cast them are taken to aim at the middle of the receiver.
        """
        field = plant.field if index is None else plant.field.select(index)
        shape = field.positions_m.shape
        aims_m = aim_points_m.expand(shape)
        surroundings = Surroundings.of(plant, aims_m if index is None else None)
        return cls(field, unit(sun).expand(shape), aims_m, plant.sun_shape, surroundings)

    def __len__(self) -> int:
        return len(self.field)

    def select(self, index: Tensor | slice) -> Self:
        """The reflections in the given rows."""
        field = self.field.select(index)
        sun = self.sun[index]
        aims_m = self.aim_points_m[index]
        return replace(self, field=field, sun=sun, aim_points_m=aims_m)

    def to(self, device: torch.device | str) -> Self:
        """The same reflections on `device`."""
        field = self.field.to(device)
        sun = self.sun.to(device)
        aims_m = self.aim_points_m.to(device)
        around = None if self.surroundings is None else self.surroundings.to(device)
        return replace(self, field=field, sun=sun, aim_points_m=aims_m, surroundings=around)

    @cached_property
    def mirror_rays(self) -> MirrorRays:
        """The flawless mirrors' points and rays, on the usual grid."""
        return MirrorRays.of(self.field, self.mirror_axes, self.sun, MIRROR_GRID)

    @cached_property
    def shadows(self) -> Shadows:
        """Which part of each mirror is shaded, and which is blocked. It takes 20 kB a mirror."""
        obstacles = None
        if self.surroundings is not None:
            pose = (self.field, self.mirror_axes, self.sun, self.aim_points_m)
            obstacles = find_obstacles(*pose, self.surroundings, self.sun_shape.disc_sigma_mrad)
        return cast_shadows(self.mirror_rays, obstacles)

    @cached_property
    def range_m(self) -> Tensor:
        """The slant range [n] from each heliostat to its aim point."""
        return (self.aim_points_m - self.field.positions_m).norm(dim=-1)

    @cached_property
    def direction(self) -> Tensor:
        """Unit vectors [n, 3] from each heliostat to its aim point."""
        return unit(self.aim_points_m - self.field.positions_m)

    @cached_property
    def mirror_axes(self) -> Tensor:
        """Each tracking mirror's x, y and normal, as the rows of [n, 3, 3]."""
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
        """The map [n, 2, 2] from metres on the mirror to metres across the beam."""
        return self.beam_axes @ self.mirror_axes[:, :2].mT

    @cached_property
    def slope_to_beam_m(self) -> Tensor:
        """The map [n, 2, 2] from a mirror's slope, in radians, to metres across the beam.

        It is twice the range in the plane of incidence, and less by the cosine across that plane.
        """
        tangents = self.mirror_axes[:, :2]
        normal = self.mirror_axes[:, 2:]
        along_sun = dot(tangents, self.sun[:, None])[..., None]
        turned = -2 * (self.cosine[:, None, None] * tangents + along_sun * normal)
        return self.range_m[:, None, None] * (self.beam_axes @ turned.mT)


def design_covariance_m2(reflection: Reflection) -> Tensor:
    """Covariance [n, 2, 2] across the beam for a flawless mirror and a point sun."""
    between, within = (_spread(to_spot, m2, to_spot) for to_spot, m2 in _mirror_parts(reflection))
    return between + within


def source_covariance_m2(reflection: Reflection) -> Tensor:
    """Covariance [n, 2, 2] between where a ray leaves the mirror and where it lands."""
    to_source = reflection.mirror_to_beam
    between, within = (_spread(to_source, m2, to_spot) for to_spot, m2 in _mirror_parts(reflection))
    return between + within


def slope_covariance_m2(reflection: Reflection, mirror_error_mrad: Tensor) -> Tensor:
    """Covariance [n, 2, 2] across the beam that slope errors [n] add."""
    to_spot = reflection.slope_to_beam_m
    return _spread(to_spot, (mirror_error_mrad[:, None] * 1e-3) ** 2, to_spot)


def beam_covariance_m2(reflection: Reflection, mirror_error_mrad: Tensor | None = None) -> Tensor:
    """Covariance [n, 2, 2] of the spot across the beam; by default for the field's own error."""
    if mirror_error_mrad is None:
        mirror_error_mrad = reflection.field.mirror_error_mrad
    sun_m2 = (reflection.range_m * reflection.sun_shape.disc_sigma_mrad * 1e-3) ** 2
    return (
        design_covariance_m2(reflection)
        + slope_covariance_m2(reflection, mirror_error_mrad)
        + sun_m2[:, None, None] * torch.eye(2, device=sun_m2.device)
    )


def inverse(matrices: Tensor) -> Tensor:
    """The inverses of matrices [..., 2, 2], several times as fast as by the general routine."""
    a, b, c, d = matrices.flatten(-2).unbind(-1)
    return (torch.stack([d, -b, -c, a], -1) / (a * d - b * c)[..., None]).view_as(matrices)


def _mirror_parts(reflection: Reflection) -> list[tuple[Tensor, Tensor]]:
    """How a point's place reaches the spot, and its variance: between facets, and within one."""
    field = reflection.field
    curvature = 1 / (2 * field.focal_length_m)[:, None, None]
    focused = reflection.mirror_to_beam + reflection.slope_to_beam_m * curvature
    whole_m2 = field.size_m**2 / 12
    facet_m2 = whole_m2 / field.facets.flip(-1) ** 2
    within = focused if field.facet_shape == "focused" else reflection.mirror_to_beam
    return [(focused, whole_m2 - facet_m2), (within, facet_m2)]


def _spread(left: Tensor, variances: Tensor, right: Tensor) -> Tensor:
    """The covariance [n, 2, 2] between two linear maps of the same independent variables."""
    return (left * variances[:, None]) @ right.mT
