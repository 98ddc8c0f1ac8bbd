"""The true mounts of a simulated field, each with its six alignment errors.

They are chains of SciPy's rotations, and share no geometry with the model that is fitted to them.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from heliobeam.formats.tables.numbers import MILLIRADIANS
from heliobeam.formats.tables.table import Column, read_table, write_table
from heliobeam.plant.drives import Drive, Drives
from heliobeam.plant.field import Field
from heliobeam.plant.plant import Plant

ALIGNMENT_FILE = "true-alignment.csv"
_ERROR_NAMES = ("zero_1", "zero_2", "tilt", "turn", "skew", "cant")
# The drive of a plant that states none. One step turns the mirror by 0.009 mrad.
_MADE_UP_DRIVE = Drive(steps_per_unit=2000 * 180 / math.pi)
# The search for a pose: its rounds, its finite difference, and its longest move, in rad.
_ROUNDS = 12
_NUDGE_RAD = 1e-6
_LONGEST_MOVE_RAD = 0.5


def with_drives(plant: Plant) -> Plant:
    """The plant with drives: its own, or else made-up rotary ones."""
    field = plant.field
    if field.drives is not None:
        return plant
    drives = torch.tensor(_MADE_UP_DRIVE.checked_row(), dtype=torch.float64)
    return plant.with_field(replace(field, drives=drives.repeat(len(field), 2, 1)))


@dataclass(frozen=True, eq=False)
class TrueMounts:
    """A field with drives, and its mounts' `errors_mrad` [N, 6]: zeros, tilt, turn, skew and cant.

    Methods take a row for each heliostat, or one for all, and unit vectors to the sun.
    """

    field: Field
    errors_mrad: NDArray

    @classmethod
    def draw(cls, field: Field, error_mrad: float, seed: int) -> Self:
        """Give each of the six errors this standard deviation."""
        return cls(field, np.random.default_rng(seed).normal(0, error_mrad, (len(field), 6)))

    @classmethod
    def load(cls, folder: Path, field: Field) -> Self:
        """Read the errors that `simulate` wrote into a campaign's folder."""
        columns = {name: Column((name,), MILLIRADIANS, required=True) for name in _ERROR_NAMES}
        table = read_table(folder / ALIGNMENT_FILE, columns)
        return cls(field, np.stack([table.numbers(name) for name in _ERROR_NAMES], -1))

    def save(self, folder: Path) -> None:
        """Write the errors as a table into a campaign's folder."""
        columns = [f"{name}_mrad" for name in _ERROR_NAMES]
        rows = [
            {"id": name, **dict(zip(columns, errors, strict=True))}
            for name, errors in zip(self.field.ids, self.errors_mrad.tolist(), strict=True)
        ]
        write_table(folder / ALIGNMENT_FILE, rows)

    def select(self, rows: NDArray) -> Self:
        """The mounts in these rows, which may repeat."""
        return type(self)(self.field.select(torch.as_tensor(rows)), self.errors_mrad[rows])

    def flawless(self) -> Self:
        """The same mounts as a plant that was never calibrated takes them to be."""
        return replace(self, errors_mrad=np.zeros_like(self.errors_mrad))

    def with_zeros_moved(self, moved_mrad: NDArray) -> Self:
        """The mounts after a drift or a jump [N, 2] of their zeros."""
        return replace(self, errors_mrad=self.errors_mrad + np.pad(moved_mrad, ((0, 0), (0, 4))))

    def beams(self, sun: NDArray, steps: NDArray) -> tuple[NDArray, NDArray]:
        """The beams' origins in m and their directions, [N, 3] each, at motor positions [N, 2]."""
        normals = self._normals(self._drives.angles_rad(steps))
        directions = 2 * (normals * sun).sum(-1, keepdims=True) * normals - sun
        return self._origins_m(normals), directions

    def landing_points_m(self, sun: NDArray, steps: NDArray, aim_points_m: NDArray) -> NDArray:
        """Where the beams are [N, 3], as far from their mirrors as their aim points."""
        origins_m, directions = self.beams(sun, steps)
        range_m = np.linalg.norm(aim_points_m - origins_m, axis=-1, keepdims=True)
        return origins_m + range_m * directions

    def steps_to(self, sun: NDArray, aim_points_m: NDArray) -> NDArray:
        """The motor positions [N, 2] that come nearest to the aim points, by Newton's method."""
        wanted = _halfway(sun, aim_points_m - self.field.positions_m.numpy())
        east, north, up = wanted.T
        angles_rad = np.stack([np.arctan2(east, north) % (2 * np.pi), np.arcsin(up)], -1)
        if self.field.mount == "tilt_roll":
            angles_rad = np.stack([np.arctan2(-north, up), np.arcsin(east)], -1)
        for _ in range(_ROUNDS):
            normals = self._normals(angles_rad)
            wanted = _halfway(sun, aim_points_m - self._origins_m(normals))
            nudged = [self._normals(angles_rad + nudge) for nudge in _NUDGE_RAD * np.eye(2)]
            slopes = (np.stack(nudged, -1) - normals[..., None]) / _NUDGE_RAD
            move_rad = (np.linalg.pinv(slopes) @ (wanted - normals)[..., None])[..., 0]
            angles_rad += move_rad.clip(-_LONGEST_MOVE_RAD, _LONGEST_MOVE_RAD)
            if np.abs(move_rad).max() < _NUDGE_RAD:
                break
        return self._drives.steps(angles_rad)

    @property
    def _drives(self) -> Drives:
        return Drives(np.asarray(self.field.drives))

    def _origins_m(self, normals: NDArray) -> NDArray:
        offset_m = self.field.mirror_offset_m
        in_front_m = 0.0 if offset_m is None else offset_m.numpy()[:, None] * normals
        return self.field.positions_m.double().numpy() + in_front_m

    def _normals(self, angles_rad: NDArray) -> NDArray:
        zero_1, zero_2, tilt, turn, skew, cant = self.errors_mrad.T / 1000
        first, second = angles_rad[:, 0] + zero_1, angles_rad[:, 1] + zero_2
        axes, normal = "yzxzyx", (0.0, 0.0, 1.0)
        if self.field.mount == "azimuth_elevation":
            axes, normal, first = "xyzyxz", (0.0, 1.0, 0.0), -first
        normals = np.tile(normal, (len(angles_rad), 1))
        chain = zip(axes, (tilt, turn, first, skew, second, cant), strict=True)
        for axis, angle_rad in reversed(list(chain)):
            turns = np.outer(angle_rad, np.eye(3)["xyz".index(axis)])
            normals = Rotation.from_rotvec(turns).apply(normals)
        return normals


def _halfway(sun: NDArray, paths_m: NDArray) -> NDArray:
    """The normals [n, 3] that send the sun along these paths."""
    both = sun + paths_m / np.linalg.norm(paths_m, axis=-1, keepdims=True)
    return both / np.linalg.norm(both, axis=-1, keepdims=True)
