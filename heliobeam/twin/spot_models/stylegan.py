"""Spots from the StyleGAN generator, with a vector that is fitted to each heliostat."""

import math
from dataclasses import dataclass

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

_SPOTS_A_STEP = 6
# A shorter memory than Adam's usual one, for a fit of so few steps.
_ADAM_BETAS = (0.8, 0.98)
# The offsets to the styles are fitted in this unit: they move faster than the vector.
_OFFSET_UNIT = 4.0


@dataclass(frozen=True)
class _Search:
    """`steps` of Adam at a learning `rate`.

    `penalty` is the weight of a vector's squared length against the spot errors of its images.
    """

    steps: int
    rate: float
    penalty: float


_SEARCHES = {
    StyleGenerator: _Search(steps=120, rate=0.05, penalty=8e-3),
    DenseStyleGenerator: _Search(steps=60, rate=0.2, penalty=2e-3),
}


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
        self.steps = _SEARCHES[type(network)].steps
        self.code_size = 1 + network.vector_size + network.offset_size

    def forward(self, codes: Tensor, reflection: Reflection, windows: Windows) -> Tensor:
        """Generate spots in the canonical window, and resample them to `windows`: [n, P, P]."""
        frame = CanonicalFrame.of(reflection, codes[:, 0])
        return frame.scatter(self.network(codes[:, 1:], frame.conditions), windows)

    def encode(self, measured: CalibrationSpots) -> Tensor:
        """Codes [H, code_size], with the vector that best reproduces each heliostat's spots."""
        return self._encode(measured, self.steps)

    def encode_roughly(self, measured: CalibrationSpots) -> Tensor:
        """As `encode`, in half of the steps."""
        return self._encode(measured, self.steps // 2)

    def _encode(self, measured: CalibrationSpots, steps: int) -> Tensor:
        error_mrad = measured.mean_per_heliostat(measured.reflection.field.mirror_error_mrad)
        vectors = fit_vectors(
            self.network, CanonicalSpots.of(measured, pixels=self.network.pixels), steps
        )
        return torch.cat([error_mrad[:, None], vectors], -1)


def fit_vectors(
    generator: StyleGenerator | DenseStyleGenerator,
    spots: CanonicalSpots,
    steps: int,
    offsets: bool = True,
) -> Tensor:
    """Fit each heliostat's vector [H, D] to its spots, a few at a step. The generator is frozen.

    With `offsets`, those to the layers' styles are fitted along and follow the vector. They hold
    what no mirror of the training had.
    """
    search = _SEARCHES[type(generator)]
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
            optimizer.param_groups[0]["lr"] = search.rate * decay
            chosen = (heliostats, (step * each + in_step) % counts)
            conditions = spots.conditions[chosen].flatten(0, 1)
            generated = generator((unit * vectors).repeat_interleave(each, 0), conditions)
            errors = canonical_spot_errors(generated, spots.images[chosen].flatten(0, 1))
            misfit = (errors.view(-1, each) * counts).sum() / each
            loss = misfit + search.penalty * vectors.square().sum()
            (vectors.grad,) = torch.autograd.grad(loss, vectors)
            optimizer.step()
    return unit * vectors.detach()
