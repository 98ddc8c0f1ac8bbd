from heliobeam.commands.config import load_config
from heliobeam.commands.train import stage_settings
from heliobeam.formats.storage.weights import load_weights
from heliobeam.stages.runner import TrainingRun, run_stage


def test_the_binning_stage_lowers_the_error_under_suns_that_it_did_not_train_on(tmp_path):
    arguments = ["stage=binning", "steps=40", "settings.heliostats=40"]
    settings = stage_settings(load_config("train", arguments))["binning"]
    weights = load_weights(run_stage("binning", settings, TrainingRun(tmp_path, init="scratch")))
    curve = weights.info["curve"]
    assert curve[-1]["val_error"] < 0.7 * curve[0]["val_error"]
    assert weights.state["points_m"].shape == (40, 3)
