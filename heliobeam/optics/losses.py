"""What is lost between the sunlight on a mirror and the beam that reaches the receiver."""

from dataclasses import dataclass, fields

import torch
from torch import Tensor

from heliobeam.optics.geometry import Reflection
from heliobeam.plant.plant import Plant

# Mirrors whose shadows are cast at one time, which bounds the memory.
_MIRRORS_AT_ONCE = 256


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


def field_losses(plant: Plant, reflection: Reflection) -> Losses:
    """The losses of the plant's heliostats in `reflection`, which may be all or only some."""
    field = reflection.field
    shading, blocking = _shading_and_blocking(reflection)
    return Losses(
        night=(reflection.sun[:, 2] > 0).float(),
        cosine=reflection.cosine,
        shading=shading,
        reflectivity=field.reflectivity,
        soiling=field.soiling,
        blocking=blocking,
        attenuation=(1 - plant.attenuation_per_km) ** (reflection.range_m / 1000),
    )


def _shading_and_blocking(reflection: Reflection) -> Tensor:
    """The share of each mirror that is lit, and the share of that which is not blocked: [2, N]."""
    if len(reflection) <= _MIRRORS_AT_ONCE:
        return torch.stack([reflection.shadows.lit_share, reflection.shadows.unblocked_share])
    starts = range(0, len(reflection), _MIRRORS_AT_ONCE)
    parts = (reflection.select(slice(start, start + _MIRRORS_AT_ONCE)) for start in starts)
    return torch.cat([_shading_and_blocking(part) for part in parts], 1)
