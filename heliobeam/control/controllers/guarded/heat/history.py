"""What went into the receiver over the last steps, for readings that arrive late."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Inputs:
    """The receiver at one moment: its salt, and the twin's flux [B] for the beams as they were.

    `twin_kw_m2` is under the expected sky, and `clear_kw_m2` under a clear one. `flow_kg_s` and
    `outlet_c` are [K], and the outlet is NaN where it was not measured.
    """

    twin_kw_m2: NDArray
    clear_kw_m2: NDArray
    flow_kg_s: NDArray
    inlet_c: float
    outlet_c: NDArray


class History:
    """`Inputs` at the times `times_s` [H], as one array [H, ...] for each field."""

    _FIELDS = ("twin_kw_m2", "clear_kw_m2", "flow_kg_s", "inlet_c", "outlet_c")
    STATE = ("times_s", *_FIELDS)

    def __init__(self) -> None:
        self.times_s = np.zeros(0)
        for name in self._FIELDS:
            setattr(self, name, None)

    def add(self, time_s: float, inputs: Inputs) -> None:
        """Add the latest inputs. Two at the same time make a jump."""
        for name in self._FIELDS:
            row = np.asarray(getattr(inputs, name))[None]
            rows = np.concatenate([getattr(self, name), row]) if len(self.times_s) else row
            setattr(self, name, rows)
        self.times_s = np.append(self.times_s, time_s)

    def forget_before(self, time_s: float) -> None:
        """Drop what `at` does not need for `time_s` and later."""
        first = max(int(np.searchsorted(self.times_s, time_s)) - 1, 0)
        for name in self.STATE:
            setattr(self, name, getattr(self, name)[first:])

    def at(self, time_s: float) -> Inputs:
        """The inputs at any time: linear between those that were added, and held outside them."""
        after = min(int(np.searchsorted(self.times_s, time_s)), len(self.times_s) - 1)
        before = max(after - 1, 0)
        span_s = self.times_s[after] - self.times_s[before]
        share = min((time_s - self.times_s[before]) / span_s, 1.0) if span_s > 0 else 1.0
        rows = (getattr(self, name) for name in self._FIELDS)
        return Inputs(*(row[before] + share * (row[after] - row[before]) for row in rows))
