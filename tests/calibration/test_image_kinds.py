"""A real record gives one spot, whichever of its images is used."""

from dataclasses import replace

from heliobeam.calibration.spots import spots_from_records
from heliobeam.formats.campaign import read_campaign
from heliobeam.optics.spot_error import spot_error


def test_every_kind_of_image_gives_the_same_spot(real_data, segmenter):
    campaign = read_campaign(real_data / "paint")
    record = next(record for record in campaign.records if record.id == "106293")
    kinds = [replace(record, images={kind: path}) for kind, path in record.images.items()]
    spots = spots_from_records(campaign, kinds, segmenter)
    assert len(spots) == 4
    assert spot_error(spots.flux, spots.flux[0]).max() < 0.08
    assert (spots.aim_points_m - spots.aim_points_m[0]).norm(dim=1).max() < 0.07
