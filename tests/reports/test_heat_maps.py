import numpy as np
from salt_plants import salt_twin

from heliobeam.reports.heat import heat_maps


def test_an_even_temperature_shows_no_hot_spot(tmp_path):
    twin = salt_twin(tmp_path)
    dark = np.zeros(twin.receiver.shape)
    figure = heat_maps(twin.heat_balance(dark, mass_flow_kg_s=0), dark, twin.salt_receiver)
    for axes in figure.axes[:3]:
        (image,) = axes.images
        assert np.ptp(image.norm(image.get_array())) < 0.01
