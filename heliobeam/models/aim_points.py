"""Aim points as weights."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


class AimPoints(nn.Module):
    """The aim points of N heliostats, as a module that can be trained and saved.

    `fractions` [N, 2] places each heliostat's aim across and down the aiming surface, in 0..1.

    `points_m` [N, 3] holds the same points in the world frame, for whoever reads the file.
    """

    points_m: Tensor

    def __init__(self, ids: Sequence[str]) -> None:
        super().__init__()
        self.settings = {"ids": list(ids)}
        self.fractions = nn.Parameter(torch.full((len(ids), 2), 0.5))
        self.register_buffer("points_m", torch.zeros(len(ids), 3))
