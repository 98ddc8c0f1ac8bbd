"""Spots from the StyleGAN generator, with a vector that is fitted to each heliostat."""

import math

import torch
from torch import Tensor

from heliobeam.models.stylegan import StyleGenerator
from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.canonical_spots import CanonicalSpots, canonical_spot_errors
from heliobeam.twin.spot_models.base import SpotModel

# The weight of a vector's squared length against the spot errors of its images.
VECTOR_PENALTY = 2e-3
_STEPS = 60
_SPOTS_A_STEP = 6
_LEARNING_RATE = 0.2
# A shorter memory than Adam's usual one, for a fit of so few steps.
_ADAM_BETAS = (0.8, 0.98)


class StyleGanSpots(SpotModel):
    """Draws spots with the StyleGAN generator (Kuhl 2025).

    A code is the mirror error in mrad, which sizes the window, and the heliostat's vector.
    """

    name = "stylegan"
    stages = ("stylegan",)

    def __init__(self, **settings: int) -> None:
        network = StyleGenerator(**settings)
        super().__init__(**network.settings)
        self.network = network
        self.code_size = 1 + network.vector_size

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Generate spots in the canonical window, and resample them to `windows`: [n, P, P]."""
        frame = CanonicalFrame.of(reflection, codes[:, 0])
        return frame.scatter(self.network(codes[:, 1:], frame.conditions), windows)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], with the vector that best reproduces each heliostat's spots."""
        error_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        vectors = fit_vectors(self.network, CanonicalSpots.of(measured))
        return torch.cat([error_mrad[:, None], vectors], -1)


def fit_vectors(generator: StyleGenerator, spots: CanonicalSpots, steps: int = _STEPS) -> Tensor:
    """Fit each heliostat's vector [H, D] to its spots, a few at a step. The generator is frozen."""
    with torch.inference_mode(False), torch.enable_grad():
        counts = spots.present.sum(-1, keepdim=True).clamp_min(1)
        vectors = torch.zeros(len(counts), generator.vector_size, device=counts.device)
        optimizer = torch.optim.Adam([vectors.requires_grad_()], betas=_ADAM_BETAS)
        each = min(_SPOTS_A_STEP, spots.present.shape[1])
        heliostats = torch.arange(len(counts), device=counts.device)[:, None]
        offsets = torch.arange(each, device=counts.device)
        for step in range(steps):
            decay = math.cos(step / steps * math.pi / 2) ** 2
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * decay
            chosen = (heliostats, (step * each + offsets) % counts)
            conditions = spots.conditions[chosen].flatten(0, 1)
            generated = generator(vectors.repeat_interleave(each, 0), conditions)
            errors = canonical_spot_errors(generated, spots.images[chosen].flatten(0, 1))
            misfit = (errors.view(-1, each) * counts).sum() / each
            loss = misfit + VECTOR_PENALTY * vectors.square().sum()
            (vectors.grad,) = torch.autograd.grad(loss, vectors)
            optimizer.step()
    return vectors.detach()
