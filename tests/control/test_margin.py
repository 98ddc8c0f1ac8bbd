from dataclasses import replace

import pytest
import torch
from small_plants import SUN, receivers, small_plant

from heliobeam import Twin
from heliobeam.control.margin import UncertainField
from heliobeam.evaluation.flux.traced_field import TracedField
from heliobeam.simulation.plant.truth import TrueField

COUNT = 16
AFD_KW_M2 = torch.full((24, 20), 100.0)


@pytest.fixture(scope="module")
def plant():
    positions_m = [[12.0 * (n % 4) - 18, 80.0 + 15 * (n // 4), 0] for n in range(COUNT)]
    return small_plant(receivers(4.0)[0], positions_m)


def spread_aims_m(plant):
    steps = torch.arange(COUNT)
    return plant.receiver.aim_surface(0.3 + steps % 4 * 0.13, 0.3 + steps // 4 * 0.13)


def risk(plant, expected_error, tracking_mrad, afd_kw_m2=AFD_KW_M2, dni_w_m2=900.0):
    twin = Twin.from_plant(replace(plant, tracking_error_mrad=tracking_mrad), "cpu")
    beams, errors = twin.beams(SUN), torch.full((COUNT,), expected_error)
    uncertain = UncertainField(beams, plant.receiver, errors, twin.tracking_error_mrad)
    return uncertain.risk(spread_aims_m(plant), beams.power_kw(dni_w_m2), afd_kw_m2)


def traced_peak(truth, tracking_mrad):
    field = TracedField(truth, torch.arange(COUNT), SUN, 900.0, 70_000)
    drawn_kw_m2 = field.flux(spread_aims_m(truth.plant), tracking_mrad, 1000, 0).drawn_kw_m2
    return float((drawn_kw_m2 / AFD_KW_M2).amax((1, 2)).quantile(0.99))


def test_a_twin_without_error_and_a_dark_field_need_no_margin(plant):
    assert risk(plant, 0.0, 0.0).margin_needed == pytest.approx(0, abs=1e-3)
    assert risk(plant, 0.25, 1.0, dni_w_m2=0.0).margin_needed == 0


def test_the_worst_case_of_tracking_errors_is_that_of_traced_beams(plant):
    found = risk(plant, 0.0, 1.5)
    assert found.margin_needed > 0.1
    assert found.worst_case == pytest.approx(traced_peak(TrueField.as_stated(plant), 1.5), rel=0.04)


def test_the_margin_of_a_plant_files_twin_covers_flawed_mirrors(plant):
    found = risk(plant, float(Twin.from_plant(plant).expected_error[0]), 0.0)
    peaks = [traced_peak(TrueField.draw(plant, seed), 0.0) for seed in range(6)]
    assert found.planned < max(peaks) < found.worst_case < 1.5 * found.planned


def test_a_bin_that_allows_no_flux_does_not_spoil_the_margin(plant):
    afd_kw_m2 = AFD_KW_M2.clone()
    afd_kw_m2[0] = 0
    assert risk(plant, 0.1, 0.0, afd_kw_m2) == risk(plant, 0.1, 0.0)
