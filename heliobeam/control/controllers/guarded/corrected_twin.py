"""A twin that learns from the measured flux, and knows how far it can be trusted."""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.beam_fit import BeamFit
from heliobeam.control.controllers.guarded.residual import Residual
from heliobeam.control.controllers.guarded.smoothing import Smoother
from heliobeam.control.flux_tables.field_model import FieldMaps, FieldModel
from heliobeam.control.flux_tables.tables import Candidates, FluxTables

# The standard deviation of the error that all heliostats share, per unit of their spot error, and
# its least value, which stands for soiling and the DNI sensor.
_SHARED_ERROR = 0.15
_LEAST_ERROR = 0.01
# Less light than the twin's may be a cloud that nobody reported. So the limit is credited with
# this much dimming at once, and with the rest at this rate.
_FIRST_DIMMING = 0.03
_DIMMING_PER_S = 1e-4
_SUSPECT_DIMMING = 0.12
# Tables only guide the search, so they serve for longer than the beams that check its result.
_TABLE_SUN_DEG = 2.0


class CorrectedTwin:
    """Flux is the twin's, with beams of the fitted `shape`, times the residual of each bin."""

    STATE = ("shape", "watched_s", "scatter", "seen_aims_m", "ratio", "variance")

    def __init__(
        self,
        model: FieldModel,
        candidates: Candidates,
        spot_error: NDArray,
        sensor_noise: float | None,
    ) -> None:
        self.candidates, self.spot_error = candidates, spot_error
        self.shape, self.watched_s, self.scatter = np.zeros(3), 0.0, 1.0
        self.seen_aims_m: NDArray | None = None
        self.table_model = model
        self.look_from(model)
        narrow_m = np.quantile(self.sigma_m, 0.1)
        self.smoother = Smoother(model.plant.receiver, 0.8 * float(narrow_m))
        self.residual = Residual(self.smoother, sensor_noise)
        self.ratio, self.variance = self.residual.estimate()

    def look_from(self, model: FieldModel) -> None:
        """Take the twin's beams for another sun, and keep what was learned."""
        if (self.table_model.sun - model.sun).norm().rad2deg() > _TABLE_SUN_DEG:
            self.table_model = model
        self.fitter = BeamFit(model, model.group_means(self.candidates), self.candidates)
        self._reshape()

    def _reshape(self) -> None:
        self.maps = FieldMaps(self.fitter.applied(self.fitter.model, self.shape))
        model = self.maps.model
        range_m = np.linalg.norm(model.middle_m - model.positions_m, axis=-1)
        self.sigma_m = model.sigma_mrad * range_m / 1e3
        tracking = model.plant.tracking_error_mrad / model.sigma_mrad
        # A spot's error is largest on its flanks; half of flux times peak bounds its square.
        self._own_var = 0.5 * (self.spot_error**2 + tracking**2) / (2 * np.pi * self.sigma_m**2)

    @property
    def tables(self) -> FluxTables:
        return self.table_model.tables(
            self.candidates, self.fitter.table_widening_mrad2(self.shape)
        )

    def flux_kw_m2(self, power_kw: NDArray) -> NDArray:
        """The best estimate at the aim points that `maps` holds."""
        return self.maps.flux_kw_m2(power_kw) * self.ratio

    def worst_kw_m2(self, power_kw: NDArray, sigmas: float, blind: bool) -> NDArray:
        """The flux plus `sigmas` of its error. `blind` keeps only the measurements' bad news."""
        own_var = self._own_var * power_kw**2
        flux, unseen_var, moved_var = self.maps.flux_kw_m2(
            np.stack([power_kw, own_var, own_var * self._moved()])
        )
        shared = max(_SHARED_ERROR * float(self.spot_error.mean()), _LEAST_ERROR)
        open_var = (shared * flux) ** 2 + unseen_var
        if blind:
            return flux * self.ratio.clip(1) + sigmas * np.sqrt(open_var)
        watched_var = self.variance * flux**2 + self.scatter * moved_var
        ratio = self.ratio.clip(self._credible_ratio())
        return flux * ratio + sigmas * np.sqrt(np.minimum(watched_var, open_var))

    def learn(
        self,
        measured_kw_m2: NDArray,
        slots: NDArray,
        power_kw: NDArray,
        clear_kw: NDArray,
        shaded: NDArray,
        elapsed_s: float,
    ) -> None:
        """From bins that no `shaded` heliostat [N] lights; from the others, only bad news."""
        modelled, clear, doubtful, moved_var = self.maps.flux_kw_m2(
            np.stack(
                [power_kw, clear_kw, clear_kw * shaded, self._own_var * power_kw**2 * self._moved()]
            )
        )
        if clear.max() <= 0:
            return
        self.residual.wait(elapsed_s)
        moved_var = self.scatter * moved_var / (modelled + 0.01 * clear.max()) ** 2
        usable, drift_var = doubtful <= 0.003 * clear, self.residual.drift_var
        self.residual.wait(0.0, moved_var)
        learned = (
            modelled @ usable > 0.3 * clear.sum()
            and self._learn_fully(measured_kw_m2, modelled, usable, slots, power_kw)
        )  # fmt: skip
        if learned:
            self.watched_s, self.seen_aims_m = self.watched_s + elapsed_s, self.maps.aims_m.copy()
        else:
            # The moves stay unseen, and count again at the next measurement.
            self.residual.drift_var = drift_var
        if not learned or not usable.all():
            clear = self.maps.flux_kw_m2(clear_kw)
            self.residual.raise_to(*_ratio_and_weights(measured_kw_m2, clear))
        self.ratio, self.variance = self.residual.estimate()

    def _learn_fully(
        self,
        measured: NDArray,
        modelled: NDArray,
        usable: NDArray,
        slots: NDArray,
        power_kw: NDArray,
    ) -> bool:
        ratio, weights = _ratio_and_weights(measured, modelled)
        surprise, chance = self.residual.surprise(ratio, weights * usable)
        importance = modelled * usable / (modelled @ usable)
        first = not self.residual.count
        if not first and importance @ (surprise < -4 * chance - 0.01) > 0.02:
            return False
        if first or importance @ (np.abs(surprise) > 4 * chance + 0.01) > 0.1:
            shape, gain = self.fitter.fit(self.shape, slots, power_kw, modelled, measured, usable)
            if gain < self._credible_ratio() - _SUSPECT_DIMMING:
                return False
            if np.abs(shape - self.shape).max() > 0.01:
                self._take_shape(shape)
                modelled = self.maps.flux_kw_m2(power_kw)
                ratio, weights = _ratio_and_weights(measured, modelled)
            self.residual.forget(usable)
        self.residual.update(ratio, weights * usable)
        self._rate_scatter(modelled, power_kw)
        return True

    def _take_shape(self, shape: NDArray) -> None:
        aims_m, self.shape = self.maps.aims_m, shape
        self._reshape()
        self.maps.aim(aims_m, np.asarray(np.isfinite(aims_m).all(1)))
        # Bins that this measurement cannot speak for were learned under the old shape.
        self.residual.raw = self.residual.raw.clip(1)
        self.residual.forget(np.ones(len(self.ratio), bool))

    def _rate_scatter(self, modelled: NDArray, power_kw: NDArray) -> None:
        """Single heliostats are as wrong as the uneven part of the residual shows, and no more."""
        ratio, weights = self.residual.estimate()[0], self.residual.weights**4
        uneven = (ratio - np.average(ratio, weights=weights + 1e-12)) * modelled
        expected_var = self.maps.flux_kw_m2(self._own_var * power_kw**2)
        self.scatter = min(float(uneven**2 @ weights / (expected_var @ weights + 1e-12)), 4.0)

    def _moved(self) -> NDArray:
        """The share [N] of each spot's error that was not there at the last measurement."""
        if self.seen_aims_m is None:
            return np.ones(len(self.sigma_m))
        shift_m2 = ((self.maps.aims_m - self.seen_aims_m) ** 2).sum(1)
        return np.nan_to_num(-2 * np.expm1(-shift_m2 / (2 * self.sigma_m**2)), nan=1.0)

    def _credible_ratio(self) -> float:
        return max(1 - _FIRST_DIMMING - _DIMMING_PER_S * self.watched_s, 0.3)


def _ratio_and_weights(measured: NDArray, modelled: NDArray) -> tuple[NDArray, NDArray]:
    """In dim bins the ratio is drawn to 1, and counts less."""
    floor = 0.01 * modelled.max() + 1e-12
    return (measured + floor) / (modelled + floor), modelled / (modelled + 10 * floor) + 1e-6
