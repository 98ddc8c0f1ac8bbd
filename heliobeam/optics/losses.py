"""What is lost between the sunlight on a mirror and the beam that reaches the receiver."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.shading import nearest_neighbours, shading_and_blocking
from heliobeam.plant.plant import Plant


@dataclass(frozen=True)
class Losses:
    """The share [N] that passes each loss, in the order in which the light meets them.

    `night` is 0 while the sun is below the horizon, and otherwise 1.
    """

    night: Tensor
    cosine: Tensor
    shading: Tensor
    reflectivity: Tensor
    soiling: Tensor
    blocking: Tensor
    attenuation: Tensor

    @property
    def by_name(self) -> dict[str, Tensor]:
        """The share [N] that passes each loss, by the loss's name."""
        return {loss.name: getattr(self, loss.name) for loss in fields(self)}

    @property
    def efficiency(self) -> Tensor:
        """The share [N] that passes all of the losses. Spillage is not among them."""
        return torch.stack(list(self.by_name.values())).prod(0)


def field_losses(plant: Plant, reflection: Reflection, neighbours: Tensor | None = None) -> Losses:
    """The losses of a whole field. Pass `nearest_neighbours` to save finding them again."""
    field = reflection.field
    if neighbours is None:
        neighbours = nearest_neighbours(field).to(reflection.sun.device)
    shading, blocking = shading_and_blocking(reflection, neighbours, plant.towers)
    return Losses(
        night=(reflection.sun[:, 2] > 0).float(),
        cosine=reflection.cosine,
        shading=shading,
        reflectivity=field.reflectivity,
        soiling=field.soiling,
        blocking=blocking,
        attenuation=(1 - plant.attenuation_per_km) ** (reflection.range_m / 1000),
    )
