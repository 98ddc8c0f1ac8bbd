"""How errors pass from the segmenter to the spot model and on to the projector (Kuhl, 4.3.4)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.calibration.spot_set import SpotSet
from heliobeam.optics.beams import Beams
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.twin import Twin
from heliobeam.twin.calibration_spots import CalibrationSpots

# Each takes spots with a peak of 1, a strength, and standard normal noise (Kuhl 2025, A.3).
Perturbation = Callable[[Tensor, Tensor, Tensor], Tensor]
# Halvings of the search for a perturbation's strength, which lies between 0 and 1.
_BISECTIONS = 16


def _local_variation(spots: Tensor, strength: Tensor, noise: Tensor) -> Tensor:
    """Brighten and darken smooth patches, each about an eighth of the spot's window wide."""
    smooth = functional.interpolate(noise[:, None, :8, :8], spots.shape[-1], mode="bicubic")[:, 0]
    return spots * (1 + strength * smooth)


PERTURBATIONS: dict[str, Perturbation] = {
    "gaussian_noise": lambda spots, strength, noise: spots * (1 + strength * noise),
    "clipping": lambda spots, strength, noise: spots.minimum(1 - strength),
    "shift_intensity": lambda spots, strength, noise: spots + strength * noise[:, :1, :1].sign(),
    "local_variation": _local_variation,
}


def perturbed(spots: Tensor, kind: str, error: float, generator: torch.Generator) -> Tensor:
    """Spots [n, P, P] that each differ from the given ones by a spot error of `error`.

    `kind` is a key of PERTURBATIONS, and `error` is a share. The strength is found by bisection.
    """
    scaled = spots / spots.amax((1, 2), keepdim=True)
    noise = torch.randn(spots.shape, generator=generator)
    strength = torch.full((len(spots), 1, 1), 0.5)
    for halving in range(2, 2 + _BISECTIONS):
        result = PERTURBATIONS[kind](scaled, strength, noise).clamp_min(0)
        strength = strength + (error - spot_error(result, spots)).sign().view(-1, 1, 1) / 2**halving
    return normalized(result)


@torch.no_grad()
def propagation(
    twin: Twin,
    context: SpotSet,
    test: SpotSet,
    stage_errors: dict[str, float],
    sun: Tensor,
    seed: int,
) -> dict[str, Any]:
    """The whole chain's error in percent under each perturbation (Kuhl 2025, eq. 4.9).

    `stage_errors` holds the spot errors of the `segmenter`, the `generator` and the `projector`, as
    shares. A covariance is the size of a perturbation times the change that it makes one stage
    later.
    """
    generator = torch.Generator().manual_seed(seed)
    names = list(dict.fromkeys(context.heliostats))
    seen, asked = (
        CalibrationSpots.of(twin.plant, s, names).to(twin.device) for s in (context, test)
    )
    index = twin.plant.field.index_of(names)
    beams = twin.beams(sun).select(index)
    reflection = Reflection.of(twin.plant, sun, twin.default_aim_points_m[index], index)
    reflection = reflection.to(twin.device)

    def predicted(flux: Tensor) -> Tensor:
        codes = twin.model.encode_roughly(replace(seen, flux=flux.to(twin.device)))
        return twin.model.predict(codes, asked)

    def projected(spots: Tensor) -> Tensor:
        spots = spots.to(twin.device)
        maps = torch.arange(len(index), device=twin.device)
        moved: Beams = replace(
            beams, spots=spots, slopes=twin.projector(spots, beams.size_m, reflection)
        )
        return bin_beams(
            moved, twin.receiver, reflection.aim_points_m, beams.collecting_m2, maps, len(maps)
        )

    segmenter = stage_errors["segmenter"]
    model = stage_errors["generator"]
    spots = beams.spots.cpu()
    squares = sum(error**2 for error in stage_errors.values())
    plain_spots = predicted(context.flux)
    plain_maps = projected(spots)
    found = {}
    for kind in PERTURBATIONS:
        in_spots = spot_error(
            predicted(perturbed(context.flux, kind, segmenter, generator)), plain_spots
        )
        in_maps = spot_error(projected(perturbed(spots, kind, model, generator)), plain_maps)
        covariances = segmenter * float(in_spots.mean()) + model * float(in_maps.mean())
        found[kind] = {
            "change_in_spots_pct": 100 * float(in_spots.mean()),
            "change_on_receiver_pct": 100 * float(in_maps.mean()),
            "total_error_pct": 100 * (squares + 2 * covariances) ** 0.5,
        }
    return found
