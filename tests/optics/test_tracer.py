"""The ray tracer against results worked out by hand, and the renderer against the tracer."""

import math
from dataclasses import replace

import pytest
import torch
from small_plants import CENTER_M, SUN, receivers, small_plant

from heliobeam.optics import tracer
from heliobeam.optics.geometry import Reflection, beam_covariance_m2
from heliobeam.optics.render import Renderer, render
from heliobeam.optics.splat import splat, splat_torch
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import Windows, covariances
from heliobeam.plant.sun import sun_vector
from heliobeam.plant.sun_shape import SunShape
from heliobeam.simulation.plant.truth import TrueField

POINT_SUN = SunShape("gaussian", sigma_mrad=1e-3)
LEVEL_M = [[0.0, 100, 50]]  # due north of the receiver, and as high


def traced_sigmas_m(plant, sun, errors_mrad, size_m=4.0):
    reflection = Reflection.of(plant, sun, torch.tensor(CENTER_M))
    windows = Windows(-reflection.direction, torch.tensor([size_m]), 256)
    image = TrueField(plant, errors_mrad).spots(torch.tensor([0]), reflection, windows, 500_000)
    return (covariances(image)[0].diagonal().sqrt() * size_m).tolist()


@pytest.mark.parametrize(
    ("shape", "sigma_mrad"),
    [(SunShape("pillbox"), 4.65 / 2), (SunShape("gaussian", 3.0), 3.0), (SunShape(), 2.22)],
)
def test_a_flawless_mirror_on_its_axis_shows_the_sun(shape, sigma_mrad):
    plant = replace(small_plant(positions_m=LEVEL_M), sun_shape=shape)
    sigmas_m = traced_sigmas_m(plant, sun_vector(180.0, 0.0), torch.zeros(1, 24, 24, 2))
    assert sigmas_m == pytest.approx([0.1 * sigma_mrad] * 2, rel=0.01)


def test_astigmatism_is_the_mirrors_size_times_one_minus_the_cosine():
    plant = replace(small_plant(positions_m=LEVEL_M), sun_shape=POINT_SUN)
    sigmas_m = traced_sigmas_m(plant, sun_vector(180.0, 80.0), torch.zeros(1, 96, 96, 2), 1.5)
    shrunk = (1 - math.cos(math.radians(40))) / math.sqrt(12)
    assert sigmas_m == pytest.approx([3.0 * shrunk, 2.4 * shrunk], rel=0.02)


def test_a_slope_error_counts_twice_and_less_across_the_plane_of_incidence():
    plant = replace(
        small_plant(positions_m=LEVEL_M, width_m=0.1, height_m=0.1), sun_shape=POINT_SUN
    )
    errors_mrad = 2 * torch.randn(1, 128, 128, 2, generator=torch.Generator().manual_seed(0))
    sigmas_m = traced_sigmas_m(plant, sun_vector(180.0, 80.0), errors_mrad)
    assert sigmas_m == pytest.approx([0.4 * math.cos(math.radians(40)), 0.4], rel=0.02)


@pytest.mark.parametrize("facet_shape", ["flat", "focused"])
def test_the_analytic_covariance_is_the_traced_one(facet_shape):
    plant = small_plant(facet_shape=facet_shape, mount="tilt_roll")
    reflection = Reflection.of(plant, sun_vector(100.0, 25.0), torch.tensor(CENTER_M))
    errors_mrad = 1.3 * torch.randn(3, 96, 96, 2, generator=torch.Generator().manual_seed(0))
    windows = Windows.around(reflection)
    spots = TrueField(plant, errors_mrad).spots(torch.arange(3), reflection, windows, 500_000)
    traced_m2, analytic_m2 = (
        covariances(spots) * windows.size_m[:, None, None] ** 2,
        beam_covariance_m2(reflection),
    )
    assert ((traced_m2 - analytic_m2).abs() < 0.03 * analytic_m2.amax((1, 2), keepdim=True)).all()


def test_the_tracer_delivers_dni_times_area_times_cosine_times_reflectivity():
    plant = replace(small_plant(receivers(10.0)[0], LEVEL_M), attenuation_per_km=0.0)
    flux_kw_m2 = TrueField.draw(plant, 0).flux(sun_vector(180.0, 60.0), torch.tensor(CENTER_M), 800)
    by_hand_kw = 0.8 * 3.0 * 2.4 * math.cos(math.radians(30)) * 0.9
    assert (flux_kw_m2 * plant.receiver.areas_m2).sum() == pytest.approx(by_hand_kw, rel=1e-4)


def test_the_compiled_tracer_equals_the_torch_one(monkeypatch):
    truth = TrueField.draw(small_plant(), 0)
    reflection = Reflection.of(truth.plant, SUN, torch.tensor(CENTER_M))
    arguments = (torch.arange(3), reflection, Windows.around(reflection), 100_000)
    compiled = truth.spots(*arguments)
    monkeypatch.setattr(tracer, "count_on_planes", tracer.count_on_planes_torch)
    assert spot_error(compiled, truth.spots(*arguments)).max() < 1e-3


@pytest.mark.parametrize("window_m", [6.0, 2.5])
def test_the_renderer_agrees_with_the_tracer_on_an_oblique_plane(window_m):
    truth = TrueField.draw(small_plant(facet_shape="flat", mount="tilt_roll"), 1)
    reflection = Reflection.of(truth.plant, SUN, torch.tensor(CENTER_M))
    windows = Windows(torch.tensor([[0.0, 1, 0]] * 3), torch.full((3,), window_m))
    traced = truth.spots(torch.arange(3), reflection, windows, 5_000_000)
    rendered = render(
        reflection, windows, truth.slope_errors_mrad.float().movedim(-1, 1), torch.zeros(3)
    )
    assert spot_error(rendered, traced).max() < 0.02
    assert spot_error(rendered.flip(-1), traced).max() > 0.1


def test_the_compiled_splat_and_its_gradients_equal_the_torch_ones():
    generator = torch.Generator().manual_seed(0)
    points = (20 * torch.rand(3, 2, 200, generator=generator) - 2).requires_grad_()
    weights = torch.rand(3, 200, generator=generator).requires_grad_()
    upstream = torch.randn(3, 16, 16, generator=generator)
    results = []
    for function in (splat, splat_torch):
        image = function(points, weights, 16)
        results.append([image, *torch.autograd.grad((image * upstream).sum(), (points, weights))])
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-4)


def test_the_renderers_gradient_in_the_roughness_is_its_slope():
    reflection = Reflection.of(small_plant(), SUN, torch.tensor(CENTER_M))
    renderer = Renderer.of(reflection, Windows.around(reflection), (12, 12))
    slopes, roughness = (
        torch.zeros(3, 2, 144, requires_grad=True),
        torch.ones(3, requires_grad=True),
    )

    def peak(roughness):
        return renderer(slopes, roughness)[:, 30:34, 28:33].sum((1, 2))

    peak(roughness).sum().backward()
    slope = (peak(roughness + 0.01) - peak(roughness - 0.01)).detach() / 0.02
    assert torch.allclose(roughness.grad, slope, rtol=0.01)
