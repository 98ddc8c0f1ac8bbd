"""Turns a salt receiver's readings into those that the controller knows: a flux map and an AFD."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.drives import Drives
from heliobeam.control.controllers.guarded.heat.calibration import RESISTANCE
from heliobeam.control.controllers.guarded.heat.flow_watch import FlowWatch
from heliobeam.control.controllers.guarded.heat.history import Inputs
from heliobeam.control.controllers.guarded.heat.image_check import ImageCheck
from heliobeam.control.controllers.guarded.heat.infrared import as_flux_map
from heliobeam.control.controllers.guarded.heat.instruments import SaltReadings, salt_readings
from heliobeam.control.controllers.guarded.heat.limit import HeatLimit
from heliobeam.control.controllers.guarded.heat.observer import SaltObserver
from heliobeam.control.controllers.guarded.heat.outlet_check import OutletCheck
from heliobeam.control.controllers.guarded.heat.ramp import Ramp
from heliobeam.control.controllers.guarded.heat.safe_afd import SaltState
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.readings import Readings
from heliobeam.thermal import salt
from heliobeam.thermal.surroundings import SurfaceLosses
from heliobeam.thermal.transient import bulk_of
from heliobeam.twin import Twin

# A few kelvin of a camera's error are 20 kW/m². Beams that give less than this on average are too
# few to tell how bright the sky is.
_FAINT_KW_M2 = 80.0


@dataclass(frozen=True)
class Sunlight:
    """Each beam's power [N] under the DNI that is `reported`, and under a `clear` sky."""

    reported_kw: NDArray
    clear_kw: NDArray

    def is_shaded(self, tolerance: float) -> bool:
        """Whether the field is reported to lack more than this share of a clear sky's light."""
        return bool(self.reported_kw.sum() < (1 - tolerance) * self.clear_kw.sum())


@dataclass(frozen=True)
class HeatEstimate:
    """The receiver as the controller sees it at one step, with maps [R, C] in which no bin is NaN.

    `afd_kw_m2` is the limit for this step's command. The rest are as in a `HeatBalance`.
    """

    flux_kw_m2: NDArray
    afd_kw_m2: NDArray
    bulk_c: NDArray
    film_c: NDArray
    surface_c: NDArray
    mass_flow_kg_s: float
    outlet_c: float
    to_salt_mw: float


class HeatFrontEnd:
    """Follows a salt receiver. After each `translate`, `latest` and `alarms` tell what it found.

    `given_afd_kw_m2` [B] is the last AFD that an observation gave, and `reported_kw` [N] and
    `clear_kw` [N] are the last step's `Sunlight`. `confirmed_gain` is `FieldGain.confirmed`.
    `limit` gives this step's AFD for other aim points, unless a given AFD holds alone.
    `image_is_faint` says that this step's image shows too few beams to measure their power.
    """

    STATE = ("given_afd_kw_m2", "reported_kw", "clear_kw", "confirmed_gain")

    def __init__(self, twin: Twin, step_s: float, settings: GuardedSettings) -> None:
        self.drawn = twin.salt_receiver
        self.settings = settings
        self.beams_are_instant = twin.plant.beam_speed_deg_s is None
        self.horizon_s = step_s + (0.0 if self.beams_are_instant else settings.shedding_s)
        self.observer = SaltObserver(self.drawn, settings)
        self.flow = FlowWatch(self.drawn, twin.min_flow_kg_s, settings)
        self.images = ImageCheck(self.drawn, settings)
        self.outlets = OutletCheck(self.observer, settings)
        self.ramp = Ramp(settings)
        self.given_afd_kw_m2: NDArray | None = None
        self.reported_kw: NDArray | None = None
        self.clear_kw: NDArray | None = None
        self.confirmed_gain = 1.0
        self.latest: HeatEstimate | None = None
        self.alarms: list[str] = []
        self.image_is_faint = False
        self._maps: FieldMaps | None = None
        self.limit: HeatLimit | None = None

    def by_name(self) -> dict[str, Any]:
        """Each part with a `STATE`, under the name that a saved state gives it."""
        return {
            "heat": self,
            "heat_observer": self.observer,
            "heat_history": self.observer.history,
            "heat_calibration": self.observer.calibration,
            "heat_flow": self.flow,
            "heat_ramp": self.ramp,
            "heat_images": self.images,
            "heat_outlets": self.outlets,
        }

    def translate(
        self,
        now_s: float,
        readings: Readings,
        model: FieldModel,
        drives: Drives,
        sunlight: Sunlight,
    ) -> Readings:
        """The readings, with the flux that the camera shows and the AFD to plan for."""
        if self._maps is None or self._maps.model is not model:
            self._maps = FieldMaps(model)
        maps = self._maps
        beams = drives.beams
        maps.aim(beams.aims_m, beams.lit)

        def clear_before(image_s: float) -> NDArray:
            moment = drives.looking_back(now_s, readings.flux_age_s + image_s, readings.dni_w_m2)
            then = beams if moment is None else moment.beams
            maps.aim(then.aims_m, then.lit)
            return maps.flux_kw_m2(then.lit * sunlight.clear_kw)

        if readings.afd_kw_m2 is not None:
            self.given_afd_kw_m2 = readings.afd_kw_m2
        measured = salt_readings(readings.heat, self.drawn)
        losses = self.drawn.exposure.losses_in(measured.air)
        self.alarms = list(measured.invalid)
        inputs = self._record(now_s, readings, measured, maps, beams.lit, sunlight, losses)
        readings = self._follow(now_s, readings, losses, clear_before)

        observer = self.observer
        is_shaded = sunlight.is_shaded(self.settings.calm_change)
        self.outlets.compare(measured.mixing, readings.flux_kw_m2 is not None, is_shaded)
        leaving_c = observer.leaving_c_at(now_s, losses)
        # Salt that leaves hotter than modelled is bad news, and counts before it is explained.
        leaving_c = leaving_c + self.drawn.strips.along_paths(self.outlets.hotter_k)
        flux_kw_m2 = observer.flux_kw_m2(now_s).clip(0)
        self.flow.take_light(now_s, flux_kw_m2, inputs.clear_kw_m2)
        # A given AFD stands in for a flow meter that the plant does not have.
        follows_flow = self.flow.has_meter or self.given_afd_kw_m2 is None
        self.limit = None
        afd_kw_m2 = self.given_afd_kw_m2
        if follows_flow:
            self.limit = self._limit(leaving_c, inputs, flux_kw_m2, losses)
            afd_kw_m2 = self.limit.as_aimed_kw_m2
        assert afd_kw_m2 is not None

        self.alarms += ["flow_invalid"] * (follows_flow and self.flow.is_guessed)
        self.alarms += ["outlet_too_cool"] * self.outlets.is_too_cool
        self.alarms += ["camera_disagrees"] * observer.calibration.camera_is_off
        self.latest = self._estimate(leaving_c, inputs, flux_kw_m2, afd_kw_m2, losses)
        setpoint_kw = readings.setpoint_kw
        if follows_flow:
            outlet_c = float(self.drawn.strips.path_outlets(leaving_c[-1]).max())
            carried_kw = self.flow.carried_kw(inputs.inlet_c, outlet_c, losses)
            setpoint_kw = self.ramp.setpoint_kw(now_s, carried_kw, setpoint_kw)
        return replace(readings, afd_kw_m2=afd_kw_m2, setpoint_kw=setpoint_kw)

    def _record(
        self,
        now_s: float,
        readings: Readings,
        measured: SaltReadings,
        maps: FieldMaps,
        lit: NDArray,
        sunlight: Sunlight,
        losses: SurfaceLosses,
    ) -> Inputs:
        """Add this step to the observer's history. After a long gap, the observer starts anew."""
        # One pyrheliometer in a shadow says little of the field. With no map, assume the worst.
        has_map = readings.heat.surface_c is not None or readings.flux_kw_m2 is not None
        is_shaded = sunlight.is_shaded(self.settings.calm_change)
        if is_shaded and not has_map and np.ptp(np.nan_to_num(readings.dni_w_m2)) == 0:
            sunlight = replace(sunlight, reported_kw=sunlight.clear_kw)
        inputs = Inputs(
            maps.flux_kw_m2(lit * sunlight.reported_kw),
            maps.flux_kw_m2(lit * sunlight.clear_kw),
            self.flow.take_reading(now_s, measured.flow_kg_s),
            measured.inlet_c,
            measured.path_outlet_c,
        )
        history = self.observer.history
        if not now_s - self.observer.time_s <= self.settings.max_map_age_s + self.horizon_s:
            self.observer.start(now_s, inputs, losses)
        else:
            last_s = history.times_s[-1]
            if (
                self.beams_are_instant
                and self.reported_kw is not None
                and self.clear_kw is not None
            ):
                jumped = replace(
                    history.at(last_s),
                    twin_kw_m2=maps.flux_kw_m2(lit * self.reported_kw),
                    clear_kw_m2=maps.flux_kw_m2(lit * self.clear_kw),
                )
                history.add(last_s, jumped)
            history.add(now_s, inputs)
            history.forget_before(self.observer.time_s - self.horizon_s)
        self.reported_kw = sunlight.reported_kw
        self.clear_kw = sunlight.clear_kw
        return inputs

    def _follow(
        self,
        now_s: float,
        readings: Readings,
        losses: SurfaceLosses,
        clear_before: Callable[[float], NDArray],
    ) -> Readings:
        """Move the observer on by the best that there is, and put its map into the readings."""
        observer = self.observer
        self.image_is_faint = False
        age_s = min(readings.flux_age_s, self.settings.max_map_age_s)
        # The model cannot go back, so an image from before its time is taken for one of then.
        taken_s = max(now_s - age_s, observer.time_s)
        flux_kw_m2 = readings.flux_kw_m2
        if flux_kw_m2 is not None and np.isfinite(flux_kw_m2).any():
            observer.follow_flux(
                taken_s, self.images.believable(flux_kw_m2, observer.history.at(taken_s)), losses
            )
            return replace(readings, flux_kw_m2=flux_kw_m2 * observer.gains.clip(1))

        surface_c = readings.heat.surface_c
        fault = self.images.fault(surface_c, observer.leaving_c, observer.history.at(taken_s))
        if surface_c is None or fault:
            self.alarms += [f"infrared_{fault}"] * bool(fault)
            observer.follow_flux(taken_s, None, losses)
            return replace(readings, flux_kw_m2=None)
        inferred = observer.follow_camera(taken_s, surface_c, losses)
        flux_kw_m2 = as_flux_map(inferred, clear_before, self.drawn, self.settings)
        self.image_is_faint = bool(clear_before(inferred.lag_s).mean() < _FAINT_KW_M2)
        age_s = readings.flux_age_s + inferred.lag_s
        return replace(readings, flux_kw_m2=flux_kw_m2, flux_age_s=age_s)

    def _limit(
        self, leaving_c: NDArray, inputs: Inputs, flux_kw_m2: NDArray, losses: SurfaceLosses
    ) -> HeatLimit:
        """The limit of tubes whose resistance is as high as it may still turn out to be."""
        calibration = self.observer.calibration
        doubt = self.settings.resistance_sigmas * calibration.sigmas[RESISTANCE]
        receiver = self.drawn.with_resistance(calibration.factors[RESISTANCE] * math.exp(doubt))
        if self.given_afd_kw_m2 is not None:
            given_kw_m2 = self.given_afd_kw_m2.reshape(receiver.strips.shape)
            cap_kw_m2 = np.minimum(receiver.afd_cap_kw_m2, given_kw_m2)
            receiver = replace(receiver, afd_cap_kw_m2=cap_kw_m2)
        state = SaltState(receiver, leaving_c, inputs.inlet_c, losses, self.settings.salt_error_k)
        brightest_kw_m2 = np.maximum(flux_kw_m2, inputs.clear_kw_m2)
        return HeatLimit(state, self.flow, flux_kw_m2, brightest_kw_m2, self.horizon_s)

    def _estimate(
        self,
        leaving_c: NDArray,
        inputs: Inputs,
        flux_kw_m2: NDArray,
        afd_kw_m2: NDArray,
        losses: SurfaceLosses,
    ) -> HeatEstimate:
        receiver = self.observer.receiver
        strips = receiver.strips
        flow_kg_s = inputs.flow_kg_s
        bulk_c = bulk_of(receiver, leaving_c, inputs.inlet_c)
        crown = receiver.crown(receiver.absorbed_w_m2(flux_kw_m2), bulk_c, flow_kg_s, losses)
        outlet_c = strips.path_outlets(leaving_c[-1])
        return HeatEstimate(
            flux_kw_m2=flux_kw_m2.reshape(strips.shape),
            afd_kw_m2=afd_kw_m2.reshape(strips.shape),
            bulk_c=strips.mean_in_bins(crown.bulk_c),
            film_c=strips.mean_in_bins(crown.film_c),
            surface_c=strips.mean_in_bins(crown.surface_c),
            mass_flow_kg_s=float(flow_kg_s.sum()),
            outlet_c=float(np.average(outlet_c, weights=flow_kg_s if flow_kg_s.any() else None)),
            to_salt_mw=float(flow_kg_s @ salt.enthalpy_rise_j_kg(inputs.inlet_c, outlet_c)) / 1e6,
        )
