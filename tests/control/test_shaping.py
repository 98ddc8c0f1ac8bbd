import pytest
import torch

from heliobeam import InputError
from heliobeam.control.shaping import match_flux
from heliobeam.optics.spot_error import spot_error


def target_of(twin, sun, active):
    across, down = 0.25 + 0.4 * torch.rand(
        2, len(active), generator=torch.Generator().manual_seed(0)
    )
    return twin.flux(sun, twin.receiver.aim_surface(across, down), 900.0, active)


@pytest.mark.parametrize("kind", ["flat", "cylinder"])
def test_a_map_from_half_of_the_field_is_matched_in_shape_and_power(make_twin, sun, kind):
    twin = make_twin(40, kind)
    target, beams = target_of(twin, sun, torch.arange(40) % 2 == 0), twin.beams(sun)
    shaped = match_flux(beams, twin.receiver, target, beams.power_kw(900.0), iterations=100)
    flux = twin.flux(sun, shaped.aim_points_m, 900.0, shaped.active)
    assert shaped.error == pytest.approx(float(spot_error(flux, target)), abs=1e-4)
    assert shaped.error < 0.04 and 15 <= shaped.active.sum() <= 25
    assert float(flux.sum()) == pytest.approx(float(target.sum()), rel=0.03)


def test_a_relative_target_is_matched_with_every_heliostat(twin, sun):
    target, beams = 1e-3 * target_of(twin, sun, torch.ones(30)), twin.beams(sun)
    power_kw = beams.power_kw(900.0)
    shaped = match_flux(beams, twin.receiver, target, power_kw, relative=True)
    assert shaped.active.all() and shaped.error < 0.04


@pytest.mark.parametrize("target", [torch.zeros(12, 12), torch.ones(3, 3), -torch.ones(12, 12)])
def test_an_unusable_target_is_refused(twin, sun, target):
    with pytest.raises(InputError, match="target flux"):
        match_flux(twin.beams(sun), twin.receiver, target, torch.ones(30))
