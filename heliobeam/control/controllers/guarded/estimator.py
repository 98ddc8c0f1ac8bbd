"""The estimator: it learns from maps of settled beams under a known sky, if it can explain them.

Light that it cannot explain is bad news all the same, and counts at once.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.beam_errors import Sensitivity
from heliobeam.control.controllers.guarded.belief import Belief, Update
from heliobeam.control.controllers.guarded.bins import Neighbourhoods
from heliobeam.control.controllers.guarded.camera import FluxMap
from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.field_gain import FieldGain
from heliobeam.control.controllers.guarded.map_model import Linearization, MapModel
from heliobeam.control.controllers.guarded.predictor import Predictor
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldModel

# Gauss-Newton steps for one map, at most.
_ITERATIONS = 5
# The prior variance that a sudden change gives back to each beam error. Wind moves beams, but
# hardly widens them. Over a whole memory they drift by this much, too.
_CHANGE_OF_ERRORS = np.array([0.04, 0.04, 1.0, 1.0, 1.0, 1.0])
_DRIFT_OF_ERRORS = 0.2 * _CHANGE_OF_ERRORS
# What beams share, as from wind and dust, ages this much faster than a mirror's own errors.
_SHARED_AGING = 6.0
# Derivatives are drawn again once this share of the power has moved or changed.
_REDRAWN_SHARE = 0.1
# The range within which maps may rescale the variance of single heliostats' errors.
_SCATTER_RANGE = (0.05, 4.0)
# After the first map, that variance grows by at most this factor a map. It is a trait of the
# mirrors, and must not swallow a fault.
_SCATTER_GROWTH = 1.1
# Unexplained light falls to this share with each map under a clear sky that does not show it.
_EXCESS_KEPT = 0.5
# With less of the beams' power on the receiver, a map shows only their rims, which no twin knows.
_LEAST_INTERCEPT = 0.05


@dataclass(frozen=True)
class Measurement:
    """A flux map with the `beams` that drew it, whose power under the model's sky is `power_kw`.

    `twin_kw_m2` [B] is the uncorrected twin's flux for them. `reference` is the light of a map
    without cloud. `whole_field` is False during the start. `passing_share` is the share of the
    light that moving clouds may have taken.
    """

    seen: FluxMap
    beams: BeamPositions
    power_kw: NDArray
    twin_kw_m2: NDArray
    reference: float
    whole_field: bool
    passing_share: float = 0.0


class Estimator:
    """Keeps the belief's `mean` and `covariance`, and hands what follows from it to `predictor`.

    `cloud_error` is the standard deviation of the clouds in that belief. `least_passing_share` is
    that of the clearest map that it has learned from.
    """

    STATE = (
        "mean",
        "covariance",
        "cloud_error",
        "least_passing_share",
        "by_zone",
        "by_error",
        "drawn_for",
        "drawn_errors",
    )

    def __init__(
        self,
        model: MapModel,
        predictor: Predictor,
        bins: Neighbourhoods,
        settings: GuardedSettings,
    ) -> None:
        self.model = model
        self.predictor = predictor
        self.bins = bins
        self.settings = settings
        self.gain = FieldGain(settings)
        # The last derivatives, and the aim points, power [N, 4] and errors that they are of.
        self.by_zone = np.zeros(0)
        self.by_error = np.zeros(0)
        self.drawn_for: NDArray | None = None
        self.drawn_errors = np.zeros(0)
        self.forget()

    def forget(self) -> None:
        """Go back to the twin as it was given."""
        prior = self.model.prior(self.settings.first_scatter)
        self.least_passing_share = 1.0
        self.mean = prior.mean
        self.covariance = prior.covariance
        self.cloud_error = 0.0
        self.predictor.forget()
        if self.predictor.errors.any():
            self.predictor.take_errors(self.mean[self.model.errors])

    def light_of(self, measurement: Measurement) -> float:
        """A map's power over the corrected twin's, or NaN if the valid bins show no beam."""
        estimate = self.predictor.predict(measurement.beams, measurement.power_kw)
        lit_kw = measurement.power_kw @ measurement.beams.lit
        if estimate.twin @ self.model.areas_m2 < _LEAST_INTERCEPT * lit_kw:
            return np.nan
        weights = self.model.areas_m2 * measurement.seen.valid
        expected_kw = self.model.as_seen(estimate.mean, self.mean) @ weights
        return measurement.seen.flux_kw_m2 @ weights / expected_kw if expected_kw > 0 else np.nan

    def learn(self, now_s: float, measurement: Measurement, coarse: FieldModel) -> bool:
        """Fit the map, and take the fit if it explains the map. `coarse` has the twin's beams."""
        settings = self.settings
        light = self.light_of(measurement)
        flux_kw_m2, own_kw_m2, correlation = self.predictor.aim(
            measurement.beams, measurement.power_kw
        )
        errors = self.predictor.errors
        sensitivity = self._sensitivity(measurement, coarse)
        if sensitivity.flux_kw_m2.max() <= 0:
            return False
        start = Linearization(
            errors, flux_kw_m2, own_kw_m2, sensitivity, self.predictor.typical_own_error
        )
        shortfall = self.gain.shortfall(light, measurement.reference)
        cloud_error = np.sqrt(shortfall * settings.thin_cloud_depth)
        belief = self._carried_forward(correlation, cloud_error)
        update, twin = self._fit(belief, measurement, start, coarse)
        is_dimmer = light < self.gain.highest * (1 - settings.steady_light)
        # Passing clouds can draw almost any change, so it has to show under a clearer sky.
        may_change = self.predictor.has_learned and measurement.passing_share < settings.calm_change
        for jump in self._sudden_changes(update, is_dimmer) if may_change else ():
            if not self._explains(update) or update.log_odds_of(jump) > settings.change_odds:
                belief = belief.widened(jump)
                update, twin = self._fit(belief, measurement, start, coarse)
        if not self._explains(update):
            return False
        belief = update.posterior()
        sharp = self.model.sharp(belief)
        scale = self._power_scale(sharp.mean, measurement, twin)
        light = self.model.light(sharp.mean, measurement.seen, twin) / scale
        if not 0 < light < settings.most_light * measurement.reference:
            return False

        self._take(belief, sharp, measurement, twin, scale)
        self.cloud_error = cloud_error
        self.least_passing_share = min(self.least_passing_share, measurement.passing_share)
        if measurement.passing_share < settings.calm_change:
            self.gain.take(now_s, light, measurement.reference, measurement.whole_field)
        # A field that was never seen at its twin's power may be brighter than that, too.
        unseen = self.gain.shortfall(max(self.gain.highest, light), measurement.reference)
        unseen += self.least_passing_share
        self.predictor.gain_error = min(unseen, self.predictor.shared_error) / 2
        return True

    def take_excess(self, measurement: Measurement, clearness: float, kept: float | None) -> None:
        """Keep the light that the map has beyond the corrected twin's under a clear sky.

        Earlier such light fades to the share `kept`, or quickly if that is None, as it should
        be under a sky that would show it.
        """
        seen = measurement.seen
        estimate = self.predictor.predict(measurement.beams, clearness * measurement.power_kw)
        surplus_kw_m2 = seen.flux_kw_m2 - self.model.as_seen(estimate.mean, self.mean)
        local_kw_m2, count = self.bins.local_mean(surplus_kw_m2, seen.valid)
        level_kw_m2 = np.maximum(estimate.mean, seen.flux_kw_m2)
        dark_kw_m2 = self.settings.noise_floor * level_kw_m2.max()

        def chance_kw_m2(bins: NDArray | float) -> NDArray:
            noise_kw_m2 = np.hypot(seen.noise_of_mean(bins) * level_kw_m2, dark_kw_m2)
            return np.hypot(noise_kw_m2, estimate.excess_sigma / 2)

        sigmas = self.settings.excess_sigmas
        together = local_kw_m2 > sigmas * chance_kw_m2(count)
        alone = seen.valid & (surplus_kw_m2 > sigmas * chance_kw_m2(1))
        own_kw_m2 = seen.valid * (surplus_kw_m2 - chance_kw_m2(1))
        excess_kw_m2 = (together | alone) * np.maximum(local_kw_m2, own_kw_m2)
        share = np.where(count > 0, _EXCESS_KEPT, 1.0) if kept is None else kept
        earlier_kw_m2 = share * self.predictor.excess_kw_m2
        earlier_kw_m2[earlier_kw_m2 < dark_kw_m2] = 0.0
        self.predictor.excess_kw_m2 = np.maximum(excess_kw_m2, earlier_kw_m2)

    def shows_shade(self, measurement: Measurement, clear_kw: NDArray, shaded_kw: NDArray) -> bool:
        """Whether the map lacks at least the light that `shaded_kw` [N] lacks of `clear_kw` [N]."""
        seen = measurement.seen
        clear, shaded = (
            self.model.as_seen(self.predictor.predict(measurement.beams, power_kw).mean, self.mean)
            for power_kw in (clear_kw, shaded_kw)
        )
        # A camera that reads low must not pass for shade.
        camera = min(self.gain.highest / measurement.reference or 1.0, 1.0)
        surplus_kw_m2 = (seen.flux_kw_m2 / camera - shaded) * seen.valid
        local_kw_m2, count = self.bins.local_mean(surplus_kw_m2, seen.valid)
        chance_kw_m2 = np.hypot(seen.noise_of_mean(count), self.settings.noise_floor) * clear.max()
        nowhere_brighter = (local_kw_m2 < self.settings.excess_sigmas * chance_kw_m2).all()
        return bool(nowhere_brighter and surplus_kw_m2 @ (clear - shaded) <= 0)

    def _sensitivity(self, measurement: Measurement, coarse: FieldModel) -> Sensitivity:
        """The derivatives of the flux. They are slow to draw, and serve until the field changes."""
        beams = measurement.beams
        errors = self.predictor.errors
        power_kw = measurement.power_kw * beams.lit
        drawn = np.column_stack([beams.aims_m, power_kw])
        if self.drawn_for is not None and np.array_equal(errors, self.drawn_errors):
            shift_m2 = ((drawn[:, :3] - self.drawn_for[:, :3]) ** 2).sum(1)
            moved = (shift_m2 / self.predictor.sigma_m**2).clip(max=1)
            change_kw = np.abs(power_kw - self.drawn_for[:, 3]).sum() + power_kw @ moved
            if change_kw < _REDRAWN_SHARE * power_kw.sum():
                return Sensitivity(self.by_zone, self.by_error)
        sensitivity = self.model.beams.sensitivity(coarse, errors, beams, measurement.power_kw)
        self.by_zone = sensitivity.by_zone
        self.by_error = sensitivity.by_error
        self.drawn_for = drawn
        self.drawn_errors = errors
        return sensitivity

    def _carried_forward(self, correlation: NDArray, cloud_error: float) -> Belief:
        """The belief for a new map: beams have moved, time has passed, the cloud has changed."""
        model = self.model
        age = _SHARED_AGING * self.predictor.age
        kept = np.ones(model.size)
        kept[model.gains] = np.exp(-age / 2)
        kept[model.own] = model.patches.averaging(np.ones(len(correlation), bool)) @ correlation
        kept[model.clouds] = min(cloud_error / self.cloud_error, 1.0) if self.cloud_error else 0.0
        added = np.zeros(model.size)
        added[model.errors] = _DRIFT_OF_ERRORS * min(age, 1.0)
        added[model.clouds] = max(cloud_error**2 - self.cloud_error**2, 0.0)
        prior = model.prior(self.predictor.scatter).covariance
        return Belief(self.mean, self.covariance).faded(kept, prior).widened(added)

    def _sudden_changes(self, update: Update, is_dimmer: bool) -> list[NDArray]:
        """The variances [n] of what may have changed. A loss of light is put down to a cloud."""
        model = self.model
        of_errors = np.zeros(model.size)
        of_errors[model.errors] = _CHANGE_OF_ERRORS
        of_light = np.zeros(model.size)
        if is_dimmer:
            of_light[model.clouds] = self.settings.change_error**2
        else:
            of_light[model.gains] = (self.settings.change_error / self.settings.zone_error) ** 2
        changes = [of_light, of_errors] if is_dimmer else [of_errors, of_light]
        of_blur = np.zeros(model.size)
        of_blur[model.blur] = 1.0
        # A camera that loses its focus must not pass for beams that have grown wider.
        is_blur = update.log_odds_of(of_blur) > update.log_odds_of(of_errors + of_light) / 2
        return [of_blur, *changes] if is_blur else changes

    def _fit(
        self, belief: Belief, measurement: Measurement, start: Linearization, coarse: FieldModel
    ) -> tuple[Update, Linearization]:
        """Gauss-Newton steps in the beam errors, on which alone the flux depends unevenly."""
        beams = self.model.beams
        twin = start
        detail_kw_m2 = None
        update = self.model.update(belief, measurement.seen, twin, measurement.passing_share)
        for _ in range(_ITERATIONS - 1):
            errors = beams.bounded(update.mean[self.model.errors], twin.errors)
            if beams.change(errors, twin.errors, coarse) < self.settings.refit_change:
                break
            if detail_kw_m2 is None:
                # What few rays get wrong stays about the same, and is added back.
                lit = np.flatnonzero(measurement.beams.lit)
                rough_kw_m2 = beams.applied(coarse, start.errors).flux_kw_m2(
                    lit, measurement.beams.aims_m[lit], measurement.power_kw[lit]
                )
                detail_kw_m2 = start.flux_kw_m2 - rough_kw_m2
            sensitivity = beams.sensitivity(coarse, errors, measurement.beams, measurement.power_kw)
            flux_kw_m2 = (sensitivity.flux_kw_m2 + detail_kw_m2).clip(0)
            if sensitivity.flux_kw_m2.max() <= 0:
                break
            twin = replace(start, errors=errors, flux_kw_m2=flux_kw_m2, sensitivity=sensitivity)
            update = self.model.update(belief, measurement.seen, twin, measurement.passing_share)
        return update, twin

    def _power_scale(self, mean: NDArray, measurement: Measurement, twin: Linearization) -> float:
        """The factor that leaves the fit only its shape, so that all else counts as light.

        Flawed mirrors throw a sharper core than their twin's, and a faint halo that is lost. So
        not even a fit of narrower beams promises much more power than the twin's.
        """
        by_beams_kw, in_all_kw = self.model.power_kw(mean, twin)
        twin_kw = measurement.twin_kw_m2 @ self.model.areas_m2
        credited_kw = min(by_beams_kw, max(twin_kw, (1 - self.settings.halo_share) * by_beams_kw))
        return credited_kw / in_all_kw if min(credited_kw, in_all_kw) > 0 else 1.0

    def _explains(self, update: Update) -> bool:
        settings = self.settings
        model = self.model
        gains = settings.zone_error * model.beams.zone_factor @ update.mean[model.gains]
        own_sigmas = update.mean[model.own] / np.sqrt(max(self.predictor.scatter, 1.0))
        is_physical = (
            np.abs(update.mean[model.errors]).max() < settings.bound_sigmas
            and np.abs(own_sigmas).max() < settings.bound_sigmas
            and np.abs(gains).max() < settings.most_zone_gain
        )
        is_close = update.misfit < settings.fit_misfit
        return bool(is_physical and is_close and update.outlier_share <= settings.outlier_share)

    def _take(
        self,
        belief: Belief,
        sharp: Belief,
        measurement: Measurement,
        twin: Linearization,
        scale: float,
    ) -> None:
        predictor = self.predictor
        own_kw_m2 = twin.own_kw_m2
        lowest, highest = _SCATTER_RANGE
        if predictor.has_learned:
            highest = min(highest, _SCATTER_GROWTH * predictor.scatter)
        if twin.errors is not predictor.errors:
            predictor.take_errors(twin.errors)
            own_kw_m2 = predictor.aim(measurement.beams, measurement.power_kw)[1]
        self.mean = belief.mean
        self.covariance = belief.covariance
        correction = self.model.correction(sharp, twin)
        correction = replace(correction, ratio=scale * correction.ratio, own=scale * correction.own)
        predictor.take_correction(correction, measurement.beams, measurement.power_kw, own_kw_m2)
        own = self.model.own
        weights = self.model.patches.members @ twin.flux_kw_m2**2
        squares = belief.mean[own] ** 2 + belief.covariance.diagonal()[own]
        predictor.scatter = float(np.clip(np.average(squares, weights=weights), lowest, highest))
