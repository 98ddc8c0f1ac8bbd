from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from small_plants import SUN, small_plant

from heliobeam.optics.geometry import Reflection
from heliobeam.optics.losses import field_losses
from heliobeam.plant.plant import Tower
from heliobeam.plant.sun import sun_vector


def losses(plant, sun, aim_m):
    return field_losses(plant, Reflection.of(plant, sun, torch.as_tensor(aim_m)))


def test_a_mirror_half_behind_another_is_half_shaded_and_loses_that_half_only_once():
    # Sun and aim lie level to the south, so both mirrors stand upright.
    plant = small_plant(positions_m=[[0.0, 100, 0], [1.5, 105, 0]], focal_length_m=1e6)
    found = losses(plant, sun_vector(180.0, 1e-3), [0.0, -1e6, 0])
    assert found.shading.tolist() == pytest.approx([1, 0.5], abs=0.01)
    assert found.blocking.tolist() == pytest.approx([1, 1], abs=0.01)


def test_a_beam_is_blocked_by_the_mirror_in_front():
    plant = small_plant(positions_m=[[0.0, 100, 0], [1.0, 110, 0]], focal_length_m=1e6)
    found = losses(plant, sun_vector(180.0, 60.0), [0.0, -1e6, 0])
    assert found.shading.tolist() == [1, 1]
    assert found.blocking.tolist() == pytest.approx([1, 1 / 3], abs=0.01)


def test_the_tower_shades_as_far_as_its_shadow_reaches():
    plant = small_plant(positions_m=[[0.0, 40, 0], [0, 70, 0], [15, 40, 0]])
    plant = replace(plant, towers=(Tower((0.0, 0.0, 0.0), 8.0, 55.0),))
    found = losses(plant, sun_vector(180.0, 45.0), [0.0, 0, 50])
    assert found.shading.tolist() == [0, 1, 1] and found.blocking.tolist() == [1, 1, 1]


def test_a_kilometre_of_air_takes_a_tenth():
    found = losses(small_plant(positions_m=[[0.0, 1000, 50]]), SUN, [0.0, 0, 50])
    assert found.attenuation == pytest.approx(0.9)


def test_losses_do_not_depend_on_the_batch_size(monkeypatch):
    plant = small_plant(
        positions_m=[[4.0 * x, 60 + 4.0 * y, 0] for x in range(6) for y in range(6)]
    )
    whole = losses(plant, sun_vector(120.0, 15.0), [0.0, 0, 20])
    monkeypatch.setattr("heliobeam.optics.losses._MIRRORS_AT_ONCE", 5)
    assert torch.allclose(
        losses(plant, sun_vector(120.0, 15.0), [0.0, 0, 20]).efficiency, whole.efficiency
    )
    assert whole.shading.min() < 0.8 and whole.blocking.min() < 0.9


@pytest.mark.parametrize("name", ["flat-daggett-50", "radial-daggett-250"])
def test_cosine_and_blocking_agree_with_solarpilot(real_data, name):
    table = pd.read_csv(real_data / "layouts" / f"solarpilot-{name}.csv", index_col=False)
    positions_m, aims_m = (
        torch.tensor(table[[f"{kind}-{axis}" for axis in "xyz"]].to_numpy()).float()
        for kind in ("Pos", "Aim")
    )
    size = {
        "width_m": 12.2,
        "height_m": 12.2,
        "focal_length_m": (aims_m - positions_m).norm(dim=-1),
    }
    found = losses(
        small_plant(None, positions_m.tolist(), **size), sun_vector(192.65, 78.32), aims_m
    )
    cosine_error = np.abs(found.cosine.numpy() - table["Cosine eff"]).max()
    ours, theirs = 1 - found.blocking.numpy(), 1 - table["Blocking"].to_numpy()
    correlation, ratio = np.corrcoef(ours, theirs)[0, 1], ours.sum() / theirs.sum()
    print(f"cosine within {cosine_error:.5f}, correlation {correlation:.3f}, total × {ratio:.3f}")
    assert cosine_error < 0.001 and correlation > 0.85 and 0.6 < ratio < 1.4
