from dataclasses import fields, replace

import pytest
import torch
from small_plants import CENTER_M, SUN, plate, receivers, small_plant

from heliobeam import Twin
from heliobeam.optics.beams import Beams, beam_frames, mistracked
from heliobeam.optics.binning import bin_beams, compiled, intercepts
from heliobeam.optics.binning import flux as binning
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.mesh_hits import first_faces, first_faces_torch
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import pixel_grid
from heliobeam.plant.receivers import CylinderReceiver, FlatReceiver, MeshReceiver
from heliobeam.simulation.plant.truth import TrueField

ONES = torch.ones(3)


def each(receivers):
    return pytest.mark.parametrize("receiver", receivers, ids=lambda receiver: receiver.type)


def beams_and_aims(receiver, positions_m=None):
    twin = Twin.from_plant(small_plant(receiver, positions_m), device="cpu")
    offsets_m = torch.tensor([[0.6, 0, 0.3], [-0.9, 0, -0.2], [0.2, 0, 0.8]])
    return twin.beams(SUN), twin.default_aim_points_m + offsets_m


@each(receivers(14.0))
def test_binning_keeps_the_power(receiver):
    beams, aims_m = beams_and_aims(receiver)
    flux_kw_m2 = bin_beams(beams, receiver, aims_m, torch.tensor([1.0, 2, 4]))
    assert (flux_kw_m2 * receiver.areas_m2).sum() == pytest.approx(7, rel=1e-4)
    assert flux_kw_m2.min() >= 0


@each(receivers(3.0))
def test_binned_spots_match_rays_traced_from_the_mirror(receiver):
    truth = TrueField.draw(small_plant(receiver, [[20.0, 120, 0]]), 0)
    aim_m = receiver.middle_m(truth.plant.field.positions_m)
    reflection = Reflection.of(truth.plant, SUN, aim_m)
    traced = truth.on_receiver(torch.tensor([0]), reflection, receiver, 700_000)
    binned = bin_beams(truth.beams(SUN, 4_000_000), receiver, aim_m, ONES[:1]) * receiver.areas_m2
    assert spot_error(binned, traced) < 0.035
    assert binned.sum() == pytest.approx(float(traced.sum()), abs=0.005)


def slopes_and_gradients(receiver, beams, aims_m):
    weights = (1.5 + (receiver.centers_m @ torch.tensor([1.0, 0.3, 0.8])).sin()) * receiver.areas_m2

    def scores(aims_m):
        return (bin_beams(beams, receiver, aims_m, ONES, torch.arange(3), 3) * weights).sum((1, 2))

    (gradients,) = torch.autograd.grad(scores(aims_m.requires_grad_()).sum(), aims_m)
    steps = 0.06 * torch.eye(3)
    slopes = [(scores(aims_m + step) - scores(aims_m - step)).detach() / 0.12 for step in steps]
    return torch.stack(slopes, -1), gradients


@each(receivers(3.0))
def test_the_gradient_in_the_aim_points_is_the_slope_even_where_light_spills(receiver):
    slopes, gradients = slopes_and_gradients(receiver, *beams_and_aims(receiver))
    assert ((gradients - slopes).norm(dim=-1) < 0.05 * slopes.norm(dim=-1).max()).all()


def test_a_cylinders_seam_keeps_power_and_gradient():
    receiver, south_m = receivers(10.0)[1], [[0.0, -60, 0], [3, -90, 0], [-4, -150, 0]]
    beams, aims_m = beams_and_aims(receiver, south_m)
    power_kw = bin_beams(beams, receiver, aims_m, ONES)[0] * receiver.areas_m2
    assert power_kw.sum() == pytest.approx(3, rel=1e-4)
    assert min(power_kw[:, 0].sum(), power_kw[:, -1].sum()) > 0.5
    slopes, gradients = slopes_and_gradients(receiver, beams, aims_m)
    assert torch.allclose(gradients, slopes, atol=0.04 * slopes.abs().max())


@each(receivers(3.0))
def test_the_compiled_kernels_equal_the_torch_path(receiver):
    beams, aims_m = beams_and_aims(receiver, [[-25.0, 60, 0], [10, 90, 0], [2, -80, 0]])
    aims_m.requires_grad_()
    power_kw, results = torch.tensor([1.0, 2, 3], requires_grad=True), []
    for function in (compiled.bin_power, binning.bin_power):
        frames, groups = beam_frames(beams.positions_m, aims_m), torch.tensor([1, 0, 1])
        maps = function(beams, receiver, frames, power_kw, torch.arange(3), groups, 2)
        score = (maps * receiver.centers_m.sum(-1).sin()).sum()
        results.append([maps, *torch.autograd.grad(score, (aims_m, power_kw))])
    for quick, plain in zip(*results, strict=True):
        assert (quick - plain).abs().max() < 5e-3 * plain.abs().max()


@each(receivers(3.0)[3:])
def test_the_memory_budget_changes_neither_flux_nor_gradient(receiver, monkeypatch):
    beams, aims_m = beams_and_aims(receiver)
    monkeypatch.setattr(compiled, "serves", lambda *_: False)
    results = []
    for budget_mb in (400, 1):
        monkeypatch.setattr(binning, "MEMORY_BUDGET_MB", budget_mb)
        flux = bin_beams(beams, receiver, aims_m.requires_grad_(), ONES)
        results.append([flux, *torch.autograd.grad(flux.square().sum(), aims_m)])
    torch.testing.assert_close(*results, rtol=1e-3, atol=1e-4)


@each(receivers(8.0))
def test_light_lands_on_the_side_that_it_is_aimed_at(receiver):
    beams, _ = beams_and_aims(receiver, [[0.0, 80, 30]] * 3)
    aims_m = receiver.middle_m(beams.positions_m) + torch.tensor([1.5, 0, 1.0])
    power_kw = bin_beams(beams, receiver, aims_m, ONES)[0] * receiver.areas_m2
    east_m, _, up_m = (power_kw[..., None] * receiver.centers_m).sum((0, 1)) / power_kw.sum()
    assert east_m == pytest.approx(1.5, abs=0.15) and up_m > CENTER_M[2] + 0.5


def test_light_on_a_cylinders_underside_or_a_planes_back_is_lost():
    flat, cylinder = receivers(10.0)[:2]
    beams, _ = beams_and_aims(cylinder, [[0.0, 25, 0], [0, -80, 0], [0, 80, 0]])
    assert intercepts(beams, cylinder, torch.tensor([0.0, 0, 44]))[0] == 0
    assert intercepts(beams, flat, torch.tensor(CENTER_M)).tolist() == pytest.approx(
        [1, 0, 1], abs=0.01
    )


def test_a_ray_counts_on_the_first_triangle_that_it_meets():
    (front, front_faces), (back, back_faces) = plate(8.0, north_m=1.0), plate(20.0)
    faces = torch.cat([back_faces, front_faces + len(back)])
    mesh = MeshReceiver(vertices_m=torch.cat([back, front]), faces=faces)
    beams, aims_m = beams_and_aims(mesh)
    power_kw = (bin_beams(beams, mesh, aims_m, ONES)[0] * mesh.areas_m2).view(2, -1).sum(-1)
    assert power_kw.tolist() == pytest.approx([0, 3], abs=1e-3)

    generator = torch.Generator().manual_seed(0)
    origins_m = torch.tensor([0.0, 10, 50]) + 6 * torch.randn(2000, 3, generator=generator)
    directions = torch.tensor([0.0, -2, 0]) + torch.randn(2000, 3, generator=generator)
    found = first_faces(mesh, origins_m, directions)
    assert torch.equal(found, first_faces_torch(mesh, origins_m, directions))
    assert 0.2 < (found >= 0).float().mean() < 0.8


def test_expected_spots_are_the_mean_over_drawn_tracking_errors():
    receiver = receivers(5.0)[0]
    beams, aims_m = beams_and_aims(receiver)
    index, generator = torch.arange(3).repeat(4000), torch.Generator().manual_seed(0)
    missed_m = mistracked(beams.positions_m[index], aims_m[index], 2.5, generator)
    drawn = bin_beams(beams.coarsened(32), receiver, missed_m, ONES[:1] / 4000, index=index)
    assert spot_error(bin_beams(beams.blurred(2.5), receiver, aims_m, ONES), drawn) < 0.02
    assert spot_error(bin_beams(beams, receiver, aims_m, ONES), drawn) > 0.15


def test_fewer_rays_keep_a_spots_width():
    beams, _ = beams_and_aims(receivers(5.0)[0])
    assert torch.allclose(beams.coarsened(12).covariance_m2, beams.covariance_m2, atol=2e-3)


def test_large_pixels_leave_no_holes_on_fine_bins():
    receiver = replace(receivers(1.0)[0], bins=(200, 200))
    beams, _ = beams_and_aims(receiver, [[0.0, 400, 0]] * 3)
    flux = bin_beams(beams.coarsened(32), receiver, torch.tensor(CENTER_M), ONES)[0]
    assert flux.min() > 0.75 * flux.max()


def gaussian_beam(position_m, pixels, sigma_m=0.5):
    """A round beam whose rays all come from `position_m`, counted into pixels exactly."""
    position_m, size_m = torch.tensor([position_m]), torch.tensor([10 * sigma_m])
    range_m = (position_m - torch.tensor(CENTER_M)).norm(dim=-1)
    per_side = torch.special.ndtr(torch.linspace(-5, 5, pixels + 1)).diff()
    slopes = pixel_grid(pixels).permute(2, 0, 1) * size_m / range_m
    spot = per_side[:, None] * per_side
    return Beams(position_m, range_m, size_m, ONES[:1], spot[None], slopes[None])


def exact_flux(beam, receiver, sigma_m=0.5):
    """The flux of a `gaussian_beam` of 1 kW at each bin's middle, by the inverse-square law."""
    axis = (torch.tensor(CENTER_M) - beam.positions_m[0]) / beam.range_m
    rays_m = receiver.centers_m - beam.positions_m[0]
    growth = rays_m @ axis / beam.range_m
    off_axis_m = (rays_m / growth[..., None] - axis * beam.range_m).norm(dim=-1)
    density = (-0.5 * (off_axis_m / sigma_m) ** 2).exp() / (2 * torch.pi * sigma_m**2)
    return density * -(rays_m * receiver.normals).sum(-1) / beam.range_m / growth**3


def fine_receivers():
    flat, _, curved, cavity, _ = receivers(5.0)[:5]
    vertices_m, faces = plate(5.0, cells=90)
    return [
        replace(flat, bins=(300, 170)),
        CylinderReceiver(center_m=CENTER_M, diameter_m=3.0, height_m=5.0, bins=(150, 400)),
        replace(curved, bins=(200, 200)),
        replace(cavity, aperture_diameter_m=8.0, diameter_m=8.0, depth_m=0.8, bins=(120, 300)),
        MeshReceiver(vertices_m=vertices_m, faces=faces),
    ]


@each(fine_receivers())
@pytest.mark.parametrize("position_m", [[0.0, 80, 50], [45.0, 40, 0], [-70.0, 30, 10]])
def test_bins_finer_than_the_pixels_show_no_stripes_at_any_angle(receiver, position_m):
    beam = gaussian_beam(position_m, pixels=48)
    flux = bin_beams(beam, receiver, torch.tensor(CENTER_M), ONES[:1])[0]
    exact = exact_flux(beam, receiver)
    exact = exact.abs() if receiver.type == "mesh" else exact.clamp_min(0)
    assert (flux - exact).abs().max() < 0.01 * exact.max()


@each(receivers(5.0)[:4])
def test_coarse_bins_hold_the_power_of_the_fine_ones_in_them(receiver):
    beams, aims_m = beams_and_aims(receiver)
    if receiver.type == "cavity":  # so that the side wall has half the rows at both sizes
        receiver = replace(receiver, depth_m=2.5)
    powers_kw = []
    for rows, columns in ((2, 3), (40, 60)):
        cut = replace(receiver, bins=(rows, columns))
        power_kw = bin_beams(beams, cut, aims_m, ONES)[0] * cut.areas_m2
        powers_kw.append(power_kw.view(2, rows // 2, 3, columns // 3).sum((1, 3)))
    torch.testing.assert_close(*powers_kw, rtol=0, atol=3e-3)


def test_a_receiver_that_is_no_sweep_is_binned_by_its_intersections():
    class Unswept(FlatReceiver):
        sweep = None

    receiver = receivers(3.0)[0]
    unswept = Unswept(**{key.name: getattr(receiver, key.name) for key in fields(receiver)})
    beams, aims_m = beams_and_aims(receiver)
    assert spot_error(*(bin_beams(beams, one, aims_m, ONES) for one in (receiver, unswept))) < 0.01


def test_a_broken_beam_gives_nan_and_not_darkness():
    receiver = receivers(3.0)[0]
    beams, aims_m = beams_and_aims(receiver)
    broken = replace(beams, spots=beams.spots * torch.tensor([1, torch.nan, 1])[:, None, None])
    assert bin_beams(broken, receiver, aims_m, ONES).isnan().all()
