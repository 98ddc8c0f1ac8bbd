"""Finds the mirror slopes that explain a heliostat's images, for many heliostats at once."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.models.slope_prior import GRID, SlopeBasis, SlopePrior
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_error import Comparison
from heliobeam.twin.mirror_state import BENDS, POSE, SHADOW_EDGE, SHADOWS, MirrorPose, MirrorState

_SPOTS_A_THREAD = 64
# Relative to the size of a mirror's flaws: local slopes beside the prior's, and the roughness.
_DETAIL_GRID, _DETAIL, _ROUGHNESS = (12, 16), 1.2, 0.2
_ERROR_FLOOR = 0.02
# Where the search for neighbours starts, in mirror widths: east, west and towards the noon sun.
_NEIGHBOURS = ((1.4, 0.0, 0.0), (-1.4, 0.0, 0.0), (0.0, 1.4, 0.0))


@dataclass(frozen=True)
class FitSettings:
    """`trust` weighs the logarithm of one image's spot error against the prior.

    The logarithm lets a spoilt image count for little.
    Each step sees at most `images_a_step` of a heliostat's images, in turn. `bending_mrad` is how
    much a mirror is expected to bend with its pose, and `daily_mrad` from one image to the next.
    """

    steps: int = 150
    rate: float = 0.3
    trust: float = 24.0
    images_a_step: int = 5
    bending_mrad: float = 0.06
    daily_mrad: float = 0.06


def fit_surfaces(
    measured: CalibrationSpots,
    prior: SlopePrior,
    basis: SlopeBasis,
    scale_mrad: Tensor,
    settings: FitSettings,
) -> Tensor:
    """Codes of `MirrorState`, for heliostats that each have an image and flaws of `scale_mrad`."""
    per_step = measured.image_counts.clamp_max(settings.images_a_step)
    threads = torch.get_num_threads() if measured.flux.device.type == "cpu" else 32
    batch = (per_step.cumsum(0) - per_step) // (_SPOTS_A_THREAD * threads)
    codes = []
    for number in batch.unique():
        with torch.inference_mode(False), torch.enable_grad():
            part, owners = measured.select_and_renumber(batch[measured.heliostat_index] == number)
            codes.append(_Fit(part, prior, basis, scale_mrad[owners], settings).run().codes)
    return torch.cat(codes).detach()


class _Fit:
    """Every unknown but the shifts is scaled so that its prior is standard normal."""

    def __init__(
        self,
        measured: CalibrationSpots,
        prior: SlopePrior,
        basis: SlopeBasis,
        scale_mrad: Tensor,
        settings: FitSettings,
    ) -> None:
        self.prior, self.basis, self.scale_mrad, self.settings = prior, basis, scale_mrad, settings
        self.heliostat_index, self.images, self.image_number = (
            measured.heliostat_index,
            measured.image_counts,
            measured.image_number,
        )
        # One or two images cannot tell the mirror from the day on which they were taken.
        self.trust = (settings.trust * self.images / (self.images + 1.5))[self.heliostat_index]
        self.turns = (self.images / settings.images_a_step).ceil().long()[self.heliostat_index]
        self.comparison, self.stance = (
            Comparison.of(measured, GRID),
            MirrorPose.of(measured.reflection),
        )
        field, count, zeros = (
            measured.reflection.field,
            measured.heliostat_count,
            scale_mrad.new_zeros,
        )
        facet_m = field.size_m / field.facets.flip(-1)
        self.aspect = measured.mean_per_heliostat(facet_m[:, 0] / facet_m[:, 1])
        self.width_m = measured.mean_per_heliostat(field.width_m)[:, None, None]
        self.usual_pose = measured.mean_per_heliostat(self.stance.pose)
        self.first_neighbours = scale_mrad.new_tensor(_NEIGHBOURS).repeat(count, 1, 1)
        self.first_neighbours[..., 1] *= torch.where(self.usual_pose[:, 4:5] > 0, 1, -1)

        self.latent, self.roughness = zeros(count, prior.latent_size(basis.facets)), zeros(count)
        self.bending, self.daily = zeros(count, POSE, BENDS), zeros(len(measured), BENDS)
        self.neighbours, self.opacity = zeros(count, SHADOWS, 3), zeros(count, SHADOWS)
        self.detail = zeros(count, 2, *_DETAIL_GRID)
        renderer = self.comparison.renderer
        first = renderer(torch.zeros_like(renderer.design_px), scale_mrad[self.heliostat_index])
        # A spot that was overexposed or cut off was centered on the wrong point.
        self.shift_px = self.comparison.first_shift_px(first)

    def run(self) -> MirrorState:
        steps, rate = self.settings.steps, self.settings.rate
        unknowns = [self.latent, self.bending, self.daily, self.roughness, self.neighbours]
        unknowns += [self.opacity, self.shift_px, self.detail]
        rates = [rate, 0.15, 0.2, 0.1, 0.1, 0.06, 0.08, 0.15]
        groups = [{"params": [unknown.requires_grad_()]} for unknown in unknowns]
        optimizer = torch.optim.Adam(groups, betas=(0.85, 0.98))
        for step in range(steps):
            progress = step / steps
            for group, rate in zip(optimizer.param_groups, rates, strict=True):
                group["lr"] = rate * min(1, (step + 1) / 5) * math.cos(progress * math.pi / 2) ** 2
            rows = ((self.image_number - step) % self.turns == 0).nonzero()[:, 0]
            gradients = torch.autograd.grad(self._loss(rows, progress), unknowns)
            for unknown, gradient in zip(unknowns, gradients, strict=True):
                unknown.grad = gradient
            optimizer.step()
            self.opacity.data.clamp_(0, 1)
        return self._state(1.0)

    def _state(self, progress: float) -> MirrorState:
        """At first the mirror's whole error is roughness, so that coarse shapes are found first."""
        whole, facet = self.prior.coefficients(self.latent, self.basis.facets)
        detail = _DETAIL * functional.interpolate(self.detail, GRID, mode="bilinear").flatten(2)
        slopes = self.basis.slopes(whole, facet, self.aspect) + detail
        slopes = self.scale_mrad[:, None, None] * slopes
        unexplained = max(0.0, 1 - progress / 0.4) ** 2
        roughness = (_ROUGHNESS * (self.roughness / 2).exp()) ** 2 + unexplained
        spread = self.neighbours.new_tensor([0.2, 0.2, 0.03])
        return MirrorState(
            roughness_mrad=self.scale_mrad * roughness.sqrt(),
            slopes_mrad=slopes - slopes.mean(-1, keepdim=True),
            usual_pose=self.usual_pose,
            bending_mrad=self.settings.bending_mrad * self.bending,
            neighbours_m=self.width_m * (self.first_neighbours + spread * self.neighbours),
            opacity=self.opacity,
        )

    def _loss(self, rows: Tensor, progress: float) -> Tensor:
        part, stance = self.comparison.select(rows), self.stance.select(rows)
        state, daily = self._state(progress).select(self.heliostat_index[rows]), self.daily[rows]
        slopes_mrad = stance.slopes_mrad(state, self.settings.daily_mrad * daily)
        lit = stance.sunlit_share(state, SHADOW_EDGE + 0.05 * max(0.0, 1 - progress / 0.6))
        spots = part.renderer(slopes_mrad, state.roughness_mrad, lit, self.shift_px[rows])
        misfit = self.trust[rows] * (part.errors(spots) + _ERROR_FLOOR).log()
        misfit = misfit + daily.square().sum(-1) / 2
        shared = (
            self.latent,
            self.bending,
            self.roughness,
            self.neighbours,
            self.opacity,
            self.detail,
        )
        return (misfit * self.turns[rows]).sum() + sum(u.square().sum() for u in shared) / 2
