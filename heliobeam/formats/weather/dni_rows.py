"""A weather file's rows as a reader found them, and the columns that hold their DNI."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
from numpy.typing import NDArray

from heliobeam.formats.weather.conventions import Convention

# A pyrheliometer reads a little below zero at night. Above the atmosphere the DNI is 1,414 W/m².
DNI_RANGE_W_M2 = (-20, 1500)
# What loggers and weather formats write for a missing value, in W/m².
NO_DATA = (-99999, -9999.9, -9999, -9900, -7999, -6999, -999.9, -999, -99.9, -99, 9999, 99999)


@dataclass(frozen=True)
class DniRows:
    """Each row's time stamp in seconds [T], and its DNI [T], which is NaN where it is missing.

    The seconds count from 1970 if there is a `zone`, and else from the file's own zero. `columns`
    are the headings that were read, and `lines` [T] the rows' lines in the file, if they are known.
    `period_s` is the length of the period that a value is the mean of, if the file states it.
    """

    stamps_s: NDArray[np.float64]
    dni_w_m2: NDArray[np.float64]
    zone: tzinfo | None
    convention: Convention
    columns: tuple[str, ...]
    lines: list[int] | None = None
    period_s: float | None = None
