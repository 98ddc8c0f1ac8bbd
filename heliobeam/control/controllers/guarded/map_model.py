"""The one statistical model of a flux map, and its fit to one map.

    map = light · blur(twin with beam errors + zones' gains + clouds + own errors) + noise

The state holds the beam errors, the amount of blur, each zone's gain, each zone's cloud, and for
each patch of bins the sum of single heliostats' own errors. All but the clouds are in standard
deviations of their prior. `light` is free in every map, so the state holds only the map's shape.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from heliobeam.control.controllers.guarded import beam_errors
from heliobeam.control.controllers.guarded.beam_errors import BeamErrors, Sensitivity
from heliobeam.control.controllers.guarded.belief import Belief, Design, Update
from heliobeam.control.controllers.guarded.bins import Neighbourhoods, Patches
from heliobeam.control.controllers.guarded.camera import FluxMap
from heliobeam.control.controllers.guarded.settings import GuardedSettings

# A heliostat's own error is a mix of ripples: their lengths in beam sigmas, and their shares of
# the variance. What is left of the variance differs from patch to patch.
_OWN_RIPPLES = ((0.55, 0.2), (0.95, 0.78))
# The length in bins over which patchy noise is shared.
_PATCHY_BINS = 2.0
# The light is scaled out beforehand, and this standard deviation leaves it free all the same.
_FREE_LIGHT = 0.1
# A ratio to the flux is drawn towards zero in bins with less than this share of the peak.
_DIM_SHARE = 0.05


@dataclass(frozen=True)
class Linearization:
    """The twin's flux [B] for one map, with the beam `errors` [6], and how it changes from there.

    `own_kw_m2` [B] is the standard deviation of the heliostats' own errors, and `own_error` the
    share of a typical heliostat's light that those errors amount to.
    """

    errors: NDArray
    flux_kw_m2: NDArray
    own_kw_m2: NDArray
    sensitivity: Sensitivity
    own_error: float


@dataclass(frozen=True)
class Correction:
    """What a belief means for the clear sky's flux at the aim points of its last map, all [B].

    `ratio` is the factor on the twin's flux, and `own` the heliostats' own errors in their
    standard deviations. `variance` is that of the result, relative to the flux.
    """

    ratio: NDArray
    own: NDArray
    variance: NDArray


class MapModel:
    """`errors`, `blur`, `gains`, `clouds` and `own` index the parts of the state."""

    def __init__(
        self,
        bins: Neighbourhoods,
        areas_m2: NDArray,
        beams: BeamErrors,
        sigma_m: float,
        settings: GuardedSettings,
    ) -> None:
        self.areas_m2 = areas_m2
        self.beams = beams
        self.settings = settings
        self.patches = Patches(bins.centers_m, settings.patches)
        self.blurring = bins.blur(settings.camera_blur_bins)
        count = len(self.patches.centers_m)
        self.errors = slice(0, beam_errors.COUNT)
        self.blur = beam_errors.COUNT
        self.gains = slice(self.blur + 1, self.blur + 1 + beams.zone_count)
        self.clouds = slice(self.gains.stop, self.gains.stop + beams.zone_count)
        self.own = slice(self.clouds.stop, self.clouds.stop + count)
        self.size = self.own.stop
        self._own_correlation = np.eye(count) * (1 - sum(share for _, share in _OWN_RIPPLES))
        for length, share in _OWN_RIPPLES:
            self._own_correlation += share * self.patches.correlation(length * sigma_m)
        self._beam_correlation = self.patches.correlation(np.sqrt(2) * sigma_m)
        self._patchy_correlation = self.patches.correlation(_PATCHY_BINS * bins.bin_m)
        # The share of the own errors' variance that lies between the patches, and stays unknown.
        self.unresolved = -np.expm1(-((self.patches.off_center_m / sigma_m) ** 2)) / 2

    def prior(self, scatter: float = 1.0) -> Belief:
        """The belief before any map, under no cloud. `scatter` scales the own errors' variance."""
        covariance = np.eye(self.size)
        covariance[self.clouds, self.clouds] = 0.0
        covariance[self.own, self.own] = scatter * self._own_correlation
        return Belief(np.zeros(self.size), covariance)

    def as_seen(self, flux_kw_m2: NDArray, mean: NDArray) -> NDArray:
        """The flux [B] through the camera's blur."""
        return flux_kw_m2 + self._blur_amount(mean) * (self.blurring @ flux_kw_m2 - flux_kw_m2)

    def update(
        self, belief: Belief, seen: FluxMap, twin: Linearization, passing_share: float
    ) -> Update:
        """Compare a map with the belief. Moving clouds may have taken `passing_share` of it."""
        averaging = self.patches.averaging(seen.valid)
        used = np.flatnonzero(averaging.sum(1))
        averaging = averaging[used]
        amount = self._blur_amount(belief.mean)
        blurred = averaging @ self.blurring
        sensing = averaging + amount * (blurred - averaging) if amount else averaging
        expected_kw_m2 = twin.flux_kw_m2 + self._change_kw_m2(belief.mean, twin)

        smooth = sensing @ self._smooth_effects(twin)
        # The own errors hold some of the last map's noise, which must not pass for sharpness.
        smooth[:, self.blur] = self.settings.blur_error * ((blurred - averaging) @ twin.flux_kw_m2)
        design = Design(smooth, sensing @ self._own_effects(twin))
        unapplied = belief.mean[self.blur] - amount / self.settings.blur_error
        predicted = sensing @ expected_kw_m2 + smooth[:, self.blur] * unapplied

        measured = averaging @ seen.flux_kw_m2
        surprise = measured * predicted.sum() / measured.sum() - predicted
        independent = (seen.noise * expected_kw_m2) ** 2 + self.unresolved * twin.own_kw_m2**2
        dark_kw_m2 = self.settings.noise_floor * twin.flux_kw_m2.max()
        patchy = _FREE_LIGHT**2 + seen.patchy_noise**2 * self._patchy_correlation[used][:, used]
        noise = np.outer(predicted, predicted) * patchy
        noise[np.diag_indices(len(used))] += averaging.power(2) @ independent + dark_kw_m2**2
        if passing_share > 0:
            noise += self._cloud_noise(
                passing_share, smooth, averaging @ twin.own_kw_m2, used, twin
            )
            noise += self._shade_noise((-surprise).clip(0), used)
        return Update(belief, design, surprise, noise, self.settings.outlier_sigmas)

    def light(self, mean: NDArray, seen: FluxMap, twin: Linearization) -> float:
        """The map's power over that of the twin with the state `mean`."""
        flux_kw_m2 = self.as_seen(twin.flux_kw_m2 + self._change_kw_m2(mean, twin), mean)
        weights = self.areas_m2 * seen.valid
        return float((seen.flux_kw_m2 @ weights) / (flux_kw_m2 @ weights))

    def sharp(self, belief: Belief) -> Belief:
        """The belief with the blur taken as known.

        A blurred camera and wider beams look much alike. Most cameras are sharp, so the blur is
        taken at its estimate where that is clear, and no margin is kept for more.
        """
        return belief.given(self.blur, self._blur_amount(belief.mean) / self.settings.blur_error)

    def power_kw(self, mean: NDArray, twin: Linearization) -> tuple[float, float]:
        """The power on the receiver with the beam errors of `mean` alone, and with all of it."""
        change_kw_m2 = twin.sensitivity.by_error @ (mean[self.errors] - twin.errors)
        changes_kw_m2 = np.stack([change_kw_m2, self._change_kw_m2(mean, twin)])
        by_beams_kw, in_all_kw = (twin.flux_kw_m2 + changes_kw_m2) @ self.areas_m2
        return float(by_beams_kw), float(in_all_kw)

    def correction(self, belief: Belief, twin: Linearization) -> Correction:
        """The belief without its clouds and its camera, bin by bin."""
        effects = self._smooth_effects(twin)
        effects[:, self.clouds] = 0.0
        state = belief.mean[: self.own.start].copy()
        state[self.errors] -= twin.errors
        averaging = self.patches.averaging(np.ones(len(effects), bool))
        design = Design(averaging @ effects, sparse.diags_array(averaging @ twin.own_kw_m2).tocsr())
        shared = design.times(belief.covariance)
        first = self.own.start
        variance = (shared[:, :first] * design.dense).sum(1)
        variance += shared[:, first:].diagonal() * design.sparse.diagonal()
        # The total is measured with the light, so an error of the total is none of the shape.
        areas_m2 = self.patches.members @ self.areas_m2
        share = averaging @ twin.flux_kw_m2 / (self.areas_m2 @ twin.flux_kw_m2)
        with_total = design.times((areas_m2 @ shared)[:, None])[:, 0]
        variance = (variance - 2 * share * with_total + share**2 * (areas_m2 @ with_total)).clip(0)
        relative = variance / (averaging @ self._floored(twin)) ** 2
        return Correction(
            ratio=(1 + effects @ state / self._floored(twin)).clip(0),
            own=self.patches.to_bins @ belief.mean[self.own],
            variance=self.patches.to_bins @ relative,
        )

    def _cloud_noise(
        self,
        passing_share: float,
        smooth: NDArray,
        own_kw_m2: NDArray,
        used: NDArray,
        twin: Linearization,
    ) -> NDArray:
        """The covariance [m, m] that passing clouds add to the patches `used` [m].

        They shade whole zones, and single heliostats along their edges. Both change from map to
        map, so that many maps can still show what lasts.
        """
        settings = self.settings
        by_zone = smooth[:, self.clouds]
        noise = settings.passing_depth * passing_share * by_zone @ by_zone.T
        at_edges = min(passing_share / 2, settings.edge_variance) / twin.own_error**2
        noise += at_edges * np.outer(own_kw_m2, own_kw_m2) * self._beam_correlation[used][:, used]
        return noise / max(1 - passing_share, settings.least_passing_light) ** 2

    def _shade_noise(self, lacking_kw_m2: NDArray, used: NDArray) -> NDArray:
        """The covariance [m, m] of the patches `used` [m] that lack more light than the others.

        A small cloud can take most of one patch's light, which then says nothing of its mirrors.
        """
        error_kw_m2 = self.settings.local_shade_error * lacking_kw_m2
        correlation = (self._beam_correlation[used][:, used] + np.eye(len(used))) / 2
        return np.outer(error_kw_m2, error_kw_m2) * correlation

    def _blur_amount(self, mean: NDArray) -> float:
        least = self.settings.least_blur
        fitted = self.settings.blur_error * mean[self.blur]
        return float(np.clip(min(fitted, 2 * (fitted - least)), 0, 1))

    def _smooth_effects(self, twin: Linearization) -> NDArray:
        """The flux [B, n] that each entry of the state before the own errors adds."""
        by_zone = twin.sensitivity.by_zone @ self.beams.zone_factor
        total_kw_m2 = twin.sensitivity.flux_kw_m2
        # Zones only share out the light.
        shares = self.areas_m2 @ by_zone / (self.areas_m2 @ total_kw_m2)
        by_zone = by_zone - np.outer(total_kw_m2, shares)
        no_blur = np.zeros((len(by_zone), 1))
        return np.hstack(
            [twin.sensitivity.by_error, no_blur, self.settings.zone_error * by_zone, by_zone]
        )

    def _own_effects(self, twin: Linearization) -> sparse.csr_array:
        return (sparse.diags_array(twin.own_kw_m2) @ self.patches.to_bins).tocsr()

    def _change_kw_m2(self, mean: NDArray, twin: Linearization) -> NDArray:
        state = mean[: self.own.start].copy()
        state[self.errors] -= twin.errors
        own_kw_m2 = twin.own_kw_m2 * (self.patches.to_bins @ mean[self.own])
        return self._smooth_effects(twin) @ state + own_kw_m2

    def _floored(self, twin: Linearization) -> NDArray:
        return np.hypot(twin.flux_kw_m2, _DIM_SHARE * twin.flux_kw_m2.max())
