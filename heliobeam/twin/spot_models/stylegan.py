"""Spots from the StyleGAN generator, with a vector that is fitted to each heliostat."""

import math

import torch
from torch import Tensor

from heliobeam.models.first_release.stylegan import DenseStyleGenerator
from heliobeam.models.stylegan import StyleGenerator, build_generator
from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.windows import Windows
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.canonical_spots import CanonicalSpots, canonical_spot_errors
from heliobeam.twin.spot_models.base import SpotModel

# The weight of a vector's squared length against the spot errors of its images.
_VECTOR_PENALTY = 2e-3
# The offsets to the styles are fitted in this unit, under the same penalty.
_OFFSET_UNIT = 0.6
_STEPS = 60
_SPOTS_A_STEP = 6
_LEARNING_RATE = 0.2
# A shorter memory than Adam's usual one, for a fit of so few steps.
_ADAM_BETAS = (0.8, 0.98)


class StyleGanSpots(SpotModel):
    """Draws spots with the StyleGAN generator (Kuhl 2025).

    A code is the mirror error in mrad, which sizes the window, the heliostat's vector, and its
    offsets to the layers' styles.
    """

    name = "stylegan"
    stages = ("stylegan",)

    def __init__(self, **settings: int) -> None:
        network = build_generator(**settings)
        super().__init__(**network.settings)
        self.network = network
        self.code_size = 1 + network.vector_size + network.offset_size

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Generate spots in the canonical window, and resample them to `windows`: [n, P, P]."""
        frame = CanonicalFrame.of(reflection, codes[:, 0])
        return frame.scatter(self.network(codes[:, 1:], frame.conditions), windows)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], with the vector that best reproduces each heliostat's spots."""
        return self._encode(measured, _STEPS)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """As `encode`, in half of the steps."""
        return self._encode(measured, _STEPS // 2)

    def _encode(self, measured: CalibrationSpots, steps: int) -> Tensor:
        error_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        vectors = fit_vectors(
            self.network, CanonicalSpots.of(measured, pixels=self.network.pixels), steps
        )
        return torch.cat([error_mrad[:, None], vectors], -1)


def fit_vectors(
    generator: StyleGenerator | DenseStyleGenerator,
    spots: CanonicalSpots,
    steps: int = _STEPS,
    offsets: bool = True,
) -> Tensor:
    """Fit each heliostat's vector [H, D] to its spots, a few at a step. The generator is frozen.

    With `offsets`, those to the layers' styles are fitted along and follow the vector. They hold
    what no mirror of the training had (Abdal et al. 2019).
    """
    with torch.inference_mode(False), torch.enable_grad():
        counts = spots.present.sum(-1, keepdim=True).clamp_min(1)
        units = [1.0] * generator.vector_size + [_OFFSET_UNIT] * (generator.offset_size * offsets)
        unit = spots.conditions.new_tensor(units)
        vectors = unit.new_zeros(len(counts), len(unit))
        optimizer = torch.optim.Adam([vectors.requires_grad_()], betas=_ADAM_BETAS)
        each = min(_SPOTS_A_STEP, spots.present.shape[1])
        heliostats = torch.arange(len(counts), device=counts.device)[:, None]
        in_step = torch.arange(each, device=counts.device)
        for step in range(steps):
            decay = math.cos(step / steps * math.pi / 2) ** 2
            optimizer.param_groups[0]["lr"] = _LEARNING_RATE * decay
            chosen = (heliostats, (step * each + in_step) % counts)
            conditions = spots.conditions[chosen].flatten(0, 1)
            generated = generator((unit * vectors).repeat_interleave(each, 0), conditions)
            errors = canonical_spot_errors(generated, spots.images[chosen].flatten(0, 1))
            misfit = (errors.view(-1, each) * counts).sum() / each
            loss = misfit + _VECTOR_PENALTY * vectors.square().sum()
            (vectors.grad,) = torch.autograd.grad(loss, vectors)
            optimizer.step()
    return unit * vectors.detach()
