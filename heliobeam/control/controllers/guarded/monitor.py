"""What one step's readings say: the sky, the flux map, and the alarms that they raise."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.background import Background
from heliobeam.control.controllers.guarded.camera import FluxMap
from heliobeam.control.controllers.guarded.clear_sky import ClearSky
from heliobeam.control.controllers.guarded.clouds import Clouds
from heliobeam.control.controllers.guarded.drives import Drives, PastMoment
from heliobeam.control.controllers.guarded.estimator import Estimator, Measurement
from heliobeam.control.controllers.guarded.passing_clouds import MapLight, PassingClouds
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.controllers.guarded.supervisor import Supervisor
from heliobeam.control.readings import Readings

# A map whose valid bins hold less than this share of the twin's power is dark.
_DARK_SHARE = 0.02
# The narrowest beams may be narrower than the twin's by this factor.
_NARROWER = 0.65
# A map's power may correct that of a DNI map by a factor in this range.
_POWER_FACTORS = (0.5, 2.0)
# Until a cloudy sky has been still, a map that lacks any light is taken to lack this share.
_VEILED_SHARE = 0.025


@dataclass
class Situation:
    """The DNI [N] that was `reported`, that is `likely` by the flux map, and the `brightest`.

    `clear_w_m2` is that of a clear sky with the field's gain. `light` is that of this step's flux
    map, or NaN.
    """

    reported_w_m2: NDArray
    likely_w_m2: NDArray
    brightest_w_m2: NDArray
    clear_w_m2: float
    light: float = np.nan
    alarms: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Sample:
    """A flux map that can be used, with its moment and the uncorrected twin's flux [B] for it."""

    seen: FluxMap
    moment: PastMoment
    twin_kw_m2: NDArray
    is_new: bool


class Monitor:
    """Hands each reading to the supervisor, the sky and the estimator, in that order.

    `map_at_s` is when the last usable map was taken, on the controller's clock. `has_stray_beams`
    says that light has stayed where beams were told to leave, and is still there.
    """

    STATE = ("map_at_s", "has_sensor", "has_stray_beams")

    def __init__(
        self,
        supervisor: Supervisor,
        estimator: Estimator,
        sky: ClearSky,
        clouds: Clouds,
        drives: Drives,
        background: Background,
        settings: GuardedSettings,
    ) -> None:
        self.supervisor = supervisor
        self.estimator = estimator
        self.sky = sky
        self.clouds = clouds
        self.drives = drives
        self.background = background
        self.settings = settings
        self.passing_clouds = PassingClouds(settings)
        self.has_stray_beams = False
        self.map_at_s = -np.inf
        self.has_sensor = False

    def is_blind(self, now_s: float, age_s: float) -> bool:
        """Whether no usable map has come for `blind_after_s`, given that maps are `age_s` old."""
        return now_s - min(age_s, self.settings.max_map_age_s) - self.map_at_s > (
            self.settings.blind_after_s
        )

    def is_clouded(self, now_s: float) -> bool:
        """Whether clouds pass, or have taken the last map's light."""
        clouds = self.passing_clouds
        is_dim = clouds.last_light < self.settings.least_light * self.sky.reference
        return clouds.is_restless(now_s) or is_dim

    def assess(
        self, now_s: float, elapsed_s: float, readings: Readings, collecting_m2: NDArray
    ) -> Situation:
        """Take in one step's readings. `collecting_m2` [N] is each beam's power over the DNI."""
        sky = self.sky
        alarms: list[str] = []
        sky.follow_sun(float(readings.sun[2]), elapsed_s)
        model_kw = collecting_m2 * sky.model_w_m2 / 1000
        told_w_m2 = self._reported_w_m2(readings, readings.dni_w_m2, sky.highest)
        sample = self._sample(now_s, readings, model_kw, told_w_m2, alarms)
        is_fresh = sample is not None and sample.is_new and sample.moment.settled
        light = np.nan
        if sample is not None:
            light = self.estimator.light_of(self._measurement(sample, model_kw))

        dni_w_m2 = readings.dni_w_m2
        is_current = is_fresh and readings.flux_age_s <= readings.dni_age_s
        if sky.is_glitch(dni_w_m2, light if is_current else np.nan):
            dni_w_m2 = np.full_like(dni_w_m2, np.nan)
        if np.isnan(dni_w_m2).any():
            alarms.append("dni_invalid")
        steady_light = light if is_fresh and self.supervisor.started else np.nan
        sky_change = sky.take_reading(dni_w_m2, steady_light, elapsed_s, self.has_stray_beams)
        self.estimator.gain.scale(sky_change)
        if sample is not None and sample.is_new:
            errors = self.estimator.predictor.errors
            self._take_map(now_s, elapsed_s, readings, sample, model_kw, alarms)
            if errors is not self.estimator.predictor.errors:
                sky.forget_map_light()
            light = self.estimator.light_of(self._measurement(sample, model_kw))

        clearness = self.estimator.gain.clearness(sky.highest)
        self.estimator.predictor.learned_gain = max(clearness / sky.highest, 1.0)
        clear_w_m2 = clearness * sky.model_w_m2 * sky.rise
        reported_w_m2 = self._reported_w_m2(readings, dni_w_m2, sky.reference)
        situation = Situation(
            reported_w_m2,
            reported_w_m2,
            np.full_like(dni_w_m2, clear_w_m2),
            clear_w_m2,
            light,
            alarms,
        )
        if sample is not None and np.isfinite(light):
            situation.likely_w_m2 = self._likely_w_m2(sample, situation, collecting_m2)
        shares = self._shade(dni_w_m2, readings, elapsed_s, sample, model_kw, situation)
        situation.brightest_w_m2 *= shares
        return situation

    def _measurement(self, sample: _Sample, model_kw: NDArray) -> Measurement:
        return Measurement(
            sample.seen,
            sample.moment.beams,
            model_kw,
            sample.twin_kw_m2,
            self.sky.reference,
            self.supervisor.started,
        )

    def _reported_w_m2(self, readings: Readings, dni_w_m2: NDArray, clearness: float) -> NDArray:
        """The DNI [N] now, by the plant's own instruments. A lost reading is a clear one."""
        known_w_m2 = np.nan_to_num(dni_w_m2, nan=clearness * self.sky.model_w_m2)
        return self.clouds.expected(known_w_m2, readings)

    def _sample(
        self,
        now_s: float,
        readings: Readings,
        model_kw: NDArray,
        dni_w_m2: NDArray,
        alarms: list[str],
    ) -> _Sample | None:
        """This step's flux map, or None and an alarm if it cannot be used."""
        reading_kw_m2 = readings.flux_kw_m2
        if not len(self.drives.past_times_s):
            return None
        if reading_kw_m2 is None:
            alarms += ["flux_map_missing"] * self.has_sensor
            return None
        self.has_sensor = True
        moment = self.drives.looking_back(now_s, readings.flux_age_s, dni_w_m2)
        if moment is None:
            alarms.append("flux_map_too_old")
            return None

        camera = self.supervisor.camera
        coarse = self.background.coarse
        twin_maps = self.background.twin_maps
        twin_maps.aim(moment.beams.aims_m, moment.beams.lit)
        twin_kw_m2 = twin_maps.flux_kw_m2(model_kw * moment.beams.lit)
        taken_s = now_s - readings.flux_age_s
        # A camera that is slower than the steps hands in the same map again.
        is_new = taken_s > self.map_at_s + 1e-3
        most_kw = model_kw.sum() * max(self.sky.highest, dni_w_m2.max() / self.sky.model_w_m2)
        fault = camera.fault(reading_kw_m2, twin_kw_m2, most_kw)
        if fault and (is_new or fault != "frozen"):
            alarms.append(f"flux_map_{fault}")
            return None
        range_m = self.drives.range_m
        sharpest_m = _NARROWER * float(np.quantile(coarse.sigma_mrad * range_m, 0.02)) / 1000
        seen = camera.read(reading_kw_m2, twin_kw_m2, sharpest_m, is_new)
        is_dark = twin_kw_m2 @ seen.valid < _DARK_SHARE * twin_kw_m2.sum()
        if is_dark and moment.dni_w_m2.mean() > self.settings.least_light * self.sky.model_w_m2:
            alarms.append("flux_map_implausible")
            return None
        self.map_at_s = max(self.map_at_s, taken_s)
        if np.isfinite(camera.false_kw_m2).any():
            alarms.append("false_bins")
        return _Sample(seen, moment, twin_kw_m2, is_new)

    def _take_map(
        self,
        now_s: float,
        elapsed_s: float,
        readings: Readings,
        sample: _Sample,
        model_kw: NDArray,
        alarms: list[str],
    ) -> None:
        settings = self.settings
        supervisor = self.supervisor
        estimator = self.estimator
        # A map cannot be blamed for an AFD that was cut after its command.
        afd_kw_m2 = sample.moment.afd_kw_m2
        if readings.afd_kw_m2 is not None:
            afd_kw_m2 = np.maximum(afd_kw_m2, readings.afd_kw_m2)
        supervisor.review(now_s, sample.seen, sample.twin_kw_m2, afd_kw_m2)

        measurement = self._measurement(sample, model_kw)
        reference = measurement.reference
        light = estimator.light_of(measurement)
        has_beams = np.isfinite(light)
        sky_light = light if has_beams else sample.moment.dni_w_m2.mean() / self.sky.model_w_m2
        full_light = max(reference, estimator.gain.highest)
        is_clear = sky_light >= (1 - settings.calm_change) * full_light
        learned = is_calm = False
        # While overflux is being shed, nobody knows which beams have obeyed.
        is_settled = sample.moment.settled and not (
            self.has_stray_beams or (supervisor.is_wary(now_s) and supervisor.is_shedding)
        )
        if has_beams:
            clear_light = max(full_light, self.sky.highest * (not estimator.gain.highest))
            seen = MapLight(
                light,
                clear_light,
                sample.moment.dni_w_m2,
                not supervisor.started,
                self.sky.is_confirmed,
            )
            map_sky = self.passing_clouds.take(now_s, seen)
            is_calm = map_sky.can_teach and map_sky.passing_share == 0
            if map_sky.passing_share == 0 and sample.moment.settled:
                estimator.gain.withdraw_ended_rise(now_s, light)
            if map_sky.can_teach and is_settled:
                passing_share = max(map_sky.passing_share, self._veiled_share(light))
                measurement = replace(measurement, passing_share=passing_share)
                learned = self._learn(now_s, measurement, light, alarms)
        is_believed = learned and light >= (1 - 2 * settings.calm_change) * full_light
        supervisor.count_refusal(has_beams and not is_believed, elapsed_s)
        clearness = estimator.gain.clearness(self.sky.highest)
        would_show = is_clear or (is_calm and (learned or self.has_stray_beams))
        if would_show and not (is_clear or learned):
            # Stray beams stop the learning. A dim camera must still be able to show that they have
            # gone, so they are looked for above the map's own level.
            clearness = min(clearness, light)
        kept = None if would_show else np.exp(-elapsed_s / settings.cloud_memory_s)
        estimator.take_excess(measurement, clearness, kept)
        has_usual_power = is_calm and light <= (1 + settings.calm_change) * full_light
        self._watch_stray_beams(now_s, measurement, afd_kw_m2, has_usual_power)

    def _veiled_share(self, light: float) -> float:
        """The share of a map's light that a thin cloud may have taken, though it seems calm."""
        sky = self.sky
        lacks_light = light < (1 - self.settings.steady_light) * sky.reference
        return _VEILED_SHARE if lacks_light and sky.was_cloudy and not sky.is_confirmed else 0.0

    def _learn(
        self, now_s: float, measurement: Measurement, light: float, alarms: list[str]
    ) -> bool:
        """Hand a map to the estimator, and let that begin anew if it keeps failing to explain."""
        estimator = self.estimator
        coarse = self.background.coarse
        learned = estimator.learn(now_s, measurement, coarse)
        # Until the sky has been still, a hole in the map may be a thin cloud's, which a fresh fit
        # would take for a trait of the mirrors. Light in excess never is.
        is_models_fault = self.sky.is_confirmed or estimator.predictor.excess_kw_m2.any()
        has_full_light = estimator.gain.shortfall(light, measurement.reference) == 0
        is_telling = learned or (has_full_light and is_models_fault)
        if self.supervisor.wants_relearning(learned if is_telling else None):
            alarms += ["model_reset"] * estimator.predictor.has_learned
            estimator.forget()
            learned = estimator.learn(now_s, measurement, coarse)
        return learned

    def _watch_stray_beams(
        self, now_s: float, measurement: Measurement, afd_kw_m2: NDArray, has_usual_power: bool
    ) -> None:
        """A fit would spread such light over the beams that obey, and expect it to follow them."""
        settings = self.settings
        predictor = self.estimator.predictor
        has_stayed = predictor.excess_kw_m2 > np.maximum(
            settings.stayed_share * afd_kw_m2, settings.stayed_of_twin * measurement.twin_kw_m2
        )
        was_explained = self.supervisor.started and predictor.has_learned
        is_proven = bool(has_stayed.any()) and (was_explained or self.supervisor.is_wary(now_s))
        # The beams that obey have errors too, which are not learned meanwhile. So light that is
        # only misplaced, or within their margin, must not keep the learning stopped.
        self.has_stray_beams = is_proven or (
            self.has_stray_beams
            and (self.supervisor.is_shedding or not has_usual_power)
            and predictor.has_stray_light(measurement.beams, measurement.power_kw, afd_kw_m2)
        )

    def _likely_w_m2(
        self, sample: _Sample, situation: Situation, collecting_m2: NDArray
    ) -> NDArray:
        """The reported DNI [N], scaled so that it gives the power that the map shows."""
        reported_w_m2 = situation.reported_w_m2
        seen_w_m2 = self.estimator.gain.without_noise(situation.light) * self.sky.model_w_m2
        if np.ptp(reported_w_m2) == 0:
            return np.full_like(reported_w_m2, seen_w_m2)
        weights = collecting_m2 * sample.moment.beams.lit
        told_w_m2 = weights @ sample.moment.dni_w_m2 / max(weights.sum(), 1e-9)
        return reported_w_m2 * np.clip(seen_w_m2 / max(told_w_m2, 1e-9), *_POWER_FACTORS)

    def _shade(
        self,
        dni_w_m2: NDArray,
        readings: Readings,
        elapsed_s: float,
        sample: _Sample | None,
        model_kw: NDArray,
        situation: Situation,
    ) -> NDArray:
        """The most of the clear sky [N] that can arrive. Shade counts only if the flux shows it."""
        clear_w_m2 = self.sky.reference * self.sky.model_w_m2
        shares = np.nan_to_num(dni_w_m2 / clear_w_m2, nan=1.0)
        self.clouds.take_map(shares, readings, elapsed_s)
        if sample is None:
            return np.ones_like(shares)
        brightest = self.clouds.brightest(shares, readings)
        if readings.forecast_w_m2 is not None:
            forecast = np.nan_to_num(readings.forecast_w_m2[0] / clear_w_m2, nan=1.0)
            brightest = np.maximum(brightest, forecast.clip(max=1.0))
        if brightest.min() >= 1:
            return brightest
        # The map may be older than the shade, and is compared with what it could have shown.
        then = np.maximum(brightest, sample.moment.dni_w_m2 / clear_w_m2).clip(max=1.0)
        clear_kw = model_kw * situation.clear_w_m2 / self.sky.model_w_m2
        measurement = self._measurement(sample, model_kw)
        if then.min() < 1 and self.estimator.shows_shade(measurement, clear_kw, clear_kw * then):
            return brightest
        self.clouds.was_wrong()
        return np.ones_like(shares)
