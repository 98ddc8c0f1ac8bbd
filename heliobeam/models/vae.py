"""The variational autoencoder that turns spots into vectors and back (Kuhl 2025, 4.2.3)."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from heliobeam.optics.canonical import CANONICAL_PIXELS
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import pixel_grid

# Masks are averaged over squares of this side, since only their rough place matters.
_MASK_POOL = 4


def as_spots(logits: Tensor) -> Tensor:
    """Spots [..., P, P] that sum to 1, from a generator's output. Zeros give a round spot."""
    bell = 2 - 22 * pixel_grid(logits.shape[-1], logits.device).square().sum(-1)
    # The floor keeps the dark corners out of the denormal range, where arithmetic is very slow.
    return normalized(functional.softplus((2 * logits.float() + bell).clamp_min(-20)))


class SpotVae(nn.Module):
    """Encodes views of spots as latent vectors, and decodes those to spots.

    A view [3, P, P] is a spot that sums to 1, its overexposed pixels and its unseen pixels.

    Dense layers, since centered spots have no use for a convolution's indifference to position,
    and a CPU runs them ten times as fast.
    """

    def __init__(self, latent: int = 96, hidden: int = 256) -> None:
        super().__init__()
        self.settings = {"latent": latent, "hidden": hidden}
        pixels = CANONICAL_PIXELS**2
        self.read = nn.Linear(pixels + 2 * pixels // _MASK_POOL**2, hidden)
        self.think = nn.Sequential(nn.GELU(), nn.Linear(hidden, hidden))
        self.moments = nn.Linear(hidden, 2 * latent)
        self.expand = nn.Linear(latent, hidden)
        self.refine = nn.Sequential(nn.GELU(), nn.Linear(hidden, hidden), nn.GELU())
        self.write = nn.Linear(hidden, pixels)

    def encode(self, views: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and the log variance [..., latent] of the latent vectors of views."""
        flat = views.flatten(0, -4)
        round_spot = as_spots(torch.zeros_like(flat[:1, 0]))
        spot = (flat[:, 0] - round_spot) * (1 - flat[:, 2]) * (CANONICAL_PIXELS**2 * 0.7)
        masks = functional.avg_pool2d(flat[:, 1:], _MASK_POOL)
        hidden = self.read(torch.cat([spot.flatten(1), masks.flatten(1)], -1))
        moments = self.moments(hidden + self.think(hidden)).unflatten(0, views.shape[:-3])
        mean, log_variance = moments.chunk(2, -1)
        return mean, (log_variance - 4).clamp(-12, 4)

    def decode(self, latent: Tensor) -> Tensor:
        """Spots [..., P, P] in the canonical window, each summing to 1, from [..., latent]."""
        hidden = self.expand(latent)
        logits = self.write(0.5 * hidden + self.refine(hidden))
        return as_spots(logits.unflatten(-1, (CANONICAL_PIXELS, CANONICAL_PIXELS)))
