"""The protocols for the flux on the receiver, at a small size."""

import pytest
import torch
from protocol_runs import evaluate
from small_plants import SUN, receivers, small_plant

from heliobeam import Twin
from heliobeam.evaluation.flux import system
from heliobeam.evaluation.flux.error_propagation import PERTURBATIONS, perturbed
from heliobeam.evaluation.flux.traced_field import TracedField
from heliobeam.optics.beams import mistracked
from heliobeam.optics.binning import bin_beams
from heliobeam.optics.spot_error import spot_error
from heliobeam.simulation.plant.truth import TrueField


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
    found = evaluate(tmp_path, "system", "generators=[transformer,ideal]", "seeds=1", *small)
    rows = {(row["twin"], row["tracking_mrad"]): row for row in found["total_flux"]}
    true, learned, ideal = (
        rows[n, 1]["mean_deviation_pct"] for n in ("true", "transformer", "ideal")
    )
    assert 0 < true < learned < ideal
    assert 100 > rows["true", 0]["utilization_pct"] > rows["true", 1]["utilization_pct"] + 5
    totals = [kind["total_error_pct"] for kind in found["propagation"]["perturbations"].values()]
    assert len(totals) == 4 and min(totals) > max(found["propagation"]["stage_errors_pct"].values())


@pytest.mark.parametrize("kind", PERTURBATIONS)
def test_a_perturbation_has_the_size_that_was_asked_for(kind):
    twin = Twin.from_plant(small_plant())
    spots = twin.spots(twin.ids, SUN, twin.default_aim_points_m)
    changed = perturbed(spots, kind, 0.05, torch.Generator().manual_seed(0))
    assert spot_error(changed, spots).tolist() == pytest.approx([0.05] * 3, abs=0.005)


def test_the_traced_field_varies_as_independently_mistracked_beams_do():
    plant = small_plant(receivers(4.0)[0], [[7.0 * x, 90, 0] for x in range(-4, 4)])
    truth = TrueField.draw(plant, 0)
    beams, generator = truth.beams(SUN, 700_000).coarsened(32), torch.Generator().manual_seed(0)
    aims_m = plant.receiver.middle_m(beams.positions_m)
    missed = (mistracked(beams.positions_m, aims_m, 1.5, generator) for _ in range(400))
    plain = torch.cat([bin_beams(beams, plant.receiver, m, beams.power_kw(900.0)) for m in missed])
    traced = TracedField(truth, torch.arange(8), SUN, 900.0, 100_000).flux(aims_m, 1.5, 400, 0)
    assert spot_error(traced.expected_kw_m2, plain.mean(0)) < 0.02
    assert traced.expected_kw_m2.sum() == pytest.approx(float(plain.mean(0).sum()), rel=0.01)
    assert traced.drawn_kw_m2.std(0).sum() == pytest.approx(float(plain.std(0).sum()), rel=0.07)


def test_a_stopped_system_run_goes_on_after_its_last_seed_and_gives_the_spread(
    tmp_path, monkeypatch
):
    worked_on = []

    def one_seed(settings, seed, with_propagation):
        worked_on.append(seed)
        if worked_on == [0, 1]:
            raise KeyboardInterrupt
        case = {"seed": seed, "twin": "ideal", "heliostats": 8, "tracking_mrad": 1}
        return {
            "rows": [
                case
                | {
                    "mean_deviation_pct": 1.0 + seed,
                    "max_deviation_pct": 5.0,
                    "utilization_pct": 95.0,
                }
            ],
            "pictures": {"ideal": [[[1.0]], [[1.0]]]},
            "propagation": {"stage_errors_pct": {}, "perturbations": {}},
        }

    monkeypatch.setattr(system, "_one_seed", one_seed)
    settings = (tmp_path, "juelich", ["ideal"], [8], [1], 4, 100, 1000)
    with pytest.raises(KeyboardInterrupt):
        system.run(*settings, seeds=3, seed=0)
    (row,) = system.run(*settings, seeds=3, seed=0).summary["total_flux"]
    assert worked_on == [0, 1, 1, 2]
    assert (row["mean_deviation_pct"], row["mean_deviation_std_pct"]) == (2, 1)
