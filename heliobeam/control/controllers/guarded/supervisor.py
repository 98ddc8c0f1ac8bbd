"""The supervisor has the last word, and uses nothing that was learned.

Where valid bins show flux over the AFD, it caps the flux that the uncorrected twin may put there,
and defocuses beams until the cap is kept. Every cap ends by itself after a time.
"""

import logging

import numpy as np
from numpy.typing import NDArray

from heliobeam.control.controllers.guarded.camera import Camera, FluxMap
from heliobeam.control.controllers.guarded.settings import GuardedSettings
from heliobeam.control.planning import heliostats_to_defocus

log = logging.getLogger(__name__)

# A bin that has lost all but this share of its beams, and reads the same, does not answer.
_EMPTIED_SHARE = 0.1


class Supervisor:
    """Owns the controller's state, and the caps `cap_kw_m2` [B], which are infinite if not set.

    `strikes` counts the maps in a row that showed overflux although the caps were kept.
    """

    STATE = (
        "cap_kw_m2",
        "first_reading_kw_m2",
        "first_twin_kw_m2",
        "strikes",
        "hold_s",
        "overflux_at_s",
        "wary_until_s",
        "clean_maps",
        "disagreements",
        "refused_s",
        "started",
    )

    def __init__(self, camera: Camera, step_s: float, settings: GuardedSettings) -> None:
        self.camera = camera
        self.step_s = step_s
        self.settings = settings
        count = len(camera.areas_m2)
        self.cap_kw_m2 = np.full(count, np.inf)
        # What each capped bin read when it was first over, and what the twin had put on it.
        self.first_reading_kw_m2 = np.full(count, np.nan)
        self.first_twin_kw_m2 = np.full(count, np.nan)
        self.strikes = 0
        self.hold_s = 0.0
        self.overflux_at_s = -np.inf
        self.wary_until_s = -np.inf
        # Maps without overflux since the start. Before there is one, overflux is the twin's error.
        self.clean_maps = 0
        self.disagreements = 0
        self.refused_s = 0.0
        self.started = False

    @property
    def is_shedding(self) -> bool:
        """Whether any bin is capped."""
        return bool(np.isfinite(self.cap_kw_m2).any())

    @property
    def has_refused_for_long(self) -> bool:
        """Whether the maps have taught nothing, or been too dim, for `refusal_warning_s`."""
        return self.refused_s >= self.settings.refusal_warning_s

    def is_wary(self, now_s: float) -> bool:
        """Whether overflux has of late surprised a running plant, whose beams may not all obey."""
        return now_s < self.wary_until_s

    def review(self, now_s: float, seen: FluxMap, twin_kw_m2: NDArray, afd_kw_m2: NDArray) -> None:
        """Cap the bins that a map shows over the AFD. `twin_kw_m2` is the twin's flux for it."""
        emptied = twin_kw_m2 <= _EMPTIED_SHARE * self.first_twin_kw_m2
        silent = emptied & self.camera.is_unchanged(seen.flux_kw_m2, self.first_reading_kw_m2)
        self.camera.distrust(silent, seen.flux_kw_m2)
        is_wary = self.is_wary(now_s)
        sigmas = self.settings.wary_sigmas if is_wary else self.settings.overflux_sigmas
        overflux = self._overflux_shares(seen, seen.valid & ~silent, afd_kw_m2, sigmas)
        over = overflux > 0
        if not over.any():
            self.strikes = 0
            self.clean_maps += self.started
            return

        capped = np.isfinite(self.cap_kw_m2)
        allowed_kw_m2 = np.maximum(self.cap_kw_m2, self._faint_kw_m2()) * (
            1 + self.settings.noise_floor
        )
        was_kept = capped & (twin_kw_m2 <= allowed_kw_m2)
        if not self.strikes:
            has_returned = (
                now_s - self.overflux_at_s < self.hold_s + self.settings.overflux_memory_s
            )
            hold_s = 2 * self.hold_s if has_returned else self.step_s
            self.hold_s = min(hold_s, self.settings.longest_hold_s)
            self.strikes = 1
        elif (over & was_kept).any():
            self.strikes += 1
        self.overflux_at_s = now_s
        if self.started and self.clean_maps:
            wary_s = self.settings.wary_s[-1 if is_wary else 0]
            self.wary_until_s = max(self.wary_until_s, now_s + wary_s)
        factors = self.settings.shed_factors
        # So much overflux in a running plant is from beams that do not obey, and they will not go.
        is_stray = self.is_wary(now_s) and overflux.max() > self.settings.stray_share
        shed_share = (factors[min(self.strikes + is_stray, len(factors)) - 1] * overflux).clip(
            max=1
        )
        cap_kw_m2 = np.where(over, (1 - shed_share) * twin_kw_m2, np.inf)
        self.cap_kw_m2 = np.minimum(self.cap_kw_m2, cap_kw_m2)
        self.first_reading_kw_m2[over & ~capped] = seen.flux_kw_m2[over & ~capped]
        self.first_twin_kw_m2[over & ~capped] = twin_kw_m2[over & ~capped]

    def lift_old_caps(self, now_s: float, blind: bool) -> None:
        """Lift the caps once their time is up, and the last map was clean or none has come."""
        quiet_s = now_s - self.overflux_at_s
        if quiet_s >= self.hold_s and (blind or not self.strikes):
            self.cap_kw_m2[:] = np.inf
            self.first_reading_kw_m2[:] = np.nan
            self.first_twin_kw_m2[:] = np.nan
            self.strikes = 0

    def end_day(self) -> None:
        """Lift every cap, and begin the next day with a start."""
        self.lift_old_caps(np.inf, blind=True)
        self.refused_s = 0.0
        self.clean_maps = 0
        self.started = False

    def to_defocus(self, twin_maps: NDArray, power_kw: NDArray, movable: NDArray) -> NDArray:
        """Which `movable` beams [n] must go for the caps to hold, by their flux per kW [n, B]."""
        over_kw_m2 = power_kw @ twin_maps - self.cap_kw_m2
        left_kw_m2 = (power_kw * movable) @ twin_maps - self._faint_kw_m2()
        return heliostats_to_defocus(
            twin_maps, power_kw * movable, np.minimum(over_kw_m2, left_kw_m2)
        )

    def wants_relearning(self, agrees: bool | None) -> bool:
        """Count a map that the model explained or did not; None is one that cannot tell."""
        if agrees is not None:
            self.disagreements = 0 if agrees else self.disagreements + 1
        return agrees is False and self.disagreements % self.settings.disagreeing_maps == 0

    def count_refusal(self, refused: bool, elapsed_s: float) -> None:
        """Keep the time for which maps were not believed, and warn once it is long."""
        had_warned = self.has_refused_for_long
        self.refused_s = self.refused_s + elapsed_s if refused else 0.0
        if self.has_refused_for_long and not had_warned:
            log.warning(
                "guarded has not believed the flux maps for %.0f s. Clouds, a dirty camera or a "
                "dim field can cause that; the margin is wider while it lasts.",
                self.refused_s,
            )

    def settle_state(self, any_lit: bool, bringing_on: bool, has_fault: bool) -> str:
        """The state after this step's command. The start ends when no beam is still coming on."""
        tripped = self.is_shedding and self.strikes > 1
        if not any_lit and not tripped:
            self.started = False
            return "starting" if bringing_on else "standby"
        self.started = self.started or not bringing_on
        if tripped:
            return "tripped"
        if has_fault or self.is_shedding or self.has_refused_for_long:
            return "degraded"
        return "running" if self.started else "starting"

    def _overflux_shares(
        self, seen: FluxMap, valid: NDArray, afd_kw_m2: NDArray, sigmas: float
    ) -> NDArray:
        """The share [B] of each bin's flux that is over the AFD, where noise cannot explain it."""
        dark_kw_m2 = self.settings.noise_floor * seen.flux_kw_m2.max()
        load = valid * seen.flux_kw_m2 / np.maximum(afd_kw_m2, sigmas * dark_kw_m2 + 1e-9)
        local, count = self.camera.bins.local_mean(load, valid)
        alone = load > 1 + self.settings.overflux_sigmas * seen.noise_of_mean(1)
        together = local > 1 + sigmas * seen.noise_of_mean(count)
        worst = np.maximum(np.where(alone, load, 1.0), np.where(together, local, 1.0))
        return 1 - 1 / worst

    def _faint_kw_m2(self) -> NDArray:
        """What the rims of distant beams may put even on a bin [B] that is capped at zero."""
        return _EMPTIED_SHARE / 2 * np.nan_to_num(self.first_twin_kw_m2)
