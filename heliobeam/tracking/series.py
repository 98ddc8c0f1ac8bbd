"""Sorts a field's records into one series for each heliostat, whatever the plant logs."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.errors import InputError
from heliobeam.plant.drives import Drives
from heliobeam.plant.plant import Plant
from heliobeam.tracking.heliostat_fit import Series
from heliobeam.tracking.history import SECONDS_PER_DAY
from heliobeam.tracking.mechanics import Mechanics, unit
from heliobeam.tracking.records import TrackingRecords
from heliobeam.tracking.target_shifts import TargetShifts

# Records without times count as this far apart. The drift is learned, so it matters little.
_UNDATED_DAYS_APART = 7.0
# The work grows with the cube of a heliostat's records, and older ones say little of today.
MOST_RECORDS = 300
# A spot that lies nearer to its heliostat than this is no spot on a tower.
_SHORTEST_RANGE_M = 2.0
# The middle of an azimuth drive's travel is taken between these, past any wrong record.
_TRAVEL_PERCENTILES = (5, 95)


@dataclass(frozen=True, eq=False)
class FieldSeries:
    """The usable `records`, with the motor positions of a stand-in drive if none were logged.

    `rows` gives each heliostat's records in their order, by its row in the field. `times_s` [n] are
    the records' own, with guesses for the few that lack one, and NaN for an undated heliostat.
    """

    mechanics: Mechanics
    has_motor_positions: bool
    records: TrackingRecords
    rows: dict[int, NDArray]
    times_s: NDArray

    @classmethod
    def of(cls, plant: Plant, records: TrackingRecords) -> Self:
        """Raises InputError, with the commonest cause, if no record can be used."""
        with_steps = np.isfinite(records.steps).all(1).sum()
        with_aims = np.isfinite(records.aim_points_m).all(1).sum()
        has_motors = not with_aims or (plant.field.drives is not None and with_steps >= with_aims)
        mechanics = Mechanics.of(plant, has_motors)
        if not has_motors:
            records = records.without(np.isnan(records.aim_points_m).any(1), "it has no aim point")
            own = mechanics.select(plant.field.index_of(records.heliostats).numpy())
            with np.errstate(invalid="ignore"):
                steps = own.nominal_steps(unit(records.sun), records.aim_points_m)
            records = replace(records, steps=steps)
        records = _usable(plant, mechanics, records)
        if not len(records):
            causes = Counter(records.left_out.values()).most_common(1) or [("there is none", 0)]
            raise InputError(f"no record can be used for tracking: {causes[0][0]}")
        rows, times_s = _in_order(plant, records)
        too_old = np.zeros(len(records), dtype=bool)
        for own_rows in rows.values():
            too_old[own_rows[:-MOST_RECORDS]] = True
        if too_old.any():
            records = records.without(too_old, f"its heliostat has {MOST_RECORDS} later records")
            rows, times_s = _in_order(plant, records)
        if has_motors and mechanics.mount == "azimuth_elevation":
            mechanics = _homed_on_records(mechanics, records, rows)
        pivots_m = mechanics.pivots_m[plant.field.index_of(records.heliostats).numpy()]
        targets = TargetShifts.seen_in(plant.targets, pivots_m, records.spots_m)
        return cls(replace(mechanics, targets=targets), bool(has_motors), records, rows, times_s)

    def series(self, heliostat: int) -> Series:
        """The records of the heliostat in this row of the field."""
        rows = self.rows[heliostat]
        days = (self.times_s[rows] - self.times_s[rows[0]]) / SECONDS_PER_DAY
        if np.isnan(days).any():
            days = _UNDATED_DAYS_APART * np.arange(len(rows))
        records = self.records
        return Series(days, records.steps[rows], unit(records.sun[rows]), records.spots_m[rows])


def _usable(plant: Plant, mechanics: Mechanics, records: TrackingRecords) -> TrackingRecords:
    """The records that hold all that the fit needs. The others are left out, with the reason."""
    no_command = "it has neither motor positions (motor_1, motor_2) nor an aim point"
    records = records.without(np.isnan(records.steps).any(1), no_command)
    records = records.without(np.isnan(records.spots_m).any(1), "it has no spot position")
    own = mechanics.select(plant.field.index_of(records.heliostats).numpy())
    too_near = np.linalg.norm(records.spots_m - own.pivots_m, axis=-1) < _SHORTEST_RANGE_M
    unknown = np.isnan(own.drives).any((1, 2))
    records = records.without(too_near, "its spot lies at the heliostat itself")
    no_drives = "its heliostat's drives are not known; a plant file gives them as heliostat.drives"
    return records.without(unknown[~too_near], no_drives)


def _in_order(plant: Plant, records: TrackingRecords) -> tuple[dict[int, NDArray], NDArray]:
    """Each heliostat's rows by time, or by id if most have no time; and the times [n] for that."""
    by_name = records.rows_by_heliostat()
    times_s = np.full(len(records), np.nan)
    ordered = {}
    heliostats = plant.field.index_of(list(by_name)).tolist()
    for heliostat, rows in zip(heliostats, by_name.values(), strict=True):
        dated = np.flatnonzero(np.isfinite(records.times_s[rows]))
        if 2 * len(dated) >= len(rows):
            times_s[rows] = np.interp(np.arange(len(rows)), dated, records.times_s[rows[dated]])
            rows = rows[np.argsort(times_s[rows], kind="stable")]
        ordered[heliostat] = rows
    return dict(sorted(ordered.items())), times_s


def _homed_on_records(
    mechanics: Mechanics, records: TrackingRecords, rows: dict[int, NDArray]
) -> Mechanics:
    """Take each azimuth drive's home from its records, to count turns as the plant does."""
    home_rad = mechanics.home_angles_rad.copy()
    for heliostat, own in rows.items():
        azimuths_rad = Drives(mechanics.drives[heliostat]).angles_rad(records.steps[own])[:, 0]
        ends_rad = np.percentile(azimuths_rad, _TRAVEL_PERCENTILES, method="nearest")
        home_rad[heliostat, 0] = ends_rad.mean()
    return replace(mechanics, home_angles_rad=home_rad)
