import pandas as pd
from protocol_runs import evaluate

from heliobeam.plant.field import MOUNTS


def test_real_records_are_predicted_better_than_by_a_rigid_body(tmp_path, real_data):
    counts = pd.read_csv(real_data / "tracking" / "records.csv")["heliostat"].value_counts()
    settings = [f"data={real_data}", "fewest_records=60", "record_counts=[5]"]
    summary = evaluate(tmp_path / "out", "tracking", *settings)
    assert summary["records"] == (counts[counts >= 60] // 4).sum()
    for own in (summary["from_all"], summary["from_5"]):
        assert own["median_mrad"] < own["rigid_body"]["median_mrad"]


def test_simulated_mounts_are_calibrated_and_their_jumps_found(tmp_path):
    summary = evaluate(tmp_path, "tracking_simulated", "heliostats=16")
    for own in (summary[mount] for mount in MOUNTS):
        assert own["median_mrad"] < 0.3 and own["round_trip_mrad"] < 0.01
        assert (own["jumps_found_pct"], own["false_alarms_pct"]) == (100, 0)


def test_calibration_gains_power_in_a_closed_loop(tmp_path):
    small = ["heliostats=12", "steps=2", "afd_of_peak=[2]", "alignment_error_mrad=4"]
    _, calibrated, flawless = evaluate(tmp_path, "tracking_control", *small)["rows"]
    assert calibrated["gain_pct"] > 10 and calibrated["power_mw"] > 0.97 * flawless["power_mw"]
