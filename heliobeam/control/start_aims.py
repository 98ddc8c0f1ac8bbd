"""Aim points that a controller is given to start from, in place of its own first plan."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from heliobeam.control.flux_tables.tables import Candidates
from heliobeam.errors import InputError


@dataclass(frozen=True, eq=False)
class StartAims:
    """Aim points [N, 3] in metres, and which heliostats are `active` [N]."""

    aims_m: NDArray
    active: NDArray

    @classmethod
    def checked(cls, aim_points_m: Any, active: Any, count: int) -> Self:
        """A user's arrays for `count` heliostats. With `active` of None, all are."""
        aims_m = torch.as_tensor(aim_points_m).detach().cpu().numpy().astype(np.float32)
        lit = np.ones(count) if active is None else torch.as_tensor(active).cpu().numpy()
        if aims_m.shape != (count, 3) or lit.shape != (count,) or not np.isfinite(aims_m).all():
            raise InputError(
                f"a controller starts from finite aim points [{count}, 3] and active [{count}]"
            )
        return cls(aims_m, lit.astype(bool))

    def choices(self, candidates: Candidates) -> NDArray:
        """Each heliostat's nearest candidate [N], or a defocused one if it is not active."""
        points_m = candidates.points_m[candidates.group, : candidates.on_receiver_count]
        nearest = np.linalg.norm(points_m - self.aims_m[:, None], axis=-1).argmin(1)
        return candidates.defocused(nearest, ~self.active)
