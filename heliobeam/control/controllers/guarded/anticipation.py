"""Moves that pay off later: slow drives have to start before the cloud arrives."""

import numpy as np
from numpy.typing import NDArray

# The coming steps together count this much beside the present one, whose set point so goes first.
_WEIGHT = 0.6
# Each step counts this much of the one before it, since there is time left to prepare for it.
_DISCOUNT = 0.6
# A shortfall under this share of the set point is left for its own step to make good.
_NEGLIGIBLE = 0.03


def coming_worth_kw(
    power_kw: NDArray, coming_kw: NDArray, intercepts: NDArray, setpoint_kw: float
) -> NDArray | None:
    """What each beam [N] is worth to the coming steps that would fall short; None if none would.

    `power_kw` [N] is each beam's power now, `coming_kw` [P, N] its forecast, and `intercepts` [N]
    the share of it that lands at present. A step counts by its shortfall, as in a squared error.
    """
    short_kw = (setpoint_kw - coming_kw @ intercepts).clip(0)
    short_kw *= _DISCOUNT ** np.arange(len(short_kw))
    if short_kw.sum() <= _NEGLIGIBLE * setpoint_kw:
        return None
    now_kw = setpoint_kw - power_kw @ intercepts
    return _WEIGHT * short_kw / max(short_kw.sum(), now_kw) @ coming_kw
