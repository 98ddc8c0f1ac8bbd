"""What a step shows beyond its command: the predicted flux, the AFD, and how the two compare."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.observation import Command
from heliobeam.operation.comparison import FluxFigures, TwinPrediction, flux_figures
from heliobeam.operation.decider import Decision
from heliobeam.operation.log.records import Step
from heliobeam.operation.observer import PlantReading
from heliobeam.operation.steering import Steering


@dataclass(frozen=True)
class FluxView:
    """Maps [R, C] at the moment of a reading. `prediction` says in words what was predicted.

    `film_c` and `surface_c` are by the controller's heat balance, where the receiver has one.
    """

    predicted_kw_m2: NDArray | None
    prediction: str
    afd_kw_m2: NDArray
    figures: FluxFigures
    film_c: NDArray | None = None
    surface_c: NDArray | None = None


@dataclass(frozen=True)
class Snapshot:
    """All that is known of one step."""

    step: Step
    reading: PlantReading
    view: FluxView


class Monitor:
    """Sets each measured map beside the prediction for the aim points that made it."""

    def __init__(self, steering: Steering, writes: bool) -> None:
        self.steering = steering
        self.writes = writes
        self._twin = TwinPrediction(steering.twin)
        self._areas_m2 = steering.twin.receiver.areas_m2.cpu().double().numpy()
        # The command that held before this step, and the flux that the controller expected of it.
        self._held: Command | None = None
        self._expected_kw_m2: NDArray | None = None

    def view(self, reading: PlantReading, decision: Decision, sent: bool) -> FluxView:
        """The view of a step. Call it once for each, in their order."""
        controller = self.steering.controller
        shape = self._areas_m2.shape
        plant_aims_m = None if self.writes else reading.measured.get("aim_points_m")
        if plant_aims_m is not None:
            predicted = self._twin.flux_kw_m2(reading, plant_aims_m, reading.measured.get("active"))
            prediction = "by the twin, for the plant's own aim points"
        else:
            predicted = self._of_held_command(reading)
            prediction = "for the last command" + ("" if self.writes else ", which was not sent")
        afd_kw_m2 = np.array(controller.afd_kw_m2, dtype=float).reshape(shape)
        is_comparable = self.writes or plant_aims_m is not None
        measured = reading.measured.get("flux_kw_m2")
        figures = flux_figures(
            measured, predicted if is_comparable else None, afd_kw_m2, self._areas_m2
        )
        if sent or not self.writes:
            expected = getattr(controller, "expected_flux_kw_m2", None)
            is_known = decision.by_controller and expected is not None
            self._held = decision.command
            self._expected_kw_m2 = np.asarray(expected).astype(float) if is_known else None
        heat = getattr(getattr(controller, "heat", None), "latest", None)
        temperatures = () if heat is None else (heat.film_c.copy(), heat.surface_c.copy())
        return FluxView(predicted, prediction, afd_kw_m2, figures, *temperatures)

    def _of_held_command(self, reading: PlantReading) -> NDArray | None:
        if self._held is None or self._expected_kw_m2 is not None:
            return self._expected_kw_m2
        aims_m, active = self._held.aim_points_m.numpy(), self._held.active.numpy()
        return self._twin.flux_kw_m2(reading, aims_m, active)
