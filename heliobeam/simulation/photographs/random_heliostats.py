"""Random heliostats and the conditions under which they are seen, for training on any plant."""

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.plant.field import Field
from heliobeam.plant.frames import dot, unit
from heliobeam.plant.plant import Plant
from heliobeam.plant.sun import random_suns

_JUELICH_LATITUDE_DEG = 51.0
_LOWEST_SUN_DEG = 8.0
# Nobody works a heliostat that has the sun almost behind it, so the sun is drawn again if the
# cosine between it and the beam is below this.
_MIN_SUN_COSINE = -0.3


class RandomHeliostats:
    """Heliostats that each have a plant of their own, with its receiver at the origin's height.

    `compact` ones are like Jülich's: about 8 m², 2 × 2 flat facets, north of a low tower. The
    others are up to 180 m², focused, and stand all around a tower up to 1.5 km away.
    """

    def __init__(self, count: int, compact: bool, generator: torch.Generator) -> None:
        self.generator = generator
        self.compact = compact
        self.count = count
        if compact:
            width_m = self._between(2.9, 3.5)
            aspect = self._between(0.75, 0.85)
            tower_m = self._between(42, 62)
            # From 22 to 330 m away, in a fan that narrows with the distance.
            ground_m = 22 * 15 ** (self._uniform() ** 1.5)
            bearing = (self._uniform() - 0.5) * 2 * (1.25 * (60 / ground_m) ** 0.4).clamp_max(1.3)
            facets = torch.tensor([2, 2])
            error_mrad = self._between(0.8, 2.3)
        else:
            width_m = self._between(2, 14)
            aspect = self._between(0.7, 1.1)
            tower_m = (width_m * self._between(10, 30)).clamp(30, 260)
            ground_m = (tower_m * self._between(0.7, 8)).clamp_max(1500)
            bearing = (self._uniform() - 0.5) * 2 * torch.pi
            facets = torch.randint(1, 6, (1, 1), generator=generator).expand(1, 2)
            error_mrad = self._between(0.8, 2.8)
        positions_m = torch.stack(
            [ground_m * bearing.sin(), ground_m * bearing.cos(), -tower_m], -1
        )
        turning = float(torch.rand(1, generator=generator)) < (0.1 if compact else 0.85)
        self.field = Field.build(
            [str(number) for number in range(count)],
            positions_m,
            width_m=width_m,
            height_m=width_m * aspect,
            facets=facets,
            focal_length_m=positions_m.norm(dim=-1) * self._between(0.95, 1.08),
            mirror_error_mrad=error_mrad,
            mount="azimuth_elevation" if turning else "tilt_roll",
            facet_shape="flat" if compact else "focused",
        )
        self.latitude_deg = _JUELICH_LATITUDE_DEG if compact else float(self._between(20, 45)[0])
        # Three targets below the receiver, or beside it on a tower of their own.
        offsets = torch.tensor([[0, 0, -0.35], [0, 0, -0.22], [0.3, 0, -0.06]])
        self.targets_m = offsets * tower_m[:, None, None].clamp_max(80)
        self.targets_m[:, 2, 0] *= torch.where(self._uniform() < 0.2, 1, -1)

    def views(self, each: int, where: str) -> Reflection:
        """Draw `each` suns and aim points for every heliostat in turn, and return the reflections.

        `where` is `first` or `third` (one target), `targets` (any of the three), or `anywhere`
        among the targets and the receiver.
        """
        index = torch.arange(self.count).repeat_interleave(each)
        targets_m = self.targets_m[index]
        if where == "anywhere":
            weights = torch.rand(len(index), 4, 1, generator=self.generator).log() ** 2
            aims_m = (weights[:, :3] * targets_m).sum(1) / weights.sum(1)
        else:
            low, high = {"first": (0, 1), "third": (2, 3), "targets": (0, 3)}[where]
            chosen = torch.randint(low, high, (len(index),), generator=self.generator)
            aims_m = targets_m[torch.arange(len(index)), chosen]
        aims_m = aims_m + torch.randn(len(index), 3, generator=self.generator)
        field = self.field.select(index)
        suns = random_suns(self.latitude_deg, 2 * len(index), self.generator, _LOWEST_SUN_DEG)
        suns = suns.view(2, -1, 3)
        grazing = dot(suns[0], unit(aims_m - field.positions_m)) < _MIN_SUN_COSINE
        sun = torch.where(grazing[:, None], suns[1], suns[0])
        # A plant's default sun shape has its tables worked out already.
        return Reflection(field, sun, aims_m, Plant.sun_shape)

    def _uniform(self) -> Tensor:
        return torch.rand(self.count, generator=self.generator)

    def _between(self, low: float, high: float) -> Tensor:
        """Draw a value for each heliostat, evenly spread on a logarithmic scale."""
        return low * (high / low) ** self._uniform()
