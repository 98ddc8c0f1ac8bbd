"""A twin from a plant description: the public interface, and its power."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest
import torch
from small_plants import CENTER_M, SUN, receivers, small_plant

from heliobeam import InputError, Twin
from heliobeam.optics.windows import centroids, covariances
from heliobeam.plant.sun import Site, sun_vector


@pytest.fixture
def twin():
    return Twin.from_plant(small_plant())


def power_kw(twin, *arguments, **keywords):
    return float((twin.flux(*arguments, **keywords) * twin.receiver.areas_m2).sum())


def test_the_power_is_what_the_hand_works_out():
    plant = small_plant(receivers(12.0)[0], [[0.0, 100, 50]], soiling=0.95)
    by_hand_kw = 0.85 * 7.2 * math.cos(math.radians(20)) * 0.9 * 0.95 * 0.9**0.1
    found_kw = power_kw(Twin.from_plant(plant), sun_vector(180.0, 40.0), dni_w_m2=850)
    assert found_kw == pytest.approx(by_hand_kw, rel=1e-4)


def test_the_losses_add_up_for_each_heliostat(twin):
    aims_m, dni = twin.default_aim_points_m + torch.tensor([1.5, 0, 0]), [900, 500, 700]
    budget = twin.power_budget(SUN, aims_m, dni, active=[True, False, True])
    assert torch.allclose(budget.pop("incident"), sum(budget.values()))
    assert budget["spillage"][2] > 0.3 and budget["received"][1] == 0
    received_kw = power_kw(twin, SUN, aims_m, dni, [True, False, True])
    assert budget["received"].sum() == pytest.approx(received_kw, rel=1e-4)


def test_lists_arrays_and_tensors_give_the_same_flux_every_time(twin):
    aims_m = twin.default_aim_points_m
    first = twin.flux(SUN, aims_m, 900)
    twin.flux(sun_vector(100.0, 20.0), aims_m + 1, 900)
    assert torch.equal(twin.flux(SUN.tolist(), aims_m.double().numpy(), [900] * 3), first)
    assert torch.allclose(twin.flux([3 * SUN] * 3, list(CENTER_M), 900), first, atol=1e-4)


def test_the_flux_is_differentiable_after_a_call_in_inference_mode(twin):
    with torch.inference_mode():
        twin.flux(SUN)
    aims_m = (twin.default_aim_points_m + torch.tensor([1.8, 0, 0])).requires_grad_()
    twin.flux(SUN, aims_m).sum().backward()
    assert (aims_m.grad[:, 0] < 0).all()


@pytest.mark.parametrize("sun", [sun_vector(0.0, -10.0), [0, 0, -1], [0, 0.768, -0.64]])
def test_a_sun_below_the_horizon_gives_no_flux(twin, sun):
    assert twin.flux(sun).abs().max() == 0
    assert twin.power_budget(sun)["night"].sum() == pytest.approx(3 * 7.2)


def test_an_aim_point_beside_the_receiver_is_spillage(twin):
    assert power_kw(twin, SUN, [30.0, 0, 80]) == 0
    assert twin.power_budget(SUN, [30.0, 0, 80])["spillage"].min() > 4


def test_a_southern_plant_is_the_northern_one_turned_around(twin):
    turn = torch.tensor([-1.0, -1, 1])
    receiver = replace(twin.receiver, normal=(0.0, -0.95, -0.3))
    southern = replace(
        small_plant(receiver, (twin.positions_m * turn).tolist()), site=Site(-37, 20)
    )
    assert torch.allclose(Twin.from_plant(southern).flux(SUN * turn), twin.flux(SUN), atol=1e-3)


def test_tracking_error_lowers_the_peak(twin):
    shaky = twin.with_plant(replace(twin.plant, tracking_error_mrad=2.0))
    assert shaky.flux(SUN).max() < 0.9 * twin.flux(SUN).max()


def test_spots_are_centered_in_a_vertical_window_of_6_m():
    plant = small_plant(
        positions_m=[[0.0, 50, 0]], width_m=0.1, height_m=0.1, mirror_error_mrad=0.0
    )
    twin = Twin.from_plant(plant, spots="gaussian")
    spots = twin.spots(["H0", "H0"], [0, -1, 1], [CENTER_M] * 2)
    assert spots.shape == (2, 64, 64) and torch.allclose(spots.sum((1, 2)), torch.ones(2))
    assert centroids(spots).abs().max() < 1e-5
    sun_m = 2.22e-3 * 50 * math.sqrt(2)  # stretched upwards, as the beam climbs at 45°
    assert (6 * covariances(spots)[0].diagonal().sqrt()).tolist() == pytest.approx(
        [sun_m, sun_m * math.sqrt(2)], rel=0.01
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0, 0],), "zero vector"),
        (([180, 45],), r"sun has shape \[2\]"),
        ((SUN, [[0, 0, 50]] * 2), r"aim_points_m has shape \[2, 3\]"),
        ((SUN, [0, math.nan, 50]), "NaN"),
        ((SUN, None, -1), "between 0 and"),
        ((SUN, None, "bright"), "not an array of numbers"),
    ],
)
def test_a_slip_in_an_argument_is_refused(twin, arguments, message):
    with pytest.raises(InputError, match=message):
        twin.flux(*arguments)


def test_an_unknown_heliostat_is_named(twin):
    with pytest.raises(InputError, match="'H9'"):
        twin.spots(["H9"], SUN, CENTER_M)


def test_a_control_loop_imports_no_training_library(twin, tmp_path):
    twin.save(tmp_path / "field.twin")
    script = (
        "import sys, heliobeam as h\n"
        "h.make_controller('guarded', h.Twin.load(sys.argv[1]))\n"
        "print({'hydra', 'lightning', 'wandb', 'timm', 'albumentations'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, tmp_path / "field.twin"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"
