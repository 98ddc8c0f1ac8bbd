"""Static Optimal Control: an optimizer whose weights integrate the measured flux error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.base import known_dni_w_m2, usable_flux_kw_m2
from heliobeam.control.controllers.published.fixed import Fixed
from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.observation import Command
from heliobeam.control.optimizers.problem import Problem
from heliobeam.control.readings import Readings
from heliobeam.errors import InputError
from heliobeam.twin import Twin

FORMS = ("weighted_limit", "weighted_flux")


def exponential_error(scaled: NDArray, dead_band: float, scale: float) -> NDArray:
    """Equations 2 and 3 of the commercial paper: overflux counts more than a shortfall."""
    shifted = np.where((scaled >= 0) & (scaled <= dead_band), 0.0, scaled - dead_band)
    return shifted * np.exp((-scale * shifted).clip(max=50))


class StaticOptimalControl(Fixed):
    """Starts from `fixed`, and optimizes again at each measurement.

    `weighted_limit` (the commercial paper) scales each bin's limit by its weight, takes the AFD
    as the reference, and uses `dead_band`, `scale` and two anti-windup limits: weights stay within
    `weight_limits`, and none rises more than `headroom` above what the optimizer uses of it.
    `weighted_flux` (the small paper) weights each bin's flux, and takes the twin's first optimum
    as the reference. With `feed_forward` the model takes the forecast DNI, or else the measured
    one; without, it keeps the first step's.
    """

    def __init__(
        self,
        twin: Twin,
        form: str,
        gain: float,
        dead_band: float,
        scale: float,
        weight_limits: Sequence[float],
        headroom: float,
        feed_forward: bool,
        **settings: Any,
    ) -> None:
        super().__init__(twin, **settings)
        if form not in FORMS:
            raise InputError(f"form={form} is not one of {', '.join(FORMS)}")
        if len(weight_limits) != 2 or not 0 <= weight_limits[0] <= 1 <= weight_limits[1]:
            raise InputError("weight_limits must be [lowest, highest], on either side of 1")
        self.form = form
        self.gain = gain
        self.dead_band = dead_band
        self.scale = scale
        self.weight_limits = tuple(weight_limits)
        self.feed_forward = feed_forward
        self.weights = np.ones_like(self.afd_kw_m2)
        self.reference_kw_m2 = self.afd_kw_m2
        self.headroom = headroom
        self.modelled_kw_m2 = np.zeros_like(self.afd_kw_m2)
        self.first_dni_w_m2 = np.zeros(len(twin.ids))
        self.prices: NDArray | None = None

    def decide(self, readings: Readings, model: FieldModel) -> Command:
        if self.choices is None:
            return self._start(readings, model)
        measured_kw_m2 = usable_flux_kw_m2(readings)
        if measured_kw_m2 is not None:
            self._integrate(measured_kw_m2)
        limited = self.form == "weighted_limit"
        problem = Problem(
            model.tables(self.candidates),
            model.power_kw(self._dni_w_m2(readings)) * readings.available,
            self.afd_kw_m2 * (self.weights.clip(1e-9) if limited else 1.0),
            bin_weights=None if limited else self.weights,
            penalty=self.penalty,
            start=self.choices,
            prices=self.prices,
        )
        solution = self.optimizer.solve(problem, self.rng)
        self.choices = solution.choices
        self.prices = solution.prices
        self.modelled_kw_m2 = problem.tables.total(self.choices, problem.power_kw)
        return self.command_for(self.choices, readings)

    def _start(self, readings: Readings, model: FieldModel) -> Command:
        command = super().decide(readings, model)
        if self.choices is not None:
            self.first_dni_w_m2 = known_dni_w_m2(readings.dni_w_m2)
            power_kw = model.power_kw(self.first_dni_w_m2) * readings.available
            self.reference_kw_m2 = model.tables(self.candidates).total(self.choices, power_kw)
            self.modelled_kw_m2 = self.reference_kw_m2
        return command

    def _integrate(self, measured_kw_m2: NDArray) -> None:
        limited = self.form == "weighted_limit"
        reference_kw_m2 = self.afd_kw_m2 if limited else self.reference_kw_m2
        known = np.isfinite(reference_kw_m2)
        reference_kw_m2 = np.where(known, reference_kw_m2, 0.0)
        scaled = known * (reference_kw_m2 - measured_kw_m2) / max(reference_kw_m2.max(), 1e-9)
        if limited:
            error = exponential_error(scaled, self.dead_band, self.scale)
            in_use = self.modelled_kw_m2 / self.afd_kw_m2.clip(1e-9)
            highest = np.maximum(self.weights, in_use + self.headroom)
            weights = np.minimum(self.weights + self.gain * error, highest)
            self.weights = weights.clip(*self.weight_limits)
        else:
            self.weights = self.weights + self.gain * scaled

    def _dni_w_m2(self, readings: Readings) -> NDArray:
        if not self.feed_forward:
            return self.first_dni_w_m2
        forecast = readings.forecast_w_m2
        return known_dni_w_m2(readings.dni_w_m2 if forecast is None else forecast[0])
