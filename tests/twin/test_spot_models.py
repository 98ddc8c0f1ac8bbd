"""Properties of every spot model, on ray-traced spots of mirrors that none has trained on."""

from dataclasses import replace
from functools import cache

import h5py
import pytest
import torch
from small_plants import CENTER_M, SUN, receivers, small_plant
from torch.nn import functional

from heliobeam import InputError, Twin
from heliobeam.calibration.spot_set import SpotSet
from heliobeam.evaluation.spots.simulated_spots import true_spots
from heliobeam.models.slope_prior import GRID
from heliobeam.optics.spot_error import normalized, spot_error
from heliobeam.optics.windows import centroids
from heliobeam.plant.heliostat import design_slopes, mirror_grid
from heliobeam.plant.receivers import CylinderReceiver
from heliobeam.simulation.photographs.campaign import PhotographPlan, with_targets
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin.calibration_spots import CalibrationSpots
from heliobeam.twin.export import build_twin
from heliobeam.twin.first_model import TransformerFirstModel
from heliobeam.twin.spot_models import find_spot_model, load_spot_model, spot_model_names

# Deflectometry needs files of its own, and has its own test.
FROM_IMAGES = [name for name in spot_model_names() if name != "deflectometry"]
LEARNED = [name for name in FROM_IMAGES if find_spot_model(name).cls.stages]
# Every learned model's spot error stays below the first, and these models' below their own.
ERROR_LIMIT = 0.12
TIGHTER_LIMITS = {"joined": 0.05, "surface": 0.05, "transformer": 0.1}


@cache
def campaign(kind="compact"):
    """The truth, six spots of every heliostat but the last, and four test spots of each."""
    if kind == "compact":
        positions_m = [[-20.0, 45, 0], [10, 90, 0], [30, 140, 0], [0, 70, 0]]
        plant = small_plant(None, positions_m, facet_shape="flat", mount="tilt_roll")
    else:
        receiver = CylinderReceiver(center_m=(0, 0, 180), diameter_m=15, height_m=18, bins=(12, 30))
        positions_m = [[700.0, 700, 0], [-100, -600, 0], [-400, 50, 0], [0, 900, 0]]
        facets = [[4, 4], [5, 7], [4, 4], [4, 4]]
        plant = small_plant(receiver, positions_m, width_m=10.0, height_m=10.0, facets=facets)
    truth = TrueField.draw(with_targets(plant), 7)
    context = true_spots(truth, PhotographPlan.draw(truth.plant, 6, 1), 2_000_000, 1).select(
        slice(0, 18)
    )
    return truth, context, true_spots(truth, PhotographPlan.draw(truth.plant, 4, 2), 3_000_000, 2)


def loader(spots):
    return lambda names: spots.select(
        [r for r, name in enumerate(spots.heliostats) if name in names]
    )


@cache
def twin_of(generator, kind="compact"):
    truth, context, _ = campaign(kind)
    return build_twin(truth.plant, loader(context), generator)


def errors_on_test_spots(twin, kind="compact"):
    test = campaign(kind)[2]
    return spot_error(twin.predict_like(test), test.flux).view(4, 4).mean(-1)


@pytest.mark.parametrize("generator", FROM_IMAGES)
def test_spots_are_centered_and_sum_to_one(generator):
    twin = twin_of(generator)
    spots = twin.spots(twin.ids, SUN, CENTER_M, window_m=10)
    assert spots.min() >= 0 and torch.allclose(spots.sum((1, 2)), torch.ones(4))
    assert (64 * centroids(spots)).abs().max() < 0.1


@pytest.mark.parametrize("generator", FROM_IMAGES)
def test_a_twin_comes_back_from_its_file_unchanged(generator, tmp_path):
    twin = twin_of(generator)
    twin.save(tmp_path / "field.twin")
    loaded = Twin.load(tmp_path / "field.twin")
    assert torch.equal(loaded.flux(SUN), twin.flux(SUN)) and loaded.generator == generator
    assert torch.equal(loaded.expected_error, twin.expected_error)
    assert loaded.provenance["weights"]["projector"]["file"] == "shipped"


@pytest.mark.parametrize("kind", ["compact", "surround"])
@pytest.mark.parametrize("generator", LEARNED)
def test_a_learned_model_predicts_new_spots_better_than_the_baselines(generator, kind):
    limit = TIGHTER_LIMITS.get(generator, ERROR_LIMIT)
    error = errors_on_test_spots(twin_of(generator, kind), kind)[:3].mean()
    baselines = [
        errors_on_test_spots(twin_of(name, kind), kind)[:3].mean() for name in ("gaussian", "ideal")
    ]
    assert error < min(limit, *baselines)


@pytest.mark.parametrize("generator", LEARNED)
def test_a_learned_twin_gives_the_true_flux_and_power(generator):
    truth, twin = campaign()[0], twin_of(generator)
    dni = torch.tensor([900.0, 900, 900, 0])
    true, predicted = truth.flux(SUN, twin.default_aim_points_m, dni), twin.flux(SUN, None, dni)
    assert spot_error(predicted, true) < 0.08
    # One of these mirrors throws light beyond the neural generators' window.
    tolerance = 0.02 if generator in ("transformer", "stylegan") else 0.01
    assert predicted.sum() == pytest.approx(float(true.sum()), rel=tolerance)


@pytest.mark.parametrize("generator", LEARNED)
def test_a_heliostat_without_images_is_typical_and_the_twin_says_so(generator):
    twin = twin_of(generator)
    assert twin.without_images == twin.needing_photographs(1) == ["H3"]
    assert twin.image_counts.tolist() == [6, 6, 6, 0]
    errors = errors_on_test_spots(twin)
    assert errors[:3].max() < errors[3] < 0.5
    assert 0.4 < twin.expected_error[:3].mean() / errors[:3].mean() < 2.5
    assert twin.expected_error[3] > twin.expected_error[:3].max()


def overexposed(spots, value):
    mask = spots.flux > 0.7 * spots.flux.amax((1, 2), keepdim=True)
    clipped = value * spots.flux.amax((1, 2), keepdim=True)
    return replace(spots, flux=normalized(spots.flux.where(~mask, clipped)), overexposed=mask)


def test_the_surface_model_recovers_the_peak_whatever_overexposed_pixels_hold():
    truth, context, test = campaign()
    model, test = (
        load_spot_model("surface"),
        CalibrationSpots.of(truth.plant, test.select(slice(4, 8))),
    )
    own = context.select(slice(6, 12))
    flat, dark = (
        model.predict(model.encode(CalibrationSpots.of(truth.plant, overexposed(own, value))), test)
        for value in (0.7, 0.0)
    )
    assert spot_error(flat, dark).max() < 0.02
    assert (flat.amax((1, 2)) / test.flux.amax((1, 2))).mean() == pytest.approx(1, abs=0.07)


def test_the_inside_of_an_overexposed_rim_is_not_learned_either():
    truth, context, _ = campaign()
    spots = overexposed(context, 0.7)
    rim = spots.overexposed & (context.flux < 0.9 * context.flux.amax((1, 2), keepdim=True))
    seen = CalibrationSpots.of(truth.plant, replace(spots, overexposed=rim))
    assert (seen.overexposed & spots.overexposed).sum() > 0.98 * spots.overexposed.sum() > rim.sum()


def test_the_transformer_takes_any_number_of_images_in_any_order():
    truth, context, test = campaign()
    model, test = (
        load_spot_model("transformer"),
        CalibrationSpots.of(truth.plant, test.select([0, 1])),
    )

    def predicted(rows):
        return model.predict(
            model.encode(CalibrationSpots.of(truth.plant, context.select(rows))), test
        )

    assert spot_error(predicted([0, 1, 2, 3]), predicted([2, 3, 1, 0])).max() < 1e-4
    assert test.errors(predicted(list(range(6)) * 10)).mean() < test.errors(predicted([0])).mean()


def test_the_transformer_reads_the_true_mirror_from_the_spots():
    truth, context, _ = campaign()
    seen = CalibrationSpots.of(truth.plant, context)
    mirrors, _ = load_spot_model("transformer").read(seen)
    true = functional.avg_pool2d(truth.slope_errors_mrad[:3].float().movedim(-1, 1), 8)
    read = functional.avg_pool2d(mirrors.slopes_mrad.unflatten(-1, GRID), 4)
    # The nearest heliostat's spots show most of its mirror.
    assert torch.corrcoef(torch.stack([true[0].flatten(), read[0].flatten()]))[0, 1] > 0.7


def test_a_short_fit_does_better_from_the_transformers_mirror_than_from_the_priors():
    truth, context, test = campaign()
    seen, asked = (CalibrationSpots.of(truth.plant, s) for s in (context, test.select(slice(12))))
    model = load_spot_model("joined")
    short = replace(model.surface.fit, steps=10)
    cold, warm = (
        asked.errors(model.surface.predict(model.surface.fitted(seen, short, start).codes, asked))
        for start in (None, model.transformer.read(seen)[0])
    )
    # The first four spots are the nearest heliostat's, which show most of its mirror.
    assert warm.mean() < cold.mean() and warm[:4].mean() < 0.8 * cold[:4].mean()


def test_the_first_model_singles_out_another_heliostats_spot():
    truth, context, _ = campaign()
    flux = context.flux.clone()
    flux[8] = context.flux[0]
    errors = TransformerFirstModel()(truth.plant, replace(context, flux=flux))
    assert errors.argmax() == 8 and errors[8] > 2 * errors.topk(2).values[1]


def test_deflectometry_files_give_the_true_spots(tmp_path):
    truth, context, _ = campaign()
    field, grid = truth.plant.field.select([0]), mirror_grid(*truth.slope_errors_mrad.shape[1:3])
    slopes = design_slopes(field, grid)[0] + 1e-3 * truth.slope_errors_mrad[0].flatten(0, 1).float()
    normals = torch.nn.functional.normalize(torch.nn.functional.pad(-slopes, (0, 1), value=1.0))
    with h5py.File(tmp_path / "H0.h5", "w") as file:
        file["facet1/surface_points"] = torch.nn.functional.pad(grid * field.size_m, (0, 1)).numpy()
        file["facet1/surface_normals"] = normals.numpy()
    files = {"H0": tmp_path / "H0.h5"}
    twin = build_twin(truth.plant, loader(context), "deflectometry", deflectometry=files)
    assert errors_on_test_spots(twin)[0] < 0.025 and twin.without_images == ["H1", "H2", "H3"]


def test_a_learned_twin_serves_another_receiver():
    twin = twin_of("surface")
    cavity = twin.with_plant(replace(twin.plant, receiver=receivers(8.0)[3]))
    budget = cavity.power_budget(SUN)
    assert (cavity.flux(SUN) * cavity.receiver.areas_m2).sum() == pytest.approx(
        float((budget["received"] + budget["spillage"]).sum()), rel=0.005
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"generator": "gan"}, "generator=gan is not one of"),
        ({"projector": "bent"}, "projector=bent is not one of"),
        ({"generator": "deflectometry"}, "needs <heliostat>/Deflectometry"),
        ({}, "no usable spot"),
    ],
)
def test_an_export_that_cannot_work_says_why(keywords, message):
    with pytest.raises(InputError, match=message):
        build_twin(small_plant(), loader(SpotSet.empty()), **keywords)
