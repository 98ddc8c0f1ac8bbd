"""Whether an infrared image can be believed at all. The outlet's thermocouples check the rest."""

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.heat.history import Inputs
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.thermal.receiver import SaltReceiver


class ImageCheck:
    """Keeps the last image `last_c` [B], with the twin's flux [B] when it first came."""

    STATE = ("last_c", "last_twin_kw_m2")

    def __init__(self, receiver: SaltReceiver, settings: GuardedSettings) -> None:
        self.receiver = receiver
        self.settings = settings
        self.last_c: NDArray | None = None
        self.last_twin_kw_m2: NDArray | None = None

    def fault(self, surface_c: NDArray | None, leaving_c: NDArray, inputs: Inputs) -> str:
        """What is wrong with an image [B] of salt at `leaving_c`, if anything."""
        if surface_c is None:
            return "" if self.last_c is None else "missing"
        if np.isnan(surface_c).all():
            return "missing"
        salt_c = self.receiver.strips.mean_in_bins(leaving_c).ravel()
        if (
            not -self.settings.coldest_image_k
            < np.nanmedian(surface_c - salt_c)
            < (self.settings.hottest_image_k)
        ):
            return "implausible"
        if self.last_c is None or not np.array_equal(surface_c, self.last_c, equal_nan=True):
            self.last_c = surface_c
            self.last_twin_kw_m2 = inputs.twin_kw_m2
        change_kw_m2 = np.abs(inputs.twin_kw_m2 - self.last_twin_kw_m2).max()
        return (
            "frozen" if change_kw_m2 > self.settings.calm_change * inputs.twin_kw_m2.max() else ""
        )

    def believable(self, flux_kw_m2: NDArray, inputs: Inputs) -> NDArray | None:
        """A flux sensor's map [B], or None if it holds far more light than the beams can give."""
        seen = np.isfinite(flux_kw_m2)
        most_kw_m2 = self.settings.most_light * inputs.clear_kw_m2[seen].mean()
        flux_kw_m2 = np.where(seen, flux_kw_m2.clip(0), np.nan)
        return flux_kw_m2 if flux_kw_m2[seen].mean() <= most_kw_m2 else None
