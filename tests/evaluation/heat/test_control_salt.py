from protocol_runs import evaluate
from salt_plants import small_salt_plant


def test_the_camera_beats_a_constant_afd_under_recorded_clouds(tmp_path, real_data):
    small = (
        f"{{plant:'{small_salt_plant(tmp_path)}',errors:{{traced:false}},scored_every_s:2.5,"
        "controllers:{guarded:{grid:{rows:7,columns:5,groups:24}}}}"
    )
    keys = ("cases=[plant1-a]", "minutes=1.5", "rounds=1", f"+protocol.scenario={small}")
    summary = evaluate(tmp_path, "control_salt", f"data={real_data}", *keys)
    assert summary["film_over_k"] < 5 and summary["stress_over_pct"] < 2
    assert summary["camera_mwh"] > summary["constant_afd_mwh"] > 0
    assert 85 < summary["of_perfect_sensor_pct"] < 115
