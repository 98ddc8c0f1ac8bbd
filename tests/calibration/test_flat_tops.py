"""A flux image without its photograph shows overexposure by a flat top."""

from dataclasses import replace

import numpy as np
import pytest

from heliobeam.calibration.flat_tops import flat_top
from heliobeam.calibration.spots import spots_from_records
from heliobeam.formats.campaign import read_campaign


@pytest.mark.parametrize("sigma", [(0.04, 0.04), (0.08, 0.05), (0.2, 0.06)])
@pytest.mark.parametrize("ceiling", [0.3, 0.5, 0.75])
def test_what_was_clipped_is_found_through_noise(gaussian, sigma, ceiling):
    flux = gaussian(sigma=sigma)
    noise = np.random.default_rng(0).normal(0, 0.02 * ceiling, flux.shape)
    found = flat_top(flux.clip(max=ceiling) + noise)
    assert found[flux > ceiling].all() and not found[flux < 0.8 * ceiling].any()


def test_a_peak_a_double_peak_and_an_empty_image_have_no_flat_top(gaussian):
    double = gaussian(0.42, sigma=(0.05, 0.05)) + gaussian(0.58, sigma=(0.05, 0.05))
    for flux in (gaussian(), double, np.zeros((256, 256))):
        assert not flat_top(flux).any()


def test_the_sagging_middle_of_a_clipped_area_counts_too(gaussian):
    flux = gaussian().clip(max=0.4) - 0.08 * gaussian(sigma=(0.03, 0.03))
    assert flat_top(flux)[128, 128]


def test_real_flux_images_are_masked_only_where_they_are_flat(real_data, segmenter):
    campaign = read_campaign(real_data / "paint")
    by_id = {record.id: record for record in campaign.records}
    # The photographs of the last two show that they were not overexposed.
    records = [by_id[name] for name in ("265726", "189889", "209075", "203718")]
    alone = [
        replace(record, images={k: path for k, path in record.images.items() if "flux" in k})
        for record in records
    ]
    spots = spots_from_records(campaign, alone, segmenter)
    assert spots.overexposed.flatten(1).any(-1).tolist() == [True, True, False, False]
