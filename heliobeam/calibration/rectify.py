"""Warp a raw photograph so that it covers its target exactly (Kuhl 2025, section 5.1.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import cv2
import numpy as np
import torch

from heliobeam.calibration.centering import target_of
from heliobeam.calibration.markers import Kind, find_corners
from heliobeam.calibration.reference import Reference, read_references
from heliobeam.errors import InputError
from heliobeam.formats.images import read_gray
from heliobeam.formats.records import Campaign, Record
from heliobeam.plant.plant import Plant
from heliobeam.plant.target import Target

REFERENCES_FILE = "references.yaml"

# Across and down, clockwise from the upper left.
_CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))
# As shares of a target's size: how far from a corner an adjoining target is looked for, and how
# far out of the plane it may lie.
_STEP = 0.05
_PLANE_TOLERANCE = 0.02
# An image is warped at up to this many times its final size, which bounds the memory.
_MOST_OVERSAMPLING = 8


@dataclass(frozen=True, eq=False)
class Rectifier:
    """Cuts the targets out of raw photographs, as squares with `pixels` a side.

    A target that has a reference photograph is found by that, and any other by its markers.
    """

    plant: Plant
    references: Mapping[str, Reference] = field(default_factory=dict)
    pixels: int = 256

    @classmethod
    def of(cls, campaign: Campaign, references: Path | None = None, pixels: int = 256) -> Self:
        """A campaign's rectifier. `references` defaults to its references.yaml, if it has one."""
        path = references or campaign.root / REFERENCES_FILE
        known = read_references(path) if references or path.is_file() else {}
        names = [target.name for target in campaign.plant.targets]
        unknown = sorted(set(known) - set(names))
        if unknown:
            raise InputError(f"{path}: {unknown[0]} is none of the targets {', '.join(names)}")
        return cls(campaign.plant, known, pixels)

    def rectified(self, record: Record) -> np.ndarray:
        """The record's target [pixels, pixels] in 0..1, cut from its raw image."""
        path = record.images["raw"]
        target = target_of(self.plant, record)
        image = read_gray(path, self.plant.camera_bit_depth)
        reference = self.references.get(target.name)
        if reference:
            corners = reference.find_corners(image)
            missing = "the reference photograph's corners"
        else:
            kinds = marker_kinds(self.plant, target)
            corners = find_corners(image, kinds, target.width_m / target.height_m)
            missing = "four corner markers"
        if corners is None:
            raise InputError(f"{path}: {missing} of {target.name} were not found")
        return warped(image, corners, self.pixels)


def marker_kinds(plant: Plant, target: Target) -> list[Kind]:
    """The kind of marker at each of a target's corners, clockwise from the upper left.

    An L marks a corner, and a T one that is shared with the target above, below or beside.
    """
    kinds: list[Kind] = []
    for across, down in _CORNERS:
        right, below = 1 - 2 * across, 1 - 2 * down
        if _covered(plant, target, target.point_m(across + _STEP * right, down - _STEP * below)):
            kinds.append(("T", right, 0))
        elif _covered(plant, target, target.point_m(across - _STEP * right, down + _STEP * below)):
            kinds.append(("T", 0, below))
        else:
            kinds.append(("L", right, below))
    return kinds


def _covered(plant: Plant, target: Target, point_m: torch.Tensor) -> bool:
    """Whether the point lies on another target."""
    for other in plant.targets:
        fractions = other.fractions(point_m)
        in_plane = (other.point_m(*fractions) - point_m).norm() < _PLANE_TOLERANCE * target.width_m
        if other != target and in_plane and all(0 < fraction < 1 for fraction in fractions):
            return True
    return False


def warped(image: np.ndarray, corners: np.ndarray, pixels: int) -> np.ndarray:
    """Warp the quadrilateral `corners` [4, 2] of an image to a square [pixels, pixels].

    It is warped large and then averaged, which lowers the noise.
    """
    longest = np.linalg.norm(corners - np.roll(corners, 1, 0), axis=1).max()
    large = pixels * int(np.clip(np.ceil(longest / pixels), 1, _MOST_OVERSAMPLING))
    square = np.array(_CORNERS, np.float32) * large - 0.5
    transform = cv2.getPerspectiveTransform(corners.astype(np.float32), square)
    fine = cv2.warpPerspective(image, transform, (large, large), borderMode=cv2.BORDER_REPLICATE)
    return cv2.resize(fine, (pixels, pixels), interpolation=cv2.INTER_AREA)
