"""A program written against the Python API of release 0.1.0 keeps working."""

from datetime import datetime

import pytest
import torch

from heliobeam import Command, InputError, Observation, Twin, make_controller
from heliobeam.optics.beams import mistracked
from heliobeam.optics.binning import bin_beams
from heliobeam.plant.sun import sun_angles_deg, sun_at, sun_vector

SUN = sun_vector(azimuth_deg=180.0, elevation_deg=55.0)
GRID = {"rows": 3, "columns": 3, "groups": 10}
# Every name and setting in the release's configs/controller/, with a value that it took.
CONTROLLERS = {
    "guarded": {
        "sigmas": 3,
        "sensor_noise": 0.02,
        "max_cloud_speed_m_s": 20,
        "cloud_edge_error_m": 60,
        "clear_dni_w_m2": 950,
        "max_turn_deg": 0.5,
        "min_gain": 0.0005,
        "turn_cost": 0.005,
        "deadline_s": 1e9,
        "grid": GRID,
    },
    "soc": {
        "form": "weighted_flux",
        "gain": 0.5,
        "penalty": 100,
        "dead_band": 0.05,
        "scale": 2,
        "weight_limits": [0.5, 1.2],
        "headroom": 0.05,
        "feed_forward": True,
        "grid": GRID,
        "optimizer": "priced",
    },
    "fixed": {"penalty": 100, "grid": GRID, "optimizer": {"name": "priced", "sweeps": 4}},
    "daps": {"penalty": 100, "grid": GRID, "optimizer": "priced"},
    "saps": {"k": 2},
    "mpc": {"horizon": 1, "max_turn_deg": 0.157, "feedback": 1, "groups": 10},
    "swarm": {"groups": 10},
    "static": {"groups": 10},
}
LOSSES = {"cosine", "shading", "reflectivity", "soiling", "blocking", "attenuation", "spillage"}


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("api") / "field.twin")
    Twin.from_plant("small").save(path)
    return Twin.load(path, device="cpu")


def test_bad_input_is_a_value_error():
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError):
        Twin.load("no such.twin")


def test_the_sun_comes_from_a_time_or_from_its_angles(twin):
    noon = sun_at(twin.plant.site, datetime.fromisoformat("2025-06-21T12:00+02:00"))
    assert noon.shape == (3,) and noon[0] > 0 and noon[2] > 0
    assert list(map(float, sun_angles_deg(SUN))) == pytest.approx([180.0, 55.0], abs=1e-3)


def test_a_twin_has_its_attributes(twin):
    receiver = twin.receiver
    assert len(twin.ids) == 100 and list(twin.without_images) == list(twin.ids)
    assert twin.positions_m.shape == twin.default_aim_points_m.shape == (100, 3)
    assert twin.expected_error.shape == twin.image_counts.shape == (100,)
    assert receiver.centers_m.shape == receiver.normals.shape == (50, 50, 3)
    assert receiver.areas_m2.shape == receiver.afd_map_kw_m2.shape == (50, 50)
    assert len(set(twin.needing_photographs(count=3)) & set(twin.ids)) == 3
    assert twin.generator == "rendered" and isinstance(twin.provenance, dict)


def test_a_twin_gives_spots_flux_and_a_power_budget(twin):
    aims_m = twin.default_aim_points_m
    assert twin.spots(twin.ids[:4], SUN, aims_m[:4]).shape == (4, 64, 64)
    spots = twin.spots(twin.ids[:4], SUN.expand(4, 3), aims_m[:4].tolist(), window_m=None)
    assert spots.sum((1, 2)).tolist() == pytest.approx([1] * 4, rel=1e-3)

    active = torch.arange(100) < 50
    flux_kw_m2 = twin.flux(SUN, aims_m.numpy(), dni_w_m2=[850] * 100, active=active)
    budget_kw = twin.power_budget(SUN, aims_m, dni_w_m2=850, active=active)
    assert {"incident", "received"} | LOSSES <= set(budget_kw)
    power_kw = (flux_kw_m2 * twin.receiver.areas_m2).sum()
    assert float(budget_kw["received"].sum()) == pytest.approx(float(power_kw), rel=1e-3)


def test_the_beams_of_one_sun_can_be_binned_apart(twin):
    beams = twin.beams(SUN)
    aims_m = twin.default_aim_points_m
    flux_kw_m2 = bin_beams(beams, twin.receiver, aims_m, beams.power_kw(850))[0]
    torch.testing.assert_close(flux_kw_m2, twin.flux(SUN, aims_m, 850), rtol=1e-3, atol=1e-2)


def test_single_cases_of_tracking_error_can_be_drawn(twin):
    aims_m = twin.default_aim_points_m
    hit_m = mistracked(twin.positions_m, aims_m, 1.0, torch.Generator().manual_seed(0))
    assert hit_m.shape == aims_m.shape and not torch.equal(hit_m, aims_m)


def test_the_flux_is_differentiable_in_the_aim_points(twin):
    aims_m = (twin.default_aim_points_m + 0.05).requires_grad_()
    twin.flux(SUN, aims_m, 850).square().mean().backward()
    assert aims_m.grad.abs().sum() > 0


@pytest.mark.parametrize("name", CONTROLLERS)
def test_a_controller_takes_its_settings_and_every_part_of_an_observation(twin, name):
    controller = make_controller(name, twin, step_s=7.5, seed=1, **CONTROLLERS[name])
    observation = Observation(
        time_s=0.0,
        sun=SUN.tolist(),
        dni_w_m2=850.0,
        flux_kw_m2=None,
        flux_age_s=0.0,
        dni_age_s=0.0,
        cloud_velocity_m_s=[5.0, 0.0],
        dni_forecast_w_m2=850.0,
        power_setpoint_mw=0.3,
        afd_kw_m2=60.0,
        available=[True] * 100,
    )
    command = controller.step(observation)
    assert isinstance(command, Command) and isinstance(command.reason, str)
    assert command.aim_points_m.shape == (100, 3) and command.active.shape == (100,)
    for power_mw in (command.power_mw, command.bound_mw):
        assert power_mw is None or power_mw >= 0
