"""The model of one heliostat's motion: its stated mechanics, and the errors that are learned.

The errors are a vector of `ERROR_COUNT` numbers, in mrad, mm and parts per thousand. All zeros is
the nominal model. docs/methods/tracking.md has the equations.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from heliobeam.plant.drives import IDEAL_DRIVE, UNKNOWN_DRIVE, Drives
from heliobeam.plant.kinematics import joint_angles_rad, mirror_normals
from heliobeam.plant.plant import Plant
from heliobeam.tracking.target_shifts import TargetShifts

# The places in the vector of errors. Tracking files store it, so they must not change.
ZEROS = slice(0, 2)  # of the two joints
ALIGNMENT = slice(2, 6)  # tilt, turn, skew and cant
STROKES = slice(6, 8)  # the push rods' lengths at step 0
GEARS = slice(8, 10)  # how much further each joint turns than it should
PIVOT = slice(10, 13)  # east, north and up of the surveyed place
OFFSET = slice(13, 14)  # from the pivot to the mirror
RIGID_COUNT = 14
# Sag and uneven gears add a sum of Gaussian bumps to each joint's angle. The bumps stand on a grid
# of the normal's east and north, around home. The sun sweeps a normal mostly from east to west.
_BUMPS_EAST = np.array([-0.6, -0.3, 0.0, 0.3, 0.6])
_BUMPS_NORTH = np.array([-0.15, 0.15])
_BUMP_WIDTH = 0.2
BUMP_COUNT = len(_BUMPS_EAST) * len(_BUMPS_NORTH)
BENDING = slice(RIGID_COUNT, RIGID_COUNT + 2 * BUMP_COUNT)
ERROR_COUNT = BENDING.stop

MILLI = 1e-3
# Each round shrinks what is left of a loop's error by the mirror's offset over the beam's length,
# or by the bending's slope. Both are about a hundredth.
_ROUNDS = 4


def unit(vectors: NDArray) -> NDArray:
    """Vectors [..., 3] scaled to length 1."""
    return vectors / np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]


def reflected(sun: NDArray, normals: NDArray) -> NDArray:
    """The directions [..., 3] in which mirrors with these normals send the sun's light."""
    return 2 * np.einsum("...i,...i->...", normals, sun)[..., None] * normals - sun


def angle_mrad(first: NDArray, second: NDArray) -> NDArray:
    """The angles [...] between vectors [..., 3] of any length."""
    across = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.arctan2(across, (first * second).sum(-1)) / MILLI


@dataclass(frozen=True, eq=False)
class Mechanics:
    """What is stated of n heliostats. Methods take `errors` [..., n, ERROR_COUNT].

    `pivots_m` [n, 3] is where the axes cross, `offsets_m` [n] how far in front of that the mirror
    is, and `drives` [n, 2, 8] the table of `Drives`. `home_normals` [n, 3] and `home_angles_rad`
    [n, 2] lie in the middle of a heliostat's work. The gears' errors vanish there,
    and a joint that can go round and round stays within half a turn of it. `targets` belong to
    the whole field.
    """

    mount: str
    pivots_m: NDArray
    offsets_m: NDArray
    drives: NDArray
    home_normals: NDArray
    home_angles_rad: NDArray
    targets: TargetShifts

    @classmethod
    def of(cls, plant: Plant, own_drives: bool = True) -> Self:
        """The plant's heliostats, with their own drives or with stand-ins that count in degrees.

        Home is where they aim at the receiver at noon on an equinox.
        """
        field = plant.field
        pivots_m = field.positions_m.double().numpy()
        drives = np.tile(UNKNOWN_DRIVE if own_drives else IDEAL_DRIVE, (len(field), 2, 1))
        if own_drives and field.drives is not None:
            drives = field.drives.numpy()
        offsets_m = np.zeros(len(field))
        if field.mirror_offset_m is not None:
            offsets_m = field.mirror_offset_m.double().numpy()
        latitude = np.radians(plant.site.latitude_deg)
        noon = np.array([0, -np.sin(latitude), np.cos(latitude)])
        normals = unit(noon + unit(plant.receiver.middle_m(field.positions_m).numpy() - pivots_m))
        angles_rad = joint_angles_rad(field.mount, normals, np.zeros(4))
        if field.mount == "azimuth_elevation":
            angles_rad[:, 0] %= 2 * np.pi
        return cls(field.mount, pivots_m, offsets_m, drives, normals, angles_rad, TargetShifts.of())

    def select(self, rows: Any) -> Self:
        """The heliostats in these rows, which may repeat."""
        arrays: dict[str, Any] = {name: value[rows] for name, value in self.arrays.items()}
        return replace(self, **arrays)

    @property
    def arrays(self) -> dict[str, NDArray]:
        """The fields that have a row for each heliostat, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def with_shifts(self, shifts_mm: NDArray) -> Self:
        """The same heliostats, with other shifts [T, 3] of the targets."""
        return replace(self, targets=replace(self.targets, shifts_mm=shifts_mm))

    def normals(self, errors: NDArray, steps: NDArray) -> NDArray:
        """The mirrors' normals [n, 3] at the motor positions `steps` [n, 2]."""
        normals = self.home_normals
        for _ in range(_ROUNDS + 1):
            normals = self.bent_normals(errors, steps, self.bending_mrad(errors, normals))
        return normals

    def bent_normals(self, errors: NDArray, steps: NDArray, added_mrad: NDArray) -> NDArray:
        """The normals [..., n, 3] that the rigid errors give, with [n, 2] added to the joints."""
        angles_rad = Drives(self.drives).angles_rad(steps, MILLI * errors[..., STROKES])
        geared_mrad = errors[..., GEARS] * (angles_rad - self.home_angles_rad)
        angles_rad = angles_rad + MILLI * (errors[..., ZEROS] + geared_mrad + added_mrad)
        return mirror_normals(self.mount, angles_rad, MILLI * errors[..., ALIGNMENT])

    def origins_m(self, errors: NDArray, normals: NDArray, sun: NDArray) -> NDArray:
        """The mirrors' centers [..., n, 3].

        For a beam on a target they include its shift, which puts the spot where a photograph of
        that target would show it. The nominal model knows of no shift.
        """
        moved_mm = errors[..., PIVOT]
        if self.targets.shifts_mm.any():
            weights = self.targets.weights(self.pivots_m, reflected(sun, normals))
            moved_mm = moved_mm + (weights @ self.targets.shifts_mm) * errors.any(-1, keepdims=True)
        offsets_m = self.offsets_m[:, None] + MILLI * errors[..., OFFSET]
        return self.pivots_m + MILLI * moved_mm + offsets_m * normals

    def aiming_normals(self, errors: NDArray, sun: NDArray, aim_points_m: NDArray) -> NDArray:
        """The normals [n, 3] that send the sun [n, 3] to the aim points [n, 3]."""
        normals = self.home_normals
        for _ in range(_ROUNDS):
            normals = unit(sun + unit(aim_points_m - self.origins_m(errors, normals, sun)))
        return normals

    def steps(self, errors: NDArray, normals: NDArray) -> NDArray:
        """The inverse of `normals`, whatever the drives' ranges. NaN where there is no such pose.

        Of the positions that lie whole turns apart, it is the one nearest to home.
        """
        angles_rad = joint_angles_rad(self.mount, normals, MILLI * errors[..., ALIGNMENT])
        angles_rad -= MILLI * (errors[..., ZEROS] + self.bending_mrad(errors, normals))
        from_home_rad = (angles_rad - self.home_angles_rad + np.pi) % (2 * np.pi) - np.pi
        steps = self._steps_from_home(errors, from_home_rad)
        lowest, highest = Drives(self.drives).range_steps
        beyond = (steps < lowest) | (steps > highest)
        if beyond.any():
            other_way_rad = from_home_rad - 2 * np.pi * np.sign(from_home_rad)
            other = self._steps_from_home(errors, other_way_rad)
            steps = np.where(beyond & (other >= lowest) & (other <= highest), other, steps)
        return steps

    def nominal_steps(self, sun: NDArray, aim_points_m: NDArray) -> NDArray:
        """The steps [n, 2] to which a plant that knows of no error drives for these aim points."""
        none = np.zeros((len(aim_points_m), ERROR_COUNT))
        return self.steps(none, self.aiming_normals(none, sun, aim_points_m))

    def bending_terms(self, normals: NDArray) -> NDArray:
        """The heights [n, BUMP_COUNT] of bumps of size 1, at these normals [n, 3]."""
        east, north, _ = (normals - self.home_normals).T
        easts = np.exp(-np.square((east[:, None] - _BUMPS_EAST) / _BUMP_WIDTH) / 2)
        norths = np.exp(-np.square((north[:, None] - _BUMPS_NORTH) / _BUMP_WIDTH) / 2)
        return (norths[:, :, None] * easts[:, None]).reshape(-1, BUMP_COUNT)

    def bending_mrad(self, errors: NDArray, normals: NDArray) -> NDArray:
        """What bending adds to the joints' angles [n, 2] at these normals [n, 3]."""
        coefficients = errors[:, BENDING].reshape(len(errors), 2, BUMP_COUNT)
        return np.einsum("nak,nk->na", coefficients, self.bending_terms(normals))

    def _steps_from_home(self, errors: NDArray, from_home_rad: NDArray) -> NDArray:
        angles_rad = self.home_angles_rad + from_home_rad / (1 + MILLI * errors[..., GEARS])
        return Drives(self.drives).steps(angles_rad, MILLI * errors[..., STROKES])
