"""The AFD that holds until the next command, against the simulated receiver's own."""

import numpy as np
import pytest
from salt_plants import small_salt_plant

from heliobeam import Twin, make_controller
from heliobeam.control.controllers.guarded.heat.safe_afd import FlowOutlook, SaltState
from heliobeam.simulation.plant.salt_receiver import SaltSettings, SimulatedSaltReceiver

STEADY_KW_M2 = 350.0


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    return Twin.from_plant(small_salt_plant(tmp_path_factory.mktemp("salt")), "cpu", "gaussian")


@pytest.mark.parametrize("light", [0.3, 1.3])
def test_it_holds_whether_the_salt_cools_or_warms(twin, light):
    shape = twin.receiver.shape
    held = SaltSettings(full_flow_s=1000)
    plant = SimulatedSaltReceiver(twin, held, np.full(shape, np.inf), np.random.default_rng(0))
    plant.absorb(np.array([0.0, 60.0]), np.full((2, *shape), STEADY_KW_M2))
    state = SaltState(twin.salt_receiver, plant.leaving_c, 290.0, plant.losses, error_k=3.0)
    flow = FlowOutlook(plant.flow_kg_s, plant.flow_kg_s, lag_s=10.0)
    steady, dimmest, brightest = (np.full(shape, STEADY_KW_M2 * f).ravel() for f in (1, 0.3, 1.3))
    safe_kw_m2 = state.safe_afd_kw_m2(flow, dimmest, brightest, horizon_s=8.0)

    flux_kw_m2 = np.minimum(light * steady, safe_kw_m2).reshape(shape)
    true_kw_m2 = plant.absorb(np.arange(60.0, 69.0), np.tile(flux_kw_m2, (9, 1, 1))).min(0).ravel()
    assert (safe_kw_m2 < 1.005 * true_kw_m2).all()
    assert (safe_kw_m2 > 0.96 * true_kw_m2).any()
    assert (state.safe_afd_kw_m2(flow, steady, steady, 8.0) > 1.03 * true_kw_m2).any()


@pytest.mark.parametrize(("clear_kw_m2", "is_cloud"), [(200.0, True), (300.0, False)])
def test_a_dip_in_the_light_is_a_cloud_unless_new_beams_explain_it(twin, clear_kw_m2, is_cloud):
    flow = make_controller("guarded", twin).heat.flow
    bins = np.ones(twin.receiver.shape).ravel()
    flow.take_light(0.0, 200.0 * bins, 200.0 * bins)
    flow.take_light(7.5, 0.8 * clear_kw_m2 * bins, clear_kw_m2 * bins)
    assert (flow.light_left < 0.8) == is_cloud
