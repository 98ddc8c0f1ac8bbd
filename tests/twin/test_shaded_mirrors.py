"""Learned twins among neighbours, on ray-traced spots with real shadows."""

from dataclasses import replace

import pytest
import torch
from small_plants import CENTER_M, small_plant

from heliobeam import Twin
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import Windows
from heliobeam.plant.sun import sun_vector
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.mirror_state import MirrorState
from heliobeam.twin.spot_models import load_spot_model

# The first heliostat has one close by on each side, and one in front.
PLANT = small_plant(
    None, [[0.0, 60, 0], [4, 60, 0], [-4, 60, 0], [0.8, 55.5, 0]], facet_shape="flat"
)
TRUTH = TrueField.draw(PLANT, 3)
CONTEXT_DEG = [(180, 60), (140, 50), (225, 45), (95, 14), (170, 12)]
TEST_DEG = [(262, 12), (100, 10), (190, 10)]


def traced(suns_deg, in_the_open=False):
    """The first heliostat's true spots, with the plant's geometry."""
    index = torch.zeros(len(suns_deg), dtype=torch.long)
    suns = torch.stack([sun_vector(*map(float, sun)) for sun in suns_deg])
    reflection = Reflection.of(PLANT, suns, torch.tensor(CENTER_M), index)
    windows = Windows.around(reflection)
    true = replace(reflection, surroundings=None) if in_the_open else reflection
    flux = TRUTH.spots(index, true, windows, 1_000_000)
    none = torch.zeros_like(flux, dtype=torch.bool)
    return CalibrationSpots(reflection, windows, flux, none, none, index, 1)


def alone(spots):
    return replace(spots, reflection=replace(spots.reflection, surroundings=None))


@pytest.fixture(scope="module")
def surface():
    return load_spot_model("surface")


def test_the_fit_takes_its_shadows_from_the_layout_and_learns_no_second_one(surface):
    context, test = traced(CONTEXT_DEG), traced(TEST_DEG)
    assert test.reflection.shadows.clear_share.max() < 0.8
    codes = surface.encode(context)
    without_layout = surface.predict(surface.encode(alone(context)), alone(test))
    assert not MirrorState.of(codes).opacity.any()
    assert (
        test.errors(surface.predict(codes, test)).max() < 0.08 < test.errors(without_layout).mean()
    )


def test_neighbours_that_were_stowed_for_the_photographs_do_not_spoil_the_mirror(surface):
    codes = surface.encode(traced(CONTEXT_DEG, in_the_open=True))
    test = traced([(160, 55), (210, 50)])
    assert test.errors(surface.predict(codes, test)).max() < 0.05


def test_a_shadow_that_a_stored_twin_learned_is_not_counted_again(surface):
    test = traced([(100, 10)])
    plain = MirrorState.rigid(torch.ones(1), torch.zeros(1, 2, 36 * 48))
    east = replace(
        plain,
        neighbours_m=torch.tensor([[[4.0, 0, 0]] * 3]),
        opacity=torch.tensor([[1.0, 0, 0]]),
    )
    learned_and_real = surface.predict(east.codes, test)
    assert spot_error(learned_and_real, surface.predict(plain.codes, test)) < 0.04
    assert spot_error(learned_and_real, surface.predict(plain.codes, alone(test))) > 0.15


@pytest.mark.parametrize(
    "generator", ["joined", "surface", "transformer", "deflectometry", "ideal", "rendered"]
)
def test_every_twin_with_a_mirror_cuts_its_shadow_out_and_leaves_the_rest_in_place(generator):
    # Flat mirrors face the receiver, level with it. The nearer hides the other's eastern half.
    positions_m = [[0.0, 40, 50], [1.5, 35, 50]]
    plant = small_plant(None, positions_m, focal_length_m=1e6, mirror_error_mrad=0.5)
    model = load_spot_model(generator)
    twin = replace(Twin.from_plant(plant), model=model, codes=torch.zeros(2, model.code_size))
    spot = twin.beams(sun_vector(180.0, 0.01)).spots[0]
    assert spot[:, :29].sum() < 0.003
