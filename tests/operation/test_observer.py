"""What the controller is told of the values that the link read."""

import numpy as np
import pytest
from salt_plants import small_salt_plant

from heliobeam import Twin
from heliobeam.operation.clock import Clock
from heliobeam.operation.link.signals import signals_of
from heliobeam.operation.link.values import Sample
from heliobeam.operation.observer import Observer


@pytest.mark.parametrize(("flux_kw_m2", "age_s"), [(None, 4.5), (np.nan, 4.5), (300.0, 1.5)])
def test_an_infrared_image_has_its_own_age_unless_there_is_a_flux_map(tmp_path, flux_kw_m2, age_s):
    twin = Twin.from_plant(small_salt_plant(tmp_path), "cpu", "gaussian")
    shape = twin.receiver.shape
    samples = {"surface_c": Sample(np.full(shape, 450.0), 4.0), "flux_age_s": Sample(np.array(0.5))}
    if flux_kw_m2 is not None:
        samples["flux_kw_m2"] = Sample(np.full(shape, flux_kw_m2), 1.0)
    observer = Observer(twin.plant.site, signals_of(twin), Clock(None, 1.0))
    assert observer.observe(samples).observation.flux_age_s == age_s
