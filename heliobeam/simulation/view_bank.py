"""Simulated heliostats, each seen under many conditions, for the generators to learn from."""

from dataclasses import replace

import torch
from torch import Tensor

from heliobeam.models.slope_prior import GRID
from heliobeam.optics.canonical import CANONICAL_PIXELS, CONDITIONS, CanonicalFrame
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.render import Renderer
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows, pixel_grid
from heliobeam.plant.heliostat import facet_centers, mirror_grid
from heliobeam.progress import track
from heliobeam.simulation.layouts import RandomHeliostats
from heliobeam.simulation.mirrors import draw_slope_errors

CONTEXT_VIEWS, QUERY_VIEWS = 26, 6
# Where the context and the query views aim in each of the thesis' cases (Kuhl 2025, 5.2).
CASES = {1: ("anywhere", "anywhere"), 2: ("first", "third"), 3: ("targets", "anywhere")}
_BATCH = 8


def simulated_views(heliostats: int, case: int, seed: int) -> tuple[Tensor, Tensor]:
    """Spots [H, V, P, P] with a mean of 1, in float16, and their conditions [H, V, C].

    The first CONTEXT_VIEWS of each heliostat are context, the others queries. Three in four
    heliostats are like Jülich's.
    """
    generator = torch.Generator().manual_seed(seed)
    shape = (heliostats, CONTEXT_VIEWS + QUERY_VIEWS)
    spots = torch.empty(*shape, CANONICAL_PIXELS, CANONICAL_PIXELS, dtype=torch.float16)
    conditions = torch.empty(*shape, CONDITIONS)
    for batch, rows in enumerate(track(torch.arange(heliostats).split(_BATCH), "Simulating spots")):
        drawn = RandomHeliostats(len(rows), batch % 4 != 3, generator)
        errors_mrad = draw_slope_errors(drawn.field, generator, GRID).movedim(-1, 1).flatten(2)
        # The mirror error that sizes the window is only ever an estimate.
        guess = (0.05 + 0.33 * torch.randn(len(rows), generator=generator)).exp()
        stated_mrad = (errors_mrad.square().mean((1, 2)).sqrt() * guess).clamp(0.5, 6)
        drawn.field = replace(drawn.field, mirror_error_mrad=stated_mrad)
        counts = (CONTEXT_VIEWS, QUERY_VIEWS)
        parts = [
            _render(drawn.views(each, where), errors_mrad, generator)
            for each, where in zip(counts, CASES[case], strict=True)
        ]
        spots[rows] = torch.cat([spot for spot, _ in parts], 1).half()
        conditions[rows] = torch.cat([condition for _, condition in parts], 1)
    return spots, conditions


def _render(
    reflection: Reflection, errors_mrad: Tensor, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    count, each = len(errors_mrad), len(reflection) // len(errors_mrad)
    # Heat bows the facets a little differently from one day to the next.
    points, field = mirror_grid(*GRID), reflection.field.select([0])
    bow = (2 * (points - facet_centers(field, points)[0]) * field.facets.flip(-1)).T
    heat = 0.08 * torch.randn(len(reflection), 1, 1, generator=generator)
    slopes_mrad = errors_mrad.repeat_interleave(each, 0) + heat * bow
    roughness_mrad = 0.25 * errors_mrad.std((1, 2)).repeat_interleave(each)
    windows = Windows.around(reflection, pixels=56)
    spots = Renderer.of(reflection, windows, GRID)(slopes_mrad, roughness_mrad)
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    spots = normalized(frame.gather(spots, windows)) * CANONICAL_PIXELS**2
    return spots.unflatten(0, (count, each)), frame.conditions.unflatten(0, (count, each))


def as_photographed(spots: Tensor, generator: torch.Generator, flaws: float = 1.0) -> Tensor:
    """Views [..., 3, P, P] of spots [..., P, P], some of them overexposed, cut off and uneven."""

    def uniform() -> Tensor:
        return torch.rand(*spots.shape[:-2], 1, 1, generator=generator)

    def ramp() -> Tensor:
        angle = 2 * torch.pi * uniform()
        return angle.cos() * right + angle.sin() * up

    spots = spots.float()
    if not flaws:
        return torch.stack([normalized(spots), *[torch.zeros_like(spots)] * 2], -3)
    right, up = pixel_grid(spots.shape[-1]).unbind(-1)
    peak = spots.amax((-2, -1), keepdim=True)
    # A segmenter leaves a slope in the spot, and takes too much or too little of its foot.
    floor = peak * 0.04 * (uniform() - 0.3).clamp_min(0) * uniform()
    spots = (spots * (1 + 0.3 * uniform() * uniform() * ramp()) - floor).clamp_min(0)
    ceiling = peak * torch.where(uniform() < 0.55 * flaws, 1 - 0.55 * uniform() ** 1.3, 2.0)
    overexposed = ((spots - ceiling) / (0.04 * peak) + 0.5).clamp(0, 1)
    edge = torch.where(uniform() < 0.3 * flaws, 0.2 + 0.35 * uniform(), 2.0)
    unseen = ((ramp() - edge) * spots.shape[-1] + 0.5).clamp(0, 1)
    return torch.stack([normalized(spots.minimum(ceiling) * (1 - unseen)), overexposed, unseen], -3)
