import pytest
import torch
from small_plants import SUN, receivers, small_plant

from heliobeam.optics import tracer
from heliobeam.optics.geometry import Reflection
from heliobeam.simulation.plant.truth import TrueField


@pytest.mark.parametrize("receiver", receivers(2.0)[:4], ids=lambda receiver: receiver.type)
def test_the_compiled_count_equals_the_receivers_own_intersection(receiver, monkeypatch):
    plant = small_plant(receiver, [[-45.0, 60, 0], [10, 90, 0], [2, -80, 0]])
    reflection = Reflection.of(plant, SUN, receiver.middle_m(plant.field.positions_m) + 0.3)
    arguments = (torch.arange(3), reflection, receiver, 70_000)
    truth = TrueField.draw(plant, 0)
    compiled = truth.on_receiver(*arguments)
    monkeypatch.setattr(tracer, "can_count_on", lambda receiver: False)
    assert (compiled - truth.on_receiver(*arguments)).abs().sum((1, 2)).max() < 2e-3
    assert compiled[:2].sum() > 1
