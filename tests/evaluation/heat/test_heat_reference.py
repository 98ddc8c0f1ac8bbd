from protocol_runs import evaluate

from heliobeam.evaluation.heat.reference_tubes import afd_table, logie_tube


def test_logies_tube_and_the_afd_table_are_reproduced():
    assert max(abs(each.error_pct) for each in (*logie_tube(), *afd_table())) < 0.5


def test_flow_and_efficiency_agree_with_sam(tmp_path, real_data):
    summary = evaluate(tmp_path, "heat_reference", f"data={real_data}")
    assert summary["sam_cases"] == 21
    assert summary["worst_mass_flow_error_pct"] < 1.5
    assert summary["worst_efficiency_error_points"] < 0.6
