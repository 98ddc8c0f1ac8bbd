"""From the angles of a mount's two joints to its mirror's normal, and back.

Both mounts are one chain of rotations, in a frame whose x is the fixed axis, whose y is the axis
that rides on it, and whose z is the normal when both angles are zero:

    n = Ry(tilt) Rz(turn) Rx(angle 1) Rz(skew) Ry(angle 2) Rx(cant) z

`tilt` and `turn` misplace the whole mount, `skew` is the axes' departure from a right angle, and
`cant` is the mirror's tilt on its axis. With the zeros of the two angles, these are the six errors
of Guo et al. (Solar Energy 96, 2013). All angles are in radians, and all work is in float64.
"""

import numpy as np
from numpy.typing import NDArray

# Which of east, north and up are the chain's x, y and z, and the sense of the first angle. A
# compass azimuth runs clockwise, against a right-handed turn about the vertical.
_FRAMES = {"tilt_roll": ((0, 1, 2), 1.0), "azimuth_elevation": ((2, 0, 1), -1.0)}


def mirror_normals(mount: str, angles_rad: NDArray, errors_rad: NDArray) -> NDArray:
    """Unit normals [..., 3] for joint angles [..., 2] and tilt, turn, skew and cant [..., 4].

    For `tilt_roll` the angles are the tilt to the south and the roll to the east. For
    `azimuth_elevation` they are the normal's compass azimuth and its elevation.
    """
    axes, sense = _FRAMES[mount]
    tilt, turn, skew, cant = (errors_rad[..., column] for column in range(4))
    x, y, z = _before_first_joint(angles_rad[..., 1], skew, cant)
    y, z = _turned(y, z, sense * angles_rad[..., 0])
    x, y = _turned(x, y, turn)
    z, x = _turned(z, x, tilt)
    return np.stack([(x, y, z)[axes.index(axis)] for axis in range(3)], -1)


def joint_angles_rad(mount: str, normals: NDArray, errors_rad: NDArray) -> NDArray:
    """The inverse of `mirror_normals`, with the second angle within a quarter turn of zero.

    A skewed mount cannot turn its mirror to face along its fixed axis. Such a normal gives NaN.
    """
    axes, sense = _FRAMES[mount]
    tilt, turn, skew, cant = (errors_rad[..., column] for column in range(4))
    x, y, z = (normals[..., axis] for axis in axes)
    z, x = _turned(z, x, -tilt)
    x, y = _turned(x, y, -turn)
    with np.errstate(invalid="ignore"):
        second = np.arcsin((x - np.sin(skew) * np.sin(cant)) / (np.cos(skew) * np.cos(cant)))
    _, y_before, z_before = _before_first_joint(second, skew, cant)
    first = np.arctan2(y_before * z - z_before * y, y_before * y + z_before * z)
    return np.stack([sense * first, second], -1)


def _before_first_joint(
    second_rad: NDArray, skew: NDArray, cant: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The normal's x, y and z while the first angle is zero."""
    upright = np.cos(cant)
    x, y = _turned(upright * np.sin(second_rad), -np.sin(cant), skew)
    return x, y, upright * np.cos(second_rad)


def _turned(a: NDArray, b: NDArray, angle_rad: NDArray) -> tuple[NDArray, NDArray]:
    """Two coordinates of a vector after a turn from the first's axis towards the second's."""
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return cos * a - sin * b, sin * a + cos * b
