"""The measured flux beside the AFD, and beside what was predicted."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.operation.observer import PlantReading
from heliobeam.twin import Twin
from heliobeam.twin.arguments import MAX_DNI_W_M2

# Drawing the beams is costly. A sun that is this far off changes their power by about 0.2%.
_REDRAW_DEG = 0.25
# A map that is darker on average is night or standby, and its relative error means nothing.
_DARK_KW_M2 = 1.0


@dataclass(frozen=True)
class FluxFigures:
    """One step's figures, over the bins that the sensor saw. NaN where there is nothing to tell.

    `flux_error_pct` is Σ|predicted − measured| / Σ measured. `power_error_pct` and
    `peak_error_pct` are positive where the prediction is too high.
    """

    measured_mw: float = math.nan
    peak_kw_m2: float = math.nan
    exceedance_pct: float = math.nan
    flux_error_pct: float = math.nan
    power_error_pct: float = math.nan
    peak_error_pct: float = math.nan


def flux_figures(
    measured_kw_m2: NDArray | None,
    predicted_kw_m2: NDArray | None,
    afd_kw_m2: NDArray,
    areas_m2: NDArray,
) -> FluxFigures:
    """Compare maps [R, C]. The measured one holds NaN where it is not seen, but not everywhere."""
    if measured_kw_m2 is None:
        return FluxFigures()
    seen = np.isfinite(measured_kw_m2)
    flux, afd, areas = measured_kw_m2[seen], afd_kw_m2[seen], areas_m2[seen]
    limited = np.isfinite(afd) & (afd > 0)
    exceedance = (flux[limited] / afd[limited]).max() - 1 if limited.any() else math.nan
    power_kw = float(flux @ areas)
    errors = [math.nan] * 3
    if predicted_kw_m2 is not None and power_kw > _DARK_KW_M2 * areas.sum():
        predicted = predicted_kw_m2[seen]
        errors = [
            np.abs(predicted - flux) @ areas / power_kw,
            predicted @ areas / power_kw - 1,
            predicted.max() / flux.max() - 1,
        ]
    shares_pct = (100 * float(share) for share in (exceedance, *errors))
    return FluxFigures(power_kw / 1000, float(flux.max()), *shares_pct)


class TwinPrediction:
    """The flux by the twin as it was exported, with nothing that a controller has learned."""

    def __init__(self, twin: Twin) -> None:
        # A copy, so that the beams which it keeps are not the controller's.
        self.twin = twin.with_plant(twin.plant)
        self._sun = np.zeros(3)

    def flux_kw_m2(
        self, reading: PlantReading, aim_points_m: NDArray, active: NDArray | None
    ) -> NDArray | None:
        """The flux [R, C] of aim points [N, 3] under a reading's sky; None if either is unknown."""
        observation = reading.observation
        dni_w_m2 = np.asarray(observation.dni_w_m2, dtype=float)
        if np.isnan(dni_w_m2).all() or np.isnan(aim_points_m).any():
            return None
        dni_w_m2 = np.nan_to_num(dni_w_m2, nan=np.nanmedian(dni_w_m2)).clip(0, MAX_DNI_W_M2)
        if observation.sun[2] <= 0:
            return np.zeros(self.twin.receiver.shape)
        if np.degrees(np.linalg.norm(observation.sun - self._sun)) > _REDRAW_DEG:
            self._sun = observation.sun
        lit = np.ones(len(self.twin.ids), dtype=bool)
        for flags in (active, observation.available):
            lit &= True if flags is None else flags
        return self.twin.flux(self._sun, aim_points_m, dni_w_m2, lit).double().numpy()
