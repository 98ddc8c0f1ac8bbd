"""Finds the mirror slopes that explain a heliostat's images, for many heliostats at once."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from heliobeam.models.slope_prior import GRID, SlopeBasis, SlopePrior
from heliobeam.twin.rendered import Comparison
from heliobeam.twin.sightings import Sightings

_SPOTS_AT_ONCE = 96


@dataclass(frozen=True)
class FitSettings:
    """`trust` weighs one image's spot error against the prior's negative log-likelihood.

    Each step sees at most `images_a_step` of a heliostat's images, in turn. `doubt` is the
    roughness, relative to the field's mirror error, that stands for what one image leaves open.
    """

    steps: int = 150
    rate: float = 0.3
    trust: float = 600.0
    images_a_step: int = 7
    doubt: float = 0.3
    shake: float = 0.0
    anneal: float = 1.0


def fit_surfaces(
    sightings: Sightings,
    prior: SlopePrior,
    basis: SlopeBasis,
    scale_mrad: Tensor,
    settings: FitSettings,
) -> tuple[Tensor, Tensor]:
    """Slope errors [count, 2, P] and roughness [count], in mrad. Every heliostat has an image."""
    per_step = sightings.images.clamp_max(settings.images_a_step)
    batch = (per_step.cumsum(0) - per_step) // (_SPOTS_AT_ONCE * torch.get_num_threads())
    if sightings.flux.device.type != "cpu":
        batch = batch // 16
    results = []
    for number in batch.unique():
        with torch.inference_mode(False), torch.enable_grad():
            part, _ = sightings.among(batch[sightings.owner] == number)
            results.append(_Fit(part, prior, basis, scale_mrad.clone(), settings).run())
    slopes, roughness = zip(*results, strict=True)
    return torch.cat(slopes), torch.cat(roughness)


class _Fit:
    def __init__(
        self,
        sightings: Sightings,
        prior: SlopePrior,
        basis: SlopeBasis,
        scale_mrad: Tensor,
        settings: FitSettings,
    ) -> None:
        self.prior, self.basis, self.scale_mrad, self.settings = prior, basis, scale_mrad, settings
        self.owner, self.images = sightings.owner.clone(), sightings.images
        field = sightings.reflection.field
        facet_m = field.size_m / field.facets.flip(-1)
        self.aspect = sightings.mean_by_owner(facet_m[:, 0] / facet_m[:, 1])
        self.comparison = Comparison.of(sightings, GRID)
        self.turns = (self.images / settings.images_a_step).ceil().long()[self.owner]
        self.rank = sightings.rank

        self.latent = self.aspect.new_zeros(sightings.count, prior.latent_size(basis.facets))
        self.log_roughness = torch.zeros_like(self.aspect)
        flawless = torch.zeros_like(self.comparison.renderer.design_px)
        first = self.comparison.renderer(flawless, scale_mrad.expand(len(sightings)))
        # A spot that was overexposed or cut off was centered on the wrong point.
        self.shift_px = self.comparison.first_shift_px(first)

    def run(self) -> tuple[Tensor, Tensor]:
        settings, steps = self.settings, self.settings.steps
        unknowns = [self.latent, self.log_roughness, self.shift_px]
        rates = [settings.rate, 0.05, 0.06]
        groups = [{"params": [u.requires_grad_()]} for u in unknowns]
        optimizer = torch.optim.Adam(groups, betas=(0.85, 0.98))
        for step in range(steps):
            progress = step / steps
            for group, rate in zip(optimizer.param_groups, rates, strict=True):
                group["lr"] = rate * min(1, (step + 1) / 5) * math.cos(progress * math.pi / 2) ** 2
            rows = ((self.rank - step) % self.turns == 0).nonzero()[:, 0]
            gradients = torch.autograd.grad(self._loss(rows, progress), unknowns)
            for unknown, gradient in zip(unknowns, gradients, strict=True):
                unknown.grad = gradient
            optimizer.step()
        with torch.no_grad():
            doubt_mrad = settings.doubt * self.scale_mrad / self.images.sqrt()
            return self._slopes_mrad(self.latent), self._roughness_mrad(1.0).hypot(doubt_mrad)

    def _slopes_mrad(self, latent: Tensor) -> Tensor:
        whole, facet = self.prior.coefficients(latent, self.basis.facets)
        slopes = self.scale_mrad * self.basis.slopes(whole, facet, self.aspect)
        return slopes - slopes.mean(-1, keepdim=True)

    def _roughness_mrad(self, progress: float) -> Tensor:
        """At first the mirror's whole error is roughness, so coarse shapes are found first."""
        unexplained = self.settings.anneal * max(0.0, 1 - progress / 0.4) ** 2
        return self.scale_mrad * ((0.3 * self.log_roughness.exp()) ** 2 + unexplained).sqrt()

    def _loss(self, rows: Tensor, progress: float) -> Tensor:
        part, owner = self.comparison.select(rows), self.owner[rows]
        latent = self.latent + self.settings.shake * torch.randn_like(self.latent)
        slopes = self._slopes_mrad(latent).index_select(0, owner)
        spots = part.renderer(slopes, self._roughness_mrad(progress)[owner], self.shift_px[rows])
        misfit = (part.errors(spots) * self.turns[rows]).sum()
        surprise = 0.5 * self.latent.square().sum() + 2 * self.log_roughness.square().sum()
        return self.settings.trust * misfit + surprise
