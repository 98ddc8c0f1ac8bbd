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
# The size of a mirror's flaws, until training sets it from a field.
_USUAL_FLAWS_MRAD = 1.3
# The standard deviation of a normal distribution, over its median absolute deviation.
_SIGMA_PER_MEDIAN_DEVIATION = 1.48
# 60 points divide evenly among 1 to 6 facets.
_IDEAL_GRID = (60, 60)


class SlopeSpots(SpotModel):
    """Renders spots from a mirror's slope errors. A code is a packed `MirrorState`."""

    code_size = CODE_SIZE

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Render spots [n, P, P] of the mirrors, bent and shaded as they are in this pose."""
        state = MirrorState.of(codes)
        pose = MirrorPose.of(reflection)
        slopes_mrad = pose.slopes_mrad(state).unflatten(-1, GRID)
        return render(
            reflection, windows, slopes_mrad, state.roughness_mrad, pose.sunlit_share(state)
        )

    def typical_code(self, codes: Tensor, sample: CalibrationSpots) -> Tensor:
        """The code of the field's mean mirror."""
        return self.mean_mirror(codes)

    @staticmethod
    def mean_mirror(codes: Tensor) -> Tensor:
        """The code of the mean of these mirrors, blurred by how much they differ from it."""
        count = len(codes)
        state = MirrorState.of(codes)
        # With few heliostats the mean is mostly their own flaws, which another will not share.
        mean = state.slopes_mrad.mean(0, keepdim=True) * (count - 1) / (count + 3)
        variance = (state.slopes_mrad - mean).square().mean() + state.roughness_mrad.square().mean()
        return MirrorState.rigid(variance.sqrt()[None], mean).codes[0]


class SurfaceSpots(SlopeSpots):
    """Recovers each mirror's slopes from its spots, under a learned prior over mirrors.

    Its keyword arguments are those of `FitSettings`.
    """

    name = "surface"
    stages = ("surface",)
    scale_mrad: Tensor

    def __init__(self, **fit: Any) -> None:
        self.fit = FitSettings(**fit)
        super().__init__(**asdict(self.fit))
        self.prior = SlopePrior()
        self.register_buffer("scale_mrad", torch.tensor(_USUAL_FLAWS_MRAD))

    def scales_mrad(self, measured: CalibrationSpots) -> Tensor:
        """The size [H] of the flaws to expect: between the field's, and what the spots show."""
        own_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        return (self.scale_mrad * own_mrad).sqrt()

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size] of the mirrors that best explain the spots."""
        return self.fitted(measured, self.fit).codes

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """As `encode`, in a third of the steps."""
        return self.fitted(measured, replace(self.fit, steps=self.fit.steps // 3)).codes

    def fitted(
        self, measured: CalibrationSpots, settings: FitSettings, start: MirrorState | None = None
    ) -> MirrorState:
        """The mirrors that best explain the spots, searched for from `start` if there is one.

        Heliostats with the same layout of facets share a basis, and are fitted together.
        """
        codes = measured.flux.new_zeros(measured.heliostat_count, self.code_size)
        facets = measured.reflection.field.facets
        for layout in facets.unique(dim=0):
            alike, heliostats = measured.select_and_renumber((facets == layout).all(-1))
            rows, columns = layout.tolist()
            basis = SlopeBasis(rows, columns, codes.device)
            scales_mrad = self.scales_mrad(alike)
            own = None if start is None else start.select(heliostats)
            codes[heliostats] = fit_surfaces(alike, self.prior, basis, scales_mrad, settings, own)
        return MirrorState.of(codes)


class DeflectometrySpots(SlopeSpots):
    """Ray tracing of slopes that were measured, by deflectometry, instead of learned."""

    name = "deflectometry"
    uses_images = False

    @staticmethod
    def code(heliostat: Field, points_m: Tensor, normals: Tensor) -> Tensor:
        """The code of a field of one, from points and normals [n, 3] in its mirror's frame."""
        rows, columns = GRID
        share_of_side = points_m[:, :2] / heliostat.size_m + 0.5
        cells = (share_of_side * torch.tensor([columns, rows])).long()
        cells = cells[:, 1].clamp(0, rows - 1) * columns + cells[:, 0].clamp(0, columns - 1)
        design = design_slopes(heliostat, mirror_grid(*GRID))[0]
        errors = 1e3 * (-normals[:, :2] / normals[:, 2:] - design[cells])
        counts = cells.bincount(minlength=_POINTS).clamp_min(1)[:, None]
        slopes = torch.zeros(_POINTS, 2).index_add(0, cells, errors) / counts
        # The median, since a few points at a facet's rim are far off.
        roughness = _SIGMA_PER_MEDIAN_DEVIATION * (errors - slopes[cells]).abs().median()
        return MirrorState.rigid(roughness[None], slopes.T[None]).codes[0]


class IdealSpots(SpotModel):
    """Ray tracing of a flawless heliostat (Kuhl 2025, A.1)."""

    name = "ideal"
    uses_images = False
    code_size = 0

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Render spots [n, P, P] of mirrors that are exactly as designed."""
        flawless = codes.new_zeros(len(codes), 2, *_IDEAL_GRID)
        return render(reflection, windows, flawless, codes.new_zeros(len(codes)))
