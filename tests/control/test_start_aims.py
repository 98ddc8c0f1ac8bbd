"""Controllers that are given aim points to start from."""

from dataclasses import replace

import pytest
import torch

from heliobeam import InputError, Observation, Twin, make_controller
from heliobeam.plant.sun import sun_vector

SUN = sun_vector(180, 45)


@pytest.fixture(scope="module")
def twin():
    return Twin.from_plant("small", "cpu")


def spread_aims_m(twin):
    fractions = 0.3 + 0.4 * torch.rand(2, len(twin.ids), generator=torch.Generator().manual_seed(0))
    return twin.receiver.aim_surface(*fractions)


def with_afd(twin, afd_kw_m2):
    receiver = replace(twin.receiver, afd_kw_m2=afd_kw_m2)
    return replace(twin, plant=replace(twin.plant, receiver=receiver))


@pytest.mark.parametrize("name", ["guarded", "fixed", "daps", "soc"])
def test_the_first_command_is_the_given_one(twin, name):
    aims_m = spread_aims_m(twin)
    active = torch.arange(len(aims_m)) != 3
    controller = make_controller(name, with_afd(twin, 1e5))
    controller.start_from(aims_m, active)
    command = controller.step(Observation(time_s=0.0, sun=SUN, dni_w_m2=900.0))
    assert torch.equal(command.active, active)
    assert torch.equal(command.aim_points_m[active], aims_m[active])


def test_guarded_keeps_the_afd_from_aim_points_that_would_not_and_then_regains_the_power(twin):
    central_m = twin.default_aim_points_m
    afd_kw_m2 = 0.4 * float(twin.flux(SUN, central_m, 900.0).max())
    started, own = (make_controller("guarded", with_afd(twin, afd_kw_m2)) for _ in range(2))
    started.start_from(central_m)
    for step in range(6):
        seen = Observation(time_s=7.5 * step, sun=SUN, dni_w_m2=900.0)
        command, usual = (c.step(seen) for c in (started, own))
        assert twin.flux(SUN, command.aim_points_m, 900.0 * command.active).max() <= afd_kw_m2
    assert command.power_mw > 0.97 * usual.power_mw


def test_aim_points_that_cannot_be_used_are_refused(twin):
    with pytest.raises(InputError, match="cannot start"):
        make_controller("saps", twin).start_from(spread_aims_m(twin))
    with pytest.raises(InputError, match="finite aim points"):
        make_controller("fixed", twin).start_from(spread_aims_m(twin)[1:])
