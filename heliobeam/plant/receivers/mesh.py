"""A receiver of any shape, as a triangle mesh."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from heliobeam.errors import InputError
from heliobeam.plant.box_tree import BoxTree, build_box_tree
from heliobeam.plant.frames import Vector, cross, dot, unit
from heliobeam.plant.receivers.base import Receiver, facing_axes

# A closed mesh's area vectors cancel. It counts as open once they leave this share of its area.
_OPEN_SHARE = 0.01
_NORTH = (0.0, 1.0, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeshReceiver(Receiver):
    """Each triangle is a bin, so a flux map is one column [T, 1] in the order of `faces`.

    A ray counts on the first triangle that it meets, from either side. Heliostats aim at the
    plane through `center_m` that faces `normal`: by default the middle of the bounding box, and
    the mean of the triangles' normals (north for a closed mesh). For a cavity, give its aperture.
    """

    type = "mesh"

    vertices_m: Tensor
    faces: Tensor
    center_m: Vector | None = None
    normal: Vector | None = None

    def __post_init__(self) -> None:
        if not len(self.faces) or not bool((self.areas_m2 > 0).all()):
            raise InputError("a receiver mesh needs triangles, each with an area above zero")

    @property
    def bins(self) -> tuple[int, int]:
        """The shape of a flux map: a row for each triangle, and one column."""
        return self.shape

    @cached_property
    def triangles_m(self) -> Tensor:
        """The three corners of each triangle [T, 3, 3]."""
        return self.vertices_m.float()[self.faces.long()]

    @cached_property
    def box_tree(self) -> BoxTree:
        """The triangles in a tree of bounding boxes, for finding the one that a ray meets."""
        return build_box_tree(self.triangles_m.double().numpy())

    @cached_property
    def _area_vectors_m2(self) -> Tensor:
        a, b, c = self.triangles_m.unbind(1)
        return cross(b - a, c - a)[:, None] / 2

    @cached_property
    def centers_m(self) -> Tensor:
        """The centroid of each triangle [T, 1, 3]."""
        return self.triangles_m.mean(1, keepdim=True)

    @cached_property
    def normals(self) -> Tensor:
        """Unit normals [T, 1, 3], on the side from which the corners run counterclockwise."""
        return unit(self._area_vectors_m2)

    @cached_property
    def areas_m2(self) -> Tensor:
        """The area of each triangle [T, 1]."""
        return self._area_vectors_m2.norm(dim=-1)

    @cached_property
    def _aim_plane_m(self) -> Tensor:
        """The aiming rectangle's middle, and its full width and height as vectors: [3, 3]."""
        vertices_m = self.triangles_m.reshape(-1, 3)
        middle_m = (vertices_m.amin(0) + vertices_m.amax(0)) / 2
        if self.center_m is not None:
            middle_m = torch.tensor(self.center_m, dtype=torch.float32)
        facing = self._area_vectors_m2.sum((0, 1))
        is_open = facing.norm() > _OPEN_SHARE * self.areas_m2.sum()
        own_normal = tuple(facing.tolist()) if is_open else _NORTH
        axes = facing_axes(self.normal or own_normal)[:2]
        extent_m = 2 * dot(vertices_m[:, None] - middle_m, axes).abs().amax(0)
        return torch.cat([middle_m[None], axes * extent_m[:, None]])

    def aim_surface(self, across: Tensor, down: Tensor) -> Tensor:
        """Points [..., 3] at these fractions of the rectangle that covers the mesh."""
        middle_m, width_m, height_m = self._aim_plane_m.to(across.device)
        return middle_m + (across - 0.5)[..., None] * width_m + (0.5 - down)[..., None] * height_m
