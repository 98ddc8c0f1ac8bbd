import pytest
from protocol_runs import evaluate
from salt_plants import small_salt_plant

from heliobeam.evaluation.heat.constant_afd import safe_constant_afds


def test_the_camera_beats_a_constant_afd_under_recorded_clouds(tmp_path, real_data):
    small = (
        f"{{plant:'{small_salt_plant(tmp_path)}',errors:{{traced:false}},scored_every_s:2.5,"
        "salt:{full_flow_s:45},"
        "controllers:{guarded:{grid:{rows:7,columns:5,groups:24}}}}"
    )
    keys = ("cases=[plant1-a]", "minutes=2.5", "rounds=1", f"+protocol.scenario={small}")
    summary = evaluate(tmp_path, "control_salt", f"data={real_data}", *keys)
    assert summary["film_over_k"] < 5 and summary["stress_over_pct"] < 2
    assert summary["camera_mwh"] > summary["constant_afd_mwh"] > 0
    assert 85 < summary["of_perfect_sensor_pct"] < 115


@pytest.mark.parametrize(
    ("safe_ranges", "highest"),
    [([(0, 130)], 130), ([(0, 60), (200, 300)], 300), ([(0, 45)], 45), ([(0, 2000)], 905)],
)
def test_the_highest_safe_constant_afd_is_found_also_above_an_unsafe_one(safe_ranges, highest):
    def run_if_safe(afd):
        return "run" if any(low < afd <= high for low, high in safe_ranges) else None

    assert 0.955 * highest < max(safe_constant_afds(run_if_safe, rounds=3)) <= highest


def test_no_constant_afd_is_named_where_none_is_safe():
    assert safe_constant_afds(lambda afd: None, rounds=3) == {}
