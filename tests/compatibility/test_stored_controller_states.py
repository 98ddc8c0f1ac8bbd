"""`guarded` carries on from the states that each release saved.

Each was saved after four steps of 7.5 s under the sun and the DNI below, with a perfect flux sensor
and the twin itself as the plant. For `controller-bad-fit.state`, the northern half of the field was
shaded in the first flux map alone. Release 0.1.0 took that for a change in the beams.
"""

from pathlib import Path

import pytest

from heliobeam import InputError, Observation, Twin, make_controller
from heliobeam.plant.sun import sun_vector

RELEASE = Path(__file__).parent / "0.1.0"
SUN = sun_vector(180.0, 55.0)
DNI_W_M2 = 950.0
STEP_S = 7.5
STEPS_BEFORE_SAVING = 4
SOUND_STATES = sorted({RELEASE / "controller.state", *RELEASE.parent.glob("*/controller.state")})
BAD_FIT_STATE = RELEASE / "controller-bad-fit.state"


def carry_on(state, plant, steps=4):
    """The twin, and the flux [R, C] after some more steps from a stored state."""
    twin = Twin.from_plant(plant, spots="gaussian")
    controller = make_controller("guarded", twin, step_s=STEP_S, deadline_s=1e9)
    controller.load_state(state)
    flux_kw_m2 = None
    for step in range(STEPS_BEFORE_SAVING, STEPS_BEFORE_SAVING + steps):
        command = controller.step(Observation(STEP_S * step, SUN, DNI_W_M2, flux_kw_m2))
        flux_kw_m2 = twin.flux(SUN, command.aim_points_m, DNI_W_M2, command.active)
    return twin, flux_kw_m2


@pytest.mark.parametrize("state", SOUND_STATES, ids=lambda path: path.parent.name)
def test_a_sound_state_carries_on_close_to_the_afd(state):
    twin, flux_kw_m2 = carry_on(state, "small")
    assert 0.8 < (flux_kw_m2 / twin.receiver.afd_map_kw_m2).max() < 1.01


def test_a_state_with_a_bad_fit_is_recovered_from():
    """Release 0.1.0 stays 79% over the AFD from this state, and gives 8.3 MW."""
    twin, flux_kw_m2 = carry_on(BAD_FIT_STATE, RELEASE / "surround.yaml", steps=12)
    assert (flux_kw_m2 / twin.receiver.afd_map_kw_m2).max() < 1.01
    assert (flux_kw_m2 * twin.receiver.areas_m2).sum() > 11_000


def test_a_state_of_another_plant_is_refused():
    controller = make_controller("guarded", Twin.from_plant("small"))
    with pytest.raises(InputError, match="controller-bad-fit.state"):
        controller.load_state(BAD_FIT_STATE)
