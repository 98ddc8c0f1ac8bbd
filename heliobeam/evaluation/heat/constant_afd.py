"""The search for the best constant AFD, which is the rival of one that follows the salt."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

Run = TypeVar("Run")

# From what 316H bears in fast salt down to what hardly covers the losses, in steps of √2.
_LADDER_KW_M2 = np.geomspace(905.0, 40.0, 10)


def safe_constant_afds(run_if_safe: Callable[[float], Run | None], rounds: int) -> dict[float, Run]:
    """The constant AFDs that were found safe, with their runs. `run_if_safe` gives None if not.

    More flux brings more flow, so an AFD may be safe although a lower one is not. The search
    therefore comes down a ladder from the top, where runs fail early and cost little. Each of the
    `rounds` then halves the gap above the highest safe AFD.
    """
    safe = {}
    unsafe_kw_m2 = None

    def try_afd(afd_kw_m2: float) -> None:
        nonlocal unsafe_kw_m2
        run = run_if_safe(afd_kw_m2)
        if run is None:
            unsafe_kw_m2 = afd_kw_m2
        else:
            safe[afd_kw_m2] = run

    for rung_kw_m2 in _LADDER_KW_M2:
        try_afd(float(rung_kw_m2))
        if safe:
            break
    for _ in range(rounds):
        if safe and unsafe_kw_m2 is not None:
            try_afd((max(safe) * unsafe_kw_m2) ** 0.5)
    return safe
