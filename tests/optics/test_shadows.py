"""Shadows against results worked out by hand, and the twins' shadows against the tracer's."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from small_plants import CENTER_M, small_plant

from heliobeam import Twin
from heliobeam.optics import blur, landings, shading, surroundings
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import Windows
from heliobeam.plant.plant import Tower
from heliobeam.plant.receivers import FlatReceiver
from heliobeam.plant.sun import sun_vector
from heliobeam.plant.sun_shape import SunShape
from heliobeam.simulation.plant.truth import TrueField


def screen(side_m, bins=40):
    sides = {"width_m": side_m, "height_m": side_m, "bins": (bins, bins)}
    return FlatReceiver(center_m=CENTER_M, normal=(0, 1, 0), **sides)


def hillside(mount="azimuth_elevation", rows=8):
    """Crowded, unevenly placed mirrors on a slope, in the reach of a tower's shadow."""
    rng = np.random.default_rng(0)
    east_m, north_m = np.meshgrid(4.5 * np.arange(-3, 4), 45 + 4.5 * np.arange(rows))
    positions_m = np.stack([east_m, north_m, 0.03 * east_m], -1).reshape(-1, 3)
    positions_m += rng.uniform(-0.25, 0.25, positions_m.shape)
    plant = small_plant(None, positions_m.tolist(), mount=mount, facet_shape="flat")
    return replace(plant, towers=(Tower((0.0, -4.0, 0.0), 8.0, 54.0),))


def traced_clear_share(plant, reflection, index):
    return TrueField.as_stated(plant).cells(index, reflection.select(index)).clear_share


@pytest.mark.parametrize("source", ["twin", "tracer"])
def test_a_half_blocked_flat_mirror_lights_half_of_its_spot_at_full_flux(source):
    # Both face the receiver, level with it, and the nearer covers the eastern half of the other.
    sides = {"width_m": 4.0, "height_m": 4.0, "focal_length_m": 1e6, "mirror_error_mrad": 0.0}
    plant = small_plant(screen(8.0), [[0.0, 60, 50], [2, 54, 50]], **sides)
    plant = replace(plant, attenuation_per_km=0.0)
    sun, dni_w_m2 = sun_vector(180.0, 0.01), torch.tensor([1000.0, 0])
    if source == "twin":
        flux_kw_m2 = Twin.from_plant(plant).flux(sun, dni_w_m2=dni_w_m2)
    else:
        truth = TrueField.as_stated(plant)
        flux_kw_m2 = truth.traced_flux(sun, torch.tensor(CENTER_M), dni_w_m2, 1_000_000)
    east, west = flux_kw_m2[15:25, 13:17], flux_kw_m2[15:25, 23:27]
    assert west.mean() == pytest.approx(0.9, rel=0.01) and east.max() < 0.005
    assert (flux_kw_m2 * plant.receiver.areas_m2).sum() == pytest.approx(0.9 * 8, rel=0.01)


@pytest.mark.parametrize("mount", ["azimuth_elevation", "tilt_roll"])
@pytest.mark.parametrize("sun_deg", [(180, 45), (130, 20), (100, 5), (200, 2), (300, 2)])
def test_the_twins_shadows_are_the_traced_ones(mount, sun_deg):
    plant = hillside(mount)
    reflection = Reflection.of(plant, sun_vector(*map(float, sun_deg)), torch.tensor(CENTER_M))
    traced = traced_clear_share(plant, reflection, torch.arange(len(plant.field)))
    found = reflection.shadows.clear_share
    assert traced.min() < 0.8
    assert (found - traced).abs().max() < 0.03
    assert found.mean() == pytest.approx(float(traced.mean()), abs=0.003)


def test_at_two_degrees_a_mirror_is_shaded_from_beyond_a_hundred_nearer_ones():
    beside = [[x, 60.0 + y, 0] for x in (-10.0, -5, 5, 10) for y in range(0, 125, 5)]
    sizes = {"width_m": [3.0] + [4.0] * 101, "focal_length_m": 1e6}
    plant = small_plant(None, [[0.0, 120, 0], [0, 70, 0], *beside], **sizes)
    reflection = Reflection.of(plant, sun_vector(180.0, 2.0), 1e6 * sun_vector(180.0, 62.0))
    # The sun sees both mirrors at 30°, and the nearer one 50 m × sin 2° lower.
    by_hand = 50 * np.sin(np.radians(2)) / (2.4 * np.cos(np.radians(30)))
    assert reflection.shadows.lit_share[0] == pytest.approx(by_hand, abs=0.005)
    assert traced_clear_share(plant, reflection, torch.tensor([0])) == pytest.approx(
        by_hand, abs=0.01
    )


@pytest.mark.parametrize("sun_deg", [(120.0, 30.0), (250.0, 2.0), (10.0, 0.1)])
def test_the_search_misses_no_mirror_that_casts_a_shadow(monkeypatch, sun_deg):
    plant = hillside(rows=20)

    def clear():
        return Reflection.of(plant, sun_vector(*sun_deg), torch.tensor(CENTER_M)).shadows.clear

    def all_others(positions_m, _, starts_m, *rest):
        apart = torch.cdist(starts_m.double(), positions_m.double()) > 0.1
        return torch.arange(len(positions_m)).where(apart, -1)

    searched = clear()
    monkeypatch.setattr(surroundings, "search_compiled", all_others)
    assert (searched - clear()).abs().mean(-1).max() < 1e-3


def test_some_heliostats_keep_the_shadows_of_the_whole_field():
    twin, sun = Twin.from_plant(hillside()), sun_vector(110.0, 12.0)
    index = torch.tensor([30, 8, 30])
    some = Reflection.of(twin.plant, sun, twin.default_aim_points_m[index], index).shadows
    losses = twin.losses(sun)
    assert torch.allclose(some.clear_share, (losses.shading * losses.blocking)[index], atol=1e-5)


def test_a_field_in_deep_shade_gives_the_traced_flux_which_dimmed_spots_do_not():
    plant = hillside(rows=4)
    plant = replace(plant, receiver=screen(5.0, 20))
    twin, sun = Twin.from_plant(plant), sun_vector(150.0, 8.0)
    truth = TrueField.as_stated(plant)
    traced = truth.traced_flux(sun, twin.default_aim_points_m, rays=60_000)
    assert (twin.flux(sun) - traced).abs().sum() < 0.02 * traced.sum()
    assert spot_error(truth.flux(sun, twin.default_aim_points_m), traced) < 0.02
    assert spot_error(Twin.from_plant(plant, spots="gaussian").flux(sun), traced) > 0.08


def test_a_wholly_shaded_mirror_has_a_spot_and_no_power():
    plant = small_plant(positions_m=[[0.0, 30, 0]])
    twin = Twin.from_plant(replace(plant, towers=(Tower((0.0, 0.0, 0.0), 12.0, 60.0),)))
    beams = twin.beams(sun_vector(180.0, 30.0))
    assert beams.collecting_m2 == 0 and beams.spots.sum() == pytest.approx(1)
    assert beams.slopes.isfinite().all()


@pytest.mark.parametrize("side_m", [2.0, 4.0, 12.0])
def test_the_aureole_spills_as_it_does_in_a_trace(side_m):
    plant = small_plant(screen(side_m, 10), [[0.0, 100, 40]])
    plant = replace(plant, sun_shape=SunShape(circumsolar_ratio=0.1))
    twin, sun = Twin.from_plant(plant), sun_vector(160.0, 45.0)
    traced = TrueField.as_stated(plant).traced_flux(sun, twin.default_aim_points_m, rays=500_000)
    assert twin.flux(sun).sum() == pytest.approx(float(traced.sum()), rel=0.005)


def test_the_compiled_renderer_and_its_shadows_equal_the_torch_ones(monkeypatch):
    plant = replace(hillside(rows=4), sun_shape=SunShape(circumsolar_ratio=0.05))

    def spots():
        reflection = Reflection.of(plant, sun_vector(165.0, 9.0), torch.tensor(CENTER_M))
        drawn = Twin.from_plant(plant).model(None, reflection, Windows.around(reflection))
        return drawn * reflection.shadows.clear_share[:, None, None]

    compiled = spots()
    monkeypatch.setattr(surroundings, "search_compiled", surroundings.search_torch)
    monkeypatch.setattr(shading, "passing_compiled", shading.passing_torch)
    monkeypatch.setattr(blur, "look_up_compiled", blur.look_up_torch)
    monkeypatch.setattr("heliobeam.optics.render.landings_px", landings.landings_torch)
    assert (compiled - spots()).abs().sum((1, 2)).max() < 1e-3
