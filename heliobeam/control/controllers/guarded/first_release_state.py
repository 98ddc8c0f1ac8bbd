"""Carries a controller state of format version 1 over into today's parts.

That format holds a fit that was never checked, and so may be far off. Of that fit only the bad
news is taken, as a first guess that the next flux map replaces.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.subsystems import Subsystems

# The range of the fit's three numbers: the log of the beams' variance, and two offsets in sigmas.
# A fit that ended on a limit has explained nothing.
_LOWEST_SHAPE = np.array([-1.3, -2.0, -2.0])
_HIGHEST_SHAPE = np.array([2.5, 2.0, 2.0])
# The largest ratio of measured to predicted flux that is taken over as unexplained light.
_HIGHEST_RATIO = 1.3


def migrate(
    values: Mapping[str, Any], info: Mapping[str, Any], controller: Any, parts: Subsystems
) -> None:
    """Take over the last command, the AFD, the prices, the clear sky and the fit's bad news."""
    controller.afd_kw_m2 = values["controller.afd_kw_m2"]
    controller.time_s = values["controller.time_s"]
    parts.monitor.has_sensor = bool(values["controller.has_sensor"])
    parts.monitor.clouds.error_m = values["sky.error_m"]
    parts.estimator.forget()
    parts.planner.clear()
    if "mover.slots" not in values or info.get("sun") is None:
        return

    sun = torch.tensor(info["sun"])
    parts.follow_sun(sun)
    parts.sky.follow_sun(float(sun[2]), controller.step_s)
    parts.sky.seen = (
        values["sky.clearness"] * _first_clear_dni_w_m2(parts, sun) / parts.sky.model_w_m2
    )
    controller.aims_m = values["controller.aims_m"]
    controller.active = values["controller.active"]
    controller.parked_s = np.inf
    beams = BeamPositions(controller.aims_m, controller.active)
    parts.drives.aims_m = beams.aims_m
    parts.drives.lit = beams.lit
    clear_w_m2 = np.full(len(beams.lit), parts.sky.highest * parts.sky.model_w_m2)
    parts.drives.record(controller.clock_s, beams, clear_w_m2, controller.afd_kw_m2)
    parts.planner.choices = parts.candidates.defocused(values["mover.slots"], ~beams.lit)
    # The stored aim points make up for the fit's offset, which is not taken over.
    parts.planner.goal_m = parts.candidates.aims_m(parts.planner.choices)
    parts.planner.prices = values.get("mover.prices")
    parts.supervisor.started = bool(beams.lit.any())

    shape = values["twin.shape"]
    if ((shape > _LOWEST_SHAPE) & (shape < _HIGHEST_SHAPE)).all():
        predictor = parts.predictor
        errors = np.zeros_like(predictor.errors)
        errors[0] = min(shape[0], 0.0) / parts.settings.width_error
        predictor.take_errors(errors)
        flux_kw_m2 = predictor.predict(beams, parts.background.model.power_kw(clear_w_m2)).mean
        predictor.excess_kw_m2 = flux_kw_m2 * (values["twin.ratio"].clip(1, _HIGHEST_RATIO) - 1)


def _first_clear_dni_w_m2(parts: Subsystems, sun: torch.Tensor) -> float:
    """The unit of that format's clearness: Meinel's clear sky, with Laue's altitude term."""
    sun_up = float(sun[2].clamp(0, 1))
    air_mass = 1 / (sun_up + 0.50572 * (6.07995 + np.degrees(np.arcsin(sun_up))) ** -1.6364)
    thin = 0.14 * np.clip(parts.twin.plant.site.altitude_m / 1000, 0, 3)
    return float(1353 * ((1 - thin) * 0.7 ** (air_mass**0.678) + thin))
