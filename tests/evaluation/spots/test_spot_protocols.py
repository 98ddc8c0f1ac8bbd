"""The protocols for spots, at a small size."""

from protocol_runs import evaluate


def test_series_scores_every_image_outside_the_context(real_data, tmp_path):
    models = "models=[surface,deflectometry,ideal]"
    found = evaluate(
        tmp_path, "series", f"data={real_data}", "starts=1", "context_images=[25]", models
    )
    surface, measured, ideal = found["context_25"].values()
    assert found["data"] == "real" and surface["count"] == 94 - 25
    assert surface["mean_pct"] < 11 < measured["mean_pct"] < 20 < ideal["mean_pct"]


def test_leave_one_out_scores_each_flux_image_once(real_data, tmp_path):
    found = evaluate(tmp_path, "leave_one_out", f"data={real_data}", "models=[transformer,ideal]")
    transformer, ideal = found["left_out"].values()
    assert transformer["count"] == 29 and transformer["mean_pct"] < ideal["mean_pct"] / 2


def test_field_learns_from_photographs_of_two_targets_for_the_third(tmp_path):
    small = ["heliostats=3", "context_images=[6]", "test_images=3", "models=[surface,gaussian]"]
    found = evaluate(tmp_path, "field", *small)
    assert found["data"] == "simulated" and found["sampling_noise_pct"] < 1
    for case in ("unseen_context_6", "two_targets_to_third"):
        surface, gaussian = found[case].values()
        assert surface["count"] == 9 and surface["mean_pct"] < min(8, gaussian["mean_pct"])
