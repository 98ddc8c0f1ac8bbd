"""What the live page shows, as values fit for JSON."""

import math
import threading
import time
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from heliobeam.operation.alarms import Alarms
from heliobeam.operation.monitor import Snapshot
from heliobeam.twin import Twin

_HISTORY_S = 3600.0
# The history is thinned to about so many points, each of which keeps its steps' worst exceedance.
_HISTORY_POINTS = 720
# The data are stale after so many steps without a new one, and this much for the page's polling.
_STALE_STEPS = 2.5
_STALE_SLACK_S = 1.5
# A heliostat is in shade below this share of the brightest one's DNI.
_SHADE_SHARE = 0.7
_READINGS = ("inlet_c", "outlet_c", "mass_flow_kg_s", "air_c", "wind_m_s")


class Board:
    """Takes the service's snapshots, and answers the page's requests from another thread."""

    def __init__(self, twin: Twin, writes: bool, interval_s: float, alarms: Alarms) -> None:
        self.twin = twin
        self.writes = writes
        self.interval_s = interval_s
        self.alarms = alarms
        self._lock = threading.Lock()
        self._latest: Snapshot | None = None
        self._latest_s = 0.0
        self._history: deque[tuple[float, float, float, float]] = deque(maxlen=2 * _HISTORY_POINTS)

    def show(self, snapshot: Snapshot) -> None:
        """Take a step. This costs next to nothing; the work is done when the page asks."""
        step = snapshot.step
        time_s = step.observation.time_s
        expected_mw = math.nan if step.command.power_mw is None else step.command.power_mw
        exceedance_pct = step.figures.exceedance_pct
        with self._lock:
            self._latest, self._latest_s = snapshot, time.monotonic()
            history = self._history
            if len(history) > 1 and history[-1][0] - history[-2][0] < _HISTORY_S / _HISTORY_POINTS:
                exceedance_pct = float(np.fmax(exceedance_pct, history.pop()[3]))
            history.append((time_s, step.figures.measured_mw, expected_mw, exceedance_pct))
            while history[0][0] < time_s - _HISTORY_S:
                history.popleft()

    def field(self) -> dict[str, Any]:
        """What does not change: the heliostats' names, and their places east and north."""
        return {"ids": self.twin.ids, "positions_m": _listed(self.twin.positions_m.cpu()[:, :2], 1)}

    def status(self) -> dict[str, Any]:
        """The latest step, and its age. The service's alarms are those that stand now."""
        with self._lock:
            latest, age_s = self._latest, time.monotonic() - self._latest_s
            history = list(self._history)
        alarms = self.alarms.standing
        status = {
            "writes": self.writes,
            "stale_after_s": _STALE_STEPS * self.interval_s + _STALE_SLACK_S,
            "alarms": alarms,
        }
        if latest is None:
            return status | {"step": None}
        step, view, measured = latest.step, latest.view, latest.reading.measured
        return status | {
            "step": step.number,
            "age_s": age_s,
            "time": step.time.isoformat(" ", "seconds"),
            "state": step.command.state,
            "reason": step.command.reason,
            "alarms": dict.fromkeys(step.command.alarms, "") | alarms,
            "heartbeat": step.heartbeat,
            "expected_mw": _listed(step.command.power_mw, 4),
            "figures": {key: _listed(value, 4) for key, value in vars(step.figures).items()},
            "dni_w_m2": _listed(_median(measured.get("dni_w_m2")), 0),
            "readings": {
                key: _listed(np.ravel(measured[key]), 1) for key in _READINGS if key in measured
            },
            "measured_kw_m2": _listed(measured.get("flux_kw_m2"), 1),
            "predicted_kw_m2": _listed(view.predicted_kw_m2, 1),
            "prediction": view.prediction,
            "afd_kw_m2": _listed(view.afd_kw_m2, 1),
            "surface_c": _listed(measured.get("surface_c", view.surface_c), 0),
            "surface_is_measured": "surface_c" in measured,
            "hottest_film_c": _listed(None if view.film_c is None else view.film_c.max(), 0),
            "heliostats": self._heliostats(latest),
            "history": _listed(np.array(history) - [history[-1][0], 0, 0, 0], 4),
        }

    def _heliostats(self, latest: Snapshot) -> dict[str, list[int]]:
        """The rows of the heliostats that are stuck, out of service, defocused, and in shade."""
        observation = latest.reading.observation
        nobody = np.zeros(len(self.twin.ids), dtype=bool)
        stuck = nobody if observation.stuck is None else observation.stuck
        unavailable = nobody if observation.available is None else ~observation.available
        dni_w_m2 = np.broadcast_to(observation.dni_w_m2, nobody.shape)
        groups = {
            "stuck": stuck,
            "unavailable": unavailable & ~stuck,
            "defocused": ~latest.step.command.active.numpy() & ~unavailable & ~stuck,
            "shaded": dni_w_m2 < _SHADE_SHARE * np.nan_to_num(dni_w_m2).max(),
        }
        return {name: np.flatnonzero(flags).tolist() for name, flags in groups.items()}


def _median(values: NDArray | None) -> float | None:
    return None if values is None else float(np.nanmedian(values))


def _listed(values: Any, decimals: int) -> Any:
    """Numbers as nested lists, with None for NaN and infinity, which JSON does not have."""
    if values is None:
        return None
    numbers = np.asarray(values, dtype=float).round(decimals)
    return np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]
