"""Four numbers that one flux map gives for the whole field: gain, beam width and aim offset."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.flux_tables.field_model import FieldModel
from heliobeam.control.flux_tables.tables import Candidates

# Of the log of the beams' variance, and the offsets in beam sigmas.
_PRIOR = np.array([1.0, 0.5, 0.5])
_BOUNDS = (np.array([-1.3, -2.0, -2.0]), np.array([2.5, 2.0, 2.0]))
_NUDGE = 0.05
# Tables are built for beam variances this far apart in log, which is 4% in width.
_TABLE_STEP = 0.08


@dataclass(frozen=True)
class BeamFit:
    """Fits `shape` [3]: the log of the factor on the beams' variance, and right and up offsets.

    Both are in terms of `sigma_mrad`, the typical beam's width in the twin.
    """

    model: FieldModel
    merged: FieldModel
    candidates: Candidates

    @property
    def sigma_mrad(self) -> float:
        return float(np.median(self.model.sigma_mrad))

    def applied(self, model: FieldModel, shape: NDArray) -> FieldModel:
        if not shape.any():
            return model
        return model.with_beam_errors(
            self.sigma_mrad**2 * np.expm1(shape[0]), self.sigma_mrad * shape[1:]
        )

    def table_widening_mrad2(self, shape: NDArray) -> float:
        return float(self.sigma_mrad**2 * np.expm1(_TABLE_STEP * np.round(shape[0] / _TABLE_STEP)))

    def fit(
        self,
        shape: NDArray,
        slots: NDArray,
        power_kw: NDArray,
        modelled_kw_m2: NDArray,
        measured_kw_m2: NDArray,
        usable: NDArray,
    ) -> tuple[NDArray, float]:
        """The shape and gain that best explain a measurement, by Gauss-Newton steps.

        `modelled_kw_m2` is the flux under the present `shape`, heliostat by heliostat. How it
        changes with the shape is taken from the groups' mean beams, which is far cheaper.
        """
        count = self.candidates.points_m.shape[1]
        pairs, inverse = np.unique(self.candidates.group * count + slots, return_inverse=True)
        group, slot = np.divmod(pairs, count)
        pair_kw = np.bincount(inverse, power_kw)
        aims_m = (
            self.candidates.points_m[group, slot] - self.applied(self.merged, shape).miss_m[group]
        )
        floor = 0.1 * modelled_kw_m2.max() + 1e-9

        def log_flux(trial: NDArray) -> NDArray:
            return np.log(
                self.applied(self.merged, trial).flux_kw_m2(group, aims_m, pair_kw) + floor
            )

        # Neighbouring bins err together, so the map counts as a few dozen readings good to 2%.
        weights = usable * modelled_kw_m2 / (modelled_kw_m2 + floor)
        weights *= np.sqrt(50 / max(weights @ weights, 1e-9)) / 0.02
        now, trial, gain = log_flux(shape), shape.copy(), 1.0
        detail = np.log(modelled_kw_m2 + floor) - now
        for _ in range(5):
            slopes = [(log_flux(trial + nudge) - now) / _NUDGE for nudge in _NUDGE * np.eye(3)]
            scaled_kw_m2 = measured_kw_m2.clip(0) / gain
            miss = np.log(scaled_kw_m2 + floor) - now - detail
            design = np.stack([*slopes, scaled_kw_m2 / (scaled_kw_m2 + floor)], -1)
            system = np.vstack([design * weights[:, None], np.eye(3, 4) / _PRIOR[:, None]])
            step = np.linalg.lstsq(system, np.append(miss * weights, -trial / _PRIOR))[0]
            trial = (trial + step[:3].clip(-0.7, 0.7)).clip(*_BOUNDS)
            gain *= float(np.exp(step[3].clip(-1, 1)))
            if np.abs(step).max() < 0.1:
                break
            now = log_flux(trial)
        # An offset too small to matter would still move every heliostat.
        trial[1:] = np.where(np.abs(trial - shape)[1:] > 0.03, trial[1:], shape[1:])
        return trial, gain
