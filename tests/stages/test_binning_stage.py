import pytest
import torch

from heliobeam import Twin
from heliobeam.commands.dispatch import run_verb
from heliobeam.formats.storage.weights import load_weights
from heliobeam.formats.tables.aims import read_aims
from heliobeam.optics.spot_error import spot_error
from heliobeam.plant.sun import sun_vector
from heliobeam.stages.binning import _plateau


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("binning")
    small = ["steps=40", "settings.heliostats=40", "settings.plant=small"]
    run_verb("train", ["stage=binning", *small, f"out={out}"])
    return out


def test_the_binning_stage_lowers_the_error_under_suns_that_it_did_not_train_on(out):
    curve = load_weights(out / "binning.safetensors").info["curve"]
    assert curve[-1]["val_error"] < 0.7 * curve[0]["val_error"]


def test_its_table_holds_the_learned_aim_points_and_shapes_the_whole_fields_flux(out):
    weights = load_weights(out / "binning.safetensors")
    twin = Twin.from_plant("small", "cpu")
    aims_m, active = read_aims(out / "aims.csv", twin.ids)
    trained = twin.plant.field.index_of(weights.settings["ids"])
    assert active.all() and len(trained) == 40 < len(aims_m)
    assert torch.allclose(aims_m[trained], weights.state["points_m"], atol=1e-3)
    sun = sun_vector(180, 50)
    shaped, central = (
        spot_error(twin.flux(sun, points_m), _plateau(twin.receiver))
        for points_m in (aims_m, twin.default_aim_points_m)
    )
    assert shaped < 0.5 * central


def test_predict_and_control_take_its_table(out):
    aims = f"aims={out / 'aims.csv'}"
    run_verb("predict", ["plant=small", "time=2025-06-21T12:00Z", aims, f"out={out / 'flux'}"])
    run_verb(
        "control", ["scenario=small", "controller=soc", "steps=1", aims, f"out={out / 'loop'}"]
    )
    assert (out / "flux/flux.csv").is_file() and (out / "loop/steps.csv").is_file()
