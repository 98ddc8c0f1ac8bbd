"""The optics against real images: which way up they are, and how large."""

from dataclasses import replace

import pytest
import torch

from heliobeam.calibration.segmenter import Segmenter
from heliobeam.calibration.spots import spots_from_records
from heliobeam.formats.campaign import read_campaign
from heliobeam.optics.geometry import Reflection
from heliobeam.optics.spot_error import spot_error
from heliobeam.optics.windows import covariances
from heliobeam.simulation.plant.truth import TrueField
from heliobeam.twin.export import build_twin


@pytest.fixture(scope="module")
def measured(real_data):
    campaign = read_campaign(real_data / "paint")
    records = [record for record in campaign.records if "flux" in record.images]
    return campaign.plant, spots_from_records(campaign, records, Segmenter.load(), "flux")


def traced_flawless(plant, spots):
    index = plant.field.index_of(spots.heliostats)
    reflection = Reflection.of(plant, spots.sun, spots.aim_points_m, index)
    truth = TrueField(plant, torch.zeros(len(plant.field), 72, 96, 2))
    return truth.spots(index, reflection, spots.windows, 1_000_000)


@pytest.mark.parametrize("heliostat", ["AA23", "AA39"])
def test_traced_spots_lean_as_the_photographed_ones_do(measured, heliostat):
    plant, spots = measured
    own = spots.select(spots.rows_by_heliostat()[heliostat])
    traced = traced_flawless(plant, own)
    turned = [traced.flip(-1), traced.flip(-2), traced.mT, traced.rot90(1, (1, 2))]
    error = spot_error(traced, own.flux).mean()
    assert all(spot_error(wrong, own.flux).mean() > 1.15 * error for wrong in turned)


def test_the_other_mount_fits_worse(measured):
    plant, spots = measured
    other = plant.with_field(replace(plant.field, mount="azimuth_elevation"))
    right, wrong = (
        spot_error(traced_flawless(p, spots), spots.flux).mean() for p in (plant, other)
    )
    assert wrong > right


def test_predicted_spots_are_as_large_as_measured_ones_that_they_were_not_fitted_to(measured):
    plant, spots = measured
    context, test = spots.select(slice(0, None, 2)), spots.select(slice(1, None, 2))
    rows = context.rows_by_heliostat()
    twin = build_twin(
        plant, lambda names: context.select([r for n in names for r in rows.get(n, [])])
    )
    predicted = twin.predict_like(test) * ~test.unseen
    ratio = (torch.det(covariances(predicted)) / torch.det(covariances(test.flux))) ** 0.25
    assert ratio.median() == pytest.approx(1, abs=0.04)
    assert spot_error(predicted, test.flux, test.unknown).mean() < 0.15
