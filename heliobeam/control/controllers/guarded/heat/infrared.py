"""From an infrared camera's image of the tubes to the flux that falls on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.thermal.receiver import SaltReceiver
from heliobeam.thermal.surroundings import SurfaceLosses

# Bins count as nearby within about this share of the receiver's height, less than a spot.
_NEARBY_SHARE = 0.08
# Where none of those is seen, this weight on all that are seen takes over.
_FAR_WEIGHT = 1e-3
# After this many of its time constants, a tube has followed a change of the flux.
_SETTLING_LAGS = 3
# A tube shows the flux of the past with a weight that fades exponentially. These ages, in its time
# constants, are the middles of four equal parts of that weight.
_REMEMBERED_LAGS = (2.08, 0.98, 0.47, 0.13)
# The controller takes a bin that reads no flux at all for a dead one, so noise stops here.
_LEAST_FLUX_KW_M2 = 0.01


@dataclass(frozen=True)
class InferredFlux:
    """The incident flux [B] that an image shows, NaN where unseen, as it was `lag_s` before.

    `rise_k` [B] is the crown above the salt, and `resistance_m2_k_w` [B] what lies between them.
    """

    flux_kw_m2: NDArray
    lag_s: float
    rise_k: NDArray
    resistance_m2_k_w: NDArray


def infer_flux(
    receiver: SaltReceiver,
    surface_c: NDArray,
    bulk_c: NDArray,
    warming_k_s: NDArray,
    flow_kg_s: NDArray,
    losses: SurfaceLosses,
) -> InferredFlux:
    """Solve the crown's heat balance for the flux, given its temperature `surface_c` [B].

    The salt is at `bulk_c` [R, S], and warms at `warming_k_s` [R, S]. The wall's heat capacity
    makes the crown follow both the flux and the salt with a lag. So the crown is compared with the
    salt as it was that long ago, and the flux that results is that old.
    """
    tube = receiver.tube

    def in_bins(values: NDArray) -> NDArray:
        return receiver.strips.mean_in_bins(values).ravel()

    salt_c = in_bins(bulk_c)
    film_m2_k_w = in_bins(tube.film_resistance_m2_k_w(receiver.tube_flow_kg_s(flow_kg_s), bulk_c))
    crown_c = np.where(np.isnan(surface_c), salt_c, surface_c)
    wall_m2_k_w = tube.wall_resistance_m2_k_w(crown_c)
    wall_c = crown_c - (crown_c - salt_c) * wall_m2_k_w / (film_m2_k_w + wall_m2_k_w) / 2
    resistance = film_m2_k_w + tube.wall_resistance_m2_k_w(wall_c)
    lag_s = tube.crown_lag_s(resistance)
    rise_k = surface_c - (salt_c - lag_s * in_bins(warming_k_s))
    absorbed_w_m2 = rise_k / resistance + losses.total_w_m2(crown_c)
    flux_kw_m2 = absorbed_w_m2 / receiver.circuit.absorptance / 1000
    return InferredFlux(flux_kw_m2, float(np.median(lag_s)), rise_k, resistance)


def without_spikes(
    excess_kw_m2: NDArray, receiver: SaltReceiver, settings: GuardedSettings
) -> NDArray:
    """The map [B] with NaN in single bins that stand far out, as a camera's false pixels do."""
    known = np.nan_to_num(excess_kw_m2, nan=np.nanmedian(excess_kw_m2))
    around_kw_m2 = ndimage.median_filter(known.reshape(receiver.strips.shape), 3, mode="mirror")
    is_spike = np.abs(excess_kw_m2 - around_kw_m2.ravel()) > settings.infrared_spike_kw_m2
    kept_kw_m2 = np.where(is_spike, np.nan, excess_kw_m2)
    return excess_kw_m2 if np.isnan(kept_kw_m2).all() else kept_kw_m2


def filled(excess_kw_m2: NDArray, pattern_kw_m2: NDArray, receiver: SaltReceiver) -> NDArray:
    """A map [B] with a value for each NaN: the same share of `pattern_kw_m2` as in bins nearby."""
    nearby_kw_m2 = _smoothed(excess_kw_m2, pattern_kw_m2, receiver)
    return np.where(np.isnan(excess_kw_m2), nearby_kw_m2, excess_kw_m2)


def as_flux_map(
    inferred: InferredFlux,
    clear_before: Callable[[float], NDArray],
    receiver: SaltReceiver,
    settings: GuardedSettings,
) -> NDArray:
    """The flux [B] of an image, as a flux sensor would have shown it `inferred.lag_s` earlier.

    `clear_before` gives the twin's flux [B] under a clear sky, so many seconds before the image.
    The tubes blur moving beams in time, and the twin undoes that. Bins that beams have just left
    count as unseen all the same, since a little heat that is left would pass for stray light.

    A flux sensor's noise goes with its flux, while a kelvin of noise is the same flux in a dim bin
    as in a bright one. So the difference from the twin's flux is smoothed as far as that needs.
    """
    lag_s = inferred.lag_s
    earlier_kw_m2 = clear_before(_SETTLING_LAGS * lag_s)
    blurred_kw_m2 = np.mean([clear_before(lags * lag_s) for lags in _REMEMBERED_LAGS], 0)
    then_kw_m2 = clear_before(lag_s)
    seen = np.isfinite(inferred.flux_kw_m2)
    light = np.clip(inferred.flux_kw_m2[seen].sum() / (blurred_kw_m2[seen].sum() + 1e-9), 0, 1)
    twin_kw_m2 = light * then_kw_m2
    shown_kw_m2 = inferred.flux_kw_m2 + twin_kw_m2 - light * blurred_kw_m2

    excess_kw_m2 = without_spikes(shown_kw_m2 - twin_kw_m2, receiver, settings)
    smooth_kw_m2 = twin_kw_m2 + _smoothed(excess_kw_m2, twin_kw_m2, receiver)
    noise_kw_m2 = settings.infrared_noise_k / inferred.resistance_m2_k_w / 1000
    own_share = (settings.first_noise * smooth_kw_m2 / noise_kw_m2).clip(0, 1)
    # Whether a spike is a false bin or a sharp beam is for the supervisor to say.
    own_share[np.isnan(excess_kw_m2)] = 1.0
    flux_kw_m2 = smooth_kw_m2 + own_share * (shown_kw_m2 - smooth_kw_m2)
    is_cooling = earlier_kw_m2 - then_kw_m2 > settings.unsettled_flux * earlier_kw_m2.max()
    return np.where(is_cooling, np.nan, np.maximum(flux_kw_m2, _LEAST_FLUX_KW_M2))


def _smoothed(excess_kw_m2: NDArray, pattern_kw_m2: NDArray, receiver: SaltReceiver) -> NDArray:
    """The pattern [B], times the share of it that the excess [B] is in the seen bins nearby."""
    seen = np.isfinite(excess_kw_m2)
    shape = receiver.strips.shape
    modes = ("nearest", "wrap" if receiver.exposure.is_cylinder else "nearest")
    bin_m = np.array([receiver.cell_length_m, receiver.width_m / shape[1]])
    sigma_bins = _NEARBY_SHARE * receiver.exposure.height_m / bin_m

    def nearby(values: NDArray) -> NDArray:
        known = np.where(seen, values, 0.0).reshape(shape)
        near = ndimage.gaussian_filter(known, sigma_bins, mode=modes)
        return near.ravel() + _FAR_WEIGHT * known.mean()

    # With a level added, a dark receiver is filled evenly, and a dim rim says little of a peak.
    pattern_kw_m2 = pattern_kw_m2 + pattern_kw_m2.mean() / 2 + 1.0
    return pattern_kw_m2 * nearby(excess_kw_m2) / nearby(pattern_kw_m2)
