"""Spots from the StyleGAN generator, with a vector that is fitted to each heliostat."""

import math

import torch
from torch import Tensor

from heliobeam.models.stylegan import StyleGenerator
from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.canonical_spots import CanonicalSpots, view_errors
from heliobeam.twin.spot_models.base import SpotModel

# The weight of a vector's squared length against the spot errors of its images.
VECTOR_PENALTY = 2e-3
_STEPS = 60
_VIEWS_A_STEP = 6


class StyleGanSpots(SpotModel):
    """A code is the mirror error that sizes the window, and the heliostat's vector."""

    name = "stylegan"
    stages = ("stylegan",)

    def __init__(self, **settings: int) -> None:
        network = StyleGenerator(**settings)
        super().__init__(**network.settings)
        self.network = network
        self.code_size = 1 + network.vector_size

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        frame = CanonicalFrame.of(reflection, codes[:, 0])
        return frame.scatter(self.network(codes[:, 1:], frame.conditions), windows)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        error_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        return torch.cat(
            [error_mrad[:, None], fit_vectors(self.network, CanonicalSpots.of(measured))], -1
        )


def fit_vectors(generator: StyleGenerator, views: CanonicalSpots, steps: int = _STEPS) -> Tensor:
    """Each heliostat's vector [H, D], with the generator frozen. Views take turns."""
    with torch.inference_mode(False), torch.enable_grad():
        counts = views.present.sum(-1, keepdim=True).clamp_min(1)
        vectors = torch.zeros(len(counts), generator.vector_size, device=counts.device)
        optimizer = torch.optim.Adam([vectors.requires_grad_()], betas=(0.8, 0.98))
        each = min(_VIEWS_A_STEP, views.present.shape[1])
        owner, turn = (torch.arange(n, device=counts.device) for n in (len(counts), each))
        for step in range(steps):
            optimizer.param_groups[0]["lr"] = 0.2 * math.cos(step / steps * math.pi / 2) ** 2
            chosen = (owner[:, None], (step * each + turn) % counts)
            spots = generator(
                vectors.repeat_interleave(each, 0), views.conditions[chosen].flatten(0, 1)
            )
            errors = view_errors(spots, views.images[chosen].flatten(0, 1)).view(-1, each)
            loss = (errors * counts).sum() / each + VECTOR_PENALTY * vectors.square().sum()
            (vectors.grad,) = torch.autograd.grad(loss, vectors)
            optimizer.step()
    return vectors.detach()
