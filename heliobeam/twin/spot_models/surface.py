"""Spots from mirror slopes, which are recovered from images through differentiable optics."""

from dataclasses import asdict, replace
from typing import Any

import torch
from torch import Tensor

from heliobeam.models.slope_prior import GRID, SlopeBasis, SlopePrior
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.render import render
from heliobeam.optics.windows import Windows
from heliobeam.plant.field import Field
from heliobeam.plant.heliostat import design_slopes, mirror_grid
from heliobeam.twin.sightings import Sightings
from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.surface_fit import FitSettings, fit_surfaces

_POINTS = GRID[0] * GRID[1]


class SlopeSpots(SpotModel):
    """A code is the roughness in mrad, then the slope errors [2, rows, columns] in mrad."""

    code_size = 1 + 2 * _POINTS

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        return render(reflection, windows, codes[:, 1:].view(-1, 2, *GRID), codes[:, 0])

    def typical(self, codes: Tensor, sample: Sightings) -> Tensor:
        return self.mean_mirror(codes)

    @staticmethod
    def mean_mirror(codes: Tensor) -> Tensor:
        """The field's mean mirror, blurred by how much mirrors differ from it."""
        count, slopes = len(codes), codes[:, 1:]
        # With few heliostats the mean is mostly their own flaws, which another will not share.
        mean = slopes.mean(0) * (count - 1) / (count + 3)
        variance = (slopes - mean).square().mean() + codes[:, 0].square().mean()
        return torch.cat([variance.sqrt()[None], mean])


class SurfaceSpots(SlopeSpots):
    name = "surface"
    trained = True
    scale_mrad: Tensor

    def __init__(self, **fit: Any) -> None:
        self.fit = FitSettings(**fit)
        super().__init__(**asdict(self.fit))
        self.prior = SlopePrior()
        self.register_buffer("scale_mrad", torch.tensor(1.3))

    def adapt(self, sample: Sightings) -> None:
        self.scale_mrad = sample.reflection.field.mirror_error_mrad.median().clamp_min(1.0)

    def encode(self, sightings: Sightings) -> Tensor:
        return self._encode(sightings, self.fit)

    def encode_roughly(self, sightings: Sightings) -> Tensor:
        return self._encode(sightings, replace(self.fit, steps=self.fit.steps // 3))

    def _encode(self, sightings: Sightings, settings: FitSettings) -> Tensor:
        codes = sightings.flux.new_zeros(sightings.count, self.code_size)
        facets = sightings.reflection.field.facets
        for layout in facets.unique(dim=0):
            alike, owners = sightings.among((facets == layout).all(-1))
            basis = SlopeBasis(*layout.tolist(), device=codes.device)
            slopes, roughness = fit_surfaces(alike, self.prior, basis, self.scale_mrad, settings)
            codes[owners] = torch.cat([roughness[:, None], slopes.flatten(1)], -1)
        return codes


class MeasuredSpots(SlopeSpots):
    """Ray tracing of slopes that were measured, by deflectometry, instead of learned."""

    name = "deflectometry"
    uses_images = False

    @staticmethod
    def code(heliostat: Field, points_m: Tensor, normals: Tensor) -> Tensor:
        """The code of a field of one, from points and normals [n, 3] in its mirror's frame."""
        rows, columns = GRID
        where = points_m[:, :2] / heliostat.size_m + 0.5
        cells = (where * torch.tensor([columns, rows])).long()
        cells = cells[:, 1].clamp(0, rows - 1) * columns + cells[:, 0].clamp(0, columns - 1)
        design = design_slopes(heliostat, mirror_grid(*GRID))[0]
        errors = 1e3 * (-normals[:, :2] / normals[:, 2:] - design[cells])
        counts = cells.bincount(minlength=_POINTS).clamp_min(1)[:, None]
        slopes = torch.zeros(_POINTS, 2).index_add(0, cells, errors) / counts
        # The median, since a few points at a facet's rim are far off.
        roughness = 1.48 * (errors - slopes[cells]).abs().median()
        return torch.cat([roughness[None], slopes.T.flatten()])


class IdealSpots(SpotModel):
    """Ray tracing of a flawless heliostat (Kuhl 2025, A.1)."""

    name = "ideal"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        flawless = codes.new_zeros(len(codes), 2, 60, 60)  # 60 divides by 1 to 6 facets
        return render(reflection, windows, flawless, codes.new_zeros(len(codes)))
