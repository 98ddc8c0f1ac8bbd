"""Finds the mirror slopes that explain a heliostat's images, for many heliostats at once."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.models.slope_prior import GRID, SlopeBasis, SlopePrior
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_state import BENDS, POSE, SHADOW_EDGE, SHADOWS, MirrorPose, MirrorState
from heliobeam.twin.spot_misfit import SpotMisfit
from heliobeam.twin.unlisted_neighbours import UnlistedNeighbours

# A batch renders this many spots a step for each thread. A GPU counts as so many threads.
_SPOTS_A_THREAD = 80
_THREADS_OF_A_GPU = 32

# Local slopes, on a grid of their own, hold what the prior's smooth shapes cannot.
_DETAIL_GRID = (12, 16)
# The expected size of those slopes, and of the roughness, relative to the size of a mirror's flaws.
_DETAIL_SIZE = 1.2
_ROUGHNESS_SIZE = 0.2
# How far a neighbour is expected from its usual place, east, north and up, in mirror widths: a
# field is nearly level.
_NEIGHBOUR_SPREAD = (0.2, 0.2, 0.03)

# Added to a spot error before its logarithm, so that fitting the camera's noise gains little.
_ERROR_FLOOR = 0.02

# The fit starts blurred, so that coarse shapes are found first. The extra roughness, and the extra
# width of the shadows' edges, are gone after these shares of the steps.
_ROUGH_UNTIL = 0.4
_SOFT_SHADOWS_UNTIL = 0.6
_FIRST_EXTRA_EDGE = 0.05
# A known mirror has its coarse shapes already, so a fit from it is sharp sooner.
_ROUGH_UNTIL_FROM_START = 0.2
# A fit from a known mirror is short, so each neighbour starts with some shadow.
_LEAST_FIRST_OPACITY = 0.3
# The error of its coefficients, relative to the size of a mirror's flaws.
_DOUBT_OF_START = 0.3
_WARM_UP_STEPS = 5
# A shorter memory than Adam's usual one, for a fit of only some hundred steps.
_ADAM_BETAS = (0.85, 0.98)


@dataclass(frozen=True)
class FitSettings:
    """How a mirror is fitted: in `steps` of Adam, with the learning `rate` for the prior's latent.

    `trust` weighs the logarithm of one image's spot error against the prior. The logarithm lets a
    spoilt image count for little. Each step sees at most `images_a_step` of a heliostat's images,
    in turn. `bending_mrad` is how much a mirror is expected to bend with its pose, and
    `daily_mrad` from one image to the next. With `half_trust_images` images the trust is halved,
    since a few cannot tell the mirror from the day.
    """

    steps: int = 150
    rate: float = 0.3
    trust: float = 24.0
    images_a_step: int = 5
    bending_mrad: float = 0.06
    daily_mrad: float = 0.06
    half_trust_images: float = 1.5


def fit_surfaces(
    measured: CalibrationSpots,
    prior: SlopePrior,
    basis: SlopeBasis,
    scale_mrad: Tensor,
    settings: FitSettings,
    start: MirrorState | None = None,
) -> Tensor:
    """The most probable mirror of each heliostat given its images, as codes [H, CODE_SIZE].

    Each heliostat must have an image, and the facets of `basis`. `scale_mrad` [H] is the size of
    the flaws to expect. Without mirrors to `start` from, the search starts at the prior's mean.
    """
    spots_a_step = measured.image_counts.clamp_max(settings.images_a_step)
    on_cpu = measured.flux.device.type == "cpu"
    threads = torch.get_num_threads() if on_cpu else _THREADS_OF_A_GPU
    batch_of = (spots_a_step.cumsum(0) - spots_a_step) // (_SPOTS_A_THREAD * threads)
    codes = []
    for batch in batch_of.unique():
        with torch.inference_mode(False), torch.enable_grad():
            in_batch = batch_of[measured.heliostat_index] == batch
            part, heliostats = measured.select_and_renumber(in_batch)
            own = None if start is None else start.select(heliostats)
            fit = _SurfaceFit(part, prior, basis, scale_mrad[heliostats], settings, own)
            codes.append(fit.run().codes)
    return torch.cat(codes).detach()


class _SurfaceFit:
    """The fit of one batch. Every unknown but the shifts is scaled to a standard normal prior."""

    def __init__(
        self,
        measured: CalibrationSpots,
        prior: SlopePrior,
        basis: SlopeBasis,
        scale_mrad: Tensor,
        settings: FitSettings,
        start: MirrorState | None = None,
    ) -> None:
        self.prior = prior
        self.basis = basis
        self.scale_mrad = scale_mrad
        self.settings = settings
        self.rough_until = _ROUGH_UNTIL if start is None else _ROUGH_UNTIL_FROM_START
        self.heliostat_index = measured.heliostat_index
        self.image_number = measured.image_number
        self.misfit = SpotMisfit.of(measured, GRID)
        self.poses = MirrorPose.of(measured.reflection)

        images = measured.image_counts[self.heliostat_index]
        self.trust = settings.trust * images / (images + settings.half_trust_images)
        # An image is seen once in this many steps, and then counts as many times.
        self.period = (images / settings.images_a_step).ceil().long()

        field, count = measured.reflection.field, measured.heliostat_count
        facet_m = field.size_m / field.facets.flip(-1)
        self.facet_aspect = measured.mean_per_heliostat(facet_m[:, 0] / facet_m[:, 1])
        width_m = measured.mean_per_heliostat(field.width_m)[:, None, None]
        self.spread_m = width_m * width_m.new_tensor(_NEIGHBOUR_SPREAD)
        self.usual_pose = measured.mean_per_heliostat(self.poses.pose)
        self.expected = UnlistedNeighbours.of(measured)

        zeros = scale_mrad.new_zeros
        self.latent = zeros(count, prior.latent_size(basis.facets))
        self.detail = zeros(count, 2, *_DETAIL_GRID)
        self.roughness = zeros(count)
        self.bending = zeros(count, POSE, BENDS)
        self.neighbours = zeros(count, SHADOWS, 3)
        self.opacity = zeros(count, SHADOWS)
        self.daily_bending = zeros(len(measured), BENDS)
        # The share of the plant's shadows that an image lacks, since a neighbour may be stowed.
        self.missing_shadow = zeros(len(measured))
        if start is None:
            start = MirrorState.rigid(scale_mrad, zeros(count, 2, GRID[0] * GRID[1]))
        else:
            self._start_at(start)
        # A spot that was overexposed or cut off was centered on the wrong point.
        first = start.select(self.heliostat_index)
        sunlit = self.poses.sunlit_share(first)
        spots = self.misfit.renderer(first.slopes_mrad, first.roughness_mrad, sunlit)
        self.shift_px = self.misfit.centroid_shift_px(spots)

    @torch.no_grad()
    def _start_at(self, start: MirrorState) -> None:
        """Set the unknowns to these mirrors, as far as the prior finds them plausible."""
        slopes = start.slopes_mrad / self.scale_mrad[:, None, None]
        whole, facet = self.basis.coefficients(slopes, self.facet_aspect)
        self.latent += self.prior.latent_of(whole, facet, _DOUBT_OF_START)
        self.opacity += start.opacity.clamp_min(_LEAST_FIRST_OPACITY)
        found_m = start.opacity[..., None] * (start.neighbours_m - self.expected.places_m)
        self.neighbours += found_m / self.spread_m

    def run(self) -> MirrorState:
        """Minimize the loss, with learning rates that warm up and then fall along a cosine."""
        learning_rates = (
            (self.latent, self.settings.rate),
            (self.bending, 0.15),
            (self.daily_bending, 0.2),
            (self.roughness, 0.1),
            (self.neighbours, 0.1),
            (self.opacity, 0.06),
            (self.missing_shadow, 0.06),
            (self.shift_px, 0.08),
            (self.detail, 0.15),
        )
        unknowns = [unknown.requires_grad_() for unknown, _ in learning_rates]
        groups = [{"params": [unknown], "peak_lr": rate} for unknown, rate in learning_rates]
        optimizer = torch.optim.Adam(groups, betas=_ADAM_BETAS, fused=True)
        for step in range(self.settings.steps):
            progress = step / self.settings.steps
            warm_up = min(1, (step + 1) / _WARM_UP_STEPS)
            for group in optimizer.param_groups:
                group["lr"] = group["peak_lr"] * warm_up * math.cos(progress * math.pi / 2) ** 2
            rows = ((self.image_number - step) % self.period == 0).nonzero()[:, 0]
            gradients = torch.autograd.grad(self._loss(rows, progress), unknowns)
            for unknown, gradient in zip(unknowns, gradients, strict=True):
                unknown.grad = gradient
            optimizer.step()
            self.opacity.data.clamp_(0, 1)
            self.missing_shadow.data.clamp_(0, 1)
        return self._mirrors(1.0)

    def _mirrors(self, progress: float) -> MirrorState:
        """The mirrors that the unknowns stand for. At first their whole error is roughness."""
        whole, facet = self.prior.coefficients(self.latent, self.basis.facets)
        detail = functional.interpolate(self.detail, GRID, mode="bilinear").flatten(2)
        detail = _DETAIL_SIZE * detail
        slopes = self.basis.slopes(whole, facet, self.facet_aspect) + detail
        slopes_mrad = self.scale_mrad[:, None, None] * slopes
        unexplained = max(0.0, 1 - progress / self.rough_until) ** 2
        variance = (_ROUGHNESS_SIZE * (self.roughness / 2).exp()) ** 2 + unexplained
        return MirrorState(
            roughness_mrad=self.scale_mrad * variance.sqrt(),
            slopes_mrad=slopes_mrad - slopes_mrad.mean(-1, keepdim=True),
            usual_pose=self.usual_pose,
            bending_mrad=self.settings.bending_mrad * self.bending,
            neighbours_m=self.expected.places_m + self.spread_m * self.neighbours,
            opacity=self.opacity * self.expected.unlisted,
        )

    def _loss(self, rows: Tensor, progress: float) -> Tensor:
        """The negative log posterior, as the images in `rows` estimate it."""
        misfit = self.misfit.select(rows)
        poses = self.poses.select(rows)
        mirrors = self._mirrors(progress).select(self.heliostat_index[rows])
        daily_bending = self.daily_bending[rows]
        slopes_mrad = poses.slopes_mrad(mirrors, self.settings.daily_mrad * daily_bending)
        edge = SHADOW_EDGE + _FIRST_EXTRA_EDGE * max(0.0, 1 - progress / _SOFT_SHADOWS_UNTIL)
        sunlit = poses.sunlit_share(mirrors, edge)
        missing = self.missing_shadow[rows]
        clear = misfit.renderer.clear
        renderer = replace(misfit.renderer, clear=clear + missing[:, None] * (1 - clear))
        spots = renderer(slopes_mrad, mirrors.roughness_mrad, sunlit, self.shift_px[rows])
        per_image = self.trust[rows] * (misfit.errors(spots) + _ERROR_FLOOR).log()
        per_image = per_image + (daily_bending.square().sum(-1) + missing.square()) / 2
        of_images = (per_image * self.period[rows]).sum()
        per_mirror = (
            self.latent,
            self.bending,
            self.roughness,
            self.neighbours,
            self.opacity,
            self.detail,
        )
        return of_images + sum(unknown.square().sum() for unknown in per_mirror) / 2
