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
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_state import CODE_SIZE, MirrorPose, MirrorState
from heliobeam.twin.spot_models.base import SpotModel
from heliobeam.twin.surface_fit import FitSettings, fit_surfaces

_POINTS = GRID[0] * GRID[1]


class SlopeSpots(SpotModel):
    """A code is a `MirrorState`."""

    code_size = CODE_SIZE

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        state, stance = MirrorState.of(codes), MirrorPose.of(reflection)
        slopes_mrad = stance.slopes_mrad(state).unflatten(-1, GRID)
        return render(
            reflection, windows, slopes_mrad, state.roughness_mrad, stance.sunlit_share(state)
        )

    def typical(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        return self.mean_mirror(codes)

    @staticmethod
    def mean_mirror(codes: Tensor) -> Tensor:
        """The field's mean mirror, blurred by how much mirrors differ from it."""
        count, state = len(codes), MirrorState.of(codes)
        # With few heliostats the mean is mostly their own flaws, which another will not share.
        mean = state.slopes_mrad.mean(0, keepdim=True) * (count - 1) / (count + 3)
        variance = (state.slopes_mrad - mean).square().mean() + state.roughness_mrad.square().mean()
        return MirrorState.rigid(variance.sqrt()[None], mean).codes[0]


class SurfaceSpots(SlopeSpots):
    name = "surface"
    stages = ("surface",)
    scale_mrad: Tensor

    def __init__(self, **fit: Any) -> None:
        self.fit = FitSettings(**fit)
        super().__init__(**asdict(self.fit))
        self.prior = SlopePrior()
        self.register_buffer("scale_mrad", torch.tensor(1.3))

    def scales_mrad(self, measured: CalibrationSpots) -> Tensor:
        """The size [count] of the flaws to expect: between the field's, and what the spots show."""
        own_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        return (self.scale_mrad * own_mrad).sqrt()

    def encode(self, measured: CalibrationSpots) -> Tensor:
        return self._encode(measured, self.fit)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        return self._encode(measured, replace(self.fit, steps=self.fit.steps // 3))

    def _encode(self, measured: CalibrationSpots, settings: FitSettings) -> Tensor:
        codes = measured.flux.new_zeros(measured.heliostat_count, self.code_size)
        facets = measured.reflection.field.facets
        for layout in facets.unique(dim=0):
            alike, owners = measured.select_and_renumber((facets == layout).all(-1))
            rows, columns = layout.tolist()
            basis = SlopeBasis(rows, columns, codes.device)
            scales_mrad = self.scales_mrad(alike)
            codes[owners] = fit_surfaces(alike, self.prior, basis, scales_mrad, settings)
        return codes


class DeflectometrySpots(SlopeSpots):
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
        return MirrorState.rigid(roughness[None], slopes.T[None]).codes[0]


class IdealSpots(SpotModel):
    """Ray tracing of a flawless heliostat (Kuhl 2025, A.1)."""

    name = "ideal"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        flawless = codes.new_zeros(len(codes), 2, 60, 60)  # 60 divides by 1 to 6 facets
        return render(reflection, windows, flawless, codes.new_zeros(len(codes)))
