"""The plain fit that tracking calibration is compared with: each heliostat alone, and at rest."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from heliobeam.tracking.heliostat_fit import Series
from heliobeam.tracking.mechanics import ERROR_COUNT, MILLI, Mechanics, reflected, unit

# The priors of the six angles in mrad and of both rods' strokes in mm, which are the first errors.
_SPREADS = np.array([50.0, 50.0, 50.0, 50.0, 5.0, 5.0, 5.0, 5.0])
# A record that misses by this much counts half.
_HALF_WEIGHT_MRAD = 2.0
_REWEIGHTINGS = 4


def fit_rigid_body(mechanics: Mechanics, series: Series) -> NDArray:
    """One heliostat's errors [1, P], by least squares with fixed priors and robust weights."""

    def as_errors(values: NDArray) -> NDArray:
        return np.pad(values, (0, ERROR_COUNT - len(values)))[None]

    def misses_mrad(values: NDArray) -> NDArray:
        errors = as_errors(values)
        normals = mechanics.bent_normals(errors, series.steps, np.zeros(2))
        seen = unit(series.spots_m - mechanics.origins_m(errors, normals, series.sun))
        return (reflected(series.sun, normals) - seen) / MILLI

    def weighted(values: NDArray, weights: NDArray) -> NDArray:
        return np.append(np.sqrt(weights) * misses_mrad(values), values / _SPREADS)

    values = np.zeros(len(_SPREADS))
    weights = np.ones((len(series.days), 1))
    for _ in range(_REWEIGHTINGS):
        values = least_squares(weighted, values, method="lm", args=(weights,)).x
        squares = np.square(misses_mrad(values) / _HALF_WEIGHT_MRAD).sum(-1, keepdims=True)
        weights = 1 / (1 + squares)
    return as_errors(values)
