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
from heliobeam.progress import track
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors
from heliobeam.twin.mirror_state import BENDS, MirrorPose, MirrorState

# A generator is shown some of a heliostat's context views, and predicts its query views.
CONTEXT_VIEWS = 26
QUERY_VIEWS = 6
# Where the context and the query views aim in each of the thesis' cases (Kuhl 2025, 5.2).
CASES = {1: ("anywhere", "anywhere"), 2: ("first", "third"), 3: ("targets", "anywhere")}
_BATCH = 8
_RENDERED_PIXELS = 56
# The standard deviations of a mirror's bending with its pose, and from one day to the next.
_POSE_BENDING_MRAD = 0.04
_DAILY_BENDING_MRAD = 0.03
# The shares of neighbours that shade a mirror, and of photographs with each flaw.
_SHADING_SHARE = 0.15
_OVEREXPOSED_SHARE = 0.55
_CUT_OFF_SHARE = 0.3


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
        state = _mirror_states(errors_mrad, drawn.field.width_m, generator)
        counts = (CONTEXT_VIEWS, QUERY_VIEWS)
        parts = [
            _render(drawn.views(each, where), state, generator)
            for each, where in zip(counts, CASES[case], strict=True)
        ]
        spots[rows] = torch.cat([spot for spot, _ in parts], 1).half()
        conditions[rows] = torch.cat([condition for _, condition in parts], 1)
    return spots, conditions


def _mirror_states(errors_mrad: Tensor, width_m: Tensor, generator: torch.Generator) -> MirrorState:
    """Mirrors with these slope errors that bend a little with their pose. Some are shaded."""
    count = len(errors_mrad)
    state = MirrorState.rigid(0.2 * errors_mrad.std((1, 2)), errors_mrad)
    spacing_m = width_m * (1.3 + 0.5 * torch.rand(count, generator=generator))
    return replace(
        state,
        usual_pose=torch.tensor([0, -0.7, 0.55, 0, -0.5, 0.5]).expand(count, -1),
        bending_mrad=_POSE_BENDING_MRAD
        * torch.randn(state.bending_mrad.shape, generator=generator),
        neighbours_m=spacing_m[:, None, None] * torch.tensor([[1, 0, 0], [-1, 0, 0], [0, -1, 0]]),
        opacity=(torch.rand(state.opacity.shape, generator=generator) < _SHADING_SHARE).float(),
    )


def _render(
    reflection: Reflection, state: MirrorState, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Each heliostat's canonical spots [H, V, P, P] and their conditions [H, V, C]."""
    count = len(state.slopes_mrad)
    each = len(reflection) // count
    pose = MirrorPose.of(reflection)
    state = state.select(torch.arange(count).repeat_interleave(each))
    # Warmth bends a mirror a little differently from one day to the next.
    daily_mrad = _DAILY_BENDING_MRAD * torch.randn(len(reflection), BENDS, generator=generator)
    windows = Windows.around(reflection, pixels=_RENDERED_PIXELS)
    renderer = Renderer.of(reflection, windows, GRID)
    spots = renderer(
        pose.slopes_mrad(state, daily_mrad), state.roughness_mrad, pose.sunlit_share(state)
    )
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    spots = normalized(frame.gather(spots, windows)) * CANONICAL_PIXELS**2
    return spots.unflatten(0, (count, each)), frame.conditions.unflatten(0, (count, each))


def as_photographed(spots: Tensor, generator: torch.Generator, flaws: float = 1.0) -> Tensor:
    """Give spots [..., P, P] the flaws of real ones: overexposed, cut off and uneven.

    The result [..., 3, P, P] holds the flux, and each pixel's overexposed and unseen share. `flaws`
    scales how often a spot is overexposed or cut off, and 0 leaves every spot as it is.
    """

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
    ceiling = peak * torch.where(
        uniform() < _OVEREXPOSED_SHARE * flaws, 1 - 0.55 * uniform() ** 1.3, 2.0
    )
    overexposed = ((spots - ceiling) / (0.04 * peak) + 0.5).clamp(0, 1)
    edge = torch.where(uniform() < _CUT_OFF_SHARE * flaws, 0.2 + 0.35 * uniform(), 2.0)
    unseen = ((ramp() - edge) * spots.shape[-1] + 0.5).clamp(0, 1)
    return torch.stack([normalized(spots.minimum(ceiling) * (1 - unseen)), overexposed, unseen], -3)
