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


@dataclass(frozen=True, eq=False)
class Rectifier:
    """A target with a reference photograph is found by that, any other by its markers."""

    plant: Plant
    references: Mapping[str, Reference] = field(default_factory=dict)
    pixels: int = 256

    @classmethod
    def of(cls, campaign: Campaign, references: Path | None = None, pixels: int = 256) -> Self:
        """`references` defaults to the campaign's references.yaml, if it has one."""
        path = references or campaign.root / REFERENCES_FILE
        known = read_references(path) if references or path.is_file() else {}
        names = [target.name for target in campaign.plant.targets]
        if unknown := sorted(set(known) - set(names)):
            raise InputError(f"{path}: {unknown[0]} is none of the targets {', '.join(names)}")
        return cls(campaign.plant, known, pixels)

    def rectified(self, record: Record) -> np.ndarray:
        """The record's target [pixels, pixels] in 0..1, cut from its raw image."""
        path, target = record.images["raw"], target_of(self.plant, record)
        image = read_gray(path)
        if reference := self.references.get(target.name):
            corners, missing = reference.find_corners(image), "the reference photograph's corners"
        else:
            kinds = marker_kinds(self.plant, target)
            corners = find_corners(image, kinds, target.width_m / target.height_m)
            missing = "four corner markers"
        if corners is None:
            raise InputError(f"{path}: {missing} of {target.name} were not found")
        return warped(image, corners, self.pixels)


def marker_kinds(plant: Plant, target: Target) -> list[Kind]:
    """An L marks a corner, and a T one that is shared with the target above, below or beside."""
    kinds: list[Kind] = []
    for across, down in _CORNERS:
        right, below = 1 - 2 * across, 1 - 2 * down
        if _covered(plant, target, target.point_m(across + 0.05 * right, down - 0.05 * below)):
            kinds.append(("T", right, 0))
        elif _covered(plant, target, target.point_m(across - 0.05 * right, down + 0.05 * below)):
            kinds.append(("T", 0, below))
        else:
            kinds.append(("L", right, below))
    return kinds


def _covered(plant: Plant, target: Target, point_m: torch.Tensor) -> bool:
    """Whether the point lies on another target."""
    for other in plant.targets:
        fractions = other.fractions(point_m)
        in_plane = (other.point_m(*fractions) - point_m).norm() < 0.02 * target.width_m
        if other != target and in_plane and all(0 < fraction < 1 for fraction in fractions):
            return True
    return False


def warped(image: np.ndarray, corners: np.ndarray, pixels: int) -> np.ndarray:
    """The quadrilateral `corners` as a square. It is warped large and averaged, against noise."""
    longest = np.linalg.norm(corners - np.roll(corners, 1, 0), axis=1).max()
    large = pixels * int(np.clip(np.ceil(longest / pixels), 1, 8))
    square = np.array(_CORNERS, np.float32) * large - 0.5
    transform = cv2.getPerspectiveTransform(corners.astype(np.float32), square)
    fine = cv2.warpPerspective(image, transform, (large, large), borderMode=cv2.BORDER_REPLICATE)
    return cv2.resize(fine, (pixels, pixels), interpolation=cv2.INTER_AREA)
