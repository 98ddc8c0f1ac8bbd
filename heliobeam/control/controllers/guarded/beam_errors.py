"""The errors that all beams share, and the zones of the field that can differ in light."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.drives import BeamPositions
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.flux_tables.field_model import FieldModel

# Width, its tilt between near and far, and a miss to the right, upwards, to the east and north.
COUNT = 6
# Sums over many beams and their derivatives need only this many rays along a spot's side.
COARSE_PIXELS = 16
# The steps of the finite differences: in the logarithm of a beam's variance, and in mrad.
_NUDGES = np.array([0.1, 0.3, 0.3])
# In a large field, the finite differences are taken over a sample of at least this many beams.
_BEAMS_FOR_SLOPES = 1200
# One Gauss-Newton step changes an error by at most this many sigmas of its prior.
_LONGEST_STEP = 2.0
# Zones are correlated over this share of the field's radius, and half of their variance is so.
_ZONE_LENGTH = 0.6
_ZONE_SHARED = 0.5


@dataclass(frozen=True)
class Sensitivity:
    """The flux [B] of some beams, split `by_zone` [B, Z], and its derivative `by_error` [B, 6]."""

    by_zone: NDArray
    by_error: NDArray

    @property
    def flux_kw_m2(self) -> NDArray:
        """The flux [B] of all zones together."""
        return self.by_zone.sum(1)


class BeamErrors:
    """Applies `errors` [6], each in standard deviations of its prior, to a twin's beams.

    `zone` [N] numbers each heliostat's zone: rings cut into sectors of equal count. The zones'
    light has the correlation `zone_factor @ zone_factor.T`.
    """

    def __init__(self, positions_m: NDArray, middle_m: NDArray, settings: GuardedSettings) -> None:
        beam_m = middle_m - positions_m
        log_range = np.log(np.linalg.norm(beam_m, axis=1))
        self.zone = _zones(-beam_m, settings.zones)
        self.zone_count = int(self.zone.max()) + 1
        # The beam's right-hand side is level, and a quarter turn from its heading.
        heading = np.arctan2(beam_m[:, 0], beam_m[:, 1])
        # For each heliostat [N, 3, 6]: what each error adds to its log variance, right and up.
        self.loadings = np.zeros((len(beam_m), 3, COUNT))
        self.loadings[:, 0, 0] = settings.width_error
        spread = (log_range - log_range.mean()) / max(log_range.std(), 0.1)
        self.loadings[:, 0, 1] = settings.width_tilt_error * spread
        self.loadings[:, 1, 2] = settings.offset_error_mrad
        self.loadings[:, 2, 3] = settings.offset_error_mrad
        self.loadings[:, 1, 4] = settings.offset_error_mrad * np.cos(heading)
        self.loadings[:, 1, 5] = -settings.offset_error_mrad * np.sin(heading)
        self._zone_loadings = self._zone_means(self.loadings)

        centers_m = self._zone_means(positions_m[:, :2])
        length_m = _ZONE_LENGTH * max(float(np.linalg.norm(centers_m.std(0))), 1.0)
        distance_m2 = ((centers_m[:, None] - centers_m) ** 2).sum(-1)
        shared = _ZONE_SHARED * np.exp(-0.5 * distance_m2 / length_m**2)
        self.zone_factor = np.linalg.cholesky(shared + (1 - _ZONE_SHARED) * np.eye(len(shared)))

    def applied(self, model: FieldModel, errors: NDArray) -> FieldModel:
        """The model with these errors."""
        return _changed(model, self.loadings @ errors) if errors.any() else model

    def change(self, errors: NDArray, others: NDArray, model: FieldModel) -> float:
        """How far two sets of errors lie apart: in log variance, or in miss over beam sigma."""
        changes = self.loadings @ (errors - others)
        changes[:, 1:] /= model.sigma_mrad[:, None]
        return float(np.sqrt((changes**2).mean(0)).max())

    def bounded(self, errors: NDArray, start: NDArray) -> NDArray:
        """`errors`, but no further from `start` than a linear step can be trusted."""
        step = errors - start
        return start + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)

    def sensitivity(
        self, coarse: FieldModel, errors: NDArray, beams: BeamPositions, power_kw: NDArray
    ) -> Sensitivity:
        """How the flux of `beams` with `power_kw` [N] depends on the errors, around `errors`."""
        changes = self.loadings @ errors
        lit = np.flatnonzero(beams.lit)

        def by_zone(nudge: NDArray, which: NDArray) -> NDArray:
            return _changed(coarse, changes + nudge).flux_by_group_kw_m2(
                which, beams.aims_m[which], power_kw[which], self.zone[which], self.zone_count
            )

        base = by_zone(np.zeros(3), lit)
        # Neighbours in this order draw much the same flux, so one can stand for several.
        stride = max(len(lit) // _BEAMS_FOR_SLOPES, 1)
        sample = lit[np.lexsort((beams.aims_m[lit, 2], self.zone[lit]))][stride // 2 :: stride]
        unnudged = by_zone(np.zeros(3), sample) if stride > 1 else base
        slopes = [
            stride * (by_zone(nudge, sample) - unnudged) / nudge.sum() for nudge in np.diag(_NUDGES)
        ]
        return Sensitivity(base.T, np.einsum("kzb,zke->be", slopes, self._zone_loadings))

    def _zone_means(self, values: NDArray) -> NDArray:
        return np.stack([values[self.zone == zone].mean(0) for zone in range(self.zone_count)])


def coarsened(model: FieldModel) -> FieldModel:
    """The model with few rays, for sums that are needed quickly."""
    return replace(model, beams=model.beams.coarsened(COARSE_PIXELS))


def _changed(model: FieldModel, changes: NDArray) -> FieldModel:
    """With each beam's log variance, and its miss right and up in mrad, changed by [N, 3]."""
    return model.with_beam_errors(model.sigma_mrad**2 * np.expm1(changes[:, 0]), changes[:, 1:])


def _zones(from_tower_m: NDArray, most: int) -> NDArray:
    count = min(most, len(from_tower_m))
    rings = max(1, round(np.sqrt(count / 6)))  # the flux tells bearings apart better than ranges
    # Bearings are counted from the field's own middle, so that no sector spans a gap behind it.
    middle_m = from_tower_m.mean(0)
    bearing = np.arctan2(from_tower_m[:, 0], from_tower_m[:, 1]) - np.arctan2(*middle_m[:2])
    zone = np.empty(len(from_tower_m), np.int64)
    by_bearing = np.argsort((bearing + np.pi) % (2 * np.pi))
    for sector, members in enumerate(np.array_split(by_bearing, count // rings)):
        by_range = members[np.argsort(np.linalg.norm(from_tower_m[members], axis=1))]
        for ring, part in enumerate(np.array_split(by_range, rings)):
            zone[part] = sector * rings + ring
    return np.unique(zone, return_inverse=True)[1]
