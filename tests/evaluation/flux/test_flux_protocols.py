"""The protocols for the flux on the receiver, at a small size."""

import pytest
import torch
from protocol_runs import evaluate
from small_plants import SUN, receivers, small_plant

from heliobeam import Twin
from heliobeam.evaluation.flux import system
from heliobeam.evaluation.flux.error_propagation import PERTURBATIONS, perturbed
from heliobeam.evaluation.flux.total_flux import _fluctuations
from heliobeam.optics.beams import mistracked
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import spot_error


def test_projection_puts_the_cnn_ahead_of_parallel_rays_at_depth(tmp_path):
    rays = ["rays.spot=4000000", "rays.receiver=400000", "rays.cavity=400000"]
    found = evaluate(tmp_path, "projection", "heliostats=3", "depths_m=[3]", *rays)
    assert found["cavity"]["bins"] >= 500
    assert found["cavity"]["cnn"]["mean_pct"] < found["cavity"]["parallel"]["mean_pct"]
    by_depth = {name: errors["3 m"] for name, errors in found["by_depth_pct"].items()}
    assert by_depth["cnn"] < min(by_depth["parallel"], by_depth["angled"])


def test_system_puts_a_learned_twin_between_the_true_and_the_ideal_one(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "_PROPAGATION_HELIOSTATS", 2)
    small = ["field_sizes=[8]", "tracking_mrad=[0,1]", "images=4", "draws=100", "rays=700000"]
    found = evaluate(tmp_path, "system", "generators=[transformer,ideal]", *small)
    rows = {(row["twin"], row["tracking_mrad"]): row for row in found["total_flux"]}
    true, learned, ideal = (
        rows[n, 1]["mean_deviation_pct"] for n in ("true", "transformer", "ideal")
    )
    assert true == 0 < learned < ideal
    assert rows["true", 0]["utilization_pct"] == 100 > rows["true", 1]["utilization_pct"] + 5
    totals = [kind["total_error_pct"] for kind in found["propagation"]["perturbations"].values()]
    assert len(totals) == 4 and min(totals) > max(found["propagation"]["stage_errors_pct"].values())


@pytest.mark.parametrize("kind", PERTURBATIONS)
def test_a_perturbation_has_the_size_that_was_asked_for(kind):
    twin = Twin.from_plant(small_plant())
    spots = twin.spots(twin.ids, SUN, twin.default_aim_points_m)
    changed = perturbed(spots, kind, 0.05, torch.Generator().manual_seed(0))
    assert spot_error(changed, spots).tolist() == pytest.approx([0.05] * 3, abs=0.005)


def test_reused_tracking_errors_fluctuate_as_independent_ones_do():
    twin = Twin.from_plant(
        small_plant(receivers(4.0)[0], [[5.0 * x, 90, 0] for x in range(-6, 6)]), "cpu"
    )
    beams, aims_m, generator = twin.beams(SUN, 32), twin.default_aim_points_m, torch.Generator()
    missed = (
        mistracked(twin.positions_m, aims_m, 1.0, generator.manual_seed(s)) for s in range(400)
    )
    plain = torch.cat([bin_beams(beams, twin.receiver, m, beams.power_kw(1000.0)) for m in missed])
    reused = _fluctuations(beams, twin.receiver, aims_m, 1.0, 400, 0)
    assert reused.std(0).sum() == pytest.approx(float(plain.std(0).sum()), rel=0.07)
