"""The share of the AFD that a plan has to keep free, because the twin is not the true field.

The twin says how wrong it is: each heliostat's expected spot error, and its tracking error. Fields
that are that wrong are drawn at random, and each follows the plan. Errors of single heliostats
average out where many beams overlap. An error that they all share does not.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.optics.beams import Beams, beam_frames
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.plant.receivers import Receiver

# The share of the drawn fields in which the margin keeps every bin within its AFD.
CONFIDENCE = 0.99
_FIELDS = 2000
# A Gaussian spot that is 1% too wide has a spot error of 4/e %.
_ERROR_PER_WIDENING = 1.47
# A heliostat's own error is half one of width and half one of lumps, by variance.
_OWN_PART = 0.5**0.5
# The lumps lie on a grid of this many cells a side, each about as wide as the spot's σ.
_LUMPS = 8
# The standard deviation of an error in width that all heliostats share, over their expected error.
_SHARED_PART = 0.2
# No beam is drawn narrower than this share of its width.
_NARROWEST = 0.3
# Errors are smooth, so coarse spots carry them.
_PIXELS = 32
# About so many wrong beams are binned: each heliostat's at least 3 times, and at most 200.
_WRONG_BEAMS = 8000
_VERSIONS = (3, 200)
# They are summed in groups of heliostats, so that the maps hold about this many numbers in all.
_MAP_ENTRIES = 20_000_000
_MOST_GROUPS = 400
_BINS_AT_ONCE = 4096


@dataclass(frozen=True)
class Risk:
    """How close a plan's hottest bin comes to its AFD, as flux over AFD.

    `planned` is that on the twin. `worst_case` is what the true field stays under with CONFIDENCE.
    """

    planned: float
    worst_case: float

    @property
    def margin_needed(self) -> float:
        """The share of the AFD to keep free, for a plan like this one."""
        return max(0.0, 1 - self.planned / self.worst_case) if self.worst_case > 0 else 0.0


@dataclass(frozen=True)
class UncertainField:
    """A twin's `beams` on a receiver, with how wrong each of the N is expected to be.

    `expected_error` [N] is a spot error. `tracking_error_mrad` [N] is the standard deviation of a
    beam's miss about each axis, by which the beams have already been widened.
    """

    beams: Beams
    receiver: Receiver
    expected_error: Tensor
    tracking_error_mrad: Tensor

    @torch.no_grad()
    def risk(self, aims_m: Tensor, power_kw: Tensor, afd_kw_m2: Tensor, seed: int = 0) -> Risk:
        """The risk of sending `power_kw` [N] to `aims_m` [N, 3], under `afd_kw_m2` [R, C].

        A bin whose AFD is 0 is left out, since no share of that can be kept free.
        """
        generator = torch.Generator().manual_seed(seed)
        on = torch.nonzero(power_kw > 0)[:, 0]
        if not len(on):
            return Risk(0.0, 0.0)
        beams = self.beams.to("cpu").select(on)
        planned_kw_m2 = bin_beams(beams, self.receiver, aims_m[on], power_kw[on]).flatten()
        errors = (self.expected_error[on], self.tracking_error_mrad[on])
        lit = UncertainField(beams.coarsened(_PIXELS), self.receiver, *errors)
        own_kw_m2, shared_kw_m2 = lit._error_maps_kw_m2(aims_m[on], power_kw[on], generator)
        per_afd = torch.where(afd_kw_m2 > 0, 1 / afd_kw_m2, 0).flatten().float()

        # A field takes one version of each group. Where few beams overlap, that keeps the long tail
        # towards high flux which a normal distribution would miss.
        groups, versions, _ = own_kw_m2.shape
        picks = torch.randint(versions, (_FIELDS, groups), generator=generator)
        picks += versions * torch.arange(groups)
        shared = torch.randn(_FIELDS, 1, generator=generator)
        hottest = []
        for bins in torch.arange(len(per_afd)).split(_BINS_AT_ONCE):
            flux_kw_m2 = functional.embedding_bag(
                picks, own_kw_m2.flatten(0, 1)[:, bins], mode="sum"
            )
            flux_kw_m2 += planned_kw_m2[bins] + shared * shared_kw_m2[bins]
            hottest.append((flux_kw_m2 * per_afd[bins]).amax(1))
        worst_case = torch.stack(hottest).amax(0).quantile(CONFIDENCE)
        return Risk(float((planned_kw_m2 * per_afd).max()), float(worst_case))

    def _error_maps_kw_m2(
        self, aims_m: Tensor, power_kw: Tensor, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """The flux's own errors [groups, versions, bins], and one σ of the shared error [bins]."""
        count, bins = len(self.beams), self.receiver.areas_m2.numel()
        versions = min(max(_WRONG_BEAMS // count, _VERSIONS[0]), _VERSIONS[1])
        group_count = min(count, _MOST_GROUPS, max(1, _MAP_ENTRIES // (versions * bins)))
        groups = torch.randperm(count, generator=generator) % group_count

        def maps_kw_m2(beams: Beams, landing_m: Tensor) -> Tensor:
            maps = bin_beams(beams, self.receiver, landing_m, power_kw, groups, group_count)
            return maps.flatten(1)

        drawn = [maps_kw_m2(*self._drawn(aims_m, generator)) for _ in range(versions)]
        own_kw_m2 = torch.stack(drawn, 1)
        # Taking out the versions' own mean also takes out one part in `versions` of their variance.
        own_kw_m2 -= own_kw_m2.mean(1, keepdim=True)
        own_kw_m2 *= (versions / (versions - 1)) ** 0.5
        narrowing = _SHARED_PART * self.expected_error / _ERROR_PER_WIDENING
        narrower = replace(self.beams, size_m=self.beams.size_m * (-narrowing).exp())
        return own_kw_m2, (maps_kw_m2(narrower, aims_m) - maps_kw_m2(self.beams, aims_m)).sum(0)

    def _drawn(self, aims_m: Tensor, generator: torch.Generator) -> tuple[Beams, Tensor]:
        """One draw of every heliostat's own errors: its beam, and where [N, 3] that lands."""
        beams = self.beams
        count = len(beams)
        miss_sigma_m = 1e-3 * self.tracking_error_mrad * beams.range_m
        miss_m = miss_sigma_m[:, None, None] * torch.randn(count, 1, 2, generator=generator)
        landing_m = aims_m + (miss_m @ beam_frames(beams.positions_m, aims_m)[:, 1:3])[:, 0]

        # A single beam is narrower than the expected one, which is the mean over its misses.
        variance_m2 = beams.covariance_m2.diagonal(0, -2, -1).mean(-1).clamp_min(1e-12)
        width = (1 - miss_sigma_m**2 / variance_m2).clamp_min(_NARROWEST**2).sqrt()
        own_error = _OWN_PART * self.expected_error
        widening = own_error / _ERROR_PER_WIDENING * torch.randn(count, generator=generator)

        noise = torch.randn(count, 1, _LUMPS, _LUMPS, generator=generator)
        lumps = functional.interpolate(noise, beams.pixels, mode="bilinear")[:, 0]
        small = 0.01
        per_strength = spot_error(beams.spots * (1 + small * lumps), beams.spots) / small
        strength = own_error / per_strength.clamp_min(small)
        spots = normalized(beams.spots * (1 + strength[:, None, None] * lumps).clamp_min(0))
        return replace(beams, spots=spots, size_m=beams.size_m * width * widening.exp()), landing_m
