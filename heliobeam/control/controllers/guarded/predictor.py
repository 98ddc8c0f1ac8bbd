"""The corrected twin: the flux to expect at any aim points, from what was learned at others."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.beam_errors import BeamErrors
from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.flux_estimate import FluxEstimate
from heliobeam.control.controllers.guarded.map_model import Correction
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel

# Keeps ratios finite in bins without any flux.
_TINY = 1e-12
# A beam's own errors are finer than the beam: they stay alike over this share of its sigma.
_OWN_LENGTH = 0.75
# A beam whose errors are still this much alike has only been nudged, and lights the same bins.
_NUDGED_ALIKE = 0.5
# A step asks for the same few aim points many times, under brighter and dimmer skies.
_RECENT_SUMS = 3


@dataclass(frozen=True)
class _Sums:
    """What `Predictor.aim` gave for beams with these `shares` [N] of one kW."""

    aims_m: NDArray
    shares: NDArray
    age: float
    flux_per_m2: NDArray
    own_per_m2: NDArray
    correlation: NDArray

    def is_of(self, beams: BeamPositions, shares: NDArray, age: float) -> bool:
        is_same_field = age == self.age and np.array_equal(beams.aims_m, self.aims_m)
        return is_same_field and bool(np.abs(shares - self.shares).max() <= _TINY)


class Predictor:
    """Holds the twin's beams with the fitted `errors` [6], and the last `Correction` to their flux.

    That correction was learned at the aim points `seen_aims_m` [N, 3], with the beams' power
    `seen_kw` [N]. It fades with `age`, and wherever beams have moved since. `scatter` is the
    variance of single heliostats' errors, over what the twin expects of them. `maps` holds each
    heliostat's flux at the aim points that were last asked for, which only saves time.
    """

    STATE = (
        "errors",
        "ratio",
        "own",
        "variance",
        "seen_aims_m",
        "seen_kw",
        "seen_own_kw_m2",
        "age",
        "scatter",
        "gain_error",
        "excess_kw_m2",
    )

    def __init__(
        self,
        beam_errors: BeamErrors,
        spot_error: NDArray,
        tracking_error_mrad: NDArray,
        unresolved: NDArray,
        settings: GuardedSettings,
    ) -> None:
        self.beam_errors = beam_errors
        self.spot_error = spot_error
        self.tracking_error_mrad = tracking_error_mrad
        self.unresolved = unresolved
        self.settings = settings
        shared_error = settings.shared_error * float(spot_error.mean())
        self.shared_error = max(shared_error, settings.least_shared_error)
        self.excess_kw_m2 = np.zeros(len(unresolved))
        # The factor [B] that a salt receiver's heat balance gives the twin where there is no map.
        self.blind_gain: NDArray | float = 1.0
        # The factor by which bright maps have raised the beams' power over the twin's.
        self.learned_gain = 1.0
        self.errors = np.zeros(beam_errors.loadings.shape[-1])
        self.model: FieldModel | None = None
        self.forget()

    @property
    def has_learned(self) -> bool:
        """Whether any map has been explained."""
        return self.seen_aims_m is not None

    def forget(self) -> None:
        """Drop the correction. Unexplained light stays, since it was measured."""
        count = len(self.excess_kw_m2)
        self.ratio = np.ones(count)
        self.own = np.zeros(count)
        self.variance = np.zeros(count)
        self.seen_aims_m: NDArray | None = None
        self.seen_kw = np.zeros(len(self.spot_error))
        self.seen_own_kw_m2 = np.zeros(count)
        self.age = 0.0
        self.scatter = self.settings.first_scatter
        self.gain_error = 0.0
        self._recent: list[_Sums] = []

    def take_beams(self, model: FieldModel, errors: NDArray) -> None:
        """Take the twin's beams, as for a new sun, and give them these errors."""
        self._recent = []
        self.model = model
        self.errors = errors
        self.maps = FieldMaps(self.beam_errors.applied(model, errors))
        self._uncorrected_maps: FieldMaps | None = None
        self.sigma_mrad = sigma_mrad = model.sigma_mrad * np.exp(
            self.beam_errors.loadings[:, 0] @ errors / 2
        )
        range_m = np.linalg.norm(model.middle_m - model.positions_m, axis=-1)
        self.sigma_m = sigma_mrad * range_m / 1000
        peak_per_m2 = 1 / np.maximum(2 * np.pi * self.sigma_m**2, np.median(model.areas_m2))
        # A spot's error is largest on its flanks; half of flux times peak bounds its square.
        squared_error = self.spot_error**2 + (self.tracking_error_mrad / sigma_mrad) ** 2
        self.typical_own_error = max(float(np.sqrt(squared_error.mean())), _TINY)
        self._own_per_m2 = 0.5 * squared_error * peak_per_m2

    def take_errors(self, errors: NDArray) -> None:
        """Give the beams other errors."""
        self.errors = errors
        if self.model is not None:
            self.take_beams(self.model, errors)

    def take_correction(
        self, correction: Correction, beams: BeamPositions, power_kw: NDArray, own_kw_m2: NDArray
    ) -> None:
        """Take what a map has shown of `beams` with `power_kw` [N]."""
        self._recent = []
        self.ratio = correction.ratio
        self.own = correction.own
        self.variance = correction.variance
        self.seen_aims_m = beams.aims_m
        self.seen_kw = power_kw * beams.lit
        self.seen_own_kw_m2 = own_kw_m2
        self.age = 0.0

    def aim(self, beams: BeamPositions, power_kw: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Bring `maps` to the beams, and sum three maps [B] over them.

        These are the twin's flux, the standard deviation of the heliostats' own errors, and the
        correlation of those errors with the ones that were last seen.
        """
        self.maps.aim(beams.aims_m, beams.lit)
        power_kw = power_kw * beams.lit
        total_kw = max(float(power_kw.sum()), _TINY)
        shares = power_kw / total_kw
        sums = next((each for each in self._recent if each.is_of(beams, shares, self.age)), None)
        if sums is None:
            sums = _Sums(beams.aims_m, shares, self.age, *self._sum(beams, shares))
            self._recent = [sums, *self._recent[: _RECENT_SUMS - 1]]
        return total_kw * sums.flux_per_m2, total_kw * sums.own_per_m2, sums.correlation

    def _sum(self, beams: BeamPositions, power_kw: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        alike = np.zeros(len(power_kw))
        if self.seen_aims_m is not None:
            shift_m2 = ((beams.aims_m - self.seen_aims_m) ** 2).sum(1)
            alike = np.exp(-shift_m2 / (2 * (_OWN_LENGTH * self.sigma_m) ** 2) - self.age / 2)
        own = self._own_per_m2 * power_kw
        nudged = self._own_per_m2 * self.seen_kw**2 * (alike > _NUDGED_ALIKE)
        weights = np.stack([power_kw, own * power_kw, own * self.seen_kw * alike, nudged])
        flux_kw_m2, own_var, shared_var, nudged_var = self.maps.flux_kw_m2(weights)
        own_kw_m2 = np.sqrt(own_var)
        # A beam that was nudged towards a bin weighs more there than when it was seen. Against the
        # errors as they were then, its new ones would pass for fully known.
        seen_own_kw_m2 = np.maximum(self.seen_own_kw_m2, np.sqrt(nudged_var))
        correlation = shared_var / (own_kw_m2 * seen_own_kw_m2 + _TINY)
        return flux_kw_m2, own_kw_m2, correlation.clip(0, 1)

    def _uncorrected_flux_kw_m2(self, beams: BeamPositions, power_kw: NDArray) -> NDArray:
        """The flux [B] of the twin as it came, without the fitted errors."""
        assert self.model is not None
        if self._uncorrected_maps is None:
            self._uncorrected_maps = FieldMaps(self.model)
        self._uncorrected_maps.aim(beams.aims_m, beams.lit)
        return self._uncorrected_maps.flux_kw_m2(power_kw * beams.lit)

    def doubt(self, turns_deg: NDArray, power_kw: NDArray) -> NDArray:
        """The variance [N, S] that turning a beam so far adds, per unit of its flux per kW."""
        sigma_deg = np.degrees(_OWN_LENGTH * self.sigma_mrad / 1000).astype(np.float32)
        alike = np.exp(-0.5 * (turns_deg / sigma_deg[:, None]) ** 2)
        return (self.scatter * self._own_per_m2 * power_kw**2).astype(np.float32)[:, None] * (
            1 - alike
        )

    def has_stray_light(
        self, beams: BeamPositions, power_kw: NDArray, afd_kw_m2: NDArray, blind: bool = False
    ) -> bool:
        """Whether the maps have shown more light than the errors of these beams can account for."""
        allowed_kw_m2 = self.settings.stray_share * afd_kw_m2
        if not (self.excess_kw_m2 > allowed_kw_m2).any():
            return False
        margin_kw_m2 = self.settings.sigmas * self.predict(beams, power_kw, blind).sigma
        return bool((self.excess_kw_m2 > np.maximum(allowed_kw_m2, margin_kw_m2)).any())

    def predict(self, beams: BeamPositions, power_kw: NDArray, blind: bool = False) -> FluxEstimate:
        """The flux of `beams` with `power_kw` [N]. If `blind`, only bad news counts."""
        flux_kw_m2, own_kw_m2, correlation = self.aim(beams, power_kw)
        shared_var = (self.shared_error * flux_kw_m2) ** 2
        blind_own_var = self.settings.heavy_tails * own_kw_m2**2
        open_var = shared_var + max(self.scatter, 1.0) * own_kw_m2**2
        if not self.has_learned:
            # A plant with a camera can afford more doubt, since the first clear map removes it.
            watched_var = self.scatter * (shared_var + own_kw_m2**2)
            open_var = shared_var + blind_own_var if blind else watched_var
        mean_kw_m2 = (self.ratio * flux_kw_m2 + own_kw_m2 * correlation * self.own).clip(0)
        unseen = 1 - correlation**2
        # Without maps, the twin's own bound below allows for the error that all beams share.
        of_moves = 0.0 if blind else self.shared_error * unseen
        of_light = (self.gain_error**2 + of_moves**2) * flux_kw_m2**2
        of_shape = self.variance * flux_kw_m2**2
        of_shape += self.scatter * (unseen + self.unresolved) * own_kw_m2**2
        variance = np.minimum(open_var, of_light + self.settings.heavy_tails * of_shape)
        if not self.has_learned:
            mean_kw_m2 = self.blind_gain * flux_kw_m2
            variance = open_var
        elif blind:
            # The higher of two bounds holds: the twin's with its open-loop margin, and the fit's.
            twin_kw_m2 = self._uncorrected_flux_kw_m2(beams, power_kw) / self.learned_gain
            twin_sigma_kw_m2 = np.sqrt((self.shared_error * twin_kw_m2) ** 2 + blind_own_var)
            below_twin_kw_m2 = self.blind_gain * twin_kw_m2 - mean_kw_m2
            needed_kw_m2 = twin_sigma_kw_m2 + below_twin_kw_m2 / max(self.settings.sigmas, 1.0)
            variance = np.maximum(variance, needed_kw_m2.clip(0) ** 2)
            open_var = np.maximum(open_var, variance)
        if beams.lit.sum() == 1:
            # A margin must not keep the only beam off, or nothing could ever be measured.
            variance = np.zeros_like(variance)
        sigma_kw_m2 = np.sqrt(variance)
        measured_sigma_kw_m2 = np.minimum(sigma_kw_m2, self.settings.power_tolerance * mean_kw_m2)
        return FluxEstimate(
            flux_kw_m2,
            mean_kw_m2,
            sigma_kw_m2,
            np.sqrt(open_var),
            self.excess_kw_m2,
            measured_sigma_kw_m2,
        )
