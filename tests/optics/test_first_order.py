"""The optics inside the networks agree with the ray tracer."""

import pytest
import torch
from torch.nn import functional

from heliobeam.models.mirror_reader import Mirror
from heliobeam.optics.canonical import CanonicalFrame
from heliobeam.optics.first_order import COARSE_GRID, FirstOrderOptics
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.tracer import Cells, ImagePlanes, trace_images
from heliobeam.optics.windows import Windows
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors


@pytest.mark.parametrize("compact", [True, False])
def test_a_mirrors_spot_follows_from_the_conditions_alone(compact):
    generator = torch.Generator().manual_seed(3)
    heliostats = RandomHeliostats(4, compact, generator)
    errors_mrad = draw_slope_errors(heliostats.field, generator)
    reflection = heliostats.views(1, "targets")
    windows = Windows.around(reflection)
    cells = Cells.of(reflection, errors_mrad)
    planes = ImagePlanes.of(cells.centroids_m(reflection.aim_points_m, windows.normals), windows)
    traced = trace_images(cells, reflection.sun_shape, planes, 500_000, generator)
    stated_mrad = reflection.field.mirror_error_mrad
    frame = CanonicalFrame.of(reflection, stated_mrad)
    optics = FirstOrderOptics.of(frame.conditions[:, None])
    coarse_mrad = functional.adaptive_avg_pool2d(errors_mrad.movedim(-1, 1), COARSE_GRID)
    slopes = coarse_mrad.flatten(2) / stated_mrad[:, None, None]
    finer_mrad = (
        errors_mrad.square().mean((1, 2, 3)) - coarse_mrad.square().mean((1, 2, 3))
    ).sqrt()

    def error(slopes):
        spots = Mirror(slopes, finer_mrad / stated_mrad).spots(optics)[:, 0]
        return spot_error(spots.clamp_min(0), frame.gather(traced, windows)).median()

    assert error(slopes) < 0.07 and error(-slopes) > 2 * error(slopes)
