"""A heliostat's two drives, which turn motor steps into the angles of its joints."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Drive:
    """One drive as it is stated. A field stores its drives as rows of these numbers, in order.

    A rotary drive turns its joint by one radian in `steps_per_unit` steps, and has no lengths. A
    linear drive is a push rod that grows by one metre in as many steps. It is the third side of a
    triangle whose other sides are fixed, and is `stroke_m` long at step 0. At step 0 the joint
    stands at `zero_rad`, and `sign` is 1 if more steps give a larger angle, else -1.
    """

    steps_per_unit: float
    zero_rad: float = 0.0
    sign: float = 1.0
    lowest_step: float = -math.inf
    highest_step: float = math.inf
    stroke_m: float = 0.0
    first_side_m: float = 0.0
    second_side_m: float = 0.0

    def checked_row(self) -> tuple[float, ...]:
        """The drive's numbers. Raises ValueError if no such drive can be built."""
        if not self.steps_per_unit > 0:
            raise ValueError("a drive's steps per metre or per degree must be above 0")
        if self.sign not in (1, -1):
            raise ValueError("a drive's sign must be 1 or -1")
        if not self.lowest_step < self.highest_step:
            raise ValueError("a drive's range must run from its lowest step to its highest")
        sides_m = (self.first_side_m, self.second_side_m)
        if any(sides_m) and not abs(sides_m[0] - sides_m[1]) < self.stroke_m < sum(sides_m):
            raise ValueError("a push rod's stroke and its two sides do not form a triangle")
        return astuple(self)


# Stands for a drive of which nothing is known.
UNKNOWN_DRIVE = (math.nan,) * len(astuple(Drive(1.0)))
# Stands in where a plant takes aim points: its steps are the joint's angle in degrees.
IDEAL_DRIVE = Drive(steps_per_unit=180 / math.pi).checked_row()


@dataclass(frozen=True, eq=False)
class Drives:
    """Many drives at once. `table` [..., 2, 8] has a `Drive`'s numbers for each of two axes."""

    table: NDArray

    @property
    def range_steps(self) -> tuple[NDArray, NDArray]:
        """The lowest and the highest step [..., 2], which are infinite where none is stated."""
        return self.table[..., 3], self.table[..., 4]

    @property
    def is_linear(self) -> NDArray:
        """True [..., 2] for a push rod."""
        return self.table[..., 6] > 0

    def angles_rad(self, steps: NDArray, stroke_error_m: NDArray | float = 0.0) -> NDArray:
        """The joints' angles [..., 2] at motor positions `steps` [..., 2]."""
        steps_per_unit, zero_rad, sign, _, _, stroke_m, _, _ = self._columns()
        travel = steps / steps_per_unit
        if self.is_linear.any():
            stroke_m = stroke_m + stroke_error_m
            opened_rad = self._opening_rad(stroke_m + travel) - self._opening_rad(stroke_m)
            travel = np.where(self.is_linear, opened_rad, travel)
        return zero_rad + sign * travel

    def steps(self, angles_rad: NDArray, stroke_error_m: NDArray | float = 0.0) -> NDArray:
        """The inverse of `angles_rad`. It is NaN where a push rod's triangle cannot open so."""
        steps_per_unit, zero_rad, sign, _, _, stroke_m, first_m, second_m = self._columns()
        travel = sign * (angles_rad - zero_rad)
        if self.is_linear.any():
            stroke_m = stroke_m + stroke_error_m
            opening_rad = self._opening_rad(stroke_m) + travel
            opening_rad = np.where((opening_rad >= 0) & (opening_rad <= np.pi), opening_rad, np.nan)
            rod_m = np.sqrt(first_m**2 + second_m**2 - 2 * first_m * second_m * np.cos(opening_rad))
            travel = np.where(self.is_linear, rod_m - stroke_m, travel)
        return travel * steps_per_unit

    def _opening_rad(self, rod_m: NDArray) -> NDArray:
        """The angle opposite a rod of this length, by the law of cosines."""
        *_, first_m, second_m = self._columns()
        product_m2 = np.where(self.is_linear, 2 * first_m * second_m, 1.0)
        return np.arccos(np.clip((first_m**2 + second_m**2 - rod_m**2) / product_m2, -1, 1))

    def _columns(self) -> list[NDArray]:
        return [self.table[..., column] for column in range(self.table.shape[-1])]
