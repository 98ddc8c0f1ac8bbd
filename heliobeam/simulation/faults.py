"""What can go wrong in a simulated plant, as a list of timed events."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict

from heliobeam.errors import InputError

# Each kind of fault, with the range of its `size`, or None if it has none. The table in
# docs/methods/scenarios.md says what each does.
_SKY = {"shade": (0, 1), "thin_cloud": (0, 1), "clear_sky": None}
_DNI_READING = {"dni_error": (-1, 10), "dni_value": (-1e4, 1e4), "dni_lost": None}
_CAMERA = {
    "flux_error": (-1, 10),
    "blur": (0, 20),
    "unseen_bins": None,
    "dead_bins": None,
    "hot_bins": (0, 100),
    "flux_lost": None,
    "flux_frozen": None,
}
_FIELD = {
    "stuck": None,
    "on_target": None,
    "out_of_service": None,
    "marked_unavailable": None,
    "washed": (-1, 1),
    "wind": (-50, 50),
}
_SIZES = _SKY | _DNI_READING | _CAMERA | _FIELD | {"afd": (-1, 10), "clock_jump": (-1e9, 1e9)}
FAULT_KINDS = tuple(_SIZES)
CAMERA_FAULTS = tuple(_CAMERA)

# The random stream, within a seed, that picks the heliostats and the bins that faults hit.
_FAULTS_STREAM = 6


@dataclass(frozen=True)
class Fault:
    """One event. It grows over `ramp_s` from `start_s` on, and fades over `fade_s` from `end_s`.

    Without `end_s` it lasts. `size` is its full strength, in the unit of its kind.

    It hits the heliostats within `width_deg` around the compass `bearing_deg` from the tower, or a
    `share` of them. A fault of bins hits the listed `bins` (row, column), or else a band of columns
    that is `share` of the map, or else one bin. Wind moves beams towards `direction_deg`, which is
    clockwise from up as their heliostats see it.
    """

    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)

    kind: str
    start_s: float = 0.0
    end_s: float | None = None
    ramp_s: float = 0.0
    fade_s: float = 0.0
    size: float | None = None
    bearing_deg: float = 0.0
    width_deg: float = 360.0
    share: float | None = None
    bins: tuple[tuple[int, int], ...] = ()
    direction_deg: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in _SIZES:
            raise InputError(f"there is no fault {self.kind!r}; there are {', '.join(_SIZES)}")
        sizes = _SIZES[self.kind]
        if sizes is None and self.size is not None:
            raise InputError(f"the fault {self.kind} takes no size")
        if sizes is not None and (self.size is None or not sizes[0] <= self.size <= sizes[1]):
            raise InputError(f"the fault {self.kind} needs a size from {sizes[0]} to {sizes[1]}")
        ends_too_soon = self.end_s is not None and self.end_s <= self.start_s
        if ends_too_soon or min(self.ramp_s, self.fade_s) < 0:
            raise InputError(
                f"the fault {self.kind} needs end_s after start_s, "
                "and ramp_s and fade_s of 0 or more"
            )
        if not (0 < self.width_deg <= 360 and (self.share is None or 0 < self.share <= 1)):
            raise InputError(
                f"the fault {self.kind} needs a width_deg over 0 and up to 360, "
                "and a share over 0 and up to 1"
            )

    @property
    def gone_s(self) -> float:
        """When nothing is left of the fault; infinite if it lasts."""
        return math.inf if self.end_s is None else self.end_s + self.fade_s

    def level(self, time_s: float) -> float:
        """How much of the fault there is at `time_s`, from 0 to 1."""
        if not self.start_s <= time_s < self.gone_s:
            return 0.0
        grown = (time_s - self.start_s) / self.ramp_s if self.ramp_s else 1.0
        left = (self.gone_s - time_s) / self.fade_s if self.fade_s else 1.0
        return min(grown, left, 1.0)


@dataclass(frozen=True)
class _PlacedFault:
    """A fault, with the `heliostats` [N] and the `bins` [R, C] that it would hit."""

    fault: Fault
    heliostats: NDArray
    bins: NDArray


class FaultSchedule:
    """The faults of one run, on heliostats at `xy_m` [N, 2] and a receiver of `shape` bins.

    Times are seconds from the run's start. Faults with the same sector and share hit the same
    heliostats, so that they can be combined. More can be added while the run goes on.
    """

    def __init__(
        self, faults: Iterable[Fault], xy_m: NDArray, shape: tuple[int, int], seed: int
    ) -> None:
        self.shape = shape
        self._rng = np.random.default_rng([seed, _FAULTS_STREAM])
        self._bearings_deg = np.degrees(np.arctan2(xy_m[:, 0], xy_m[:, 1]))
        self._order = self._rng.permutation(len(xy_m))
        self._placed: list[_PlacedFault] = []
        for fault in faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        """Put one more fault on the schedule."""
        self._placed.append(_PlacedFault(fault, self._heliostats_of(fault), self._bins_of(fault)))

    def end(self, kind: str, time_s: float) -> None:
        """End the faults of this kind that have begun before `time_s`, and drop those to come."""
        kept = []
        for placed in self._placed:
            fault = placed.fault
            if fault.kind != kind or (fault.end_s is not None and fault.end_s <= time_s):
                kept.append(placed)
            elif fault.start_s < time_s:
                kept.append(replace(placed, fault=replace(fault, end_s=time_s)))
        self._placed = kept

    def level(self, kind: str, time_s: float) -> float:
        """How much there is of a kind of fault, from 0 to 1."""
        return max((level for _, level in self._present(kind, time_s)), default=0.0)

    def sizes(self, kind: str, time_s: float) -> list[float]:
        """The present size of each fault of this kind."""
        return [level * (placed.fault.size or 0) for placed, level in self._present(kind, time_s)]

    def factor(self, kind: str, time_s: float) -> float:
        """The factor that faults of this kind make together, whose sizes are relative changes."""
        return math.prod(1 + size for size in self.sizes(kind, time_s))

    def heliostat_factors(self, kind: str, time_s: float, sign: int = 1) -> NDArray:
        """As `factor`, for each heliostat [N]. With `sign` -1, the sizes are shares lost."""
        factors = np.ones(len(self._order))
        for placed, level in self._present(kind, time_s):
            factors[placed.heliostats] *= 1 + sign * level * (placed.fault.size or 0)
        return factors

    def heliostats(self, kind: str, time_s: float) -> NDArray:
        """Which heliostats [N] a kind of fault has hit."""
        hit = np.zeros(len(self._order), bool)
        for placed, _ in self._present(kind, time_s):
            hit |= placed.heliostats
        return hit

    def bins(self, kind: str, time_s: float) -> list[tuple[NDArray, float]]:
        """The bins [R, C] that each fault of this kind has hit, and its size."""
        return [(placed.bins, placed.fault.size or 0) for placed, _ in self._present(kind, time_s)]

    def wind_mrad(self, time_s: float) -> NDArray:
        """How far the wind moves each beam to the right and upwards [N, 2]."""
        shift_mrad = np.zeros((len(self._order), 2))
        for placed, level in self._present("wind", time_s):
            angle = math.radians(placed.fault.direction_deg)
            size_mrad = level * (placed.fault.size or 0)
            shift_mrad[placed.heliostats] += size_mrad * np.array([np.sin(angle), np.cos(angle)])
        return shift_mrad

    def _present(self, kind: str, time_s: float) -> Iterator[tuple[_PlacedFault, float]]:
        for placed in self._placed:
            if placed.fault.kind == kind and (level := placed.fault.level(time_s)):
                yield placed, level

    def _heliostats_of(self, fault: Fault) -> NDArray:
        off_deg = np.abs((self._bearings_deg - fault.bearing_deg + 180) % 360 - 180)
        in_sector = self._order[off_deg[self._order] <= fault.width_deg / 2]
        hit = np.zeros(len(self._order), bool)
        hit[in_sector[: math.ceil((fault.share or 1) * len(in_sector))]] = True
        return hit

    def _bins_of(self, fault: Fault) -> NDArray:
        rows, columns = self.shape
        hit = np.zeros(self.shape, bool)
        for row, column in fault.bins:
            if not (0 <= row < rows and 0 <= column < columns):
                raise InputError(
                    f"the fault {fault.kind} names the bin [{row}, {column}], "
                    f"but the receiver has {rows} × {columns}, counted from 0"
                )
            hit[row, column] = True
        if fault.bins or not fault.kind.endswith("_bins"):
            return hit
        first_column = self._rng.integers(columns)
        if fault.share is None:
            # A single bin is one of the middle rows, where the flux is near its limit.
            hit[self._rng.integers(rows // 4, rows - rows // 4), first_column] = True
        else:
            band = first_column * rows + np.arange(math.ceil(fault.share * hit.size))
            hit[band % rows, band // rows % columns] = True
        return hit
