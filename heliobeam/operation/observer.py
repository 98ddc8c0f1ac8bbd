"""From what the link read to the observation that the controller is given."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.observation import Observation
from heliobeam.operation.clock import Clock
from heliobeam.operation.link.signals import Signal
from heliobeam.operation.link.values import Sample
from heliobeam.plant.sun import Site, sun_at

_OBSERVED = frozenset(field.name for field in fields(Observation))
# Without one of these, if it is linked, no command is known to be safe or wanted.
_NEEDED = ("enabled", "sun", "power_setpoint_mw", "afd_kw_m2")
# These show where the beams are. To a controller that takes them to be elsewhere, they are lies.
_EFFECTS_OF_THE_AIMS = ("flux_kw_m2", "surface_c", "outlet_c", "mass_flow_kg_s")
# A vector that is further than this from unit length is not the sun's direction.
_SUN_LENGTH_TOLERANCE = 0.1


@dataclass(frozen=True)
class PlantReading:
    """The plant at one step.

    `measured` holds each good value that was read, and `missing` the fault of each other one.
    `standby_reason` says why the field has to go to standby, and is empty if it need not.
    """

    time: datetime
    observation: Observation
    measured: dict[str, NDArray]
    missing: dict[str, str]
    standby_reason: str


class Observer:
    """Makes observations. A setting that goes missing keeps its last good value, but `enabled`."""

    def __init__(self, site: Site, signals: Mapping[str, Signal], clock: Clock) -> None:
        self.site = site
        self.signals = signals
        self.clock = clock
        self._settings: dict[str, NDArray] = {}
        self._plant_time_ahead_s = 0.0

    def observe(self, samples: Mapping[str, Sample]) -> PlantReading:
        """The reading that these samples, which were read just now, add up to."""
        now, time_s = self.clock.now(), self.clock.time_s()
        missing = {key: sample.fault for key, sample in samples.items() if sample.values is None}
        measured = {key: s.values for key, s in samples.items() if s.values is not None}
        if "sun" in measured and abs(np.linalg.norm(measured["sun"]) - 1) > _SUN_LENGTH_TOLERANCE:
            missing["sun"] = "it is not a unit vector"
            del measured["sun"]
        if "time_s" in measured:
            stamped_s = time_s - samples["time_s"].age_s * self.clock.speed
            self._plant_time_ahead_s = float(measured["time_s"]) - stamped_s
        for key, values in measured.items():
            if self.signals[key].setting and key != "enabled":
                self._settings[key] = values
        known = self._settings | measured

        told: dict[str, Any] = {
            key: values if values.ndim else float(values)
            for key, values in known.items()
            if key in _OBSERVED
        }
        told["time_s"] = time_s + self._plant_time_ahead_s
        told.setdefault("dni_w_m2", np.nan)
        if "sun" not in told:
            told["sun"] = sun_at(self.site, now).numpy()
        # An infrared image stands in for a flux map, and then `flux_age_s` is its age.
        has_flux = np.isfinite(measured.get("flux_kw_m2", np.nan)).any()
        map_key = "surface_c" if "surface_c" in measured and not has_flux else "flux_kw_m2"
        for key, age_key in (("dni_w_m2", "dni_age_s"), (map_key, "flux_age_s")):
            if key in measured:
                told[age_key] = told.get(age_key, 0.0) + samples[key].age_s * self.clock.speed
        reason = _standby_reason(known, missing, told["sun"])
        return PlantReading(now, Observation(**told), measured, missing, reason)


def without_effects_of_the_aims(observation: Observation) -> Observation:
    """For a plant that does not obey, and does not say where it aims: the twin alone is trusted."""
    unknown: dict[str, Any] = {key: None for key in _EFFECTS_OF_THE_AIMS if key in _OBSERVED}
    return replace(observation, flux_age_s=0.0, **unknown)


def _standby_reason(known: Mapping[str, NDArray], missing: Mapping[str, str], sun: NDArray) -> str:
    for key in _NEEDED:
        if key in missing and key not in known:
            return f"{key} cannot be read"
    if not known.get("enabled", True):
        return "the operator has switched heliobeam off"
    return "the sun is below the horizon" if sun[2] <= 0 else ""
