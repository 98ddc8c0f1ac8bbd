"""Whether a flux measurement can be believed."""

import numpy as np
from numpy.typing import NDArray


class Screen:
    STATE = ("last_kw_m2", "last_expected_kw_m2", "frozen", "jitters")

    def __init__(self) -> None:
        self.last_kw_m2: NDArray | None = None
        self.last_expected_kw_m2: NDArray | None = None
        self.frozen, self.jitters = False, False

    def fault(
        self,
        measured_kw_m2: NDArray | None,
        expected_kw_m2: NDArray,
        clear_kw_m2: NDArray,
        noisy: bool,
        late: bool,
    ) -> str:
        """What is wrong with the measurement, or an empty string.

        The model's flux is `expected_kw_m2` under the reported DNI, and `clear_kw_m2` at most.
        A `late` map belongs to an earlier command, so it may repeat although the model's changes.
        """
        if measured_kw_m2 is None:
            return "the flux measurement is missing"
        if not np.isfinite(measured_kw_m2).all():
            return "the flux measurement holds NaN or infinite values"
        if self._is_frozen(measured_kw_m2, expected_kw_m2, noisy) and (noisy or not late):
            return "the flux measurement is frozen"
        peak_kw_m2 = clear_kw_m2.max()
        if peak_kw_m2 <= 0:
            return ""
        if measured_kw_m2.min() < -0.1 * peak_kw_m2:
            return "the flux measurement is implausible: it is negative"
        if measured_kw_m2.max() > 4 * peak_kw_m2 or measured_kw_m2.sum() > 2 * clear_kw_m2.sum():
            return "the flux measurement is implausible: more than the field can deliver"
        if measured_kw_m2.sum() < 0.02 * expected_kw_m2.sum():
            return "the flux measurement is implausible: dark, though the DNI is not"
        return ""

    def _is_frozen(self, measured_kw_m2: NDArray, expected_kw_m2: NDArray, noisy: bool) -> bool:
        """A sensor without noise may repeat itself, but only while nothing changes."""
        last_kw_m2, last_expected_kw_m2 = self.last_kw_m2, self.last_expected_kw_m2
        if last_kw_m2 is None or last_expected_kw_m2 is None:
            self.last_kw_m2, self.last_expected_kw_m2 = measured_kw_m2, expected_kw_m2
            return False
        change_kw_m2 = expected_kw_m2 - last_expected_kw_m2
        if not np.array_equal(measured_kw_m2, last_kw_m2):
            # Mirror detail looks like noise too, but only changes as far as heliostats move.
            unexplained = np.linalg.norm(measured_kw_m2 - last_kw_m2 - change_kw_m2)
            self.jitters = bool(unexplained > np.linalg.norm(change_kw_m2))
            self.last_kw_m2, self.last_expected_kw_m2 = measured_kw_m2, expected_kw_m2
            self.frozen = False
        elif expected_kw_m2.any():
            changed = np.abs(change_kw_m2).max() > 0.005 * expected_kw_m2.max()
            self.frozen = bool(self.frozen or changed or (noisy and self.jitters))
        return self.frozen
