"""The default twin against outside ray tracers, and its plans against the project's own."""

import pytest
from protocol_runs import evaluate

from heliobeam import InputError
from heliobeam.evaluation.flux.round_robin import FIELDS, FOLDER, SINGLES, errors_pct


def errors(case, real_data):
    folder = real_data / FOLDER
    return errors_pct(case.predicted_kw_m2(folder), case.published_kw_m2(folder))


@pytest.mark.parametrize("case", FIELDS, ids=lambda case: case.name)
def test_a_field_agrees_with_five_ray_tracers(real_data, case):
    found = errors(case, real_data)
    assert abs(found["power_pct"]) < 0.5 and abs(found["peak_pct"]) < 1.5 and found["map_pct"] < 2


@pytest.mark.parametrize("case", SINGLES, ids=lambda case: case.name)
def test_a_single_heliostat_agrees_with_five_ray_tracers(real_data, case):
    found = errors(case, real_data)
    assert abs(found["power_pct"]) < 0.5 and abs(found["peak_pct"]) < 5 and found["map_pct"] < 4


def test_the_round_robin_is_reported_beside_solarpilot(real_data, tmp_path):
    fields = evaluate(tmp_path, "round_robin", "spots=[gaussian]")["fields"]
    assert list(fields) == ["gaussian", "solarpilot"] and len(fields["gaussian"]["cases"]) == 4
    assert all(abs(tool["worst"]["peak_pct"]) > 5 for tool in fields.values())


def test_the_round_robin_names_the_file_that_it_lacks(tmp_path):
    with pytest.raises(InputError, match="flux_maps.npz"):
        evaluate(tmp_path, "round_robin", f"data={tmp_path}")


@pytest.mark.parametrize(("spots", "keeps_the_afd"), [("rendered", True), ("gaussian", False)])
def test_only_a_plan_from_rendered_spots_keeps_the_afd_in_a_trace(tmp_path, spots, keeps_the_afd):
    settings = ["plants=[small]", "suns_deg=[[180,62]]", "rays=10000000", f"spots={spots}"]
    summary = evaluate(tmp_path, "traced_plans", *settings, "grid.rows=5", "grid.columns=5")
    assert summary["plans"][0]["planned_exceedance_pct"] <= 0
    assert (summary["worst_exceedance_pct"] < 1) == keeps_the_afd
