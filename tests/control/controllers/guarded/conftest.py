from dataclasses import replace

import pytest
from steered_plant import SPEED_DEG_S

from heliobeam import Twin
from heliobeam.formats.plant.file import read_plant


@pytest.fixture(scope="module")
def field(make_twin):
    return make_twin(120, afd_of_peak=0.3)


@pytest.fixture(scope="module")
def slow_field(field):
    return field.with_plant(replace(field.plant, beam_speed_deg_s=SPEED_DEG_S))


@pytest.fixture
def small_slow_field():
    """The built-in plant `small`, whose AFD binds, with slow beams and few bins."""
    plant = read_plant("small")
    receiver = replace(plant.receiver, bins=(16, 16))
    return Twin.from_plant(replace(plant, receiver=receiver, beam_speed_deg_s=SPEED_DEG_S))
