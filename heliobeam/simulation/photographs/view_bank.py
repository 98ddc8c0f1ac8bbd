"""Simulated heliostats, each seen under many conditions, for the generators to learn from."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from heliobeam.models.slope_prior import GRID
from heliobeam.optics.canonical import CANONICAL_PIXELS, CONDITIONS, CanonicalFrame
from heliobeam.optics.first_order import COARSE_GRID, SHADE_GRID
from heliobeam.optics.geometry import Reflection, inverse
from heliobeam.optics.render import Renderer
from heliobeam.optics.spot_error import normalized
from heliobeam.optics.windows import Windows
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
# The blur wraps around, so spots are rendered with this share of their window added on each side.
_MARGIN_SHARE = 1 / 8
# The standard deviations of a mirror's bending with its pose, and from one day to the next.
_POSE_BENDING_MRAD = 0.07
_DAILY_BENDING_MRAD = 0.03
# The share of the places beside and before a mirror at which a neighbour shades it.
_SHADING_SHARE = 0.3
# The mirror error that sizes the window is only an estimate. Its logarithm has these errors.
_ESTIMATE_BIAS = 0.2
_ESTIMATE_SPREAD = 0.4


@dataclass(frozen=True)
class ViewBank:
    """V views of each of H heliostats: first CONTEXT_VIEWS of context, then the queries.

    `spots` [H, V, P, P] have a mean of 1, and are in float16. `conditions` are [H, V, C]. `slopes`
    [H, 2, *COARSE_GRID] are the true mirrors, in units of the mirror error that sizes the windows.
    `shade` [H, V, *SHADE_GRID] is the share of the sun that neighbours take from them.
    """

    spots: Tensor
    conditions: Tensor
    slopes: Tensor
    shade: Tensor

    def __len__(self) -> int:
        return len(self.spots)


def simulated_views(
    heliostats: int, case: int, seed: int, pixels: int = CANONICAL_PIXELS
) -> ViewBank:
    """Draw heliostats, three in four of them like Jülich's, and render their views."""
    generator = torch.Generator().manual_seed(seed)
    shape = (heliostats, CONTEXT_VIEWS + QUERY_VIEWS)
    bank = ViewBank(
        spots=torch.empty(*shape, pixels, pixels, dtype=torch.float16),
        conditions=torch.empty(*shape, CONDITIONS),
        slopes=torch.empty(heliostats, 2, *COARSE_GRID),
        shade=torch.empty(*shape, *SHADE_GRID, dtype=torch.float16),
    )
    for batch, rows in enumerate(track(torch.arange(heliostats).split(_BATCH), "Simulating spots")):
        drawn = RandomHeliostats(len(rows), batch % 4 != 3, generator)
        errors_mrad = draw_slope_errors(drawn.field, generator, GRID).movedim(-1, 1)
        guess = _ESTIMATE_BIAS + _ESTIMATE_SPREAD * torch.randn(len(rows), generator=generator)
        stated_mrad = (errors_mrad.square().mean((1, 2, 3)).sqrt() * guess.exp()).clamp(0.5, 6)
        drawn.field = replace(drawn.field, mirror_error_mrad=stated_mrad)
        state = _mirror_states(errors_mrad.flatten(2), drawn.field.width_m, generator)
        counts = (CONTEXT_VIEWS, QUERY_VIEWS)
        parts = [
            _render(drawn.views(each, where), state, pixels, generator)
            for each, where in zip(counts, CASES[case], strict=True)
        ]
        spots, conditions, shade = (torch.cat(kind, 1) for kind in zip(*parts, strict=True))
        bank.spots[rows] = spots.half()
        bank.conditions[rows] = conditions
        bank.shade[rows] = shade.half()
        coarse_mrad = functional.adaptive_avg_pool2d(errors_mrad, COARSE_GRID)
        bank.slopes[rows] = coarse_mrad / stated_mrad.view(-1, 1, 1, 1)
    return bank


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
    reflection: Reflection, state: MirrorState, pixels: int, generator: torch.Generator
) -> list[Tensor]:
    """The spots, the conditions and the shade of each heliostat's views, as in a `ViewBank`."""
    count = len(state.slopes_mrad)
    each = len(reflection) // count
    pose = MirrorPose.of(reflection)
    state = state.select(torch.arange(count).repeat_interleave(each))
    # Warmth bends a mirror a little differently from one day to the next.
    daily_mrad = _DAILY_BENDING_MRAD * torch.randn(len(reflection), BENDS, generator=generator)
    frame = CanonicalFrame.of(reflection, reflection.field.mirror_error_mrad)
    margin = round(_MARGIN_SHARE * pixels)
    windows = Windows(-reflection.direction, torch.ones(len(reflection)), pixels + 2 * margin)
    warp = inverse(frame.to_window(windows)) * pixels / windows.pixels
    sunlit = pose.sunlit_share(state)
    spots = Renderer.of(reflection, windows, GRID, warp)(
        pose.slopes_mrad(state, daily_mrad), state.roughness_mrad, sunlit
    )
    spots = normalized(spots[:, margin:-margin, margin:-margin].clamp_min(0)) * pixels**2
    shade = 1 - functional.avg_pool2d(sunlit.unflatten(-1, GRID), GRID[0] // SHADE_GRID[0])
    return [part.unflatten(0, (count, each)) for part in (spots, frame.conditions, shade)]
