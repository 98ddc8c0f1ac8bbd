from dataclasses import replace

import pytest
import torch
from small_plants import small_plant

from heliobeam.errors import InputError
from heliobeam.formats.campaign import read_campaign
from heliobeam.formats.plant.file import read_plant
from heliobeam.optics.canonical import MIRRORED_SIGNS, CanonicalFrame
from heliobeam.simulation.photographs.campaign import simulate_campaign, spread_subset
from heliobeam.simulation.photographs.random_heliostats import RandomHeliostats
from heliobeam.simulation.plant.mirrors import draw_slope_errors
from heliobeam.simulation.plant.truth import TrueField


def test_drawn_mirrors_have_the_stated_error_and_differ_in_quality():
    field = spread_subset(read_plant("juelich"), 400, 0).field
    errors_mrad = draw_slope_errors(field, torch.Generator().manual_seed(0), (36, 48))
    assert errors_mrad.std() == pytest.approx(1.3, rel=0.08)
    worst, best = errors_mrad.std((1, 2, 3)).quantile(torch.tensor([0.9, 0.1]))
    assert worst > 1.8 * best


def test_a_campaign_reads_back_with_its_truth_and_repeats_with_its_seed(tmp_path):
    truth = simulate_campaign(read_plant("juelich"), tmp_path / "a", 3, 2, seed=5)
    simulate_campaign(read_plant("juelich"), tmp_path / "b", 3, 2, seed=5)
    first, second = (read_campaign(tmp_path / name) for name in "ab")
    assert len(first.records) == 6 and first.plant.field.ids == truth.plant.field.ids
    for one, other in zip(first.records, second.records, strict=True):
        assert one.images["cropped"].read_bytes() == other.images["cropped"].read_bytes()
    assert torch.equal(TrueField.load(tmp_path / "a").slope_errors_mrad, truth.slope_errors_mrad)


def test_a_heliostat_that_sees_no_target_is_named(tmp_path):
    plant = replace(small_plant(positions_m=[[0.0, -80, 0]]), targets=read_plant("juelich").targets)
    with pytest.raises(InputError, match="faces heliostat H0"):
        simulate_campaign(plant, tmp_path)


@pytest.mark.parametrize("compact", [True, False])
def test_swapping_east_and_west_changes_only_the_signs_of_the_conditions(compact):
    seen = RandomHeliostats(8, compact, torch.Generator().manual_seed(0)).views(2, "targets")
    swap = torch.tensor([-1.0, 1, 1])
    field = replace(seen.field, positions_m=seen.field.positions_m * swap)
    swapped = replace(seen, field=field, sun=seen.sun * swap, aim_points_m=seen.aim_points_m * swap)
    first, second = (
        CanonicalFrame.of(r, field.mirror_error_mrad).conditions for r in (seen, swapped)
    )
    assert torch.allclose(first * torch.tensor(MIRRORED_SIGNS), second, atol=1e-3)
